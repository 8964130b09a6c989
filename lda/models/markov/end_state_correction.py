"""Guards against the factor r(first)/r(last) in the weight of a twisted chain.

The twisted chain seldom starts in a state with a rich future, and seldom enters one with a poor
future. Where r spans orders of magnitude, such paths can carry most of an event.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.spectral.graphs import Graph, Mask
from lda.models.core.increments import Guard, Motion, State
from lda.models.markov.stepping import ChainMotion

WIDE = math.log(100)
"""From this width of its end states on, a chain is guarded."""
_IGNORED = 1e-3
_LEAST_LOG = -600


def _heaviest(log_chances: Array, logs: Array) -> float:
    """How far above their mean the weights exp(logs) go, on all but a sliver of that mean."""
    falling, mean = np.argsort(-logs), log_sum_exp(log_chances + logs)
    shares = np.exp(log_chances + logs - mean)[falling].cumsum()
    return max(float(logs[falling][shares.searchsorted(_IGNORED)] - mean), 0)


@dataclass(frozen=True, eq=False)
class EndStates:
    """Logarithms of the laws of the first and last states under a twist, and of r at each."""

    starts: Array
    visits: Array
    first: Array
    last: Array

    def log_moment(self, power: int) -> float:
        opening = log_sum_exp(self.starts + power * self.first)
        return float(opening + log_sum_exp(self.visits - power * self.last))

    @cached_property
    def width(self) -> float:
        """The log of the largest factor that matters, over the mean one."""
        return _heaviest(self.starts, self.first) + _heaviest(self.visits, -self.last)

    @property
    def futures(self) -> Array:
        """The limit of log E exp(θ·Sₖ − kΛ) from each state."""
        return self.first + log_sum_exp(self.visits - self.last)


def _spread(initial: Array) -> Array:
    return np.asarray((initial + (initial > 0) / np.count_nonzero(initial)) / 2)


def flattened(motion: ChainMotion) -> ChainMotion:
    """The same chain, but half of its paths start evenly over the possible starts."""
    return replace(motion, initial=_spread(motion.initial))


def start_weights(initial: Array) -> Array:
    """The log-weight of each start, which undoes the flattening."""
    return np.log(
        np.divide(initial, _spread(initial), out=np.ones(len(initial)), where=initial > 0)
    )


def _doubled(motion: ChainMotion, rich: Mask) -> ChainMotion:
    """The same chain, which runs in copies of its states until it first meets a rich one."""
    graph, size = motion.graph, motion.graph.size
    sources = np.concatenate([graph.sources, graph.sources + size])
    targets = np.concatenate([graph.targets, graph.targets + size * ~rich[graph.targets]])
    return replace(
        motion,
        graph=Graph(2 * size, sources, targets),
        moves=np.tile(motion.moves, 2),
        potentials=np.tile(motion.potentials, 2),
        initial=np.concatenate([motion.initial * rich, motion.initial * ~rich]),
        labels=np.tile(motion.labels, 2),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Mortality(Guard):
    """Each step kills a path with chance 1 − ρ = 1/rarity, and survivors weigh more.

    Twisting that chain puts h = (1 − ρ)·Σ ρᵏ·E exp(θ·Sₖ − kΛ) in place of r. It values a state by
    a future of random length, perhaps none, so h ≥ 1 − ρ however poor the long run is. A multiple
    of r is added, so that half of the paths follow the usual twist. The dead rest in a last state.
    """

    initial: Array
    rich: Mask | None = None
    """From a poor start nearly every path would die at once. So a death counts for less until the
    chain has met one of these states."""

    def opening(self, motion: Motion) -> ChainMotion:
        assert isinstance(motion, ChainMotion)
        return flattened(motion)

    @cached_property
    def _start_weights(self) -> Array:
        return start_weights(self.initial)

    def _ratios(self, motion: ChainMotion, onward: Array) -> tuple[Array, Array]:
        """h/r in each state, and the part of it that is owed to dying at the next step."""
        from scipy.linalg import lu_factor, lu_solve

        size, logs = motion.graph.size, motion.potentials
        is_copy = np.arange(size) >= len(self.initial)
        exits = (
            np.exp(np.maximum(logs.min() - logs, _LEAST_LOG))[:, None] * np.c_[~is_copy, is_copy]
        )
        # The transpose needs no row swaps, so even the smallest ratios keep their digits.
        ratios = lu_solve(lu_factor(np.eye(size) - motion.graph.matrix(onward).T), exits, trans=1)
        with np.errstate(divide="ignore"):
            starts = np.log(motion.initial) + logs
        late, early = np.maximum(np.exp(starts - log_sum_exp(starts)) @ ratios, 1e-290)
        blend = np.array([1, late / max(early, late)])
        return ratios @ blend + late, exits @ blend + late / self.rarity

    def steer(self, motion: Motion) -> ChainMotion:
        assert isinstance(motion, ChainMotion)
        chain = motion if self.rich is None else _doubled(motion, self.rich)
        graph, size = chain.graph, chain.graph.size
        onward = chain.moves * (1 - 1 / self.rarity)
        ratios, exits = self._ratios(chain, onward)
        moves = np.concatenate([onward * ratios[graph.targets], exits, [1]])
        sources = np.concatenate([graph.sources, np.arange(size + 1)])
        targets = np.concatenate([graph.targets, np.full(size + 1, size)])
        rising = np.lexsort([targets, sources])
        return replace(
            chain,
            graph=Graph(size + 1, sources[rising], targets[rising]),
            moves=(moves / np.append(ratios, 1)[sources])[rising],
            potentials=np.append(chain.potentials + np.log(ratios), 0),
            initial=np.append(_spread(chain.initial), 0),
            labels=np.pad(chain.labels, (0, size + 1))[rising],
        )

    def log_weight(self, first: State, last: State, steps: State | int) -> Array:
        logs = self._start_weights.take(first, mode="wrap")
        logs -= steps * math.log1p(-1 / self.rarity)
        dead = len(self.initial) * (1 if self.rich is None else 2)
        return np.where(last == dead, -math.inf, logs)


def guard_for(initial: Array, twists: Sequence[EndStates], span: float) -> Guard:
    if (width := max((ends.width for ends in twists), default=0)) <= WIDE:
        return Guard(math.exp(width))
    poorest, least = min(twists, key=lambda ends: ends.log_moment(1)), -math.log(span + 2)
    rich = poorest.futures > least if poorest.log_moment(1) < least else None
    return Mortality(span + 2, initial=initial, rich=rich)
