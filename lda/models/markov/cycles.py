"""What a chain's cycles decide: the range of its long-run mean, and the lattice of its sums."""

import functools
import math
import operator
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import (
    ZERO,
    ascending,
    greatest,
    least,
    order,
    to_float,
    to_rational,
)
from lda.calculus.arithmetic.floats import Indices, Mask
from lda.calculus.arithmetic.implicit import numeric
from lda.calculus.spectral.characteristic import root_of_two
from lda.calculus.spectral.graphs import Graph, Values, best_policy, follow
from lda.calculus.spectral.perron import LogPerronRoot, TwistedMatrix
from lda.models.core.cumulant import THETA
from lda.models.core.support import Lattice
from lda.models.markov.chain import Chain
from lda.models.markov.rewards import Rewards

_TIE = 1e-13
"""In a chain of floats, cycle means this close, relative to the increments, count as equal."""


def _each(
    function: Callable[[Expr], object], values: Iterable[Expr], kind: type = object
) -> Values:
    return np.array([function(value) for value in values], dtype=kind)


def spectral_radius(graph: Graph, weights: Values) -> Expr:
    if weights.dtype == object and len(weights) == graph.size:
        return sympy.Mul(*weights) ** sympy.Rational(1, graph.size)
    if weights.dtype == object and graph.size == 2:
        return root_of_two(sympy.Matrix(graph.matrix(weights)))
    labels = np.zeros(len(weights), dtype=np.intp)
    slopes = np.zeros((0, 1))
    kernel = LogPerronRoot(TwistedMatrix(graph, weights, labels, slopes, (ZERO,), (THETA,)))
    return sympy.exp(numeric(kernel, [ZERO]))


@dataclass(frozen=True, eq=False)
class ExtremeMean:
    """The greatest mean of a cycle of side·increment: one end of the long-run mean's range."""

    chain: Chain
    rewards: Rewards
    side: int

    @cached_property
    def _maxima(self) -> Values:
        """The greatest value of each increment: exact, or for a large chain in floats."""
        rewards = self.rewards
        laws = [self.side * law.support.end(self.side) for law in rewards.laws]
        if self.chain.is_exact:
            return np.array([*(self.side * rewards.points[:, 0]), *laws], dtype=object)
        constants = self.side * rewards.points[:, 0].astype(float)
        return np.concatenate([constants, [to_float(top) for top in laws]])

    @cached_property
    def _is_unbounded(self) -> bool:
        return any(law.support.end(self.side).is_infinite for law in self.rewards.laws)

    @cached_property
    def _weights(self) -> Values:
        exact = self.chain.is_exact
        return (self._maxima if exact else self._maxima - self._maxima.max())[self.rewards.labels]

    @cached_property
    def _tolerance(self) -> float:
        return _TIE * float(np.abs(self._maxima).max()) * math.sqrt(self.chain.graph.size)

    @cached_property
    def _policy(self) -> Indices:
        if not self.chain.is_exact:
            return best_policy(self.chain.graph, self._weights, self._tolerance)
        rounded = _each(lambda top: to_rational(top, 400), self._maxima)
        return best_policy(self.chain.graph, rounded[self.rewards.labels])

    @cached_property
    def _solved(self) -> tuple[Values, Values]:
        return follow(self.chain.graph, self._policy, self._weights)

    @cached_property
    def value(self) -> Expr:
        """The extreme mean of a cycle, summed exactly along that cycle."""
        if self._is_unbounded:
            return self.side * oo
        graph, node = self.chain.graph, 0
        edges = []
        for _ in range(2 * graph.size):
            edges.append(int(self._policy[node]))
            node = graph.targets[edges[-1]]
        last = edges[::-1]
        cycle = last[: last.index(last[0], 1)]
        ends = [self.rewards.support(k).end(self.side) for k in self.rewards.labels[cycle]]
        return sympy.Add(*ends) / len(cycle)

    def _signs(self, values: Values) -> Values:
        if self.chain.is_exact:
            return _each(functools.cache(lambda value: order(value, ZERO)), values, int)
        return np.sign(values) * (np.abs(values) > 4 * self._tolerance)

    @cached_property
    def _masses(self) -> Values:
        """The probability of taking each edge with its greatest increment."""
        masses = [law.support.mass(self.side) for law in self.rewards.laws]
        ones = np.ones(len(self.rewards.points), dtype=int)
        if self.chain.is_exact:
            table = np.array([*ones.tolist(), *masses], dtype=object)
        else:
            table = np.concatenate([ones, [to_float(mass) for mass in masses]])
        found: Values = self.chain.probabilities * table[self.rewards.labels]
        return found

    @cached_property
    def _slacks(self) -> Values:
        """What each edge loses against the extreme cycles: 0 on them, and never positive."""
        graph, (means, bias) = self.chain.graph, self._solved
        found: Values = self._weights - means[0] + bias[graph.targets] - bias[graph.sources]
        return found

    @cached_property
    def _classes(self) -> list[tuple[Expr, Indices]]:
        """Each class of extreme cycles: the chance per step of staying in it, and its edges."""
        graph, critical = self.chain.graph, (self._signs(self._slacks) == 0) & (self._masses != 0)
        found = [(spectral_radius(g, self._masses[own]), own) for g, own in graph.classes(critical)]
        return ascending(found, key=lambda part: -part[0])

    @cached_property
    def mass(self) -> Expr:
        """exp(−Λ*) at this end."""
        return ZERO if self._is_unbounded or not self._classes else self._classes[0][0]

    @cached_property
    def _excesses(self) -> Values:
        """The sign of each edge's greatest increment, measured from the end."""
        return self._signs(self._weights - self._solved[0][0])

    def overshoot(self, starts: Mask) -> Expr:
        """A bound on how far a sum of k steps can pass k times the end."""
        if self._is_unbounded or self._excesses.max() <= 0:
            return ZERO
        bias = self._solved[1]
        if self.chain.is_exact:
            return greatest(*bias[starts]) - least(*bias)
        return sympy.Rational(bias[starts].max() - bias.min() + 8 * self._tolerance)

    def highest_lead(self, starts: Mask, slope: Expr) -> Expr:
        """The greatest sum of increments less the slope, over paths of one step or more. No cycle
        gains on that slope, so the recursion of Bellman and Ford ends.
        """
        graph, gains = self.chain.graph, self._weights - slope
        rounded = _each(lambda gain: to_rational(gain, 400), self._maxima - slope)
        rounded, onward = rounded[self.rewards.labels], np.full(graph.size, ZERO)
        exact = onward
        for _ in range(graph.size):
            totals = rounded + onward[graph.targets]
            best = graph.first(totals == graph.leaving(graph.maxima(totals)))
            leads, goes_on = gains[best] + exact[graph.targets[best]], totals[best] > 0
            if (onward == (later := np.where(goes_on, totals[best], ZERO))).all():
                break
            onward, exact = later, np.where(goes_on, leads, ZERO)
        return greatest(*leads[starts])

    def is_regular(self, starts: Mask) -> bool:
        """Whether no mean passes the end, and the chance of meeting it decays like massⁿ."""
        if self._is_unbounded:
            return True
        if self._excesses.max() > 0:
            return False
        graph, tops = self.chain.graph, (self._excesses == 0) & (self._masses != 0)
        if not self._classes:
            return not starts[graph.sources[tops]].any()
        reached = graph.only(tops).reachable(np.flatnonzero(starts))
        best = (own for radius, own in self._classes if order(radius, self.mass) == 0)
        return any(reached[graph.sources[own[0]]] for own in best)

    def is_reached(self, starts: Mask, span: Expr) -> bool:
        """Whether for every large n the mean meets or passes the end, with a chance like massⁿ.

        A path that does so and visits the likeliest class can wait there for any large multiple
        of that class's period. So one such path for each remainder shows it.

        It is False too if a sum can pass the end by more than a step off the cycles loses, or than
        the span of the lattice. A twist that keeps to the cycles would then overshoot the event.
        """
        if not (self.chain.is_exact and self.mass != 0):
            return False
        excesses = self._weights - self._solved[0][0]
        if not all(excess.is_Rational for excess in excesses):
            return False
        if order(self.overshoot(starts), least(span, *(-s for s in self._slacks if s != 0))) > 0:
            return False
        graph, own = self.chain.graph, self._classes[0][1]
        scale = math.lcm(*(excess.q for excess in excesses))
        gains = np.where(self._masses != 0, _each(lambda e: int(e * scale), excesses), -math.inf)
        period = graph.classes(np.isin(np.arange(len(gains)), own))[0][0].period
        inside = np.isin(np.arange(graph.size), graph.sources[own])
        steps = graph.matrix(gains, -math.inf)
        # The greatest excess at each state: of any path, and of one that has visited the class.
        best = np.where(starts, _each(int, 0 * starts), -math.inf)
        visited = np.full(graph.size, -math.inf)
        remainders = set()
        for n in range(4 * graph.size):
            visited = np.where(inside, best, visited)
            remainders |= {n % period} if visited.max() >= 0 else set()
            best, visited = ((row[:, None] + steps).max(axis=0) for row in (best, visited))
        return len(remainders) == period


def atoms_of(rewards: Rewards) -> Lattice | None:
    """A lattice that holds every atom of every increment."""
    if not rewards.has_few_values:
        return Lattice(rewards.point(0)[0], None)
    lattices = [support.atoms for support in rewards.supports if support.atoms]
    return functools.reduce(operator.or_, lattices) if lattices else None


def cycle_lattice(graph: Graph, rewards: Rewards, atoms: Lattice) -> Lattice | None:
    """The lattice of the sums of one period's steps, less the constant that the end states add.

    It can be coarser than `atoms`: where two steps of 1 always come together, sums rise by 2.
    """
    if not atoms.span or not all(s.discrete and s.atoms for s in rewards.supports):
        return None
    own = [support.atoms for support in rewards.supports if support.atoms]
    steps = _each(lambda a: round(to_rational((a.origin - atoms.origin) / atoms.span, 200)), own)
    span = math.gcd(*(round(to_rational(a.span / atoms.span, 200)) for a in own))
    steps = _each(int, steps, np.int64 if max(map(abs, steps)) < 2**40 else object)
    sums, lengths = graph.defects(steps[rewards.labels]), graph.defects(np.ones_like(graph.sources))
    total, length = 0, 0
    for other_total, other_length in set(zip(sums.tolist(), lengths.tolist(), strict=True)):
        while other_length:  # Euclid's algorithm on the lengths, which the sums follow.
            times = length // other_length
            rest = total - times * other_total, length - times * other_length
            (total, length), (other_total, other_length) = (other_total, other_length), rest
        span = math.gcd(span, other_total)
    offset = atoms.origin * graph.period + atoms.span * total * graph.period / length
    return Lattice(offset, atoms.span * span)
