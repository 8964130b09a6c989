"""Level curves of Λ* in a plane, traced from Λ alone: under the twist θ the mean ∇Λ(θ) has the
rate θ·∇Λ(θ) − Λ(θ), which rises along every ray of twists.
"""

import heapq
import itertools
import math
import time
from collections.abc import Sequence

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.calculus.optimize.conjugate import Conjugate
from lda.errors import PrecisionError
from lda.workflow.pictures.subject import SECONDS, nothing_to_draw

_FEWEST_RAYS, _MOST_RAYS, _MOST_STEPS = 8, 400, 40
_FURTHEST = 1e7


class Levels:
    """Of Λ*(x) − centre·x + Λ(centre), which is 0 at the mean under the twist `centre`.

    With more than two coordinates it is the least value over those outside the plane.
    """

    def __init__(self, conjugate: Conjugate, plane: Sequence[int], centre: Array) -> None:
        self._conjugate, self._plane, self._centre = conjugate, list(plane), centre
        jet = conjugate.jet(centre)
        if jet is None:
            raise nothing_to_draw("Λ cannot be evaluated around the mean.")
        self.cgf, self.lowest = jet[0], jet[1][self._plane]
        sizes, ways = np.linalg.eigh(jet[2][np.ix_(self._plane, self._plane)])
        self._rounding = ways / np.sqrt(sizes.clip(1e-8 * sizes.max() + 1e-300))
        """Takes a circle to twists that have about the same rate."""

    def _at(self, step: Array) -> Array | None:
        """The root of the rate, which is nearly linear along a ray; then the mean."""
        theta = self._centre.copy()
        theta[self._plane] += step
        try:
            jet = self._conjugate.jet(theta)
        except PrecisionError:
            return None
        if jet is None:
            return None
        mean = jet[1][self._plane]
        return np.array([math.sqrt(max(float(step @ mean) - jet[0] + self.cgf, 0)), *mean])

    def _ray(self, angle: float, roots: Array, steps: int) -> Array:
        """The mean (level, coordinate) at which each level is passed; or the last one, if the
        support ends first.
        """
        way, rise = self._rounding @ [math.cos(angle), math.sin(angle)], roots.max() / steps
        rows, radius, stride = [np.array([0, *self.lowest])], 0.0, math.sqrt(2) * rise
        for _ in range(_MOST_STEPS + 2 * steps):
            found = self._at((radius + stride) * way)
            gain = math.inf if found is None else found[0] - rows[-1][0]
            if found is None or gain > 2 * rise:
                stride /= 3
                continue
            rows.append(np.maximum(found, [rows[-1][0], -np.inf, -np.inf]))
            radius, stride = radius + stride, stride * rise / max(gain, rise / 3)
            if found[0] >= roots.max() or radius > _FURTHEST or (gain < 1e-7 * rise < radius):
                break
        table = np.array(rows).T
        return np.array([np.interp(roots, table[0], table[i]) for i in (1, 2)]).T

    def curves(self, levels: Sequence[float]) -> Array:
        """Closed curves (coordinate, level, point). Rays are added in the widest gaps."""
        roots, start = np.sqrt(levels), time.thread_time()
        steps = 5 if self._conjugate.slow else 10
        angles = np.linspace(0, 2 * math.pi, _FEWEST_RAYS + 1).tolist()
        rays = {angle: self._ray(angle, roots, steps) for angle in angles[:-1]}
        rays[angles[-1]] = rays[0]
        sizes = np.ptp(np.array(list(rays.values())), axis=0) + 1e-300

        def gap(low: float, high: float) -> tuple[float, float, float]:
            apart = float(np.abs((rays[high] - rays[low]) / sizes).max())
            return (
                -math.sqrt(apart * min(apart, high - low)) if high - low < 1e-3 else -apart,
                low,
                high,
            )

        waiting = sorted(gap(*pair) for pair in itertools.pairwise(angles))
        while len(rays) < _MOST_RAYS and time.thread_time() - start < SECONDS:
            width, low, high = heapq.heappop(waiting)
            if -width < 0.025:
                break
            middle = (low + high) / 2
            rays[middle] = self._ray(middle, roots, steps)
            heapq.heappush(waiting, gap(low, middle))
            heapq.heappush(waiting, gap(middle, high))
        points = np.array([rays[angle] for angle in sorted(rays)])
        return _smoothed(points, sorted(rays)).T if len(rays) < 64 else points.T


def _smoothed(points: Array, angles: Sequence[float]) -> Array:
    """Where Λ is costly, a spline joins the few points that there was time for."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(angles, points, bc_type="periodic")
    return np.asarray(spline(np.linspace(0, 2 * math.pi, 200)))
