"""The last steps of a chain's sum, steered so that its weight is free of the last state.

The twisted chain shuns states with a poor future, even when the sum has no future left. Under a
steep twist it then misses paths that carry much of the event. With k steps to go, E exp(θ·Sₖ)
takes the place of the eigenfunction.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.random import Generator

from lda.calculus.floats import Array
from lda.models.increments import State
from lda.models.stepping import ChainMotion

LAST_STEPS = 64


def outlooks(motion: ChainMotion, count: int) -> tuple[list[Array], list[Array]]:
    """For k steps to go: log E 1/r(last state) from each state; and, from k = 1, the best moves."""
    graph, logs, moves = motion.graph, [-motion.potentials], []
    with np.errstate(divide="ignore"):
        chances = np.log(motion.moves)
    for _ in range(count):
        terms = chances + logs[-1][graph.targets]
        top = graph.maxima(terms)
        shares = np.exp(terms - graph.leaving(top))
        logs.append(top + np.log(graph.sums(shares)))
        moves.append(shares / graph.leaving(graph.sums(shares)))
    return logs, moves


@dataclass(frozen=True, eq=False)
class Ending:
    """A sum whose last steps may be steered.

    The state that it returns is a pair: the states before and after those steps, as one number past
    the chain's own. So steered and unsteered twists can weigh each other's paths in a mixture.
    """

    motion: ChainMotion
    steps: int
    steered: bool

    @cached_property
    def _stages(self) -> tuple[list[tuple[ChainMotion, int]], Array]:
        """The motions of the last steps, and the potential of every state and pair."""
        own, size = self.motion.potentials, self.motion.graph.size
        if not self.steered:
            return [(self.motion, self.steps)], np.tile(own, size + 1)
        logs, moves = outlooks(self.motion, self.steps)
        stages = [(replace(self.motion, moves=step), 1) for step in reversed(moves)]
        return stages, np.concatenate([own, np.repeat(-logs[-1], size)])

    def start(self, rng: Generator, size: int) -> State:
        return self.motion.start(rng, size)

    def advance(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        before, sums = self.motion.advance(rng, state, count - self.steps)
        state = before
        for motion, steps in self._stages[0]:
            state, more = motion.advance(rng, state, steps)
            sums += more
        return (before + 1) * self.motion.graph.size + state, sums

    def potential(self, state: State) -> Array:
        found: Array = self._stages[1].take(state)
        return found

    def cost(self, count: float) -> float:
        last = sum(motion.cost(steps) for motion, steps in self._stages[0])
        return self.motion.cost(count - self.steps) + last
