"""Ruin by a date, claim by claim: a walk of the claims so far and the time that they took."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, Mask
from lda.models.laws.vectors import Independent
from lda.problems.plans import Size
from lda.problems.ruin import Ruin, TwistedClaims
from lda.simulation.experiment import Experiment, Experiments, unseen_paths
from lda.simulation.tally import Tally
from lda.simulation.walks.experiments import MOST_STEPS
from lda.simulation.walks.stepping import Paths, monitor

_SLACK = 1e-13
"""Sums of atoms are rounded. Within this fraction of their size, they count as ties."""


class Claiming(Experiment):
    """Paths are drawn by the first plan, and weighted by the likelihood ratio of every plan."""

    def __init__(self, problem: Ruin, size: Size, *plans: TwistedClaims) -> None:
        law = Independent(problem.claims, problem.waits)
        twists = [(plan.claims, plan.waits) for plan in plans]
        self._stepper = law.stepper(twists[0], law.frames)
        framed = (
            law.framed(twist, problem.claims.cgf_at(twist[0]) + problem.waits.cgf_at(twist[1]))
            for twist in twists
        )
        self._densities = [(slopes, to_float(cgf)) for slopes, cgf in framed]
        self._frames = [(to_float(frame.origin), to_float(frame.unit)) for frame in law.frames]
        self._premium = to_float(problem.premium)
        self._capital = to_float(size.n)
        self._date = to_float(problem.horizon * size.n) * (1 + _SLACK)
        self._log_bound = plans[0].log_bound
        self.cost = plans[0].typical * self._stepper.cost(1)

    def _outcome(self, sums: Array, counts: Array) -> tuple[Mask, Mask]:
        """Whether the claims reach the capital and premiums, and whether the date is past."""
        claims, time = (
            origin * counts + unit * row
            for (origin, unit), row in zip(self._frames, sums, strict=True)
        )
        return claims * (1 + _SLACK) >= self._capital + self._premium * time, time > self._date

    def _stops(self, first: int, sums: Array) -> Mask:
        is_ruined, is_late = self._outcome(
            sums, first + np.arange(sums.shape[1], dtype=float)[:, None]
        )
        return is_ruined | is_late

    def __call__(self, rng: Generator, size: int) -> Array:
        paths = Paths.start(rng, self._stepper, size, dimension=2)
        monitor(rng, self._stepper, paths, self._stops, 1, MOST_STEPS)
        counts = paths.steps.astype(float)
        weights = np.where(self._outcome(paths.sums, counts)[1], -math.inf, 0)
        for slopes, cgf in self._densities:
            weights -= slopes @ paths.sums - cgf * counts
        return weights

    def remarks(self, tallies: Sequence[Tally]) -> list[str]:
        return unseen_paths(self._log_bound, tallies[0])


EXPERIMENTS: Experiments = {TwistedClaims: Claiming}
