"""A change of measure for a twisted chain whose weight has a wide factor r(first)/r(last).

Here r is the right Perron eigenvector. The twisted chain seldom starts where r is large, and seldom
ends where r is small. If r spans orders of magnitude, such paths can carry most of an event.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lda.calculus.arithmetic.floats import Array, Mask, log_sum_exp
from lda.calculus.spectral.graphs import Graph
from lda.models.core.increments import EndStateCorrection, State, Stepper
from lda.models.markov.stepping import ChainStepper

WIDE = math.log(100)
"""A chain is corrected if `EndStates.width` exceeds this."""
_IGNORED = 1e-3
"""The share of the mean weight that the width may leave out."""
_LEAST_LOG = -600


def _log_range(log_chances: Array, logs: Array) -> float:
    """log(largest weight/mean weight), without the largest that carry `_IGNORED` of the mean."""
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
        return _log_range(self.starts, self.first) + _log_range(self.visits, -self.last)

    @property
    def log_prefactors(self) -> Array:
        """The limit of log E exp(θ·Sₖ − kΛ) from each state."""
        return self.first + log_sum_exp(self.visits - self.last)


def _half_uniform(initial: Array) -> Array:
    return np.asarray((initial + (initial > 0) / np.count_nonzero(initial)) / 2)


def flattened(stepper: ChainStepper) -> ChainStepper:
    """The same chain, but half of its paths start evenly over the possible starts."""
    return replace(stepper, initial=_half_uniform(stepper.initial))


def start_weights(initial: Array) -> Array:
    """The log-weight of each start, which undoes the flattening."""
    return np.log(
        np.divide(initial, _half_uniform(initial), out=np.ones(len(initial)), where=initial > 0)
    )


def _doubled(stepper: ChainStepper, favourable: Mask) -> ChainStepper:
    """The same chain, run on copies of its states until it first enters a favourable one."""
    graph, size = stepper.graph, stepper.graph.size
    sources = np.concatenate([graph.sources, graph.sources + size])
    targets = np.concatenate([graph.targets, graph.targets + size * ~favourable[graph.targets]])
    return replace(
        stepper,
        graph=Graph(2 * size, sources, targets),
        moves=np.tile(stepper.moves, 2),
        potentials=np.tile(stepper.potentials, 2),
        initial=np.concatenate([stepper.initial * favourable, stepper.initial * ~favourable]),
        labels=np.tile(stepper.labels, 2),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class GeometricKilling(EndStateCorrection):
    """Each step kills a path with probability 1 − ρ = 1/rarity, and survivors are reweighted.

    Twisting the killed chain replaces r by h = (1 − ρ)·Σ ρᵏ·E exp(θ·Sₖ − kΛ), which is at least
    1 − ρ however small r is. A multiple of r is added to h, so that half of the paths follow the
    usual twist. Killed paths stay in an added absorbing state, and have weight 0.
    """

    initial: Array
    favourable: Mask | None = None
    """From a start with a small r nearly every path would be killed at once. So killing is
    down-weighted until the chain has entered one of these states."""

    def applied_to_start(self, stepper: Stepper) -> ChainStepper:
        assert isinstance(stepper, ChainStepper)
        return flattened(stepper)

    @cached_property
    def _start_weights(self) -> Array:
        return start_weights(self.initial)

    def _ratios(self, stepper: ChainStepper, onward: Array) -> tuple[Array, Array]:
        """h/r in each state, and the part of it that comes from killing at the next step."""
        from scipy.linalg import lu_factor, lu_solve

        size, logs = stepper.graph.size, stepper.potentials
        is_copy = np.arange(size) >= len(self.initial)
        exits = (
            np.exp(np.maximum(logs.min() - logs, _LEAST_LOG))[:, None] * np.c_[~is_copy, is_copy]
        )
        # The transpose needs no row swaps, so even the smallest ratios keep their digits.
        ratios = lu_solve(lu_factor(np.eye(size) - stepper.graph.matrix(onward).T), exits, trans=1)
        with np.errstate(divide="ignore"):
            starts = np.log(stepper.initial) + logs
        late, early = np.maximum(np.exp(starts - log_sum_exp(starts)) @ ratios, 1e-290)
        weights = np.array([1, late / max(early, late)])
        return ratios @ weights + late, exits @ weights + late / self.rarity

    def applied(self, stepper: Stepper) -> ChainStepper:
        assert isinstance(stepper, ChainStepper)
        chain = stepper if self.favourable is None else _doubled(stepper, self.favourable)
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
            initial=np.append(_half_uniform(chain.initial), 0),
            labels=np.pad(chain.labels, (0, size + 1))[rising],
        )

    def log_weight(self, first: State, last: State, steps: State | int) -> Array:
        logs = self._start_weights.take(first, mode="wrap")
        logs -= steps * math.log1p(-1 / self.rarity)
        absorbing = len(self.initial) * (1 if self.favourable is None else 2)
        return np.where(last == absorbing, -math.inf, logs)


def correction_for(initial: Array, twists: Sequence[EndStates], span: float) -> EndStateCorrection:
    if (width := max((ends.width for ends in twists), default=0)) <= WIDE:
        return EndStateCorrection(math.exp(width))
    worst, least = min(twists, key=lambda ends: ends.log_moment(1)), -math.log(span + 2)
    favourable = worst.log_prefactors > least if worst.log_moment(1) < least else None
    return GeometricKilling(span + 2, initial=initial, favourable=favourable)
