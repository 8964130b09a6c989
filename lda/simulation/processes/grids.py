"""Crossings of a Gaussian process at the times of a grid."""

import math
from collections.abc import Sequence
from functools import reduce
from operator import and_, or_

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, Indices, Mask, log_sum_exp
from lda.errors import UnsupportedError
from lda.models.gaussian.processes import Process
from lda.problems.crossing import Crossing
from lda.problems.plans import Size
from lda.problems.shifts import CrossingTimes, Grid, GridShift, PathMixture
from lda.simulation.experiment import Details, Experiment
from lda.simulation.processes import truncation
from lda.simulation.tally import Tally

_SIGNS = np.array([1, -1])


class OnGrid(Experiment):
    """The first row is for the grid; the second, from the same paths, for every other time."""

    def __init__(self, grid: Grid, problem: Crossing, size: Size) -> None:
        assert isinstance(problem.model, Process)
        self.grid, self.scale = grid, math.sqrt(to_float(size.n))
        self.law = problem.model.paths(grid.times)
        self.law.prepare()
        # The user's own grid is taken literally; the default one stands in for continuous time.
        sides = problem.sides.values()
        levels = self.scale * np.array([s.heights(grid.times, size.steps is None) for s in sides])
        self.levels = levels[:, self.law.indices]
        """A row for the upper boundary, and if there is a lower one, a row for the negated path."""
        self.coarse = (grid.steps - self.law.indices) % 2 == 0
        pinned = np.setdiff1d(np.arange(1, grid.steps + 1), self.law.indices)
        self.certain = bool((levels[:, pinned] <= 0).any())
        self.cost, self.width = 3 * grid.steps, 8 * grid.steps

    def beyond(self, paths: Array) -> list[Mask]:
        """For each boundary, where the paths are across it."""
        return [paths >= self.levels[0], *(paths <= -level for level in self.levels[1:])]

    def across(self, paths: Array) -> Mask:
        return reduce(or_, self.beyond(paths))

    def draw(self, rng: Generator, size: int) -> tuple[Array, Mask]:
        """Paths under the scheme, and where each is across."""
        raise NotImplementedError

    def weigh(self, paths: Array, across: Mask) -> Array:
        raise NotImplementedError

    def __call__(self, rng: Generator, size: int) -> Array:
        return np.zeros((2, size)) if self.certain else self.weigh(*self.draw(rng, size))

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        fine, coarse = tallies
        text = (
            f"This is the probability of crossing on a grid of {self.grid.steps} steps; in "
            "continuous time it is higher."
        )
        if fine.hits and self.grid.steps > 1:
            fall = -math.expm1(coarse.log_mean - fine.log_mean)
            text += f" With every other time left out, it changes by {-100 * fall:+.1f} %."
        return [text, *truncation.remarks(to_float(self.grid.end), self.grid.left_out, fine)]

    def details(self, tallies: Sequence[Tally]) -> Details:
        coarse = tallies[1].log_mean if tallies[1].hits else None
        found: Details = {"steps": self.grid.steps, "log_probability_halved": coarse}
        return found | truncation.details(to_float(self.grid.end), self.grid.left_out)


class Shifted(OnGrid):
    """The likelihood ratio of the first k times is exp(−ζₖ + vₖ/2), with ζₖ linear in them."""

    def __init__(self, problem: Crossing, size: Size, plan: GridShift) -> None:
        from scipy.linalg import solve_triangular

        super().__init__(plan.grid, problem, size)
        self.mean = self.scale * plan.path[self.law.indices]
        self.is_plain = not self.mean.any()
        if not self.is_plain:
            inverse = solve_triangular(self.law.factor, np.eye(len(self.mean)), lower=True)
            self.innovations = inverse @ self.mean
            self.energies = np.cumsum(self.innovations**2)
            inverse *= self.innovations[:, None]
            self.coefficients = np.cumsum(inverse, axis=0, out=inverse)

    def log_ratios(self, paths: Array, across: Mask) -> Array:
        """log dP/dQ, stopped at the first time across; −∞ if there is none."""
        hit = across.any(axis=1)
        if self.is_plain:
            return np.where(hit, 0.0, -np.inf)
        first = across.argmax(axis=1)
        zeta = np.einsum("ij,ij->i", self.coefficients[first], paths)
        return np.where(hit, self.energies[first] / 2 - zeta, -np.inf)

    def draw(self, rng: Generator, size: int) -> tuple[Array, Mask]:
        paths = self.law.draw(rng, size)
        paths += self.mean
        return paths, self.across(paths)

    def weigh(self, paths: Array, across: Mask) -> Array:
        """Half the paths first cross at a time that the coarse grid has too."""
        rows = np.tile(self.log_ratios(paths, across), (2, 1))
        later = np.flatnonzero(~self.coarse[across.argmax(axis=1)] & (rows[0] > -np.inf))
        rows[1, later] = self.log_ratios(paths[later], across[later] & self.coarse)
        return rows


class Conditioned(OnGrid):
    """The weight is (sum of the marginal tails)/(number of times across), so it is bounded."""

    def __init__(self, problem: Crossing, size: Size, plan: CrossingTimes) -> None:
        super().__init__(plan.grid, problem, size)
        self._aim(np.zeros(len(self.coarse)), np.zeros(len(self.coarse)))

    def _aim(self, means: Array, log_factors: Array) -> None:
        """Choose a boundary and a time k by its factor, times its tail when Xₖ has this mean."""
        from scipy.special import log_ndtr

        self._means, self._deviations = means, np.sqrt(self.law.variances)
        signs = _SIGNS[: len(self.levels), None]
        self._log_tails = log_ndtr((signs * means - self.levels) / self._deviations)
        masses = (self._log_tails + log_factors).ravel()
        self.log_total = float(log_sum_exp(masses))
        if self.log_total == -math.inf:
            raise UnsupportedError(
                "The boundary is infinite at every time of the grid. Choose other steps."
            )
        self._shares = np.cumsum(np.exp(masses - masses.max()))

    def _before_conditioning(self, rng: Generator, chosen: Indices) -> Array:
        return self.law.draw(rng, len(chosen))

    def draw(self, rng: Generator, size: int) -> tuple[Array, Mask]:
        from scipy.special import ndtri_exp

        drawn = self._shares.searchsorted(rng.random(size) * self._shares[-1], side="right")
        side, chosen = np.divmod(drawn, len(self.coarse))
        tail = -ndtri_exp(self._log_tails[side, chosen] - rng.standard_exponential(size))
        heights = self._means[chosen] + self._deviations[chosen] * _SIGNS[side] * tail
        paths, each = self._before_conditioning(rng, chosen), np.arange(size)
        correction = self.law.rows(chosen)
        correction *= ((heights - paths[each, chosen]) / self.law.variances[chosen])[:, None]
        paths += correction
        across = self.across(paths)
        across[each, chosen] = True  # Whatever rounding says.
        return paths, across

    def weigh(self, paths: Array, across: Mask) -> Array:
        counts = np.count_nonzero(across, axis=1)
        if len(self.levels) > 1:  # Boundaries that have crossed may both be met at one time.
            counts += np.count_nonzero(reduce(and_, self.beyond(paths)), axis=1)
        weights = self.log_total - np.log(counts)
        return np.stack([weights, np.where((across & self.coarse).any(axis=1), weights, -np.inf)])


class SecondMoment(Conditioned):
    """Draws from the measure Σₖ Lₖ 1{Xₖ across} dP, of which E[1_A · L] is a part.

    Lₖ is the shift's likelihood ratio up to time k, so the draws go where its weights are huge.
    """

    def __init__(
        self, problem: Crossing, size: Size, probe: CrossingTimes, plan: GridShift
    ) -> None:
        super().__init__(problem, size, probe)
        self.shifted = Shifted(problem, size, plan)
        self._tilts = np.cumsum(self.law.factor * self.shifted.innovations, axis=1).T.copy()
        self._aim(-self.shifted.mean, self.shifted.energies)

    def _before_conditioning(self, rng: Generator, chosen: Indices) -> Array:
        paths: Array = self.law.draw(rng, len(chosen)) - self._tilts[chosen]
        return paths

    def weigh(self, paths: Array, across: Mask) -> Array:
        every = self.shifted.energies / 2 - paths @ self.shifted.coefficients.T
        density = log_sum_exp(np.where(across, every, -np.inf), axis=1) - self.log_total
        weights: Array = self.shifted.weigh(paths, across) - density
        return weights


class FirstCrossingMoment(OnGrid):
    """Draws around the paths that carry E[1_A · L], which stay below the boundary until late."""

    def __init__(self, problem: Crossing, size: Size, probe: PathMixture, plan: GridShift) -> None:
        super().__init__(plan.grid, problem, size)
        self.shifted = Shifted(problem, size, plan)
        self._means, self._log_weights = self.scale * probe.innovations, probe.log_weights

    def __call__(self, rng: Generator, size: int) -> Array:
        chosen = rng.choice(len(self._means), size, p=np.exp(self._log_weights))
        innovations = rng.standard_normal((size, len(self.coarse))) + self._means[chosen]
        every = innovations @ self._means.T - (self._means**2).sum(axis=1) / 2
        paths = innovations @ self.law.factor.T
        density = log_sum_exp(every + self._log_weights, axis=1)
        weights: Array = self.shifted.weigh(paths, self.across(paths)) - density
        return weights


def second_moment(
    problem: Crossing, size: Size, probe: CrossingTimes | PathMixture, plan: GridShift
) -> Experiment:
    """Without a shift every weight is 1, and the second moment is the probability."""
    if isinstance(probe, PathMixture):
        return FirstCrossingMoment(problem, size, probe, plan)
    if not plan.path.any():
        return Conditioned(problem, size, probe)
    return SecondMoment(problem, size, probe, plan)
