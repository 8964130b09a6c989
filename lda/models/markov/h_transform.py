"""Doob's h-transform of the last steps of a chain's sum, which frees its weight of the last state.

The twisted chain avoids states where the eigenvector r is small, even at the end of the sum, where
r no longer matters. Under a steep twist it then misses paths that carry much of the event. So with
k steps to go, h = E exp(θ·Sₖ) takes the place of r.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array
from lda.models.core.increments import State
from lda.models.markov.end_state_correction import EndStates, flattened, start_weights
from lda.models.markov.stepping import ChainStepper

LAST_STEPS = 64
_MOST_STATES, _MOST_EDGES = 300, 20_000


def backward_recursion(stepper: ChainStepper, count: int) -> tuple[list[Array], list[Array]]:
    """For k steps to go, log(h/r) in each state; and from k = 1, the transformed moves."""
    graph, logs, moves = stepper.graph, [-stepper.potentials], []
    with np.errstate(divide="ignore"):
        chances = np.log(stepper.moves)
    for _ in range(count):
        terms = chances + logs[-1][graph.targets]
        top = graph.maxima(terms)
        shares = np.exp(terms - graph.leaving(top))
        logs.append(top + np.log(graph.sums(shares)))
        moves.append(shares / graph.leaving(graph.sums(shares)))
    return logs, moves


@dataclass(frozen=True, eq=False)
class HTransform:
    """A sum of `count` steps. If active, its start is flattened and its last steps are transformed.

    `advance` returns the states before and after those steps, coded as one number that is larger
    than any state. With both, active and inactive twists can weigh each other's paths in a mixture.
    """

    stepper: ChainStepper
    count: int
    active: bool

    @cached_property
    def steps(self) -> int:
        """Each of the last steps needs a table of its own, which a large chain cannot afford."""
        small = self.stepper.graph.size <= _MOST_STATES and len(self.stepper.moves) <= _MOST_EDGES
        return min(self.count, LAST_STEPS) if small else 0

    @cached_property
    def first_steps(self) -> ChainStepper:
        return flattened(self.stepper) if self.active else self.stepper

    @cached_property
    def _recursion(self) -> tuple[list[Array], list[Array]]:
        return backward_recursion(self.stepper, self.steps)

    @cached_property
    def _stages(self) -> list[tuple[ChainStepper, int]]:
        if not self.active:
            return [(self.stepper, self.steps)] if self.steps else []
        return [(replace(self.stepper, moves=step), 1) for step in reversed(self._recursion[1])]

    @cached_property
    def potentials(self) -> tuple[Array, Array]:
        """The potentials of the first state, and of the last state that the weight involves."""
        own = self.stepper.potentials
        if not self.active:
            return own, own
        return own + start_weights(self.stepper.initial), -self._recursion[0][-1]

    def end_states(self, visits: Array) -> EndStates:
        with np.errstate(divide="ignore"):
            return EndStates(np.log(self.first_steps.initial), visits, *self.potentials)

    def start(self, rng: Generator, size: int) -> State:
        return self.first_steps.start(rng, size)

    def advance(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        before, sums = self.stepper.advance(rng, state, count - self.steps)
        state = before
        for stepper, steps in self._stages:
            state, more = stepper.advance(rng, state, steps)
            sums += more
        return (before + 1) * self.stepper.graph.size + state, sums

    def potential(self, state: State) -> Array:
        (first, last), (pair, own) = self.potentials, np.divmod(state, self.stepper.graph.size)
        return np.where(pair, last.take(pair - 1 if self.active else own), first.take(own))

    def cost(self, count: float) -> float:
        last = sum(stepper.cost(steps) for stepper, steps in self._stages)
        return self.stepper.cost(count - self.steps) + last
