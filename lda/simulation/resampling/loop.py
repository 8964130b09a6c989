"""The particle loop of Chan and Lai (2011, section 2), for every model and every problem."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array, Indices, Mask
from lda.models.core.increments import Increments
from lda.problems.problem import Problem
from lda.problems.resampling import Particles
from lda.simulation.experiment import Details, Experiment
from lda.simulation.resampling.selection import Groups, bootstrap, residual
from lda.simulation.resampling.steps import OwnSteps, ProposedSteps
from lda.simulation.resampling.weights import Potential
from lda.simulation.tally import Tally
from lda.simulation.walks.stepping import Rule

_BATCH = 1 << 14
"""So many particles at a time stay in the processor's cache."""
_LARGEST_LOG_WEIGHT = 80.0
_ESTIMATE, _HITS, _VARIANCE, _COLLAPSED = range(4)


@dataclass(frozen=True)
class Target:
    """The event is that the rule holds at some step from `first` to `last`."""

    rule: Rule
    first: int
    last: int


class Lineage:
    """Which first-generation particle each one descends from, for the estimator (2.13)."""

    def __init__(self, count: int, centred: bool) -> None:
        self.origins = np.arange(count)
        self.surplus = np.ones(count)
        """The second bracket of (2.13). It stays 1 where copies are drawn independently."""
        self._centred = centred

    def follow(self, parents: Indices, expected: Array) -> None:
        count, before = len(self.surplus), self.origins
        self.origins = before.take(parents)
        if self._centred:
            self.surplus += np.bincount(self.origins, minlength=count)
            self.surplus -= np.bincount(before, expected, count)

    def rows(self, shares: Array, estimates: Array) -> list[Array]:
        """The log of each group's variance, and whether it collapsed; shares add up to 1 in each.

        Hits that all have one ancestor say nothing of the spread, so they count as 100 % error.
        """
        families = np.bincount(self.origins, shares, len(self.surplus)).reshape(len(estimates), -1)
        surplus = self.surplus.reshape(families.shape) / families.shape[1]
        relative = np.square(families - surplus).sum(axis=1)
        collapsed = np.count_nonzero(families, axis=1) == 1
        relative = np.maximum(relative, np.where(collapsed, 1, families.shape[1] ** -2.0))
        return [np.log(relative) + 2 * estimates, np.where(collapsed, 0, -math.inf)]


def _weights(potential: Array, level: Array, frozen: Mask | None) -> Array:
    """exp(potential − level), or 1 once stopped. The level rises by the logarithm that was used.

    So whatever is clipped or rounded here enters the next weight, and causes no bias. That allows
    single precision, in which the exponential is several times as quick.
    """
    potential -= level
    logs = potential.astype(np.float32)
    logs.clip(-_LARGEST_LOG_WEIGHT, _LARGEST_LOG_WEIGHT, out=logs)
    if frozen is not None:
        logs *= ~frozen
    level += logs
    return np.exp(logs).astype(np.float64)


class ParticleLoop(Experiment):
    """One sample is the estimate (2.3) of one group, so its error bar is (3.58)."""

    def __init__(self, plan: Particles, problem: Problem, target: Target) -> None:
        law = problem.model
        assert isinstance(law, Increments)
        self._plan, self._target, self._dimension = plan, target, law.dimension
        self._steps = (
            OwnSteps(law, plan, target.last)
            if plan.proposal is None
            else ProposedSteps(law, problem.factors(plan.proposal))
        )
        end = target.last if target.first == target.last else None
        self._potential = Potential(plan, law, end, self._steps.correction)
        self._select = residual if plan.residual else bootstrap
        self.paths = plan.size
        self.cost = plan.size * target.last * (self._steps.stepper.cost(1) + 2)

    def _batch(self, rng: Generator, count: int) -> Array:
        target, total = self._target, count * self.paths
        groups = Groups(np.full(count, self.paths))
        (state, opening), sums = self._steps.start(rng, total), np.zeros((self._dimension, total))
        lineage = Lineage(total, not self._plan.residual) if self._plan.ancestral else None
        # A particle's h of (2.4) times p/q is exp(scale − level): its group's share and its own.
        scale, level = np.zeros(count), np.zeros(total) - opening
        stopped = None
        for step in range(1, target.last + 1):
            state, increments, ratios = self._steps.advance(rng, state)
            sums += increments
            if ratios is not None:
                level -= ratios if stopped is None else np.where(stopped, 0, ratios)
            frozen = stopped
            if step >= target.first:
                reached = target.rule(step, sums[:, None])[0]
                stopped = reached if stopped is None else stopped | reached
                if step == target.last or stopped.all():
                    break
            expected = _weights(self._potential(step, state, sums), level, frozen)
            mean_weight = groups.totals(expected) / groups.sizes
            scale += np.log(mean_weight)
            expected *= groups.spread(1 / mean_weight)
            parents, groups = self._select(rng, expected, groups)
            state, sums = state.take(parents, axis=-1), sums.take(parents, axis=1)
            level = level.take(parents)
            stopped = None if stopped is None else stopped.take(parents)
            if lineage:
                lineage.follow(parents, expected)
        hit = np.zeros(len(level), dtype=bool) if stopped is None else stopped
        return self._rows(groups, scale, np.where(hit, -level, -math.inf), lineage)

    def _rows(self, groups: Groups, scale: Array, terms: Array, lineage: Lineage | None) -> Array:
        """Dividing by a group's first size, not its last, keeps residual resampling unbiased."""
        totals = groups.log_totals(terms)
        estimates = scale + totals - math.log(self.paths)
        with np.errstate(divide="ignore"):
            rows = [estimates, np.log(groups.totals(np.isfinite(terms).astype(float)))]
        if lineage:
            shares = np.exp(terms - groups.spread(np.where(np.isfinite(totals), totals, 0)))
            rows += lineage.rows(shares, estimates)
        return np.array(rows)

    def __call__(self, rng: Generator, size: int) -> Array:
        most = max(1, _BATCH // self.paths)
        return np.hstack([self._batch(rng, min(most, size - at)) for at in range(0, size, most)])

    def hits(self, tallies: Sequence[Tally]) -> int:
        counts = tallies[_HITS]
        return round(math.exp(counts.log_mean) * counts.count)

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        groups, notes = tallies[_ESTIMATE], list(self._plan.cautions)
        if groups.hits and groups.effective_size < groups.count / 20:
            notes.append(
                f"The {groups.count:,} groups are worth only {groups.effective_size:.0f} equal "
                "ones, so the error bar may be too small. Use larger groups, as in "
                f"resampling(particles={4 * self.paths})."
            )
        if self._plan.ancestral and tallies[_COLLAPSED].hits > groups.hits / 4:
            notes.append(
                f"In {tallies[_COLLAPSED].hits:,} of {groups.count:,} groups every hit descends "
                "from one ancestor. The ancestral error counts each of those as 100 %, and is "
                "only a rough guide."
            )
        return notes

    def details(self, tallies: Sequence[Tally]) -> Details:
        groups = tallies[_ESTIMATE]
        found: Details = {
            "groups": groups.count,
            "particles": self.paths,
        }
        if self._plan.ancestral:
            relative = tallies[_VARIANCE].log_mean - 2 * groups.log_mean
            error = math.exp(relative / 2) / math.sqrt(groups.count) if groups.hits else None
            found["ancestral_relative_error"] = error
            found["collapsed_groups"] = tallies[_COLLAPSED].hits
        return found
