"""A smooth formula in several variables with two derivatives: exactly, in balls and in floats."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.constants import ZERO, ties, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import ImplicitFunction, Measured, is_closed
from lda.calculus.integration.tanh_sinh import TanhSinhFunction
from lda.calculus.univariate.limits import value_at
from lda.errors import PrecisionError

Jet = tuple[float, Array, Array]
"""A value, a gradient and a Hessian."""
Polynomial = dict[tuple[int, ...], Expr]
_Coefficients = tuple[arb, list[arb], dict[tuple[int, ...], arb]]
_NEAR_ZERO = 1e-3
"""Nearer than this to a removable singularity, floats lose half their digits."""


def snapped(constant: Expr) -> Expr:
    """0 for a numerical constant that ties with 0, as symmetry makes many do."""
    is_implicit = not is_closed(constant) and not constant.has(Measured)
    return ZERO if is_implicit and ties(constant) else constant


def _quadratic(node: Expr, index: dict[Expr, int]) -> Polynomial | None:
    """The coefficient of each monomial, if the degree is at most 2."""
    if node in index:
        return {(index[node],): sympy.S.One}
    if node.is_Number or index.keys().isdisjoint(node.free_symbols):
        return {(): node}
    square = node.is_Pow and node.exp == 2
    if not (square or node.is_Add or node.is_Mul):
        return None
    parts = []
    for operand in [node.base] * 2 if square else node.args:
        if (part := _quadratic(operand, index)) is None:
            return None
        parts.append(part)
    if node.is_Add:
        return _collected(term for part in parts for term in part.items())
    if sum(max(map(len, part), default=0) for part in parts) > 2:
        return None
    return functools.reduce(_product, parts)


def _product(first: Polynomial, second: Polynomial) -> Polynomial:
    pairs = itertools.product(first.items(), second.items())
    return _collected((tuple(sorted(a + b)), c * d) for (a, c), (b, d) in pairs)


def _collected(terms: Iterable[tuple[tuple[int, ...], Expr]]) -> Polynomial:
    groups = defaultdict(list)
    for monomial, coefficient in terms:
        groups[monomial].append(coefficient)
    sums = ((m, group[0] if len(group) == 1 else sympy.Add(*group)) for m, group in groups.items())
    return {monomial: total for monomial, total in sums if total != 0}


def _uncancelled(formula: Expr) -> Expr:
    """SymPy writes erfc(−z) as 2 − erfc(z), which loses every digit of a far tail."""
    sums = formula.atoms(sympy.Add)
    tails = [e for e in formula.atoms(sympy.erfc) if 2 - e in sums or e - 2 in sums]
    return formula.xreplace({e: 2 - sympy.erfc(-e.args[0], evaluate=False) for e in tails})


@functools.cache
def _slot(index: int) -> Expr:
    return sympy.Dummy(real=True)


@functools.lru_cache(maxsize=256)
def _derivatives(formula: Expr, size: int) -> list[Expr]:
    """A formula in the first slots, its gradient, and the upper triangle of its Hessian."""
    gradient = [formula.diff(_slot(i)) for i in range(size)]
    pairs = itertools.combinations_with_replacement(range(size), 2)
    return [formula, *gradient, *(gradient[i].diff(_slot(j)) for i, j in pairs)]


class Block:
    """The terms that are not quadratic and that share variables."""

    def __init__(self, formula: Expr, indices: list[int], variables: Sequence[Expr]) -> None:
        self.formula, self.indices = formula, indices
        self.variables = [variables[i] for i in indices]
        self.pairs = list(itertools.combinations_with_replacement(range(len(indices)), 2))
        # Coordinates with equal laws give blocks that differ only in their names.
        slots = [_slot(i) for i in range(len(indices))]
        renamed = formula.xreplace(dict(zip(self.variables, slots, strict=True)))
        self._derivatives, self._slots = _derivatives(renamed, len(slots)), slots
        self._formulas = [_uncancelled(f) for f in self._derivatives]
        self._balls = BallFunction(self._formulas, slots)
        self.numeric = bool(formula.has(ImplicitFunction))
        self._floats = TanhSinhFunction(self._formulas, slots)
        self.vectorised = self._floats.possible
        self._value = BallFunction(self._formulas[:1], slots)
        self.ceiling = functools.lru_cache(maxsize=1 << 14)(self._ceiling)
        self.at = functools.lru_cache(maxsize=4096)(self._at)
        self.work = 0

    @functools.cached_property
    def gradient(self) -> list[Expr]:
        names = dict(zip(self._slots, self.variables, strict=True))
        return [slope.xreplace(names) for slope in self._derivatives[1 : len(names) + 1]]

    def balls(self, point: Sequence[arb], bits: int) -> list[arb]:
        """The value, the gradient and the upper triangle of the Hessian."""
        found = self._balls(point, bits)
        if not self.numeric and all(p.is_exact() for p in point):
            if not all(value.is_finite() for value in found) and any(p == 0 for p in point):
                # A removable singularity: step off it by less than the precision can show.
                step = arb(2) ** -bits
                moved = [(i + 1) * step if p == 0 else p for i, p in enumerate(point)]
                return [v + arb(0, 64 * step) for v in self._balls(moved, 5 * bits)]
            if not all(v.rad() < arb(2) ** (32 - bits) * (1 + abs(v.mid())) for v in found):
                return self._balls(point, 4 * bits)
        return found

    def _ceiling(self, point: tuple[float, ...]) -> float:
        """The upper end of a ball around its value."""
        exact = list(map(arb, point))
        (value,) = self._value(exact, 96)
        if not value.rad() < 1e-16 * (1 + abs(value)):
            value = self.balls(exact, 96)[0]
        return float(value) + float(value.rad()) if value.is_finite() else math.inf

    def _at(self, point: tuple[float, ...]) -> Array:
        if self.numeric and self.vectorised:
            values = self._floats(np.array(point)[:, None])[:, 0]
            if np.isfinite(values).all():
                return values
        self.work += 1
        try:
            found = self.balls(list(map(arb, point)), 64 if self.numeric else 96)
        except PrecisionError:
            return np.full(len(self._formulas), np.nan)
        sure = (v.is_finite() and not v.rad() > 1e-6 * (1 + abs(v)) for v in found)
        return np.array([float(v) if ok else np.nan for v, ok in zip(found, sure, strict=True)])

    @functools.cached_property
    def _singular(self) -> bool:
        return not np.isfinite(self._floats(np.zeros((len(self.indices), 1)))).all()

    def many(self, points: Array) -> Array:
        """As `at`, for points in columns. Arb steps in where floats fail."""
        if self.vectorised:
            values = self._floats(points)
            if self.numeric:  # Arb's quadrature is too slow for so many points.
                return values
            doubtful = ~np.isfinite(values).all(axis=0)
            if self._singular:
                doubtful |= np.abs(points).min(axis=0) < _NEAR_ZERO
        else:
            values = np.empty((len(self._formulas), points.shape[1]))
            doubtful = np.ones(points.shape[1], dtype=bool)
        for k in np.flatnonzero(doubtful):
            values[:, k] = self.at(tuple(points[:, k].tolist()))
        return values

    def exact(self, formula: Expr, point: Sequence[Expr]) -> Expr:
        """One of its formulas at a point of all the variables."""
        for variable, i in zip(self.variables, self.indices, strict=True):
            formula = _value_at(formula, variable, point[i])
        return formula


_value_at = functools.lru_cache(maxsize=512)(value_at)


def _blocks(terms: list[Expr], variables: Sequence[Expr]) -> list[Block]:
    groups: list[tuple[set[int], list[Expr]]] = []
    for term in terms:
        present = term.free_symbols
        own, members = {i for i, v in enumerate(variables) if v in present}, [term]
        for group in [group for group in groups if group[0] & own]:
            groups.remove(group)
            own, members = own | group[0], members + group[1]
        groups.append((own, members))
    return [Block(sympy.Add(*members), sorted(own), variables) for own, members in groups]


class Smooth:
    """A quadratic polynomial, which is kept as its coefficients, plus blocks of other terms."""

    def __init__(self, formula: Expr, variables: Sequence[Expr]) -> None:
        self.formula, self.variables = formula, tuple(variables)
        index = {variable: i for i, variable in enumerate(variables)}
        terms = [(term, _quadratic(term, index)) for term in sympy.Add.make_args(formula)]
        collected = _collected(item for _, part in terms if part for item in part.items())
        self.polynomial = {m: c for m, c in collected.items() if snapped(c) != 0}
        self.blocks = _blocks([term for term, part in terms if part is None], variables)
        self.used = frozenset(
            itertools.chain(*self.polynomial, *(block.indices for block in self.blocks))
        )
        self.is_quadratic = not self.blocks
        self.is_linear = self.is_quadratic and all(len(m) < 2 for m in self.polynomial)
        self.constant = self.polynomial.get((), ZERO)
        self.slopes = [self.polynomial.get((i,), ZERO) for i in range(len(variables))]
        self.curvature: dict[tuple[int, ...], Expr] = {}
        """The Hessian of the polynomial, by (row, column), without its zeros."""
        for pair, coefficient in self.polynomial.items():
            if len(pair) == 2:
                entry = 2 * coefficient if pair[0] == pair[1] else coefficient
                self.curvature[pair] = self.curvature[pair[::-1]] = entry
        self._by_bits: dict[int, _Coefficients] = {}

    @functools.cached_property
    def coefficients(self) -> Jet:
        """The jet of the polynomial at 0."""
        hessian = np.zeros((len(self.variables),) * 2)
        for pair, entry in self.curvature.items():
            hessian[pair] = to_float(entry)
        return to_float(self.constant), np.array(list(map(to_float, self.slopes))), hessian

    def jet(self, point: Array) -> Jet:
        """nan where the formula is undefined."""
        constant, slopes, hessian = self.coefficients
        if self.is_linear:
            return constant + float(slopes @ point), slopes, hessian
        gradient = slopes + hessian @ point
        value = constant + float((slopes + gradient) @ point) / 2
        hessian = hessian.copy() if self.blocks else hessian
        for block in self.blocks:
            found = block.at(tuple(point[block.indices].tolist()))
            value += float(found[0])
            _accumulate(block, found, gradient, hessian)
        return value, gradient, hessian

    def jets(self, points: Array, indices: Sequence[int]) -> tuple[Array, Array, Array]:
        """For points in columns: values, and the derivatives in some of the variables."""
        constant, slopes, hessian = self.coefficients
        gradients = slopes[:, None] + hessian @ points
        values = constant + ((slopes[:, None] + gradients) * points).sum(axis=0) / 2
        hessians = np.repeat(hessian[:, :, None], points.shape[1], axis=2)
        for block in self.blocks:
            own = points[block.indices]
            fixed = set(block.indices).isdisjoint(indices) and own.size
            found = block.at(tuple(own[:, 0].tolist()))[:, None] if fixed else block.many(own)
            values += found[0]
            _accumulate(block, found, gradients, hessians)
        return values, gradients[list(indices)], hessians[np.ix_(indices, indices)]

    @property
    def work(self) -> int:
        """How many jets of one block Arb has worked out so far, where floats could not."""
        return max((block.work for block in self.blocks), default=0)

    def _coefficient_balls(self, bits: int) -> _Coefficients:
        if bits not in self._by_bits:
            slopes = [ball(slope, bits) for slope in self.slopes]
            curvature = {pair: ball(entry, bits) for pair, entry in self.curvature.items()}
            self._by_bits[bits] = ball(self.constant, bits), slopes, curvature
        return self._by_bits[bits]

    def balls(self, point: Sequence[arb], indices: Sequence[int], bits: int) -> _Coefficients:
        """The jet, leaving out the blocks that hold none of these variables."""
        with precision(bits):
            constant, slopes, curvature = self._coefficient_balls(bits)
            gradient, hessian = list(slopes), defaultdict(arb, curvature)
            value = constant + sum(map(arb.__mul__, gradient, point))
            for (i, j), entry in hessian.items():
                gradient[i] += entry * point[j]
                value += entry * point[i] * point[j] / 2
            for block in self.blocks:
                if not set(block.indices).isdisjoint(indices):
                    found = block.balls([point[i] for i in block.indices], bits)
                    value += found[0]
                    _accumulate(block, found, gradient, hessian)
            return value, gradient, hessian

    def polynomial_at(self, point: Sequence[Expr]) -> Expr:
        terms = (
            sympy.Mul(coefficient, *(point[i] for i in monomial))
            for monomial, coefficient in self.polynomial.items()
            if all(point[i] != 0 for i in monomial)
        )
        return sympy.Add(*terms)

    def value_at(self, point: Sequence[Expr]) -> Expr:
        others = (block.exact(block.formula, point) for block in self.blocks)
        return self.polynomial_at(point) + sympy.Add(*others)

    def gradient_at(self, point: Sequence[Expr], indices: Iterable[int]) -> list[Expr]:
        terms = {i: [self.slopes[i]] for i in indices}
        for (i, j), entry in self.curvature.items():
            if i in terms and point[j] != 0:
                terms[i].append(entry * point[j])
        for block in self.blocks:
            for i, formula in zip(block.indices, block.gradient, strict=True):
                if i in terms:
                    terms[i].append(block.exact(formula, point))
        return [sympy.Add(*parts) for parts in terms.values()]


def _accumulate(
    block: Block,
    found: Array | list[arb],
    gradient: Array | list[arb],
    hessian: Array | dict[tuple[int, ...], arb],
) -> None:
    """Add the derivatives among a block's values to those of the whole formula."""
    size = len(block.indices)
    for i, entry in zip(block.indices, found[1 : 1 + size], strict=True):
        gradient[i] += entry
    for (a, b), entry in zip(block.pairs, found[1 + size :], strict=True):
        i, j = block.indices[a], block.indices[b]
        hessian[i, j] += entry
        if i != j:
            hessian[j, i] += entry
