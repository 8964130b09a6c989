"""Transforms built from others: rescaled, added, mixed and compounded."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.constants import ONE, ZERO, order, to_float
from lda.calculus.inversion.nodes import EPSILON, Complexes, Nodes, log_sum
from lda.calculus.inversion.tables import Allowance, Table
from lda.calculus.inversion.trapezoid import below
from lda.calculus.univariate.bisection import bisect
from lda.models.core.support import Lattice, Support
from lda.theory.exact.leaves import Atoms, exactly
from lda.theory.exact.transform import Evaluation, Transform


class Scaled(Transform):
    """factor·X + shift."""

    def __init__(self, part: Transform, factor: Expr, shift: Expr = ZERO) -> None:
        self.part, self.factor, self.shift = part, factor, shift
        self.parts, self.support = [part], part.support.mapped(factor, shift)

    def fold(self, leaf: Evaluation, nodes: Nodes) -> Complexes:
        found = self.part.fold(leaf, nodes.scaled(exactly(self.factor)))
        return found + nodes.z * nodes.number(self.shift) if self.shift else found

    def edge(self, side: int) -> float:
        factor = to_float(self.factor)
        return self.part.edge(side if factor > 0 else -side) / abs(factor)

    @functools.cached_property
    def unshifted(self) -> tuple[Transform, Expr]:
        part, shift = self.part.unshifted
        return Scaled(part, self.factor), self.shift + self.factor * shift

    def own_rounding(self, theta: arb) -> float:
        shifting = EPSILON * abs(float(theta * exactly(self.shift)))
        return shifting + self.part.own_rounding(theta * exactly(self.factor))

    def width(self, theta: arb, level: float, bits: int) -> float:
        factor, shift = to_float(self.factor), to_float(self.shift)
        return abs(factor) * self.part.width(theta * factor, (level - shift) / factor, bits)

    def _atomic(self) -> Transform | None:
        return self.part.atomic and Scaled(self.part.atomic, self.factor, self.shift)

    def table(self, theta: float, allowance: Allowance) -> Table:
        found = self.part.table(theta * to_float(self.factor), allowance)
        return found.mapped(self.factor, self.shift)

    def tables(self, theta: float, allowance: Allowance) -> tuple[Table, Table]:
        first, second = self.part.tables(theta * to_float(self.factor), allowance)
        return first.mapped(self.factor, self.shift), second.mapped(self.factor, ZERO)

    def recursion(self, level: Expr, side: int, effort: float) -> tuple[arb, arb] | None:
        way = side * order(self.factor, ZERO)
        found = self.part.recursion((level - self.shift) / self.factor, way, effort)
        return found and (found[0], found[1] * abs(exactly(self.factor)))


class Added(Transform):
    """The sum of independent terms."""

    def __init__(self, parts: Sequence[Transform]) -> None:
        self.parts = parts
        self.support = functools.reduce(operator.add, (part.support for part in parts))

    def fold(self, leaf: Evaluation, nodes: Nodes) -> Complexes:
        return functools.reduce(np.add, (part.fold(leaf, nodes) for part in self.parts))

    def _atomic(self) -> Transform | None:
        atoms = [part.atomic for part in self.parts if part.atomic]
        return Added(atoms) if len(atoms) == len(self.parts) else None

    def table(self, theta: float, allowance: Allowance) -> Table:
        tables = (part.table(theta, allowance) for part in self.parts)
        return functools.reduce(lambda a, b: a.convolved(b, allowance), tables)

    def tables(self, theta: float, allowance: Allowance) -> tuple[Table, Table]:
        if len(self.parts) == 1:
            return self.parts[0].tables(theta, allowance)
        first, second = (Added(self.parts[k::2]).table(theta, allowance) for k in (0, 1))
        return first, second


class Repeated(Transform):
    """The sum of n independent copies."""

    def __init__(self, part: Transform, n: int) -> None:
        self.part, self.parts, self.n = part, [part], n
        one = part.support
        atoms = one.atoms and Lattice(n * one.atoms.origin, one.atoms.span)
        self.support = Support(n * one.low, n * one.high, atoms=atoms, discrete=one.discrete)

    def fold(self, leaf: Evaluation, nodes: Nodes) -> Complexes:
        return self.part.fold(leaf, nodes) * self.n

    def width(self, theta: arb, level: float, bits: int) -> float:
        return self.part.width(theta, level, bits)

    def _atomic(self) -> Transform | None:
        return self.part.atomic and Repeated(self.part.atomic, self.n)

    def table(self, theta: float, allowance: Allowance) -> Table:
        return self.part.table(theta, allowance).power(self.n, allowance)

    def tables(self, theta: float, allowance: Allowance) -> tuple[Table, Table]:
        if self.n == 1:
            return self.part.tables(theta, allowance)
        one = self.part.table(theta, allowance)
        half = one.power(self.n // 2, allowance)
        return half.convolved(one, allowance) if self.n % 2 else half, half


class Mixed(Transform):
    """A sum of measures, each with a weight."""

    def __init__(self, parts: Sequence[Transform], weights: Sequence[Expr]) -> None:
        self.parts, self.weights = parts, weights
        self.support = Support.mixed([part.support for part in parts], weights)

    def fold(self, leaf: Evaluation, nodes: Nodes) -> Complexes:
        pairs = zip(self.parts, self.weights, strict=True)
        return log_sum([p.fold(leaf, nodes) + nodes.number(exactly(w).log()) for p, w in pairs])

    def _atomic(self) -> Transform | None:
        pairs = [(p.atomic, w) for p, w in zip(self.parts, self.weights, strict=True) if p.atomic]
        return Mixed([p for p, _ in pairs], [w for _, w in pairs]) if pairs else None

    def table(self, theta: float, allowance: Allowance) -> Table:
        pairs = zip(self.parts, self.weights, strict=True)
        tables = [p.table(theta, allowance).times(float(exactly(w).log())) for p, w in pairs]
        return Table.added(tables, allowance)


class Compounded(Transform):
    """The sum of a random number of terms. `none` is the chance that there are no terms."""

    def __init__(self, count: Transform, summand: Transform, none: Expr) -> None:
        self.count, self.summand, self.none, self.parts = count, summand, none, [count, summand]
        one = summand.support

        def end(side: int) -> Expr:
            outward = side * order(one.end(side), ZERO)
            terms = count.support.end(outward)
            return terms * one.end(side) if outward and terms != 0 else ZERO

        atoms = one.atoms and Lattice(ZERO, ZERO) | one.atoms
        self.support = Support(end(-1), end(1), atoms=atoms, discrete=one.discrete)
        self._edge = functools.cache(self._last_twist)

    def fold(self, leaf: Evaluation, nodes: Nodes) -> Complexes:
        """No node has a larger real part than the first, which lies on the real axis."""
        inner = self.summand.fold(leaf, nodes)
        theta = arb(inner[0].real)
        if not theta < self.count.edge(1):
            return inner * math.nan
        return self.count.fold(leaf, Nodes(inner, theta))

    def edge(self, side: int) -> float:
        return self._edge(side)

    def width(self, theta: arb, level: float, bits: int) -> float:
        """If it takes many terms of a smooth law to reach the level, no feature is left there."""
        mean, deviation = self.summand.moments(float(theta))
        is_smooth = not self.summand.atomic and 4 * self.summand.width(theta, 0, bits) > deviation
        if is_smooth and level * mean > 0 and level / mean * (deviation / mean) ** 2 > bits:
            return math.inf
        return super().width(theta, level, bits)

    def _last_twist(self, side: int) -> float:
        """Where Λ of the summand leaves the count's domain, if it does."""
        own, height = self.summand.edge(side), self.count.edge(1)
        if height == math.inf or own == 0 or side * order(self.support.end(side), ZERO) <= 0:
            return own

        def is_inside(u: float) -> bool:
            return bool(self.summand.log_mass(arb(side * below(own, u))) < height)

        low = next((u for u in range(0, -700, -4) if is_inside(u)), -700)
        high = next((u for u in range(low, 120, 4) if not is_inside(u)), None)
        if high is None:
            return own
        return below(own, float(bisect(lambda u: is_inside(float(u)), high - 4, high, 48)[0]))

    def _atomic(self) -> Transform | None:
        if self.summand.atomic:
            return Compounded(self.count, self.summand.atomic, self.none)
        return Atoms.of({ZERO: self.none}) if self.none != 0 else None

    def table(self, theta: float, allowance: Allowance) -> Table:
        one = self.summand.table(theta, allowance)
        counts = self.count.table(one.log_scale + theta * to_float(one.origin), allowance)
        log_chances = np.log(counts.weights) + counts.log_scale - counts.theta * counts.points
        numbers = np.rint(counts.points + to_float(counts.origin)).astype(int)
        terms, found = [], Table.unit(theta)
        for more, log_chance in zip(np.diff(numbers, prepend=0), log_chances, strict=True):
            found = found.convolved(one.power(int(more), allowance), allowance)
            terms.append(found.times(log_chance))
        whole = Table.added(terms, allowance)
        rounding = whole.rounding + counts.rounding
        return replace(whole, lost=whole.lost + counts.lost, rounding=rounding)


def reflected(transform: Transform) -> Transform:
    return Scaled(transform, -ONE)
