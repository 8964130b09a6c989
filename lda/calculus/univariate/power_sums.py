"""Sums of real powers of a positive variable, Σ c·tᵖ, whose zeros Rolle's theorem isolates."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import sympy
from flint import arb
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import ONE, ascending, longest_bits, order, sign, ties
from lda.calculus.arithmetic.implicit import (
    ImplicitConstant,
    Trial,
    is_certified,
    is_closed,
    is_costly,
    is_limited,
)
from lda.calculus.univariate.roots import Root, root

_MOST_TERMS = 12
_HIGHEST_POWER = 200
_LONGEST_RADICAND = 4000
"""In bits. SymPy raises the factors of a base to powers as high as the exponent's denominator."""


class Alias(ImplicitConstant):
    """A constant that SymPy must leave alone, as it would try to factor its powers."""

    def __init__(self, base: Expr, exponent: Expr, **_: bool) -> None:
        self.base, self.exponent = base, exponent
        self.certified, self.limited = is_certified(base), is_limited(base)
        self.costly = is_costly(base)

    def enclose(self, bits: int) -> arb:
        base = ball(self.base, bits)
        return base if self.exponent == 1 else base ** ball(self.exponent, bits)


@functools.lru_cache(maxsize=4096)
def _alias(base: Expr, exponent: Expr) -> Expr:
    return Alias(base, exponent, positive=True)


def _is_cheap(base: Expr, exponents: Iterable[Expr]) -> bool:
    bits = max(longest_bits(base), 1)
    degrees = [p.q for p in exponents if p.is_Rational and p.q > 2]
    return bool(base == 1 or max(degrees, default=0) * bits <= _LONGEST_RADICAND)


def _power(base: Expr, exponent: Expr) -> Expr:
    """In the open if that is a fraction, a square root or a formula in free parameters."""
    if exponent in (1, 2) or base == 1 or (base + exponent).has(Trial):
        return base**exponent
    if base.is_Rational and exponent.is_Rational and max(exponent.p, exponent.q) <= 12:
        power = base**exponent if _is_cheap(base, [exponent]) else None
        if power is not None and (power**2).is_Rational:
            return power
    return _alias(base, exponent)


def inert(point: Expr, formula: Expr) -> Expr:
    """A point that is safe to put into this formula: itself, or else an alias."""
    powers = [p.exp for p in formula.atoms(sympy.Pow) if p.base.free_symbols]
    if point.is_infinite or point == 0 or point.free_symbols or _is_cheap(point, powers):
        return point
    return _alias(point, sympy.S.One)


def closed_at(formula: Expr, variable: Expr, point: Expr) -> Expr:
    """The formula at a point; free of aliases, if SymPy can afford the powers that this takes."""
    if not isinstance(point, Alias):
        return formula.xreplace({variable: point})
    nodes = {variable, *(p for p in formula.atoms(sympy.Pow) if p.base == variable)}
    exponents = {node: point.exponent * node.as_base_exp()[1] for node in nodes}
    base = point.base
    is_small = base.is_Rational and max(base.p, base.q) < 2**24
    is_moderate = all(p.is_Rational and abs(p) <= _HIGHEST_POWER for p in exponents.values())
    if not (is_moderate and is_closed(base) and (is_small or _is_cheap(base, exponents.values()))):
        return formula.xreplace({variable: point})
    primes = sympy.factorrat(base) if is_small else {base: 1}  # They keep each radicand short.
    powers = {
        node: sympy.Mul(*(sympy.S(prime) ** (k * p) for prime, k in primes.items()))
        for node, p in exponents.items()
    }
    return formula.xreplace(powers)


@dataclass(frozen=True)
class PowerSum:
    """`terms` are pairs of an exponent and a coefficient, by rising exponent.

    >>> t = sympy.Symbol("t", real=True)
    >>> PowerSum.of((1 + 3 * t) / sympy.sqrt(t), t).slope.zeros(sympy.S.Zero, oo)
    [1/3]
    """

    variable: Expr
    terms: tuple[tuple[Expr, Expr], ...]

    @classmethod
    def of(cls, formula: Expr, variable: Expr) -> PowerSum | None:
        found = None if formula.has(oo, -oo, sympy.nan, sympy.zoo) else _terms(formula, variable)
        if found is None:
            return None
        terms = ascending([(p, c) for p, c in found.items() if not ties(c)], lambda t: t[0])
        return cls(variable, tuple(terms)) if len(terms) <= _MOST_TERMS else None

    @property
    def formula(self) -> Expr:
        return sympy.Add(*(c * self.variable**p for p, c in self.terms))

    @property
    def slope(self) -> PowerSum:
        return PowerSum(self.variable, tuple((p - 1, c * p) for p, c in self.terms if p != 0))

    @property
    def antiderivative(self) -> Expr:
        t = self.variable
        return sympy.Add(
            *(c * (sympy.log(t) if p == -1 else t ** (p + 1) / (p + 1)) for p, c in self.terms)
        )

    def _leading(self, point: Expr) -> tuple[Expr, Expr]:
        return self.terms[0 if point == 0 else -1]

    def at(self, point: Expr) -> Expr:
        """The value, or at 0 and ∞ the limit."""
        if not self.terms:
            return sympy.S.Zero
        if point != 0 and point != oo:
            return self.formula.xreplace({self.variable: inert(point, self.formula)})
        exponent, coefficient = self._leading(point)
        growth = order(exponent, sympy.S.Zero) * (-1 if point == 0 else 1)
        if growth > 0:
            return (sign(coefficient) or 0) * oo
        return coefficient if growth == 0 else sympy.S.Zero

    def sign_at(self, point: Expr) -> int:
        if not self.terms:
            return 0
        if point == 0 or point == oo:
            return sign(self._leading(point)[1]) or 0
        value = self.at(point)
        return 0 if ties(value) else sign(value) or 0

    def signs(self, low: Expr, high: Expr) -> tuple[list[Expr], list[int]]:
        """Where it changes sign strictly between low and high, and its signs around there."""
        lowest = self.terms[0][0] if self.terms else 0
        reduced = PowerSum(self.variable, tuple((p - lowest, c) for p, c in self.terms))
        turns = reduced.slope.zeros(low, high) if len(self.terms) > 2 else []
        marked = [(point, reduced.sign_at(point)) for point in (low, *turns, high)]
        signed = [(point, side) for point, side in marked if side]
        changes = [(a, b, side) for (a, before), (b, side) in pairwise(signed) if side != before]
        found = [reduced._zero(*change) for change in changes]
        return found, [signed[0][1] if signed else 0, *(side for _, _, side in changes)]

    def zeros(self, low: Expr, high: Expr) -> list[Expr]:
        return self.signs(low, high)[0]

    def _zero(self, low: Expr, high: Expr, rising: int) -> Expr:
        if len(self.terms) == 2:
            (_, constant), (exponent, coefficient) = self.terms
            return _power(-constant / coefficient, 1 / exponent)
        is_simple = all((2 * p).is_Integer and c.is_Rational for p, c in self.terms)
        return (root if is_simple else Root)(rising * self.formula, self.variable, low, high, ONE)


def _terms(formula: Expr, variable: Expr) -> dict[Expr, Expr] | None:
    if not formula.has(variable):
        return {sympy.S.Zero: formula}
    if formula == variable:
        return {ONE: ONE}
    if formula.is_Pow and not formula.exp.has(variable):
        base = _terms(formula.base, variable)
        if base is not None and len(base) == 1:
            return {sympy.expand(p * formula.exp): c**formula.exp for p, c in base.items()}
        if base is None or not (formula.exp.is_Integer and 0 < formula.exp <= _MOST_TERMS):
            return None
        return functools.reduce(_product, [base] * int(formula.exp))
    if not (formula.is_Add or formula.is_Mul):
        return None
    parts = [part for a in formula.args if (part := _terms(a, variable)) is not None]
    if len(parts) < len(formula.args):
        return None
    if formula.is_Mul:
        return functools.reduce(_product, parts)
    return _collected(term for part in parts for term in part.items())


def _collected(terms: Iterable[tuple[Expr, Expr]]) -> dict[Expr, Expr]:
    total: dict[Expr, Expr] = {}
    for exponent, coefficient in terms:
        total[exponent] = total.get(exponent, 0) + coefficient
    return total


def _product(first: dict[Expr, Expr], second: dict[Expr, Expr]) -> dict[Expr, Expr]:
    return _collected((p + q, c * d) for p, c in first.items() for q, d in second.items())
