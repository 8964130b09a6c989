"""The control −∇U of Dupuis and Wang (2002, section 3.2), as a rule that can be run."""

from __future__ import annotations

import numpy as np
import sympy

from lda.calculus.arithmetic.constants import to_float
from lda.errors import UnsupportedError
from lda.problems.controls import Cheapest, Formula
from lda.theory.means.study import LineStudy
from lda.theory.standardised import Standardised
from lda.theory.vectors.control import normal_values
from lda.theory.vectors.study import VectorStudy

_SPEEDS = np.geomspace(1e-2, 1e3, 120)
"""The table of twists is sharpened at these multiples of the distance to the region."""
_ROUNDS = 40
_EDGE = 1e-7
"""A speed so near the end of the table, against its size, is that end. Beyond it none arrives."""
_UNREACHED = 1e100
_MOST_PIECES = 64


def line_rule(study: LineStudy) -> Cheapest:
    if study.line.intervals is None or study.law.mean.is_infinite:
        raise UnsupportedError(
            "The control of Dupuis and Wang needs a finite mean, and a region of finitely many "
            "intervals. Use adaptive."
        )
    standard, (frame,) = Standardised(study.law), study.law.frames
    distances = np.array([standard.float_point([x])[0] for x in study.nearest])
    spline, wanted = standard.spline(), (np.abs(distances).max() or 1) * _SPEEDS
    for _ in range(_ROUNDS):
        if not spline.sharpen(spline.where_slope(np.concatenate([distances, -wanted, wanted]))):
            break
    twists, (shift,), (scale,) = spline.corners, *standard.to_samplers
    means = spline.slope(twists)
    costs = np.pad(
        np.pad(twists * means - spline(twists), 1, "edge"), 1, constant_values=_UNREACHED
    )
    steps = _EDGE * np.array([1, 2])
    low, high = means[0] - (1 - means[0]) * steps[::-1], means[-1] + (1 + means[-1]) * steps
    ends = [to_float(frame(part.end(way))) for part in study.line.intervals for way in (-1, 1)]
    means = shift + scale * np.concatenate([low, means, high])
    return Cheapest(np.array(ends), shift, means, np.pad(twists, 2, "edge") / scale, costs)


def vector_rule(study: VectorStudy) -> Formula:
    values = normal_values(study) if len(study.pieces) <= _MOST_PIECES else []
    if not values:
        raise UnsupportedError(
            "For vectors, the control of Dupuis and Wang needs a normal law, and a union of up to "
            f"{_MOST_PIECES} half-spaces or outsides of balls. Give a formula, as in "
            "control([1, t - x2]), or use adaptive."
        )
    least = sympy.Min(*(each.cost for each in values), evaluate=False)
    tests = [*(sympy.Le(each.cost, least, evaluate=False) for each in values[:-1]), sympy.true]
    columns = zip(*(each.twist for each in values), strict=True)
    return Formula(
        tuple(
            sympy.Piecewise(*zip(column, tests, strict=True), evaluate=False) for column in columns
        )
    )
