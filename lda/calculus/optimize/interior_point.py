"""The maximum over g of the least of hᵢ(g) = ½(zᵢ + q·ℓᵢ·g)² − c·Σ g² over row i's own columns.

With unit rows ℓᵢ and c > q²/2 each hᵢ is concave, so a primal-dual interior-point method finds it,
and the multipliers prove how close it has come.
"""

from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array

_MOST_ITERATIONS, _DUALITY_GAP = 80, 1e-10


@dataclass(frozen=True)
class Maximin:
    point: Array
    weights: Array
    """The multipliers: how much each row holds the value down."""
    lower: float
    upper: float


@dataclass(frozen=True)
class Quadratics:
    z: Array
    rows: Array
    reach: Array
    """1 where a row pays for a column, and 0 elsewhere."""
    q: float
    c: float

    def values(self, g: Array) -> Array:
        found: Array = (self.z + self.q * (self.rows @ g)) ** 2 / 2 - self.c * (self.reach @ g**2)
        return found

    def gradients(self, g: Array) -> Array:
        pull = self.q * (self.z + self.q * (self.rows @ g))
        found: Array = pull[:, None] * self.rows - 2 * self.c * self.reach * g
        return found

    def curvature(self, weights: Array) -> Array:
        """Minus the Hessian of the weighted sum."""
        scaled = self.q * np.sqrt(weights)[:, None] * self.rows
        found: Array = np.diag(2 * self.c * (weights @ self.reach)) - scaled.T @ scaled
        return found

    def dual(self, weights: Array) -> float:
        """The maximum of a weighted mean of the rows, which is at least the maximin."""
        weights = weights / weights.sum()
        pull = self.q * (weights * self.z) @ self.rows
        return float(weights @ self.z**2 + pull @ _solve(self.curvature(weights), pull)) / 2

    def maximin(self) -> Maximin:
        g, count = np.zeros(self.rows.shape[1]), len(self.z)
        level = float(self.values(g).min()) - 1
        weights = 1 / (self.values(g) - level)
        weights /= weights.sum()
        length = 0.0
        for _ in range(_MOST_ITERATIONS):
            slack = self.values(g) - level
            if weights @ slack < _DUALITY_GAP:
                break
            target = (0.1 if length > 0.7 else 0.5) * float(weights @ slack) / count
            step, change = self._newton(g, weights, slack, target)
            length = min(1, 0.99 / max((-change / weights).max(), 1e-9))
            while (
                self.values(g + length * step[:-1]) - level - length * step[-1] < 0.02 * slack
            ).any():
                length *= 0.7
            g, level = g + length * step[:-1], level + length * step[-1]
            weights = weights + length * change
        return Maximin(g, weights / weights.sum(), float(self.values(g).min()), self.dual(weights))

    def _newton(self, g: Array, weights: Array, slack: Array, target: float) -> tuple[Array, Array]:
        """The steps in (g, level) and in the weights, towards weight · slack = target."""
        jacobian = np.hstack([self.gradients(g), -np.ones((len(slack), 1))])
        scaled = np.sqrt(weights / slack)[:, None] * jacobian
        matrix = scaled.T @ scaled
        matrix[:-1, :-1] += self.curvature(weights)
        pull = (target / slack) @ jacobian
        pull[-1] += 1
        step = _solve(matrix, pull)
        return step, (target - weights * (jacobian @ step)) / slack - weights


def _solve(matrix: Array, right: Array) -> Array:
    scales = 1 / np.sqrt(matrix.diagonal())
    solution: Array = scales * np.linalg.solve(scales[:, None] * matrix * scales, scales * right)
    return solution
