"""A cheap stand-in for a smooth function that is dear to evaluate."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

_NODES = chebyshev.chebpts1(20)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_DEEPEST = 12


class Interpolant:
    """Chebyshev series, on halves of halves of an interval, built where they are first needed.

    Where no series reaches the absolute tolerance, the function itself is called.
    """

    def __init__(
        self,
        function: Callable[[float], float],
        low: float,
        high: float,
        tolerance: float,
        depth: int = 0,
    ) -> None:
        self.function, self.tolerance, self.depth = function, tolerance, depth
        self.middle, self.radius = (low + high) / 2, (high - low) / 2

    @cached_property
    def series(self) -> list[float] | None:
        """The coefficients, highest first, if the last of them are negligible."""
        values = np.array([self.function(x) for x in (self.middle + self.radius * _NODES).tolist()])
        if not np.isfinite(values).all():
            return None
        found = _TO_SERIES @ values
        allowed = self.tolerance + 1e-15 * np.abs(values).min()
        return found[::-1].tolist() if np.abs(found[-3:]).max() <= allowed else None

    @cached_property
    def halves(self) -> list["Interpolant"]:
        starts = self.middle - self.radius, self.middle
        return [
            Interpolant(self.function, low, low + self.radius, self.tolerance, self.depth + 1)
            for low in starts
        ]

    def __call__(self, x: float) -> float:
        part = self
        while part.series is None:
            if part.depth == _DEEPEST:
                return self.function(x)
            part = part.halves[1 if x > part.middle else 0]
        t = (x - part.middle) / part.radius
        first = second = 0.0
        for coefficient in part.series:  # Clenshaw's recurrence.
            first, second = coefficient + 2 * t * first - second, first
        return first - t * second
