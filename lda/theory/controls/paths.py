"""Paths that show a control to be inefficient, written as certificates."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, fraction, precision
from lda.calculus.arithmetic.constants import ONE, ZERO, is_finite, order
from lda.calculus.arithmetic.implicit import is_costly
from lda.calculus.arithmetic.real import decimal
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.certificates.records import NotShownError, Segment
from lda.certificates.statements.paths import MOST_SEGMENTS, PathCost, path_ceiling
from lda.problems.controls import Formula
from lda.problems.mean import SampleMean
from lda.theory.controls.search import Path, PathSearch, time_mesh

Segments = tuple[Segment, ...]
_CELLS, _CELLS_TRIED = 8, 3
_HALVINGS = (0, 10, 40, 160)
"""A stretch of time is halved so often, until the control varies less on it than it is off."""
_INWARD = (2.0**-12, 2.0**-50)
"""The shares of a stretch's saving that are spent on ending inside the event."""
_OFF_ZERO = 1e-3
"""The formula of Λ may be 0/0 at 0, so no coordinate of a twist is left exactly there."""
_FLOAT_DIGITS = 17


class Departure(NamedTuple):
    """A stretch of the likeliest path on which the control is not that path's twist."""

    point: Point
    twist: Point
    start: Expr
    stop: Expr
    saving: Expr
    """The integral of rate − (θ·x − Λ(θ)) over the stretch is at least this."""


def departure(
    problem: SampleMean, control: Formula, rate: Expr, minimisers: Sequence[tuple[Point, Point]]
) -> Departure | None:
    bits = 128 if is_costly(rate) else 640
    times = [sympy.Rational(f"{time:.15g}") for time in time_mesh(control, _CELLS)]
    with precision(bits):
        cost, most = PathCost(problem, control, bits), ball(rate, bits)

        def position(point: Point, time: Expr) -> tuple[list[arb], list[arb], arb]:
            velocity, elapsed = [ball(x, bits) for x in point], ball(time, bits)
            return (
                [(v - o) * elapsed for v, o in zip(velocity, cost.origins, strict=True)],
                velocity,
                elapsed,
            )

        def distance(cell: tuple[tuple[Point, Point], tuple[Expr, Expr]]) -> float:
            (point, twist), (start, stop) = cell
            found = cost.twists(*position(point, (start + stop) / 2), arb(0))
            misses = ((a - ball(b, bits)).abs_lower() for a, b in zip(found, twist, strict=True))
            is_defined = all(a.is_finite() for a in found) and is_finite(*twist)
            return max(map(float, misses)) if is_defined else math.inf

        cells = sorted(product(minimisers, pairwise(times)), key=distance, reverse=True)
        defined = [cell for cell in cells if distance(cell) < math.inf]
        tried = dict.fromkeys([*defined[:_CELLS_TRIED], *cells[:_CELLS_TRIED]])
        for cell, halvings in product(filter(distance, tried), _HALVINGS):
            (point, twist), (start, stop) = cell
            width = (stop - start) / 2 ** (halvings + 1)
            start = (start + stop - width) / 2
            saved = most - cost.gain(*position(point, start), ball(width, bits), most)
            if saved > 0:
                return Departure(
                    point, twist, start, start + width, width * fraction(saved.lower())
                )
    return None


def straight_paths(search: PathSearch, found: Departure, size: float) -> Iterator[Segments]:
    """The likeliest path, moved just inside the event, and cut around the departure."""
    standard = search.standard
    if not is_finite(*found.twist):
        return
    direction = search.inward(standard.float_point(found.point), standard.float_twist(found.twist))
    direction = np.where(direction == 0, _OFF_ZERO * (np.abs(direction).max() or 1), direction)
    for share in _INWARD:
        step = float(found.saving) * share * search.power / (1 + search.power) / size
        nudges = standard.original_twist([*map(sympy.Rational, (step * direction).tolist())])
        digits = _FLOAT_DIGITS + max(0, math.ceil(math.log10(size / step)))
        twist = tuple(decimal(a + b, digits) for a, b in zip(found.twist, nudges, strict=True))
        yield tuple(Segment(notation(until), twist) for until in (found.start, found.stop, ONE))


def written(search: PathSearch, path: Path) -> Segments:
    times = (notation(sympy.Rational(f"{time:.15g}")) for time in path.times[1:])
    columns = ([*map(sympy.Rational, column)] for column in path.twists.T.tolist())
    twists = (search.standard.original_twist(column) for column in columns)
    texts = (tuple(decimal(part or ZERO, _FLOAT_DIGITS) for part in twist) for twist in twists)
    return tuple(map(Segment, times, texts))


def is_costly_path(
    problem: SampleMean, control: Formula, moment: Expr, rate: Expr, path: Segments
) -> bool:
    """Whether the checker's bound on its cost is below r · rate."""
    with suppress(NotShownError):
        ceiling = path_ceiling(problem, control, moment, path[:MOST_SEGMENTS])
        return order(ceiling, moment * rate) < 0
    return False
