"""Exponents in floats, at many times at once, for a walk with mean 0 and variance near 1."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.univariate.bisection import bisect
from lda.calculus.univariate.convex_spline import ConvexSpline
from lda.problems.crossing import T
from lda.theory.standardised import Standardised
from lda.theory.walks.shape import Shape, Term

_MOST_ROUNDS = 120
_HUGE = 1e200
"""It stands for an infinite level, whose product with μ = 0 would be nan."""


def standard_level(standard: Standardised, formula: Expr) -> Expr:
    """A boundary, as a formula in t, for the standardised walk."""
    (frame,) = standard.frames
    if formula.is_infinite:
        return formula
    return sympy.expand_mul((formula - frame.origin * T) / frame.unit, deep=False)


def standard_shape(standard: Standardised, exact: Shape) -> Shape:
    """An exponent for the standardised walk, in floats."""
    (origin,) = standard.origins
    fixed = exact.fixed - origin * sum(term.c * term.shift for term in exact.terms)
    running = exact.running - origin * exact.terms[-1].shift
    terms = (
        Term(standard.twist(sympy.S(t.shift)), to_float(sympy.S(t.c)), t.d) for t in exact.terms
    )
    return replace(exact, terms=tuple(terms), fixed=to_float(fixed), running=to_float(running))


def multipliers(spline: ConvexSpline, shape: Shape, times: Array, levels: Array) -> Array:
    """The best μ ≥ 0 at each time, among those that the spline covers."""
    shifts = [term.shift for term in shape.terms]
    low = max(0.0, spline.knots[0] + (min if spline.is_straight(-1) else max)(shifts))
    high = max(low, spline.knots[-1] + (max if spline.is_straight(1) else min)(shifts))
    if len(shifts) == 1:
        return np.asarray(np.clip(spline.where_slope(levels / times) + shifts[0], low, high))
    # The path's mean is a broken line in μ: find the segment by bisection, and interpolate.
    corners = np.unique(np.concatenate([spline.corners + s for s in shifts]).clip(low, high))
    slopes = [(t.c + t.d * times, spline.slope(corners - t.shift)) for t in shape.terms]
    last, steps = len(corners) - 1, math.ceil(math.log2(len(corners)))

    def excess(place: ArrayLike) -> Array:
        index = np.minimum(place, last).astype(int)
        return np.asarray(sum(duration * slope[index] for duration, slope in slopes) - levels)

    # From a power of two, every midpoint is a whole number.
    ends = bisect(lambda place: excess(place) <= 0, np.zeros(len(times)), 2**steps, steps)
    left, right = np.minimum(ends, last).astype(int)
    below, rise = -excess(left), excess(right) - excess(left)
    share = np.divide(below, rise, out=(below > 0) * 1.0, where=rise > 0).clip(0, 1)
    return np.asarray(corners[left] + share * (corners[right] - corners[left]))


def exponents(
    spline: ConvexSpline,
    shape: Shape,
    times: Array,
    levels: Array,
    best: float = math.inf,
    reach: float = 0.0,
) -> tuple[Array, Array]:
    """The exponent and μ at each time.

    They are accurate up to `reach` above the least value, or above the `best` seen elsewhere.
    Higher values may be too low, as their μ is rough.
    """
    with np.errstate(all="ignore"):
        levels = np.clip(np.where(np.isnan(levels), math.inf, levels), -_HUGE, _HUGE)
        for _ in range(_MOST_ROUNDS):
            mu = multipliers(spline, shape, times, levels)
            values = shape.value(spline, mu, times, levels)
            least = min(values.min(), best)
            near = mu[values <= least + abs(least) / 4 + reach]
            if not spline.sharpen(np.concatenate([near - term.shift for term in shape.terms])):
                break
    return values, mu
