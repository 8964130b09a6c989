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
from lda.problems.walks import Certain, Course, Leg, Walks
from lda.simulation.experiment import Experiment
from lda.simulation.tally import Tally
from lda.simulation.walks.stepping import Paths, carry, walk
from lda.simulation.walks.thresholds import Thresholds

MOST_STEPS = 10**15
_GROUP = 1 << 13
_UNTWISTED = Leg(math.inf, sympy.S.Zero)


@dataclass(frozen=True)
class Tilt:
    """One twist: how to step under it, and its density against the original law."""

    stepper: Stepper
    slope: float
    toll: float

    @classmethod
    def of(cls, model: Increments, theta: Expr, correction: EndStateCorrection) -> Tilt:
        (frame,) = model.frames
        toll = model.cgf_at(theta) - theta * frame.origin
        stepper = correction.applied(model.stepper([theta], (frame,)))
        return cls(stepper, to_float(theta * frame.unit), to_float(toll))

    def log_density(self, before: Paths, after: Paths) -> Array:
        density: Array = self.slope * (after.sums[0] - before.sums[0])
        density -= self.toll * (after.steps - before.steps)
        density += self.stepper.potential(after.state) - self.stepper.potential(before.state)
        return density


def _leg_at(course: Course, step: int) -> Leg:
    return next((leg for leg in course if step <= leg.until), _UNTWISTED)


class Walking(Experiment):
    """Paths are drawn by the first plan, and weighted by the likelihood ratio of every plan."""

    def __init__(self, problem: Crossing, size: Size, *plans: Walks) -> None:
        model = problem.model
        assert isinstance(model, Increments)
        rule = Thresholds(model, problem.boundary, problem.horizon, size.n)
        self._plans, self._rule, self._watch = plans, rule, plans[-1].watch
        courses = [course for plan in plans for course in plan.courses]
        legs = [leg for course in courses for leg in course]
        end = int(max([self._watch.last, *(leg.until for leg in legs if leg.after != 0)]))
        if end > MOST_STEPS:
            raise InputError(f"The walk is past the limit of {MOST_STEPS:.0e} steps. Lower n.")
        cuts = sorted({0, end} | {int(leg.until) for leg in legs if leg.until < end})
        self._stages = [(span, [_leg_at(c, span[1]) for c in courses]) for span in pairwise(cuts)]
        used = {t for _, row in self._stages for leg in row for t in (leg.before, leg.after)}
        self._held = max((leg.until for leg in legs if leg.after != 0), default=0)
        own = [(leg.before,) for course in plans[-1].courses for leg in course]
        self.correction = model.end_state_correction(own, max(self._watch.span or end, self._held))
        self._tilts = {t: Tilt.of(model, t, self.correction) for t in used | {sympy.S.Zero}}
        self._stepper = self._tilts[sympy.S.Zero].stepper
        skipped = self._watch.ranges[0][0] if self._watch.ranges else 0
        self.cost = self._watch.typical * self._stepper.cost(1) + self._stepper.cost(skipped)
        self.width = 1 + len(courses) // 8

    def _group(self, rng: Generator, course: int, size: int) -> Array:
        """The log-weights of paths that all follow one course."""
        paths = Paths.start(rng, self._stepper, size)
        first = paths.state.copy()
        densities = np.zeros((sum(len(plan.courses) for plan in self._plans), size))
        for span, legs in self._stages:
            before = paths.copy()
            stepper = self._tilts[legs[course].before].stepper
            walk(rng, stepper, paths, self._rule, self._watch.ranges, span)
            for density, leg in zip(densities, legs, strict=True):
                density += self._tilts[leg.before].log_density(before, paths)
            if span[1] <= self._held:
                before = paths.copy()
                carry(rng, self._tilts[legs[course].after].stepper, paths, paths.stopped, span[1])
                for density, leg in zip(densities, legs, strict=True):
                    density += self._tilts[leg.after].log_density(before, paths)
        corrected = len(self._plans) * self.correction.log_weight(first, paths.state, paths.steps)
        weights = np.where(paths.stopped, corrected, -math.inf)
        for plan in self._plans:
            mine, densities = np.split(densities, [len(plan.courses)])
            weights -= (
                mine[0] if len(mine) == 1 else log_sum_exp(mine + np.log(plan.weights)[:, None])
            )
        return weights

    def __call__(self, rng: Generator, size: int) -> Array:
        counts = rng.multinomial(size, self._plans[0].weights).tolist()
        return np.concatenate(
            [
                self._group(rng, course, min(_GROUP, count - done))
                for course, count in enumerate(counts)
                for done in range(0, count, _GROUP)
            ]
        )

    def _left_out(self, tally: Tally) -> float | None:
        """The most that the unwatched steps can add, as a fraction of the estimate."""
        if self._watch.log_left_out is None or not tally.hits:
            return None
        return math.exp(min(self._watch.log_left_out - tally.log_mean, 700))

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        tally, share = tallies[0], self._left_out(tallies[0])
        if self._watch.log_left_out is None and tally.hits < tally.count:
            return [
                f"{1 - tally.hits / tally.count:.2%} of the paths were stopped after "
                f"{self._watch.last:,} steps without having crossed. Later crossings have no "
                "exponential bound here, so the estimate may be too low."
            ]
        if share is not None and share > tally.relative_error / 100 and len(self._plans) == 1:
            return [
                "Steps at which a crossing is all but impossible were not simulated. By Chernoff's "
                f"bound they add at most {share:.1e} times the estimate."
            ]
        return []

    def details(self, tallies: Sequence[Tally]) -> dict[str, float | int | str | None]:
        if self._watch.log_left_out == -math.inf:
            return {}
        return {"last_step": self._watch.last, "truncation_bound": self._left_out(tallies[0])}


class Sure(Experiment):
    """Every sample of a certain crossing is 1."""

    def __init__(self, problem: Crossing, size: Size, plan: Certain) -> None:
        pass

    def __call__(self, rng: Generator, size: int) -> Array:
        return np.zeros(size)

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        return ["The crossing is certain, so the probability is exactly 1 and no path was drawn."]
