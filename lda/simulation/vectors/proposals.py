"""Drawing vectors from a proposal, and measuring the second moment that this gives."""

import math

import numpy as np
import sympy
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array
from lda.errors import UnsupportedError
from lda.models.laws.vectors import Stacked
from lda.models.proposals.vector_ratio import Factor, factors, spans
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.problems.plans import Size
from lda.problems.vector_plans import DrawnVectors
from lda.simulation.experiment import Experiment
from lda.simulation.means import tangent


def _factors(plan: DrawnVectors, problem: SampleMean) -> list[Factor]:
    law, statistics = problem.draws(plan.proposal)
    return factors(law, plan.proposal, statistics)


class ProposedSums(Experiment):
    def __init__(self, problem: SampleMean, size: Size, plan: DrawnVectors) -> None:
        parts, frames = _factors(plan, problem), problem.law.frames
        pairs = zip(parts, spans(parts), strict=True)
        self.samplers = [part.weighted(frames[span]) for part, span in pairs]
        self.count = int(size.n)
        self.event = Event(problem.region, problem.variables, problem.law, size.n)
        self.cost = sum(sampler.cost(self.count) for sampler in self.samplers)
        self.width = 4 * len(frames)

    def __call__(self, rng: Generator, size: int) -> Array:
        drawn = [sampler(rng, self.count, size) for sampler in self.samplers]
        ratios, misses = np.sum([rows[-2:] for rows in drawn], axis=0)
        hits = self.event(np.vstack([rows[:-2] for rows in drawn]))
        return np.where(hits & (misses == 0), ratios, -math.inf)


class ProposalMoment(Experiment):
    """The second moment is the mass of the event under p²/q, which a twist of p²/q measures."""

    def __init__(
        self, problem: SampleMean, size: Size, probe: DrawnVectors, plan: DrawnVectors
    ) -> None:
        assert probe.theta is not None
        parts, law = _factors(probe, problem), problem.law
        samplers, cgf = [], sympy.S.Zero
        for part, span in zip(parts, spans(parts), strict=True):
            power = part.power(sympy.Integer(2))
            if power is None:
                raise UnsupportedError("The second moment is infinite. Choose another proposal.")
            samplers.append(power.sampler(probe.theta[span], law.frames[span]))
            cgf += power.shape.cgf_at(*probe.theta[span]) + power.log_scale
        self.sampler, self.count = Stacked(samplers), int(size.n)
        self.slopes, self.constant = tangent(law, probe.theta, cgf, self.count)
        self.event = Event(problem.region, problem.variables, law, size.n)
        self.cost, self.width = self.sampler.cost(self.count), law.dimension

    def __call__(self, rng: Generator, size: int) -> Array:
        sums = self.sampler(rng, self.count, size)
        return np.where(self.event(sums), -self.slopes @ sums - self.constant, -math.inf)
