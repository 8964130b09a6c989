"""The sum along n steps of a finite chain, whose transform is start · M(z)ⁿ · 1."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import sympy
from flint import acb, acb_mat, arb, arb_mat
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.inversion.nodes import EPSILON, Complexes, Nodes, log
from lda.calculus.inversion.tables import Allowance, Table
from lda.models.core.support import Lattice, Support
from lda.models.markov.additive import Markov
from lda.theory.exact.laws import refusal, transform_of
from lda.theory.exact.leaves import exactly, lattice_through
from lda.theory.exact.transform import Evaluation, Transform

_MOST_BALL_STATES = 12
_LARGEST_BLOCK = 1 << 19
"""Entries of matrices that are held at once."""
_MOST_COST = 2e4
"""Microseconds for one node. A hundred or so are needed, and as many to find the saddle point."""


class ChainSum(Transform):
    """`laws` has the transform of each of the chain's laws, or None to leave its edges out."""

    def __init__(self, model: Markov, n: int, laws: Sequence[Transform | None]) -> None:
        self._model, self._n, self._laws = model, n, laws
        self._graph, self._labels = model.chain.graph, model.rewards.labels
        self.parts = [law for law in laws if law]
        points = model.rewards.points[:, 0]
        self._points = np.array([*map(to_float, points)]) if points.dtype == object else points
        size, edges = model.size, len(self._labels)
        self._costs = n * (0.012 * edges + 0.1), math.log2(2 * n) * (0.3 + size**3 / 1500)
        """For each node in floats: step by step, and by squaring."""
        if min(self._costs) > _MOST_COST:
            raise refusal(f"a chain of {size} states over so many steps")
        self.support = self._support()

    @property
    def float_cost(self) -> float:
        return super().float_cost + min(self._costs)

    @property
    def _has_balls(self) -> bool:
        return self._model.size <= _MOST_BALL_STATES and self._model.chain.is_exact

    @property
    def ball_cost(self) -> float:
        size = self._model.size
        own = 20 + 3 * size**2 + math.log2(2 * self._n) * size**3 / 4
        return super().ball_cost + own if self._has_balls else math.inf

    @property
    def is_proved(self) -> bool:
        return self._has_balls and super().is_proved

    def _farthest(self, side: int) -> float:
        """The largest of side·Sₙ over all paths: the n-th power in the algebra of max and plus."""
        ends = [side * to_float(law.support.end(side)) if law else -math.inf for law in self._laws]
        gains = np.append(side * self._points, ends)[self._labels]
        best, graph = np.where(self._model.initial > 0, 0, -math.inf), self._graph
        if self._costs[0] < self._costs[1] or self._n < graph.size:
            for _ in range(self._n):
                best, before = np.full(graph.size, -math.inf), best
                np.fmax.at(best, graph.targets, before[graph.sources] + gains)
            return float(best.max())

        def product(rows: Array, matrix: Array) -> Array:
            return np.array([np.fmax.reduce(r[:, None] + matrix, initial=-math.inf) for r in rows])

        matrix, rows = graph.matrix(gains, -math.inf), best[None]
        for bit in reversed(f"{self._n:b}"):
            rows, matrix = product(rows, matrix) if bit == "1" else rows, product(matrix, matrix)
        return float(rows.max())

    def _support(self) -> Support:
        rewards = self._model.rewards
        lattices = [part.support.atoms or Lattice(ZERO, None) for part in self.parts]
        if count := len(self._points):
            listed = rewards.has_few_values and [rewards.point(k)[0] for k in range(count)]
            lattices.append(lattice_through(listed) if listed else Lattice(ZERO, None))
        one = functools.reduce(Lattice.__or__, lattices)
        lattice = Lattice(self._n * one.origin, one.span)

        def end(side: int) -> Expr:
            found = side * self._farthest(side)
            if math.isinf(found) or one.span == 0:
                return sympy.sympify(found) if math.isinf(found) else lattice.origin
            if one.span is None or EPSILON * 1e3 * abs(found) > to_float(one.span):
                return sympy.Rational(found + side * abs(found) * 1e3 * EPSILON)
            steps = round((found - to_float(lattice.origin)) / to_float(one.span))
            return lattice.origin + one.span * steps

        discrete = all(part.support.discrete for part in self.parts)
        return Support(end(-1), end(1), atoms=lattice, discrete=discrete)

    def _atomic(self) -> Transform | None:
        laws = [law and law.atomic for law in self._laws]
        if not (len(self._points) or any(laws)):
            return None
        found = ChainSum(self._model, self._n, laws)
        return found if found.support.high != -sympy.oo else None

    def fold(self, leaf: Evaluation, nodes: Nodes) -> Complexes:
        drawn = [law.fold(leaf, nodes) if law else None for law in self._laws]
        if nodes.in_balls and self._has_balls:
            return self._in_balls(nodes, drawn)
        z = nodes.z.astype(complex)
        columns = [z * 0 - math.inf if row is None else row.astype(complex) for row in drawn]
        table = np.column_stack([z, *columns])
        size = len(self._labels) if self._costs[0] < self._costs[1] else self._model.size**2
        blocks = np.array_split(table, min(len(z), 1 + len(z) * size // _LARGEST_BLOCK))
        found = np.concatenate([self._in_floats(block) for block in blocks])
        return np.array([*map(acb, found.tolist())]) if nodes.in_balls else found

    def _in_floats(self, block: Complexes) -> Complexes:
        """Each row holds z, and then Λ(z) of each law. Every product is rescaled."""
        graph, count = self._graph, len(block)
        logs = np.hstack([np.outer(block[:, 0], self._points), block[:, 1:]])
        top = logs.real.max(axis=1)
        entries = np.exp(logs - top[:, None])[:, self._labels] * self._model.chain.floats
        rows, scale = np.tile(self._model.initial + 0j, (count, 1, 1)), self._n * top

        def rescaled(values: Complexes, logarithm: Array) -> tuple[Complexes, Array]:
            sizes = np.abs(values).max(axis=(1, 2)).clip(1e-300)
            return values / sizes[:, None, None], logarithm + np.log(sizes)

        if self._costs[0] < self._costs[1]:
            order = np.argsort(graph.targets, kind="stable")
            starts = np.searchsorted(graph.targets[order], np.arange(graph.size))
            entries, sources = entries[:, None, order], graph.sources[order]
            for _ in range(self._n):
                flows = np.add.reduceat(rows[:, :, sources] * entries, starts, axis=2)
                rows, scale = rescaled(flows, scale)
        else:
            matrices, own = np.zeros((count, graph.size, graph.size), complex), np.zeros(count)
            matrices[:, graph.sources, graph.targets] = entries
            for bit in reversed(f"{self._n:b}"):
                if bit == "1":
                    rows, scale = rescaled(rows @ matrices, scale + own)
                matrices, own = rescaled(matrices @ matrices, 2 * own)
        found: Complexes = np.log(rows.sum(axis=(1, 2))) + scale
        return found

    def _start(self, chances: Complexes) -> acb_mat:
        start, size = self._model.start, self._model.size
        if isinstance(start, Expr):
            start = [ONE * (state == int(start)) for state in range(size)]
        if start is not None:
            return acb_mat([[*map(exactly, start)]])
        balance = self._graph.matrix(chances).T - np.eye(size, dtype=int)
        balance[0] = 1
        first = arb_mat(size, 1, [1] + [0] * (size - 1))
        return acb_mat(arb_mat(balance.tolist()).solve(first).transpose())

    def _in_balls(self, nodes: Nodes, drawn: Sequence[Complexes | None]) -> Complexes:
        model = self._model
        chances = np.array([*map(exactly, model.chain.probabilities)])
        factors = [np.exp(nodes.z * exactly(point)) for point in model.rewards.points[:, 0]]
        factors += [nodes.z * 0 if row is None else np.exp(row) for row in drawn]
        start, ones = self._start(chances), acb_mat(model.size, 1, [1] * model.size)
        matrices = (self._graph.matrix(row[self._labels] * chances) for row in np.array(factors).T)
        return log(
            np.array([(start * acb_mat(m.tolist()) ** self._n * ones)[0, 0] for m in matrices])
        )

    def own_rounding(self, theta: arb) -> float:
        steps = 6 + 2 * abs(float(theta)) * np.abs(self._points).max(initial=0)
        drawn = 0 if self._has_balls else sum(part.rounding(theta) for part in self.parts)
        return float(self._n * (EPSILON * steps / 2 + drawn))

    def table(self, theta: float, allowance: Allowance) -> Table:
        """The table of the sum so far in each state, carried forward step by step."""
        unit, graph, rewards = Table.unit(theta), self._graph, self._model.rewards
        allowance.spend(self._n * len(self._labels))
        exact = (rewards.point(k)[0] for k in range(len(self._points)))
        steps: list[Table | None] = [Table.of(theta, x, np.zeros(1), np.zeros(1)) for x in exact]
        steps += [law.table(theta, allowance) if law else None for law in self._laws]
        edges = [
            *zip(graph.sources, graph.targets, self._labels, self._model.chain.floats, strict=True)
        ]
        now = {i: unit.times(math.log(p)) for i, p in enumerate(self._model.initial) if p}
        for _ in range(self._n):
            arriving: dict[int, list[Table]] = {}
            for source, target, label, chance in edges:
                if source in now and (step := steps[label]):
                    moved = now[source].convolved(step, allowance).times(math.log(chance))
                    arriving.setdefault(target, []).append(moved)
            now = {state: Table.added(tables, allowance) for state, tables in arriving.items()}
        return Table.added([*now.values()], allowance)


@transform_of.register
def _chain(law: Markov, n: int = 1) -> Transform:
    return ChainSum(law, n, [transform_of(part) for part in law.rewards.laws])
