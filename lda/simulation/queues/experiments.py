"""Importance sampling of a queue that overflows within so many steps."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.floats import Array
from lda.errors import InputError
from lda.models.core.increments import Increments
from lda.problems.plans import Size
from lda.problems.queue import Overflows, Queue
from lda.simulation.experiment import Details, Experiment, unseen_paths
from lda.simulation.queues.extrapolation import combination, extrapolated, with_mean
from lda.simulation.queues.stepping import Buffer, Queues, Switching
from lda.simulation.queues.twists import step_twists
from lda.simulation.tally import Tally
from lda.simulation.walks.experiments import MOST_STEPS
from lda.simulation.walks.stepping import Paths, carry

_GROUP = 1 << 12
_NOTICEABLE = 0.1
"""An error of the extrapolation is reported from this share of the standard error on."""


class Overflowing(Experiment):
    """Paths are drawn by the first plan, and weighted by the likelihood ratio of every plan."""

    def __init__(self, problem: Queue, size: Size, *plans: Overflows) -> None:
        model, plan = problem.model, plans[0]
        assert isinstance(model, Increments)
        if plan.steps > MOST_STEPS:
            raise InputError(f"within is past the limit of {MOST_STEPS:.0e} steps. Lower it.")
        self._plans, self._buffer = plans, Buffer.of(model, size.n)
        self._steps, self._extrapolation = plan.steps, plan.extrapolation
        twists, self.correction = step_twists(model, plans)
        self._twists = twists
        self._switchings = {
            plan: Switching(switch, twists[plan.before], [twists[t] for t in switch.twists])
            for plan in plans
            if (switch := plan.switch)
        }
        self._goes_on = any(plan.after != 0 for plan in plans)
        stepper = twists[ZERO].stepper
        self.cost = plan.typical * stepper.cost(1) + self._goes_on * stepper.cost(plan.steps)

    def _overflows(self, rng: Generator, paths: Paths) -> Queues:
        plan, size = self._plans[0], len(paths.steps)
        queues = Queues(paths, self._buffer, list(self._switchings.values()))
        before = self._twists[plan.before].stepper
        if plan.switch is None:
            queues.run(rng, before, np.full(size, plan.steps))
            return queues
        switching = self._switchings[plan]
        starts, chosen = switching.draw(rng, size)
        queues.run(rng, before, np.minimum(starts, plan.steps))
        for index, twist in enumerate(switching.twists):
            queues.run(rng, twist.stepper, np.where(chosen == index, plan.steps, 0))
        return queues

    def _group(self, rng: Generator, size: int) -> Array:
        first = Paths.start(rng, self._twists[ZERO].stepper, size)
        queues = self._overflows(rng, first.copy())
        stops, last = queues.paths, queues.paths.copy()
        if self._goes_on:
            carry(rng, self._twists[self._plans[0].after].stepper, last, last.stopped, self._steps)
        corrected = self.correction.log_weight(first.state, last.state, last.steps)
        weights = np.where(stops.stopped, len(self._plans) * corrected, -math.inf)
        for plan in self._plans:
            weights -= self._twists[plan.before].log_density(first, stops)
            weights -= self._twists[plan.after].log_density(stops, last)
            if switching := self._switchings.get(plan):
                weights -= switching.log_density(queues.terms[switching], stops)
        if self._extrapolation is None:
            return weights[None]
        is_late = stops.steps > self._extrapolation.settled
        return np.where([~is_late, is_late], weights, -math.inf)

    def __call__(self, rng: Generator, size: int) -> Array:
        sizes = (min(_GROUP, size - done) for done in range(0, size, _GROUP))
        return np.hstack([self._group(rng, count) for count in sizes])

    def summary(self, rows: tuple[Tally, ...]) -> tuple[Tally, ...]:
        is_moment = len(self._plans) > 1
        if self._extrapolation is None:
            is_past_one = rows[0].log_mean > 0 and not is_moment
            return (with_mean(rows[0], 0),) if is_past_one else rows
        (early, late), settled = rows, self._extrapolation.settled
        stretches = (self._extrapolation.within - settled) / (self._steps - settled)
        if is_moment:
            return (combination(early, late, 0, 2 * math.log(stretches)),)
        return extrapolated(early, late, stretches), combination(early, late, 0, 0)

    def _left_out(self, tallies: Sequence[Tally]) -> float | None:
        """Overflows that take longer than the queue had to settle, as a share of those seen."""
        if self._extrapolation is None or not tallies[-1].hits:
            return None
        bound = self._extrapolation.log_left_out + math.log(self._steps)
        return math.exp(min(bound - tallies[-1].log_mean, 700))

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        share, unseen = self._left_out(tallies), unseen_paths(self._plans[0].log_bound, tallies[-1])
        if share is None or share <= _NOTICEABLE * tallies[0].relative_error:
            return unseen
        return [
            *unseen,
            f"The rate of overflow was measured in the first {self._steps:,} steps and then taken "
            f"as constant. By Chernoff's bound, that may lose a share of up to {share:.1e} of it.",
        ]

    def details(self, tallies: Sequence[Tally]) -> Details:
        if self._extrapolation is None:
            return {}
        return {"last_step": self._steps, "truncation_bound": self._left_out(tallies)}
