"""Markov chains with whole increments: the Perron root, and recursions over state and sum."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from validation.stress.oracles.numerics import Mpf, mp, real

_NEWTON_TOLERANCE = mp.mpf("1e-60")


@dataclass(frozen=True)
class Chain:
    """It begins in `start`, moves, and adds the increment of the state that it enters."""

    transition: list[list[Fraction]]
    increments: list[int]
    start: int

    def cgf(self, theta: Mpf) -> Mpf:
        """Faddeev and LeVerrier's polynomial, and Newton's method from above its largest root."""
        tilts = [mp.exp(theta * step) for step in self.increments]
        matrix = np.array([[real(p) for p in row] for row in self.transition]) * np.array(tilts)
        identity = np.eye(len(tilts), dtype=object)
        coefficients, product = [mp.one], 0 * identity
        for k in range(1, len(tilts) + 1):
            product = matrix @ (product + identity * coefficients[-1])
            coefficients.append(-product.trace() / k)
        x = max(matrix.sum(axis=1))
        while True:
            value, slope = mp.polyval(coefficients, x, derivative=True)
            x -= value / slope
            if abs(value / slope) < _NEWTON_TOLERANCE * x:
                return mp.log(x)

    @property
    def mean(self) -> Fraction:
        """The long-run mean, by taking out one state after another."""
        rows = np.array(self.transition)
        for k in range(len(rows) - 1, 0, -1):
            rows[:k, k] /= rows[k, :k].sum()
            rows[:k, :k] += np.outer(rows[:k, k], rows[k, :k])
        visits = [Fraction(1)]
        for k in range(1, len(rows)):
            visits.append(np.dot(np.array(visits), rows[:k, k]))
        return Fraction(np.dot(np.array(visits), self.increments) / sum(visits))

    def can_cross(self, slope: Fraction) -> bool:
        """Whether Sₖ ≥ slope · k is possible at some k ≥ 1.

        A cycle that gains on the line gains at least 1/denominator a turn, which bounds k.
        """
        gains = np.array([float((step - slope) * slope.denominator) for step in self.increments])
        moves = np.where(np.array(self.transition) > 0, gains, -np.inf)
        best = moves[self.start]
        for _ in range(len(gains) ** 2 * (2 * int(abs(gains).max()) + 2)):
            if best.max() >= 0:
                return True
            best = (best[:, None] + moves).max(axis=0)
        return False

    def stopping_probability(self, steps: int, stops: Callable[[int, int], bool]) -> float:
        """The chance that `stops(k, Sₖ)` at some k ≤ steps."""
        reach = steps * max(map(abs, self.increments))
        matrix, total = np.array(self.transition, dtype=float), 0.0
        alive = np.zeros((len(matrix), 2 * reach + 1))
        alive[self.start, reach] = 1
        for k in range(1, steps + 1):
            moved = zip(matrix.T @ alive, self.increments, strict=True)
            alive = np.array([np.roll(row, step) for row, step in moved])
            stopped = np.array([stops(k, s) for s in range(-reach, reach + 1)])
            total += alive[:, stopped].sum()
            alive[:, stopped] = 0
        return float(total)
