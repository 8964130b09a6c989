"""Lindley's recursion for many queues at once, with the likelihood ratio of a random switch."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from numpy.random import Generator
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.errors import PrecisionError
from lda.models.core.increments import Increments, State, Stepper
from lda.problems.boundary import whole_part
from lda.problems.queue import Switch
from lda.simulation.walks.experiments import StepTwist
from lda.simulation.walks.stepping import Paths, accumulate, chunk_length

Steps = NDArray[np.int64]
_EXACT = 2**36
"""Whole numbers up to this stay exact in floats, even when a chunk of them is added up."""
_SLACK = 1e-11
"""Off a lattice, sums of atoms are rounded. Within this fraction of the level they are ties."""
_HIGHEST = 1e8
"""In standard deviations. Beyond this level, that slack would move the probability."""


@dataclass(frozen=True)
class Buffer:
    """The net input is scale·draw + drift, for a draw in its frame; the queue overflows at `level`.

    On a lattice all three are whole numbers, so that ties are exact.
    """

    scale: float
    drift: float
    level: float

    @classmethod
    def of(cls, model: Increments, n: Expr) -> Buffer:
        (frame,) = model.frames
        drift, level = sympy.cancel(frame.origin / frame.unit), n / frame.unit
        if model.support.span and drift.is_Rational and abs(drift.p) + drift.q * level < _EXACT:
            whole, is_whole = whole_part(level * drift.q)
            return cls(drift.q, drift.p, whole + (not is_whole))
        if to_float(level) > _HIGHEST:
            raise PrecisionError(
                f"The level is over {_HIGHEST:.0e} times the spread of the net input, which is "
                "past what floating point can simulate. Lower n."
            )
        return cls(1, to_float(drift), to_float(level) * (1 - _SLACK))

    def lengths(self, first: Array, sums: Array) -> Array:
        """The queue after each step: the sum so far less its lowest value, or less −first."""
        free = self.scale * sums + self.drift * np.arange(1, len(sums) + 1)[:, None]
        lowest = free.copy()
        accumulate(lowest[None], -first, np.minimum)
        free -= lowest
        return free


class Switching:
    """The density of a path whose twist may have switched at any step, against one that never
    switches. It is the statistic of Shiryaev and Roberts, with the chance of each step as weight.
    """

    def __init__(self, switch: Switch, before: StepTwist, twists: Sequence[StepTwist]) -> None:
        self._switch, self._before, self.twists = switch, before, twists
        self._width = 1 << switch.bits
        self._logs = np.log(switch.chances / self._width)
        self._beyond = switch.chances[::-1].cumsum()[::-1] - switch.chances

    def draw(self, rng: Generator, size: int) -> tuple[Steps, Steps]:
        """For each path, the steps before its switch, and the number of its twist."""
        chances, weights = self._switch.chances, self._switch.weights
        steps = rng.choice(len(chances), size, p=chances) * self._width
        return steps + rng.integers(self._width, size=size), rng.choice(
            len(weights), size, p=weights
        )

    def _gain(self, twist: StepTwist, sums: Array, steps: Steps, states: State) -> Array:
        base = self._before
        gain: Array = (twist.slope - base.slope) * sums
        gain -= (twist.cgf - base.cgf) * steps
        if np.ndim(potential := twist.stepper.potential(states)):
            gain += potential - base.stepper.potential(states)
        return gain

    def terms(self, sums: Array, steps: Steps, states: State, counts: Steps) -> Array:
        """For each twist and path, log Σ chance·exp(−gain) over so many rows of these."""
        logs = self._logs.take(steps >> self._switch.bits, mode="clip")
        np.putmask(logs, np.arange(len(steps))[:, None] >= counts, -math.inf)
        return np.array(
            [log_sum_exp(logs - self._gain(t, sums, steps, states)) for t in self.twists]
        )

    def log_density(self, terms: Array, paths: Paths) -> Array:
        """From the terms of all the steps that the paths have taken."""
        gains = [self._gain(t, paths.sums[0], paths.steps, paths.state) for t in self.twists]
        switched = log_sum_exp(terms + gains + np.log(self._switch.weights)[:, None])
        cells, passed = np.divmod(paths.steps, self._width)
        later = self._beyond[cells] + self._switch.chances[cells] * (1 - passed / self._width)
        return np.asarray(np.logaddexp(switched, np.log(later)))


class Queues:
    """Paths that stop when their queue overflows. Each has its own count of steps."""

    def __init__(self, paths: Paths, buffer: Buffer, switchings: Sequence[Switching]) -> None:
        self.paths, self._buffer, size = paths, buffer, len(paths.steps)
        self._lengths = np.zeros(size)
        self.terms = {s: np.full((len(s.twists), size), -math.inf) for s in switchings}

    def run(self, rng: Generator, stepper: Stepper, until: Steps) -> None:
        """Take each path to its own step, unless it overflows first."""
        paths, done = self.paths, 0
        while len(live := np.flatnonzero(~paths.stopped & (paths.steps < until))):
            left = until[live] - paths.steps[live]
            count = min(int(left.max()), chunk_length(done, len(live)))
            self._advance(rng, stepper, live, np.minimum(left, count), count)
            done += count

    def _advance(
        self, rng: Generator, stepper: Stepper, live: Steps, allowed: Steps, count: int
    ) -> None:
        paths, columns = self.paths, np.arange(len(live))
        states, walked = stepper.path(rng, paths.state[live], count)
        accumulate(walked, np.zeros(1))
        lengths = self._buffer.lengths(self._lengths[live], walked[0])
        is_full = lengths >= self._buffer.level
        taken = allowed.copy()
        full = np.flatnonzero(is_full.any(axis=0))
        taken[full] = np.minimum(is_full[:, full].argmax(axis=0) + 1, allowed[full])
        if self.terms:
            sums = np.vstack([np.zeros(len(live)), walked[0, :-1]]) + paths.sums[0, live]
            earlier = np.vstack([paths.state[live], states[:-1]])
            steps = paths.steps[live] + np.arange(count)[:, None]
            for switching, terms in self.terms.items():
                fresh = switching.terms(sums, steps, earlier, taken)
                terms[:, live] = np.logaddexp(terms[:, live], fresh)
        last = taken - 1, columns
        paths.state[live], paths.stopped[live] = states[last], is_full[last]
        paths.sums[0, live] += walked[0][last]
        paths.steps[live] += taken
        self._lengths[live] = lengths[last]
