"""Λ and Λ* of a scalar law on arrays, from a few exact values, whether or not they are closed."""

import time
from collections.abc import Callable

import numpy as np
import sympy

from lda.calculus.arithmetic.constants import is_finite, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.univariate.convex_spline import ConvexSpline, tangents
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments
from lda.theory.standardised import Standardised
from lda.workflow.pictures.subject import SECONDS, Axis, nothing_to_draw

_TOLERANCE = 3e-4
_MOST_ROUNDS = 60


class Transform:
    """In the standard coordinate y of `axis`, with the twist z = θ·unit."""

    def __init__(self, law: Increments) -> None:
        if law.domain.is_point:
            raise nothing_to_draw(f"Λ of {law} is finite only at 0.")
        standard = Standardised(law)
        self.law, self.axis = law, Axis(*standard.origins, *standard.units)
        self.domain, self.support = standard.domain, standard.support
        # A spline allows for an infinite slope at 0 only if that is −∞, so +∞ is mirrored.
        way = self._way = -1 if law.mean == sympy.oo else 1
        ends = [(way * pair[way < 0], way * pair[way > 0]) for pair in (self.domain, self.support)]
        tangent = tangents(standard.cgf.xreplace({THETA: way * THETA}), THETA)
        self._spline = ConvexSpline(tangent, ends[0], ends[1], _TOLERANCE)

    def _sharpened(self, twists: Callable[[], Array]) -> None:
        deadline = time.thread_time() + SECONDS
        for _ in range(_MOST_ROUNDS):
            if not self._spline.sharpen(twists()) or time.thread_time() > deadline:
                break

    def cgf(self, z: Array) -> Array:
        """Λ, less its linear term; nan outside the domain."""
        inside, z = (self.domain[0] < z) & (z < self.domain[1]), self._way * z
        self._sharpened(lambda: z[inside])
        knots, slack = self._spline.knots, 1e-6 * np.abs(z)
        return np.where((knots[0] - slack <= z) & (z <= knots[-1] + slack), self._spline(z), np.nan)

    def rate(self, y: Array) -> Array:
        """Λ*. Past the last knot it is nan, unless the domain ends there and Λ* turns linear."""
        spline, way = self._spline, self._way
        inside = y[(self.support[0] < y) & (y < self.support[1])]
        self._sharpened(lambda: spline.where_slope(way * inside))
        z, knots = spline.where_slope(way * y), way * spline.knots[::way]
        values = way * z * y - spline(z)
        for side, end, knot in zip((-1, 1), self.domain, knots[[0, -1]], strict=True):
            edge, mass = self.support[side > 0], self.law.support.mass(side)
            if not np.isclose(knot, end, rtol=1e-4):
                values[side * (y - way * spline.slope(way * knot)) > 0] = np.nan
            if is_finite(self.law.support.end(side)):
                values[y == edge] = to_float(-sympy.log(mass)) if mass != 0 else np.inf
                values[side * (y - edge) > 0] = np.inf
        return np.asarray(np.maximum(values, 0))

    def grid(self, low: float, high: float, *points: float) -> Array:
        """Even steps, with more near an end of the support, where Λ* turns upright."""
        near = (high - low) * np.append(np.geomspace(1e-4, 1e-2, 8), 0)
        extra = [*points, *(self.support[0] + near), *(self.support[1] - near)]
        return np.union1d(np.linspace(low, high, 401), [y for y in extra if low <= y <= high])

    def window(self, points: list[float]) -> tuple[float, float]:
        """Around the mean and these points. It leaves the support only if they do."""
        low, high = min([0.0, *points]), max([0.0, *points])
        if not any(points):
            low, high = min(low, -2), max(high, 2)
        room = 0.4 * (high - low)
        low = low - room if low < self.support[0] else max(low - room, self.support[0])
        high = high + room if high > self.support[1] else min(high + room, self.support[1])
        rim = 0.04 * (high - low) or 1
        return low - rim, high + rim
