"""A finite chain beside a rival that runs in its place (Sadowsky and Bucklew, 1989, section 4)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np
import sympy
from numpy.random import Generator
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, between, compare, is_zero, ties, to_float
from lda.calculus.arithmetic.floats import Array, Indices, Mask
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.errors import InputError, UnsupportedError
from lda.models.core.law import Law, constant
from lda.models.laws.vectors import Independent
from lda.models.markov.additive import Markov
from lda.models.markov.chain import Chain
from lda.models.markov.kernel import AdditiveKernel
from lda.models.markov.rewards import Rewards
from lda.models.markov.stepping import ChainStepper
from lda.models.proposals.vector_ratio import Factor, Power, Unchanged, factors
from lda.models.variates.sampling import Counts, Frames, Sampler

_TOO_LOW = "so its estimate would be too low"
_ALGEBRA_SECONDS = 2


@dataclass(frozen=True, eq=False)
class WeightedChain:
    """A sampler of sums along paths. Their last rows take a term from the first and last states."""

    stepper: ChainStepper
    first: Array
    last: Array
    """(row, state), like `first`."""

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        first = self.stepper.start(rng, size)
        last, sums = self.stepper.advance(rng, first, int(count))
        sums[-len(self.first) :] += self.first.take(first, axis=1) + self.last.take(last, axis=1)
        return sums

    def cost(self, count: float) -> float:
        return self.stepper.cost(count)


class ChainMeasure(AdditiveKernel):
    """The paths of a chain under pʳ/qʳ⁻¹. On an edge the weight is Pᵢⱼʳ/Qᵢⱼʳ⁻¹."""

    def __init__(self, law: Markov, chain: Chain, rewards: Rewards) -> None:
        self.law, self.chain, self.rewards, self.dimension = law, chain, rewards, law.dimension

    @property
    def starts(self) -> Mask:
        return self.law.starts

    @cached_property
    def spread(self) -> Expr:
        return self.law.spread

    @property
    def log_mass(self) -> Expr:
        return self.spectrum.log_mass

    def _start(self) -> Expr:
        domain = self.domain
        return domain.low if domain.is_point else between(domain.low, domain.high)


@dataclass(frozen=True)
class ChainPower(Power):
    shape: ChainMeasure
    opening: Array | float = 0.0
    """The logarithm of (p/q)ʳ⁻¹ for each first state."""
    parts: Sequence[Power] = ()
    """One for each law of its increments."""

    def sampler(self, theta: Sequence[Expr], frames: Frames) -> Sampler:
        """The weight of a twisted path has the factor r(X₀)/r(Xₙ) of the eigenvector."""
        shape, rewards = self.shape, self.shape.rewards
        moves, logs = shape.spectrum.floats(theta)
        stepper = ChainStepper(
            shape.chain.graph,
            moves,
            logs,
            shape.law.initial,
            rewards.labels,
            np.pad(rewards.in_frames(frames), ((0, 1), (0, 0))),
            [part.sampler(theta, frames) for part in self.parts],
        )
        return WeightedChain(stepper, (logs + self.opening)[None], -logs[None])


def _increment(rewards: Rewards, label: int) -> Law:
    if label >= len(rewards.points):
        return rewards.laws[label - len(rewards.points)]
    point = rewards.point(label)
    return constant(point[0]) if len(point) == 1 else Independent(*point)


def _is_nothing(logarithm: Expr) -> bool:
    """Whether algebra shows a sum of logarithms to be 0, as it is or as a product that is 1."""
    if not ties(logarithm):
        return False
    terms = sympy.Add.make_args(sympy.expand_mul(logarithm))
    scale = math.lcm(*(term.as_coeff_Mul(rational=True)[0].q for term in terms))

    def as_product() -> bool:
        top, bottom = sympy.Mul(*(sympy.exp(scale * term) for term in terms)).as_numer_denom()
        return is_zero(top - bottom)

    return is_zero(logarithm) or bool(attempt(as_product, _ALGEBRA_SECONDS))


class RivalChain:
    """One `Factor`, for whole paths. The rival's increments and start are the chain's unless given.

    Given increments stand for those of `drawn`, which is the chain before any statistic.
    """

    def __init__(self, drawn: Markov, law: Markov, rival: Markov, statistics: Point) -> None:
        self.drawn, self.law, self.rival, self.statistics = drawn, law, rival, statistics
        self.dimension, self.graph = law.dimension, law.chain.graph
        if rival.size != law.size:
            raise InputError(
                f"The proposal has {rival.size} states, but the chain has {law.size}. Give one "
                "row and one column for each state."
            )
        other = rival.chain.graph
        self.edges: Indices = other.matrix(np.arange(len(other.sources)), -1)[
            self.graph.sources, self.graph.targets
        ]
        """The number of each of the chain's edges among the rival's."""
        for edge in np.flatnonzero(self.edges < 0)[:1]:
            raise InputError(
                f"The proposal misses the transition {self._named(edge)}, which the chain can "
                f"make, {_TOO_LOW}. Give that transition a positive probability."
            )
        self.initial = law.initial if rival.start is None else rival.initial
        for state in np.flatnonzero(law.starts & ~rival.starts)[:1]:
            raise InputError(
                f"The proposal misses the start in state {state}, where the chain can begin, "
                f"{_TOO_LOW}. Leave its start out."
            )
        self.labels = law.rewards.labels.copy()
        """As the chain's, but the changed increments have labels of their own, after the others."""
        self.changed: list[tuple[Law, Law, Factor]] = []
        if rival.increments is not None:
            self._pair_increments()

    def _named(self, edge: int) -> str:
        return f"from state {self.graph.sources[edge]} to state {self.graph.targets[edge]}"

    def _pair_increments(self) -> None:
        own, other = self.drawn.rewards, self.rival.rewards
        if other.dimension != own.dimension:
            raise InputError(f"The proposal's increments must have dimension {own.dimension}.")
        pairs = np.column_stack([own.labels, other.labels[self.edges]])
        distinct, which = np.unique(pairs, axis=0, return_inverse=True)
        for k, (i, j) in enumerate(distinct):
            mine = which.ravel() == k
            if i < len(own.points) and j < len(other.points):
                if all(map(ties, own.point(i), other.point(j))):
                    continue
                raise InputError(
                    f"The proposal misses the increment {notation(own.point(i))[1:-1]} on the "
                    f"transition {self._named(int(mine.argmax()))}, {_TOO_LOW}. Leave its "
                    "increments out."
                )
            if (law := _increment(own, i)) == (proposal := _increment(other, j)):
                continue
            part, *others = factors(law, proposal, self.statistics)
            if others:
                raise UnsupportedError(
                    "A rival chain can change a vector increment only if it is normal. Leave its "
                    "increments out."
                )
            rewards = self.law.rewards
            self.labels[mine] = len(rewards.points) + len(rewards.laws) + len(self.changed)
            self.changed.append((law, proposal, part))

    @cached_property
    def _layout(self) -> tuple[Rewards, list[Factor]]:
        """The constants and the labels that are in use, and a factor for each label of a law."""
        rewards, count = self.law.rewards, len(self.law.rewards.points)
        parts = [*map(Unchanged, rewards.laws), *(part for _, _, part in self.changed)]
        used, labels = np.unique(self.labels, return_inverse=True)
        constants = Rewards(rewards.points[used[used < count]], [], labels)
        return constants, [parts[k - count] for k in used[used >= count]]

    @property
    def parts(self) -> list[Factor]:
        """Those of the increments that are random under the rival."""
        return self._layout[1]

    @cached_property
    def _opening(self) -> Array:
        """log(p/q) of the first state, and whether p is 0."""
        possible = (self.law.initial > 0) & (self.initial > 0)
        ratios = np.divide(self.law.initial, self.initial, np.ones(self.law.size), where=possible)
        return np.array([np.log(ratios), ~possible])

    def power(self, moment: Expr) -> ChainPower | None:
        found = [part.power(moment) for part in self.parts]
        if len(powers := list(filter(None, found))) < len(found):
            return None
        constants, own = self._layout[0], self.law.chain
        scales = [sympy.S.One] * len(constants.points) + [sympy.exp(p.log_scale) for p in powers]
        ratios = own.probabilities / self.rival.chain.probabilities[self.edges]
        if own.is_exact:
            factor = ratios ** (moment - 1) * np.array(scales, dtype=object)[constants.labels]
        else:
            factor = ratios ** to_float(moment - 1)
            factor *= np.array(list(map(to_float, scales)))[constants.labels]
        # Only Λ, its domain and the support are asked of these, and a measure has them too.
        rewards = replace(constants, laws=[cast(Law, power.shape) for power in powers])
        weights = Chain(self.graph, own.probabilities * factor, is_stochastic=False)
        shape = ChainMeasure(self.law, weights, rewards)
        if self.dimension == 1 and shape.domain.is_empty:
            return None
        return ChainPower(shape, ZERO, to_float(moment - 1) * self._opening[0], powers)

    def weighted(self, frames: Frames) -> WeightedChain:
        """A transition that only the rival has counts as a draw at which p is 0."""
        (constants, parts), chain = self._layout, self.rival.chain
        points = np.pad(constants.in_frames(frames), ((0, 0), (0, len(parts))))
        offsets = np.zeros((self.dimension + 2, len(chain.floats)))
        offsets[:-2, self.edges] = points[:, constants.labels]
        offsets[-2, self.edges] = np.log(self.law.chain.floats) - np.log(chain.floats[self.edges])
        offsets[-1], offsets[-1, self.edges] = 1, 0
        labels = np.zeros(len(chain.floats), dtype=np.intp)
        labels[self.edges] = np.maximum(constants.labels - len(constants.points) + 1, 0)
        stepper = ChainStepper(
            chain.graph,
            chain.floats,
            np.zeros(self.law.size),
            self.initial,
            labels,
            np.zeros((len(offsets), 1)),
            [part.weighted(frames) for part in parts],
            offsets,
        )
        return WeightedChain(stepper, self._opening, 0 * self._opening)

    def _increments_twist(self) -> Point | None:
        """The θ by which the rival twists every random increment; symbols if there is none."""
        thetas = self.law.thetas
        pairs = [(own, other) for own, other, _ in self.changed]
        pairs += [(part.law, part.law) for part in self.parts if isinstance(part, Unchanged)]
        pairs = [(p, q) for p, q in pairs if p != q or any(m.variance for m in p.marginals)]
        if not pairs:
            return thetas
        if self.changed and self.statistics != (X,):
            return None
        marginals = zip(pairs[0][0].marginals, pairs[0][1].marginals, strict=True)
        theta = tuple(p.twist_at(q.mean) if q.mean.is_finite else sympy.oo for p, q in marginals)
        if not all(t.is_finite and is_closed(t) for t in theta):
            return None
        moved = {name: name + t for name, t in zip(thetas, theta, strict=True)}
        rests = (q.cgf - p.cgf.xreplace(moved) for p, q in pairs)
        is_twist = all(p.admits(theta) for p, _ in pairs) and all(
            is_zero(rest.diff(name)) for rest in rests for name in thetas
        )
        return theta if is_twist else None

    @cached_property
    def is_twisted(self) -> bool:
        """Whether algebra shows that it is the chain twisted by some θ: that around every cycle,
        log(Qᵢⱼ/Pᵢⱼ) − log E exp(θ·increment) has the same mean, which is then −Λ(θ).
        """
        own, other, graph = self.law.chain, self.rival.chain, self.graph
        if not own.is_exact or len(other.probabilities) > len(self.edges):
            return False
        if (theta := self._increments_twist()) is None:
            return False
        logs = np.array([sympy.log(ratio) for ratio in other.probabilities / own.probabilities])
        tilts = np.array(self.law.spectrum.exponents(theta), dtype=object)[self.law.rewards.labels]
        cgf = sympy.Dummy(real=True)
        cycles = list(dict.fromkeys(map(sympy.expand_mul, graph.defects(logs - tilts + cgf))))
        for unknown in (cgf, *self.law.thetas):
            slopes = ((cycle, cycle.diff(unknown)) for cycle in cycles)
            if pivot := next((cycle / slope for cycle, slope in slopes if not ties(slope)), None):
                cycles = [sympy.expand_mul(c - c.diff(unknown) * pivot) for c in cycles]
        free = {cgf, *self.law.thetas}
        return all(not cycle.free_symbols & free and _is_nothing(cycle) for cycle in cycles)

    def is_twisted_to(self, point: Point) -> bool:
        """Whether it is the twisted chain whose mean is this point."""
        if not self.is_twisted:
            return False
        given = self.rival if self.changed else Markov(self.rival.transition, self.law.increments)
        return all(compare(m.mean, x) == 0 for m, x in zip(given.marginals, point, strict=True))
