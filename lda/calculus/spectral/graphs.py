"""Directed graphs as arrays of edges: their classes, their period and their best cycles."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lda.calculus.arithmetic.floats import Indices, Mask
from lda.errors import PrecisionError

Values = NDArray[Any]
"""Floats, or objects such as exact numbers and balls."""

_MOST_POLICIES = 10_000


@dataclass(frozen=True, eq=False)
class Graph:
    """Edges in the order of their sources, and then of their targets."""

    size: int
    sources: Indices
    targets: Indices

    @cached_property
    def firsts(self) -> Indices:
        return np.searchsorted(self.sources, np.arange(self.size))

    @cached_property
    def degrees(self) -> Indices:
        return np.bincount(self.sources, minlength=self.size)

    def leaving(self, values: Values) -> Values:
        """The value of each edge's source."""
        return np.repeat(values, self.degrees)

    def sums(self, values: Values) -> Values:
        """Over the edges that leave each node, of which there must be at least one."""
        return np.add.reduceat(values, self.firsts)

    def maxima(self, values: Values) -> Values:
        return np.maximum.reduceat(values, self.firsts)

    def first(self, chosen: Mask) -> Indices:
        """For each node, the first chosen edge that leaves it."""
        edges = np.flatnonzero(chosen)
        return edges[np.searchsorted(edges, self.firsts)]

    def matrix(self, values: Values, absent: object = 0) -> Values:
        if len(values) == self.size**2:
            return values.reshape(self.size, self.size).copy()
        dense = np.full((self.size, self.size), absent, dtype=values.dtype)
        dense[self.sources, self.targets] = values
        return dense

    def search(self, roots: Indices, backward: bool = False) -> list[Indices]:
        """Breadth first: for each depth, one edge into each node that is first reached there."""
        tails, heads = (self.sources, self.targets)[:: -1 if backward else 1]
        reached = np.zeros(self.size, dtype=bool)
        reached[roots] = True
        layers = []
        while len(edges := np.flatnonzero(reached[tails] & ~reached[heads])):
            entry = np.full(self.size, -1)
            entry[heads[edges]] = edges
            layers.append(entry[entry >= 0])
            reached |= entry >= 0
        return layers

    def reachable(self, roots: Indices, backward: bool = False) -> Mask:
        heads = self.sources if backward else self.targets
        nodes = [roots, *(heads[layer] for layer in self.search(roots, backward))]
        return np.isin(np.arange(self.size), np.concatenate(nodes))

    def defects(self, weights: Values) -> Values:
        """Weights less a gradient, so that cycles keep their sums and a spanning tree has none."""
        heights = np.zeros(self.size, dtype=weights.dtype)
        for layer in self.search(np.array([0])):
            heights[self.targets[layer]] = heights[self.sources[layer]] + weights[layer]
        found: Values = weights + heights[self.sources] - heights[self.targets]
        return found

    @cached_property
    def period(self) -> int:
        """The greatest common divisor of the lengths of cycles."""
        return int(np.gcd.reduce(self.defects(np.ones_like(self.sources))))

    def only(self, kept: Mask) -> Graph:
        return Graph(self.size, self.sources[kept], self.targets[kept])

    def classes(self, kept: Mask) -> list[tuple[Graph, Indices]]:
        """The strongly connected parts of the kept edges, renumbered, each with its edges."""
        from scipy.sparse import csgraph, csr_array

        edges = np.flatnonzero(kept)
        ends = self.sources[edges], self.targets[edges]
        links = csr_array((np.ones(len(edges)), ends), shape=(self.size, self.size))
        labels = csgraph.connected_components(links, connection="strong")[1]
        edges = edges[labels[ends[0]] == labels[ends[1]]]
        owners = labels[self.sources[edges]]
        parts = []
        for label in np.unique(owners):
            own, number = edges[owners == label], np.cumsum(labels == label) - 1
            part = Graph(int(number[-1]) + 1, number[self.sources[own]], number[self.targets[own]])
            parts.append((part, own))
        return parts


def follow(graph: Graph, policy: Indices, weights: Values) -> tuple[Values, Values]:
    """By one edge from each node: the mean of the cycle that it ends in, and its extra gain."""
    following, earned = graph.targets[policy].tolist(), weights[policy].tolist()
    means: list[Any] = [None] * graph.size
    heights: list[Any] = [None] * graph.size
    for node in range(graph.size):
        trail: dict[int, int] = {}
        while means[node] is None and node not in trail:
            trail[node] = len(trail)
            node = following[node]
        walked = list(trail)
        if means[node] is None:
            cycle = walked[trail[node] :]
            anchor = min(cycle)  # The same one every time, or policy iteration could go round.
            means[anchor] = sum(earned[i] for i in cycle) / len(cycle)
            heights[anchor] = 0 * means[anchor]
            cut = cycle.index(anchor)
            walked = walked[: trail[node]] + cycle[cut + 1 :] + cycle[:cut]
        for i in reversed(walked):
            means[i] = means[following[i]]
            heights[i] = earned[i] - means[i] + heights[following[i]]
    return np.array(means, dtype=weights.dtype), np.array(heights, dtype=weights.dtype)


def best_policy(graph: Graph, weights: Values, tolerance: float = 0) -> Indices:
    """An edge from each node, on the best way to a cycle of the greatest mean (Howard's method)."""
    policy = graph.first(weights == graph.maxima(weights)[graph.sources])
    for _ in range(_MOST_POLICIES):
        means, heights = follow(graph, policy, weights)
        gains = means[graph.targets]
        if not np.any(graph.maxima(gains) > means + tolerance):
            gains = weights + heights[graph.targets]
        best = graph.maxima(gains)
        better = best > gains[policy] + tolerance
        if not better.any():
            return policy
        policy = np.where(better, graph.first(gains == best[graph.sources]), policy)
    raise PrecisionError("The search for a chain's extreme cycle did not settle. Use fewer states.")
