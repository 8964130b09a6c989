"""Importance sampling of a walk that crosses a boundary."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.errors import InputError
from lda.models.core.increments import EndStateCorrection, Increments, Stepper
from lda.problems.crossing import Crossing
from lda.problems.plans import Size
from lda.problems.walks import Certain, Phase, Schedule, Walks
from lda.simulation.experiment import Details, Experiment, unseen_paths
from lda.simulation.tally import Tally
from lda.simulation.walks.stepping import Paths, carry, walk
from lda.simulation.walks.thresholds import meeting_rule

MOST_STEPS = 10**15
_GROUP = 1 << 15
_UNTWISTED = Phase(math.inf, sympy.S.Zero)


@dataclass(frozen=True)
class StepTwist:
    """One twist: how to step under it, and its density against the original law."""

    stepper: Stepper
    slope: float
    cgf: float
    """The twist and Λ at it, for increments that are measured in the model's frame."""

    @classmethod
    def of(cls, model: Increments, theta: Expr, correction: EndStateCorrection) -> StepTwist:
        (slope,), cgf = model.framed([theta], model.cgf_at(theta))
        return cls(correction.applied(model.stepper([theta], model.frames)), slope, to_float(cgf))

    def log_density(self, before: Paths, after: Paths) -> Array:
        density: Array = self.slope * (after.sums[0] - before.sums[0])
        density -= self.cgf * (after.steps - before.steps)
        density += self.stepper.potential(after.state) - self.stepper.potential(before.state)
        return density


def _phase_at(schedule: Schedule, step: int) -> Phase:
    return next((phase for phase in schedule if step <= phase.until), _UNTWISTED)


class Walking(Experiment):
    """Paths are drawn by the first plan, and weighted by the likelihood ratio of every plan."""

    def __init__(self, problem: Crossing, size: Size, *plans: Walks) -> None:
        model = problem.model
        assert isinstance(model, Increments)
        rule = meeting_rule(model, problem, size.n)
        self._plans, self._rule, self._monitoring = plans, rule, plans[-1].monitoring
        schedules = [schedule for plan in plans for schedule in plan.schedules]
        phases = [phase for schedule in schedules for phase in schedule]
        end = int(
            max([self._monitoring.last, *(phase.until for phase in phases if phase.after != 0)])
        )
        if end > MOST_STEPS:
            raise InputError(f"The walk is past the limit of {MOST_STEPS:.0e} steps. Lower n.")
        cuts = sorted({0, end} | {int(phase.until) for phase in phases if phase.until < end})
        self._stages = [
            (span, [_phase_at(c, span[1]) for c in schedules]) for span in pairwise(cuts)
        ]
        used = {t for _, row in self._stages for phase in row for t in (phase.before, phase.after)}
        self._held = max((phase.until for phase in phases if phase.after != 0), default=0)
        own = [(phase.before,) for schedule in plans[-1].schedules for phase in schedule]
        self.correction = model.end_state_correction(
            own, max(self._monitoring.span or end, self._held)
        )
        self._twists = {t: StepTwist.of(model, t, self.correction) for t in used | {sympy.S.Zero}}
        self._stepper = self._twists[sympy.S.Zero].stepper
        skipped = self._monitoring.ranges[0][0] if self._monitoring.ranges else 0
        self.cost = self._monitoring.typical * self._stepper.cost(1) + self._stepper.cost(skipped)
        self.width = 1 + len(schedules) // 8

    def _group(self, rng: Generator, schedule: int, size: int) -> Array:
        """The log-weights of paths that all follow one schedule."""
        paths = Paths.start(rng, self._stepper, size)
        first = paths.state.copy()
        densities = np.zeros((sum(len(plan.schedules) for plan in self._plans), size))
        for span, phases in self._stages:
            before = paths.copy()
            stepper = self._twists[phases[schedule].before].stepper
            walk(rng, stepper, paths, self._rule, self._monitoring.ranges, span)
            for density, phase in zip(densities, phases, strict=True):
                density += self._twists[phase.before].log_density(before, paths)
            if span[1] <= self._held:
                before = paths.copy()
                carry(
                    rng, self._twists[phases[schedule].after].stepper, paths, paths.stopped, span[1]
                )
                for density, phase in zip(densities, phases, strict=True):
                    density += self._twists[phase.after].log_density(before, paths)
        corrected = len(self._plans) * self.correction.log_weight(first, paths.state, paths.steps)
        weights = np.where(paths.stopped, corrected, -math.inf)
        for plan in self._plans:
            mine, densities = np.split(densities, [len(plan.schedules)])
            weights -= (
                mine[0] if len(mine) == 1 else log_sum_exp(mine + np.log(plan.weights)[:, None])
            )
        return weights

    def __call__(self, rng: Generator, size: int) -> Array:
        counts = rng.multinomial(size, self._plans[0].weights).tolist()
        return np.concatenate(
            [
                self._group(rng, schedule, min(_GROUP, count - done))
                for schedule, count in enumerate(counts)
                for done in range(0, count, _GROUP)
            ]
        )

    def _left_out(self, tally: Tally) -> float | None:
        """The most that the unmonitored steps can add, as a fraction of the estimate."""
        if self._monitoring.log_left_out is None or not tally.hits:
            return None
        return math.exp(min(self._monitoring.log_left_out - tally.log_mean, 700))

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        tally = tallies[0]
        return [*unseen_paths(self._monitoring.log_bound, tally), *self._truncation(tally)]

    def _truncation(self, tally: Tally) -> list[str]:
        share = self._left_out(tally)
        if self._monitoring.log_left_out is None and tally.hits < tally.count:
            return [
                f"{1 - tally.hits / tally.count:.2%} of the paths were stopped after "
                f"{self._monitoring.last:,} steps without having crossed. Later crossings have no "
                "exponential bound here, so the estimate may be too low."
            ]
        if share is not None and share > tally.relative_error / 100 and len(self._plans) == 1:
            return [
                "Steps at which a crossing is all but impossible were not simulated. By Chernoff's "
                f"bound they add at most {share:.1e} times the estimate."
            ]
        return []

    def details(self, tallies: Sequence[Tally]) -> Details:
        if self._monitoring.log_left_out == -math.inf:
            return {}
        return {"last_step": self._monitoring.last, "truncation_bound": self._left_out(tallies[0])}


class Sure(Experiment):
    """Every sample of a certain crossing is 1."""

    def __init__(self, problem: Crossing, size: Size, plan: Certain) -> None:
        pass

    def __call__(self, rng: Generator, size: int) -> Array:
        return np.zeros(size)

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        return ["The crossing is certain, so the probability is exactly 1 and no path was drawn."]
