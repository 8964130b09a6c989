"""The sum of n steps, each twisted by a function of the time and of the sum so far."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, Mask
from lda.errors import InputError
from lda.problems.controls import Steered
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.problems.plans import Size
from lda.simulation.controls.steps import independent_steps
from lda.simulation.experiment import Experiment
from lda.simulation.tally import Tally

LARGEST_N = 10**5
_LARGEST_TWIST = 1e100
"""The square of a larger one, which a weight may hold, would soon overflow."""


class SteeredSums(Experiment):
    """Paths are drawn by the first plan, and weighted by the likelihood ratio of every plan."""

    def __init__(self, problem: SampleMean, size: Size, *plans: Steered) -> None:
        if size.n > LARGEST_N:
            raise InputError(
                f"A control draws every step, so n has a limit of {LARGEST_N:,}. "
                "Use adaptive, which draws the sum at once."
            )
        law, self.count = problem.law, int(size.n)
        self.parts = independent_steps(law, self.count)
        self.controls = [plan.rule.feedback(problem) for plan in plans]
        self.event = Event(problem.region, problem.variables, law, size.n)
        pairs = list(zip(law.marginals, law.frames, strict=True))
        ends = [[[to_float(m.domain.end(way) * f.unit)] for m, f in pairs] for way in (-1, 1)]
        self.low, self.high = np.clip(ends, -_LARGEST_TWIST, _LARGEST_TWIST)
        self.cost = self.count * sum(steps.cost for _, steps in self.parts)
        self.width = 16 * law.dimension

    def _admitted(self, twists: Array) -> tuple[Array, Mask]:
        """With 0 for each that lies outside the domain, and whether it lay inside."""
        inside = (((self.low < twists) & (twists < self.high)) | (twists == 0)).all(axis=0)
        return np.where(inside, twists, 0.0), inside

    def __call__(self, rng: Generator, size: int) -> Array:
        states = [steps.untwisted.start(rng, size) for _, steps in self.parts]
        sums, log_weights = np.zeros((len(self.low), size)), np.zeros(size)
        stayed = np.ones(size, dtype=bool)
        with np.errstate(all="ignore"):
            for k in range(self.count):
                at = sums / self.count, k / self.count
                twists, inside = zip(*(self._admitted(c(*at)) for c in self.controls), strict=True)
                stayed &= inside[0]
                for i, (rows, steps) in enumerate(self.parts):
                    kernels = [steps.kernel(each[rows]) for each in twists]
                    step = kernels[0].draw(rng, states[i])
                    log_weights -= sum(kernel.log_density(step) for kernel in kernels)
                    states[i] = step.last
                    sums[rows] += step.increments
        return np.where([self.event(sums), ~stayed], [log_weights, np.zeros(size)], -math.inf)

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        if not tallies[1].hits:
            return []
        return [
            f"On {tallies[1].hits:,} of {tallies[1].count:,} paths the control was undefined, or "
            "left the domain of Λ. Those steps were drawn untwisted, which brings no bias but may "
            "cost precision. Bound the control with clip to choose what happens there."
        ]
