"""Exponents in floats, at many times at once, for a walk with mean 0 and variance near 1."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import sympy
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_certified, is_closed
from lda.calculus.univariate.convex_spline import Sketch, tangents
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments
from lda.problems.crossing import T
from lda.theory.walks.shape import Shape, Term

_MOST_ROUNDS = 120


class Standard:
    """The change of units, made exactly, so that floats lose nothing to a large mean or scale."""

    def __init__(self, model: Increments) -> None:
        has_mean = not (model.mean.is_infinite or model.mean.has(sympy.nan))
        self.centre, self.unit = model.mean if has_mean else model.origin, model.spread
        self.cgf = (model.cgf - self.centre * THETA).xreplace({THETA: THETA / self.unit})
        domain = model.domain
        self.ends = to_float(domain.low * self.unit), to_float(domain.high * self.unit)
        low, high = (self.level(model.support.end(side), sympy.S.One) for side in (-1, 1))
        self._steepest = to_float(low), to_float(high)
        self.is_certified = is_certified(self.cgf)
        self.tolerance = 1e-7 if is_closed(self.cgf) else 1e-4
        self._tangent = tangents(self.cgf, THETA)

    def sketch(self) -> Sketch:
        """A new one each time, so that no result depends on what was asked before."""
        return Sketch(self._tangent, self.ends, self._steepest, self.tolerance)

    def level(self, formula: Expr, time: Expr = T) -> Expr:
        if formula.is_infinite:
            return formula
        return sympy.expand_mul((formula - self.centre * time) / self.unit, deep=False)

    def twist(self, theta: Expr) -> float:
        return to_float(theta * self.unit)

    def original(self, twist: float) -> Expr:
        return sympy.Rational(twist) / self.unit

    def shape(self, exact: Shape) -> Shape:
        fixed = exact.fixed - self.centre * sum(term.c * term.shift for term in exact.terms)
        running = exact.running - self.centre * exact.terms[-1].shift
        terms = (
            Term(self.twist(sympy.S(t.shift)), to_float(sympy.S(t.c)), t.d) for t in exact.terms
        )
        return replace(exact, terms=tuple(terms), fixed=to_float(fixed), running=to_float(running))


def multipliers(sketch: Sketch, shape: Shape, times: Array, levels: Array) -> Array:
    """The best μ ≥ 0 at each time, among those that the sketch covers."""
    shifts = [term.shift for term in shape.terms]
    low = max(0.0, sketch.knots[0] + (min if sketch.is_straight(-1) else max)(shifts))
    high = max(low, sketch.knots[-1] + (max if sketch.is_straight(1) else min)(shifts))
    if len(shifts) == 1:
        return np.asarray(np.clip(sketch.where_slope(levels / times) + shifts[0], low, high))
    # The path's mean is a broken line in μ: find the segment by bisection, and interpolate.
    corners = np.unique(np.concatenate([sketch.corners + s for s in shifts]).clip(low, high))
    slopes = [(t.c + t.d * times, sketch.slope(corners - t.shift)) for t in shape.terms]

    def excess(index: NDArray[np.int_]) -> Array:
        return np.asarray(sum(duration * slope[index] for duration, slope in slopes) - levels)

    left, right = np.zeros(len(times), dtype=int), np.full(len(times), len(corners) - 1)
    for _ in range(math.ceil(math.log2(len(corners)))):
        middle = (left + right) // 2
        above = excess(middle) > 0
        left, right = np.where(above, left, middle), np.where(above, middle, right)
    below, rise = -excess(left), excess(right) - excess(left)
    share = np.divide(below, rise, out=(below > 0) * 1.0, where=rise > 0).clip(0, 1)
    return np.asarray(corners[left] + share * (corners[right] - corners[left]))


def exponents(
    sketch: Sketch,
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
        levels = np.clip(np.where(np.isnan(levels), math.inf, levels), -1e200, 1e200)
        for _ in range(_MOST_ROUNDS):
            mu = multipliers(sketch, shape, times, levels)
            values = shape.value(sketch, mu, times, levels)
            least = min(values.min(), best)
            near = mu[values <= least + abs(least) / 4 + reach]
            if not sketch.sharpen(np.concatenate([near - term.shift for term in shape.terms])):
                break
    return values, mu
