"""The exponent of a shift's moment over the paths that first cross at each time of a grid.

The master function asks only that a path be on the boundary at t. To be below it at the earlier
times too is a quadratic programme, whose value can only be higher.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lda.calculus.arithmetic.floats import Array, Indices

_FEW = 24
"""So many times are solved in each round of the search for the least."""
_INFEASIBLE = 1e-13
"""A squared residual below this is rounding: no path meets all the constraints."""


@dataclass(frozen=True, eq=False)
class FirstCrossings:
    """The process is `factor` times standard innovations. For the r-th moment the cost of a path
    is half the squared length of its innovations plus r − 1 times the shift's, less `taken`.
    """

    factor: Array
    levels: Array
    """The boundary plus r − 1 times the shift."""
    taken: Array
    """r(r − 1)/2 times the energy."""
    _solved: dict[int, tuple[float, Array]] = field(default_factory=dict)

    @cached_property
    def _deviations(self) -> Array:
        return np.asarray(np.linalg.norm(self.factor, axis=1))

    @cached_property
    def bounds(self) -> Array:
        """The master function, where a path may pass the boundary."""
        return np.asarray((self.levels / self._deviations).clip(0, 1e100) ** 2 / 2 - self.taken)

    def solve(self, k: int) -> tuple[float, Array]:
        """The exponent at the k-th time, and the innovations that attain it.

        It is a least-distance problem, which Lawson and Hanson (1974) solve by least squares.
        """
        from scipy.optimize import nnls

        if k not in self._solved:
            used = np.flatnonzero(np.isfinite(self.levels[: k + 1]))
            signs = np.where(used == k, 1, -1) / self._deviations[used]
            scores = signs * self.levels[used]
            unit = max(float(scores.max()), 1e-100)
            rows = np.column_stack([signs[:, None] * self.factor[used, : k + 1], scores / unit])
            target = np.append(np.zeros(k + 1), 1)
            residual = rows.T @ nnls(rows.T, target, maxiter=50 * len(used))[0] - target
            innovations, value = np.zeros(len(self.levels)), math.inf
            if -residual[-1] > _INFEASIBLE:
                innovations[: k + 1] = -unit * residual[:-1] / residual[-1]
                value = float(innovations @ innovations / 2 - self.taken[k])
            self._solved[k] = value, innovations
        return self._solved[k]

    def values(self, chosen: Indices) -> Array:
        return np.array([self.solve(k)[0] for k in chosen.tolist()])

    def least(self) -> tuple[int, float]:
        """Among evenly spaced times that the master function leaves open, then ever more closely
        around the best of them.
        """
        best = int(self.bounds.argmin())
        waiting = np.flatnonzero(self.bounds < self.solve(best)[0] - 1e-9 * abs(self.bounds[best]))
        while len(waiting):
            stride = math.ceil(len(waiting) / _FEW)
            chosen = np.unique([best, *waiting[::stride], waiting[-1]])
            best = int(chosen[self.values(chosen).argmin()])
            nearest = np.argsort(np.abs(waiting - best))[: 2 * stride if stride > 1 else 0]
            waiting = np.sort(waiting[nearest])
        return best, self.solve(best)[0]

    def within(self, reach: float, most: int) -> Indices:
        """Up to about so many times, whose exponents are at most this far above the least."""
        best, value = self.least()
        near = np.flatnonzero(self.bounds <= value + reach)
        coarse = near[:: math.ceil(len(near) / _FEW)]
        is_low = np.interp(near, coarse, self.values(coarse).clip(None, value + 9 * reach))
        near = near[is_low <= value + reach]
        return np.union1d(near[:: len(near) // most + 1], [best])


def on_grid(factor: Array, boundary: Array, shift: Array) -> tuple[FirstCrossings, Array]:
    """For the second moment with the grid's own likelihood ratio; and the shift's innovations."""
    from scipy.linalg import solve_triangular

    innovations = solve_triangular(factor, shift, lower=True)
    return FirstCrossings(factor, boundary + shift, np.cumsum(innovations**2)), innovations
