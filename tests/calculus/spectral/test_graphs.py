import itertools
import math
from fractions import Fraction

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from lda.calculus.spectral.eigenvectors import log_stationary, perron_floats
from lda.calculus.spectral.graphs import Graph, best_policy, follow


def connected(rng, size, density):
    links = rng.random((size, size)) < density
    ring = rng.permutation(size)
    links[ring, np.roll(ring, 1)] = True
    return Graph(size, *np.nonzero(links))


def cycles(graph):
    edges = {pair: k for k, pair in enumerate(zip(graph.sources, graph.targets, strict=True))}
    for length in range(1, graph.size + 1):
        for nodes in itertools.permutations(range(graph.size), length):
            pairs = list(zip(nodes, nodes[1:] + nodes[:1], strict=True))
            if all(pair in edges for pair in pairs):
                yield [edges[pair] for pair in pairs]


@settings(derandomize=True, max_examples=80, deadline=None)
@given(st.integers(0, 10**6), st.integers(1, 5), st.sampled_from([0, 0.15, 0.5]))
def test_best_cycle_and_period_match_enumeration(seed, size, density):
    rng = np.random.default_rng(seed)
    graph = connected(rng, size, density)
    weights = np.array([Fraction(int(w)) for w in rng.integers(-3, 4, len(graph.sources))])
    means, heights = follow(graph, best_policy(graph, weights), weights)
    found = list(cycles(graph))
    assert set(means) == {max(sum(weights[cycle]) / len(cycle) for cycle in found)}
    assert max(weights - means[0] + heights[graph.targets] - heights[graph.sources]) == 0
    assert graph.period == math.gcd(*map(len, found))


@settings(derandomize=True, max_examples=60, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 30), st.sampled_from([1, 30, 1000]))
def test_perron_root_survives_any_diagonal_scaling(seed, size, spread):
    rng = np.random.default_rng(seed)
    graph = connected(rng, size, 0.1)
    logs, hidden = rng.normal(size=len(graph.sources)), spread * rng.normal(size=size)
    expected = np.log(np.linalg.eigvals(graph.matrix(np.exp(logs))).real.max())
    found = perron_floats(graph, logs + hidden[graph.sources] - hidden[graph.targets])
    assert np.abs(found.growth - expected).max() < 1e-13 * (10 + 10 * spread)


def test_stationary_law_keeps_the_digits_of_rare_states():
    size = 600
    matrix = np.diag(np.full(size - 1, 0.9), 1) + np.diag(np.full(size - 1, 0.1), -1)
    matrix[0, 0], matrix[-1, -1] = 0.1, 0.9
    graph = Graph(size, *np.nonzero(matrix))
    found = log_stationary(graph, matrix[matrix > 0])
    assert np.allclose(found, math.log(8 / 9) - math.log(9) * np.arange(size)[::-1], atol=1e-9)
