"""The Perron vector of a positive matrix on a strongly connected graph, in floats and in balls.

Entries are given by their logarithms, and each iterate is scaled into the matrix, which then is
nearly stochastic. So nothing overflows, and small components have as many digits as large ones.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from flint import arb, arb_mat

from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.spectral.graphs import Graph, Values, best_policy, follow

EPSILON = float(np.finfo(float).eps)
_MOST_STEPS = 300
_SMALL = 100


def _solver(graph: Graph, moves: Array, bordered: bool) -> Callable[..., Any]:
    """Solves with I − moves, whose first column may be replaced by ones. Singular gives nan."""
    try:
        if graph.size > _SMALL and len(moves) <= 6 * graph.size:
            return _sparse_solver(graph, moves, bordered)
        system = np.eye(graph.size) - graph.matrix(moves)
        if bordered:
            system[:, 0] = 1
        if graph.size <= _SMALL:
            np.linalg.inv(system)
            return lambda right, left=False: np.linalg.solve(system.T if left else system, right)
        from scipy.linalg import lu_factor, lu_solve

        with warnings.catch_warnings(action="ignore"):
            factors = lu_factor(system, overwrite_a=True, check_finite=False)
        return lambda right, left=False: lu_solve(factors, right, int(left), check_finite=False)
    except (RuntimeError, np.linalg.LinAlgError):
        return lambda right, left=False: np.full(graph.size, np.nan)


def _sparse_solver(graph: Graph, moves: Array, bordered: bool) -> Callable[..., Array]:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    shape = graph.size, graph.size
    links = sparse.csc_array((moves, (graph.sources, graph.targets)), shape=shape)
    system = sparse.eye_array(graph.size, format="csc") - links
    if bordered:
        system = sparse.hstack([sparse.csc_array(np.ones((graph.size, 1))), system[:, 1:]], "csc")
    factors = splu(system)
    return lambda right, left=False: factors.solve(right, "T" if left else "N")


class ScaledMatrix:
    """A matrix, scaled by the trial vector exp(potential).

    The logarithm of the Perron root lies between the least and the greatest `growth` of a row.
    """

    def __init__(self, graph: Graph, logs: Array, potential: Array) -> None:
        self.graph, self.logs, self.potential = graph, logs, potential - potential[0]
        terms = self.potential.take(graph.targets)
        terms += logs
        tops = graph.maxima(terms)
        terms -= graph.leaving(tops)
        self.moves: Array = np.exp(terms, out=terms)
        totals = graph.sums(self.moves)
        self.moves /= graph.leaving(totals)
        self.growth: Array = tops - self.potential + np.log(totals)
        self.spread = float(np.ptp(self.growth))
        self.rounding = 4 * EPSILON * float(1 + np.abs(tops).max() + np.abs(self.potential).max())

    @cached_property
    def _bordered(self) -> Callable[..., Array]:
        return _solver(self.graph, self.moves, bordered=True)

    def poisson(self, right: Array) -> tuple[float, Array]:
        """The constant c and the function h, 0 at the first state, with h − Qh + c = right."""
        found = self._bordered(right)
        return float(found[0]), np.concatenate([[0.0], found[1:]])

    def _moved(self, step: Array) -> ScaledMatrix:
        return ScaledMatrix(self.graph, self.logs, self.potential + step)

    def powered(self) -> ScaledMatrix:
        matrix, growth = self.graph.matrix(self.moves), np.exp(self.growth - self.growth.max())
        vector = np.ones(self.graph.size)
        for _ in range(60):
            before, vector = vector, growth * (matrix @ vector)
            vector /= vector.max()
            if np.ptp(vector / before) < 4 * EPSILON:
                break
        return self._moved(np.log(vector))

    def newton(self) -> ScaledMatrix:
        return self._moved(self.poisson(self.growth - self.growth[0])[1])

    def inverse_iterated(self) -> ScaledMatrix:
        """Noda's step, which always lowers the upper bound."""
        shrink = np.exp(self.growth - self.growth.max() - 8 * EPSILON)[self.graph.sources]
        solve = _solver(self.graph, self.moves * shrink, bordered=False)
        return self._moved(np.log(solve(np.ones(self.graph.size))))


def _balanced(graph: Graph, logs: Array) -> ScaledMatrix:
    """Scaled by the max-plus eigenvector, which the true one approaches as the entries spread."""
    policy = best_policy(graph, logs, 1e-9 * (1 + float(np.abs(logs).max())))
    return ScaledMatrix(graph, logs, follow(graph, policy, logs)[1])


def perron_floats(graph: Graph, logs: Array, guess: Array | None = None) -> ScaledMatrix:
    with np.errstate(all="ignore"):
        best = ScaledMatrix(graph, logs, np.zeros(graph.size) if guess is None else guess)
        if len(logs) > max(_SMALL, graph.size) ** 2 / 10 and (new := best.powered()).spread < 1:
            best = new
        if best.spread > 2 and (new := _balanced(graph, logs)).spread < best.spread:
            best = new
        current = best
        for _ in range(_MOST_STEPS):
            if best.spread <= best.rounding:
                break
            new = current.newton()
            if not (new.spread < current.spread or new.growth.max() < current.growth.max()):
                if best.spread < 100 * best.rounding:
                    break
                new = current.inverse_iterated()
            if not np.isfinite(new.spread):
                break
            current, best = new, new if new.spread < best.spread else best
        return best


def log_stationary(graph: Graph, moves: Array) -> Array:
    """The stationary distribution, with all the digits of even its rarest states.

    Where a plain solve would lose them, states are censored one by one, which subtracts nothing
    (Grassmann, Taksar and Heyman's algorithm).
    """
    matrix = graph.matrix(moves)
    if graph.size > _SMALL and matrix.min(axis=0).sum() > 1e-4:  # Then it mixes quickly.
        found = _solver(graph, moves, bordered=True)(np.eye(1, graph.size)[0], True)
        if found.min() > 1e-8:
            rough: Array = np.log(found)
            return rough
    exits, logs = np.ones(graph.size), np.zeros(graph.size)
    for k in range(graph.size - 1, 0, -1):
        exits[k] = max(matrix[k, :k].sum(), 1e-300)
        entering = np.flatnonzero(matrix[:k, k])
        matrix[entering, :k] += np.outer(matrix[entering, k], matrix[k, :k] / exits[k])
    with np.errstate(divide="ignore"):
        for k in range(1, graph.size):
            logs[k] = log_sum_exp(logs[:k] + np.log(matrix[:k, k])) - np.log(exits[k])
    logs -= log_sum_exp(logs)
    return logs


def _solved(system: Values, right: Values, rigorous: bool = True) -> Values:
    if not len(right):
        return right
    found = arb_mat(system.tolist()).solve(
        arb_mat(len(right), 1, right.tolist()),
        nonstop=True,
        algorithm="precond" if rigorous else "approx",
    )
    return np.array(found.entries(), dtype=object)


class PerronEnclosure:
    """Balls that are proved to hold the Perron root and vector. Use it inside `precision`."""

    def __init__(self, graph: Graph, logs: Values, guess: Array, bits: int) -> None:
        self.graph = graph
        self._identity = np.eye(graph.size, dtype=int).astype(object)
        potential = np.array([arb(value) for value in guess], dtype=object)
        middles = np.array([value.mid() for value in logs], dtype=object)
        potential = self._polished(middles, potential, bits)
        entries = np.exp(logs + potential[graph.targets] - potential[graph.sources])
        rows = graph.sums(entries)
        root = min(row.lower() for row in rows).union(max(row.upper() for row in rows))
        vector = self._vector(entries / root)
        self.log_root: arb = root.log()
        self.potential: Values = potential + np.log(vector)
        self.moves: Values = entries * vector[graph.targets] / (vector * root)[graph.sources]

    def _resolvent(self, entries: Values, bits: int) -> Values:
        top = max(row.mid() for row in self.graph.sums(entries)) * (1 + arb(2) ** (8 - bits))
        system: Values = self._identity - self.graph.matrix(entries / top)
        return system

    def _polished(self, logs: Values, potential: Values, bits: int) -> Values:
        """Noda's iteration on midpoints; it also finds the state that the chain visits most."""
        graph, ones = self.graph, np.ones(self.graph.size, dtype=int).astype(object)
        for _ in range(bits):
            entries = np.exp(logs + potential[graph.targets] - potential[graph.sources])
            rows = graph.sums(entries)
            system = self._resolvent(entries, bits)
            if not any(abs(row / rows[0] - 1) > arb(2) ** (12 - bits) for row in rows):
                break
            step = _solved(system, ones, rigorous=False)
            if not all(value > 0 for value in step):
                break
            potential = np.array([v.mid() for v in potential + np.log(step / step[0])])
        visits = _solved(system.T, ones, rigorous=False)
        self._pivot = max(range(graph.size), key=lambda i: abs(visits.item(i).mid()))
        return potential

    def _vector(self, entries: Values) -> Values:
        """With the root known, the other components solve a regular system in the pivot's."""
        system = self._identity - self.graph.matrix(entries)
        others = np.delete(np.arange(self.graph.size), self._pivot)
        vector = np.full(self.graph.size, arb(1), dtype=object)
        vector[others] = _solved(system[np.ix_(others, others)], -system[others, self._pivot])
        return vector

    def poisson(self, right: Values) -> tuple[arb, Values]:
        system = self._identity - self.graph.matrix(self.moves)
        system[:, 0] = 1
        found = _solved(system, right)
        return found[0], np.concatenate([[arb(0)], found[1:]])
