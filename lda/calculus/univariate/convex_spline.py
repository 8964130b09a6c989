"""A float stand-in for a convex function that is costly, or that floats cannot evaluate."""

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from flint import arb
from numpy.typing import ArrayLike
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, rising_precisions
from lda.calculus.arithmetic.floats import Array
from lda.errors import PrecisionError

Pair = tuple[float, float]
Tangent = Callable[[float], Pair]
"""The value and the slope at a point; nan where they are out of reach."""

_GROWTH = 4.0
_FURTHEST, _CLOSEST = 1e60, 1e-13
_MOST_KNOTS = 2000


def tangents(formula: Expr, variable: Expr) -> Tangent:
    """By ball arithmetic, at whatever precision the formula's cancellation needs."""
    function = BallFunction([formula, formula.diff(variable)], [variable])

    @cache
    def tangent(point: float) -> tuple[float, float]:
        pair = math.nan, math.nan
        for bits in rising_precisions(64, 400):
            try:
                found = function([arb(point)], bits)
            except PrecisionError:
                break
            accuracy = min(part.rel_accuracy_bits() if part.is_finite() else 0 for part in found)
            if accuracy >= 16:
                pair = float(found[0]), float(found[1])
            if accuracy >= 36:
                break
        return pair if max(map(abs, pair)) < 1e200 else (math.nan, math.nan)

    return tangent


class ConvexSpline:
    """A convex quadratic spline through exact values and slopes (Schumaker, 1983).

    The function is 0 at 0, and finite between its `ends`, where its slope tends to `steepest`.
    Knots are added only where they are asked for.
    """

    def __init__(self, tangent: Tangent, ends: Pair, steepest: Pair, tolerance: float) -> None:
        self._steepest = steepest
        self._tangent, self._ends, self._tolerance = tangent, ends, tolerance
        self._table: dict[float, tuple[float, float]] = {}
        self._tried: set[float] = set()
        self._add([math.copysign(min(abs(end) / 2, 0.5), end) for end in ends if end])

    def _add(self, points: list[float]) -> bool:
        fresh = [point for point in points if point not in self._tried]
        if (self._table and not fresh) or len(self._table) > _MOST_KNOTS:
            return False
        self._tried.update(fresh)
        self._table |= {z: self._tangent(z) for z in fresh if not math.isnan(self._tangent(z)[0])}
        # Unless the function is centred, as it cannot be with an infinite mean, 0 takes a chord.
        chords = [value / z for z, (value, _) in self._table.items() if z > 0]
        self._table[0.0] = 0.0, 2 * min([0.0, *chords])
        self.knots = np.array(sorted(self._table))
        self.values, slopes = np.array([self._table[z] for z in self.knots.tolist()]).T
        self.slopes = np.maximum.accumulate(slopes)
        self._fit()
        return True

    def _fit(self) -> None:
        """Between two knots the slope is a broken line, whose corner takes the chord's slope."""
        z, slopes, widths = self.knots, self.slopes, np.diff(self.knots)
        chords = np.clip(np.diff(self.values) / widths, slopes[:-1], slopes[1:])
        rises = np.diff(slopes)
        share = np.divide(slopes[1:] - chords, rises, out=np.full_like(rises, 0.5), where=rises > 0)
        places = np.arange(1, len(z))
        self.corners = np.insert(z, places, z[:-1] + share * widths)
        self._corner_slopes = np.insert(slopes, places, chords)
        inner = self.values[:-1] + share * widths * (slopes[:-1] + chords) / 2
        self._corner_values = np.insert(self.values, places, inner)

    def slope(self, z: ArrayLike) -> Array:
        return np.asarray(np.interp(np.asarray(z), self.corners, self._corner_slopes))

    def __call__(self, z: ArrayLike) -> Array:
        i = np.clip(np.searchsorted(self.corners, z) - 1, 0, len(self.corners) - 1)
        mean_slope = (self._corner_slopes[i] + self.slope(z)) / 2
        return np.asarray(self._corner_values[i] + (z - self.corners[i]) * mean_slope)

    def where_slope(self, slope: ArrayLike) -> Array:
        """The point with this slope, or the outermost knot."""
        return np.asarray(np.interp(np.asarray(slope), self._corner_slopes, self.corners))

    def is_straight(self, side: int) -> bool:
        """Whether the outermost tangent stands for the function beyond that knot."""
        slope = self.slopes[-1 if side > 0 else 0]
        return math.isclose(slope, self._steepest[side > 0], rel_tol=1e-10)

    def _further(self, side: int) -> list[float]:
        outer, end = float(self.knots[-1 if side > 0 else 0]), self._ends[side > 0]
        if abs(outer) > _FURTHEST or abs(end - outer) < _CLOSEST * abs(outer) or not outer:
            return []
        # Once the function is straight, knots further out would only cancel more digits.
        if self.is_straight(side):
            return []
        towards_end = end - (end - outer) / _GROWTH if math.isfinite(end) else end
        point = side * min(abs(outer) * _GROWTH, abs(towards_end))
        while point in self._tried and abs(point - outer) > abs(outer) / 8:  # Out of reach.
            point = (point + outer) / 2
        return [point]

    def sharpen(self, points: ArrayLike, gaps: ArrayLike | None = None) -> bool:
        """Add knots around these points if it needs them, and say whether it did.

        With `gaps`, the test is how far the tangents at the knots lie below the function.
        """
        wanted, z = np.atleast_1d(np.asarray(points, dtype=float)), self.knots
        fresh = self._further(1) if (wanted >= z[-1] * (1 - _CLOSEST / 8)).any() else []
        fresh += self._further(-1) if (wanted <= z[0] * (1 - _CLOSEST / 8)).any() else []
        if len(z) > 1:
            i = np.clip(np.searchsorted(z, wanted) - 1, 0, len(z) - 2)
            widths, left, right = z[i + 1] - z[i], self.slopes[i], self.slopes[i + 1]
            skew = np.abs(self.values[i + 1] - self.values[i] - widths * (left + right) / 2)
            size = np.abs(wanted * self.slope(wanted) - self(wanted)) + 1e-300
            sag = widths * (right - left) / 8
            coarse = skew > self._tolerance * size if gaps is None else sag > np.asarray(gaps)
            coarse &= (widths > _CLOSEST * np.abs(wanted)) & (wanted != 0)
            coarse &= (z[0] < wanted) & (wanted < z[-1])
            fresh += np.unique((z[i] + widths / 2)[coarse]).tolist()
        return self._add(fresh)
