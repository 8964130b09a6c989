"""Running a finite chain: many steps at each look-up, and then one draw for each law."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array, Indices
from lda.calculus.spectral.graphs import Graph
from lda.models.core.increments import State
from lda.models.variates.alias import Alias
from lda.models.variates.sampling import Sampler

_MOST_PAIRS = 200_000
_MOST_ROUTES, _LONGEST_ROUTE = 4096, 8
_MOST_COUNTED_LAWS = 12
_BATCH = 1 << 18
_CACHED = 50_000


def _compact(values: State) -> State:
    """Many small whole numbers in a short type; anything else as it is."""
    if len(values) < _CACHED or np.abs(values).max() >= 2**15 or (values % 1).any():
        return values
    return values.astype(np.int8 if np.abs(values).max() < 2**7 else np.int16)


def _continuations(graph: Graph, ends: Indices) -> tuple[Indices, Indices]:
    """Every pair of a place in `ends` and an edge that leaves the state at that place."""
    choices = graph.degrees[ends]
    places = np.repeat(np.arange(len(ends)), choices)
    skipped = np.repeat(np.cumsum(choices) - choices - graph.firsts[ends], choices)
    return places, np.arange(len(places)) - skipped


@dataclass(frozen=True, eq=False)
class MultiStep:
    """The joint law of the state and the tallies after a fixed number of steps."""

    graph: Graph
    probabilities: Array
    tallies: Array
    """A row for each coordinate of the constants, and then for how often each law came up."""

    @cached_property
    def choose(self) -> Alias:
        return Alias(self.graph.sources, self.probabilities)

    @cached_property
    def results(self) -> tuple[State, list[tuple[int, Array]]]:
        """The targets, and the tallies that are not all 0, in types that stay in the cache."""
        rows = [(k, row) for k, row in enumerate(self.tallies) if row.any()]
        return _compact(self.graph.targets), [(k, _compact(row)) for k, row in rows]

    @cached_property
    def twice(self) -> MultiStep | None:
        """Two of these in a row, with equal outcomes merged; None if that is too large."""
        graph = self.graph
        if graph.degrees[graph.targets].sum() > _MOST_PAIRS:
            return None
        first, second = _continuations(graph, graph.targets)
        tallies = self.tallies[:, first] + self.tallies[:, second]
        sources, targets = graph.sources[first], graph.targets[second]
        keys = np.vstack([np.round(tallies, 12), targets, sources])
        rising = np.lexsort(keys)
        fresh = np.flatnonzero(np.diff(keys[:, rising], prepend=np.nan).any(axis=0))
        chances = (self.probabilities[first] * self.probabilities[second])[rising]
        kept = rising[fresh]
        merged = Graph(graph.size, sources[kept], targets[kept])
        return MultiStep(merged, np.add.reduceat(chances, fresh), tallies[:, kept])


@dataclass(frozen=True, eq=False)
class ChainStepper:
    graph: Graph
    moves: Array
    """The twisted probability of each edge."""
    potentials: Array
    initial: Array
    labels: Indices
    constants: Array
    """(coordinate, label), for the first labels. The others belong to the samplers."""
    samplers: Sequence[Sampler]
    offsets: Array | float = 0.0
    """(coordinate, edge), which is added to the increment."""

    @cached_property
    def _counts_laws(self) -> bool:
        return len(self.samplers) <= _MOST_COUNTED_LAWS

    @cached_property
    def _shifts(self) -> Array:
        """The constant on each edge, apart from any draw."""
        padded = np.pad(self.constants, ((0, 0), (0, len(self.samplers))))
        return padded[:, self.labels] + self.offsets

    @cached_property
    def _laws(self) -> Indices:
        """The number of each edge's law; negative where there is a constant."""
        return self.labels - int(self.constants.shape[1])

    @cached_property
    def _step(self) -> MultiStep:
        counted = np.arange(len(self.samplers) if self._counts_laws else 0)
        tallies = np.vstack([self._shifts, self._laws == counted[:, None]])
        return MultiStep(self.graph, self.moves, tallies)

    def _multi_steps(self, count: int) -> list[tuple[MultiStep, int]]:
        """The longest multi-step as often as it fits, and shorter ones for the remainder."""
        jump, found = self._step, []
        while count > 3 and jump.twice is not None:
            found.append((jump, count % 2))
            jump, count = jump.twice, count // 2
        return [*found, (jump, count)]

    def start(self, rng: Generator, size: int) -> State:
        possible = np.flatnonzero(self.initial)
        if len(possible) == 1:
            return np.full(size, possible[0])
        bars = np.cumsum(self.initial[possible])[:-1]
        return possible[bars.searchsorted(rng.random(size), "right")]

    def advance(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        if not self._counts_laws:
            return self._advance_by_paths(rng, state, count)
        tallies = np.zeros((len(self._step.tallies), len(state)))
        for jump, times in self._multi_steps(count):
            targets, live = jump.results
            for _ in range(times):
                outcome = jump.choose(rng, state)
                state = targets.take(outcome).astype(np.intp, copy=False)
                for k, row in live:
                    tallies[k] += row.take(outcome)
        sums, visits = np.split(tallies, [len(self.constants)])
        for sampler, often in zip(self.samplers, visits.astype(np.int64), strict=True):
            if len(mine := np.flatnonzero(often)):
                sums[:, mine] += sampler(rng, 1 if count == 1 else often[mine], len(mine))
        return state, sums

    def _advance_by_paths(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        sums = np.zeros((len(self.constants), len(state)))
        steps = max(1, _BATCH // max(1, len(state)))
        for done in range(0, count, steps):
            states, increments = self.path(rng, state, min(steps, count - done))
            state, sums = states[-1], sums + increments.sum(axis=1)
        return state, sums

    @cached_property
    def _routes(self) -> tuple[Alias, Indices]:
        """A choice among all routes of a few steps, and the edges (step, route) of each."""
        graph, routes, chances = self.graph, np.arange(len(self.moves))[None], self.moves
        while len(routes) < _LONGEST_ROUTE:
            ends = graph.targets[routes[-1]]
            if graph.degrees[ends].sum() > _MOST_ROUTES:
                break
            places, onward = _continuations(graph, ends)
            routes = np.vstack([routes[:, places], onward])
            chances = chances[places] * self.moves[onward]
        single = len(routes) == 1
        return self._step.choose if single else Alias(graph.sources[routes[0]], chances), routes

    def path(self, rng: Generator, state: State, steps: int) -> tuple[State, Array]:
        (choose, routes), targets = self._routes, self._step.results[0]
        edges = np.empty((steps, len(state)), dtype=np.intp)
        states = np.empty_like(edges)
        for done in range(0, steps, len(routes)):
            rows, route = slice(done, done + len(routes)), choose(rng, state)
            if len(routes) == 1:
                edges[rows] = route
            else:
                routes[: steps - done].take(route, axis=1, out=edges[rows], mode="clip")
            states[rows] = targets.take(edges[rows])
            state = states[rows][-1]
        increments = self._shifts.take(edges.ravel(), axis=1)
        for sampler, mine in zip(self.samplers, self._by_law(edges.ravel()), strict=False):
            if len(mine):
                for row, draws in zip(increments, sampler(rng, 1, len(mine)), strict=True):
                    row[mine] = draws
        return states, increments.reshape(len(increments), *edges.shape)

    def _by_law(self, edges: Indices) -> list[Indices]:
        laws = self._laws.take(edges) if self.samplers else edges
        if self._counts_laws:
            return [np.flatnonzero(laws == k) for k in range(len(self.samplers))]
        rising = np.argsort(laws)
        return np.split(rising, laws[rising].searchsorted(np.arange(len(self.samplers))))[1:]

    def potential(self, state: State) -> Array:
        found: Array = self.potentials.take(state)
        return found

    def cost(self, count: float) -> float:
        jumps = (
            sum(times for _, times in self._multi_steps(int(count))) if self._counts_laws else count
        )
        share = count / max(1, len(self.samplers))
        draws = sum(s.cost(share) for s in self.samplers) if self._counts_laws else 8 * count
        return 4 * jumps + draws
