"""Importance sampling of a scan: each path keeps one twist until the scan stops."""

import math

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.models.core.increments import EndStateCorrection, Increments, State
from lda.problems.plans import Size, Twists
from lda.problems.scan import Scan
from lda.simulation.experiment import Experiment
from lda.simulation.means import tangent
from lda.simulation.scans.rule import ScanRule
from lda.simulation.walks.stepping import Paths, walk

_GROUP = 1 << 13
_TERMS = 1 << 17


class Mixture:
    """The density of a mixture of twists against the original law, at a stopping time."""

    def __init__(self, law: Increments, plan: Twists, correction: EndStateCorrection) -> None:
        self.weights, self._correction = np.array(plan.weights), correction
        self.steppers = [
            correction.applied(law.stepper(theta, law.frames)) for theta in plan.thetas
        ]
        self._dependent = not law.independent
        lines = [tangent(law, theta, law.cgf_at(*theta), 1) for theta in plan.thetas]
        self._lines = np.array([[*slopes, cgf] for slopes, cgf in lines])

    def log_weight(self, first: State, last: State, ends: Array) -> Array:
        """log dP/dQ, where `ends` holds the sums and then the number of steps."""
        terms = self._lines @ ends + np.log(self.weights)[:, None]
        for row, stepper in zip(terms, self.steppers if self._dependent else (), strict=False):
            row += stepper.potential(last) - stepper.potential(first)
        return self._correction.log_weight(first, last, ends[-1]) - log_sum_exp(terms)


class Scanning(Experiment):
    """Paths are drawn by the first plan, and weighted by the likelihood ratio of every plan."""

    def __init__(self, problem: Scan, size: Size, *plans: Twists) -> None:
        self._rule, self._dimension = ScanRule(problem, size.n), problem.law.dimension
        self._window = first, last = problem.steps(size.n)
        self.correction = problem.law.end_state_correction(plans[-1].thetas, last)
        self._mixtures = [Mixture(problem.law, plan, self.correction) for plan in plans]
        stepper = self._mixtures[0].steppers[0]
        # Each twist is stepped apart, so a mixture pays for itself only in large blocks.
        self.cost = stepper.cost(first) + max(last - first, 0) * stepper.cost(1) / 2
        self.width = self._dimension + 3
        self._columns = max(256, _TERMS // max(len(plan.weights) for plan in plans))

    def _hits(self, rng: Generator, component: int, size: int) -> tuple[State, State, Array]:
        stepper = self._mixtures[0].steppers[component]
        paths = Paths.start(rng, stepper, size, self._dimension)
        first = paths.state.copy()
        walk(rng, stepper, paths, self._rule, [self._window], (0, self._window[1]))
        parts = first, paths.state, np.vstack([paths.sums, paths.steps])
        first, last, ends = (part.compress(paths.stopped, axis=-1) for part in parts)
        return first, last, ends

    def __call__(self, rng: Generator, size: int) -> Array:
        counts = rng.multinomial(size, self._mixtures[0].weights).tolist()
        parts = [
            self._hits(rng, component, min(_GROUP, count - done))
            for component, count in enumerate(counts)
            for done in range(0, count, _GROUP)
        ]
        hits = [np.concatenate(column, axis=-1) for column in zip(*parts, strict=True)]
        values = np.full(size, -math.inf)
        for start in range(0, hits[-1].shape[1], self._columns):
            some = [part[..., start : start + self._columns] for part in hits]
            logs = np.sum([mixture.log_weight(*some) for mixture in self._mixtures], axis=0)
            values[start : start + len(logs)] = logs
        return values
