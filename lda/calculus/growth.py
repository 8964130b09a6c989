"""Limits at infinity from leading terms: the common cases, in a hundredth of SymPy's time."""

from __future__ import annotations

from dataclasses import dataclass

import sympy
from sympy import Expr

from lda.calculus.constants import order, sign
from lda.calculus.implicit import variables
from lda.errors import Error

_ZERO, _ONE = sympy.S.Zero, sympy.S.One


class _UndecidedError(Exception):
    """Leading terms cancel, or the formula is of another kind."""


@dataclass(frozen=True)
class _Term:
    """coefficient · xᵃ · (log x)ᵇ · (log log x)ᶜ, with powers (a, b, c).

    A `speed` of ±1 stands for a positive factor that outgrows, or vanishes faster than, any power.
    """

    coefficient: Expr
    powers: tuple[Expr, ...] = (_ZERO, _ZERO, _ZERO)
    speed: int = 0

    def against(self, other: _Term) -> int:
        if self.speed or other.speed:
            return (self.speed > other.speed) - (self.speed < other.speed)
        return next(filter(None, map(order, self.powers, other.powers)), 0)

    @property
    def trend(self) -> int:
        return self.against(_Term(_ONE))


def _sum(first: _Term, second: _Term) -> _Term:
    if larger := first.against(second):
        return first if larger > 0 else second
    total = first.coefficient + second.coefficient
    if not sign(total) or (first.speed and sign(first.coefficient) != sign(second.coefficient)):
        raise _UndecidedError
    return _Term(total, first.powers, first.speed)


def _product(first: _Term, second: _Term) -> _Term:
    if first.speed * second.speed < 0:
        raise _UndecidedError
    powers = tuple(a + b for a, b in zip(first.powers, second.powers, strict=True))
    return _Term(first.coefficient * second.coefficient, powers, first.speed or second.speed)


def _power(base: _Term, power: Expr) -> _Term:
    direction = sign(power)
    if not direction or not (power.is_Integer or sign(base.coefficient) == 1):
        raise _UndecidedError
    powers = tuple(power * p for p in base.powers)
    return _Term(base.coefficient**power, powers, direction * base.speed)


def _logarithm(inner: _Term) -> _Term:
    if inner.speed or sign(inner.coefficient) != 1:
        raise _UndecidedError
    if sign(inner.powers[0]):
        return _Term(inner.powers[0], (_ZERO, _ONE, _ZERO))
    if sign(inner.powers[1]):
        return _Term(inner.powers[1], (_ZERO, _ZERO, _ONE))
    if inner.trend or not sign(inner.coefficient - 1):
        raise _UndecidedError
    return _Term(sympy.log(inner.coefficient))


def _exponential(inner: _Term) -> _Term:
    if inner.trend <= 0:
        return _Term(_ONE if inner.trend else sympy.exp(inner.coefficient))
    if inner.against(_Term(_ONE, (_ZERO, _ONE, _ZERO))) <= 0:
        raise _UndecidedError
    return _Term(_ONE, speed=sign(inner.coefficient) or 0)


def _leading(formula: Expr, x: Expr) -> _Term:
    if not formula.has(x):
        if not sign(formula):
            raise _UndecidedError
        return _Term(formula)
    if formula == x:
        return _Term(_ONE, (_ONE, _ZERO, _ZERO))
    if formula.is_Add or formula.is_Mul:
        fixed, moving = formula.as_independent(x, as_Add=formula.is_Add)
        parts = [*formula.func.make_args(moving), *([fixed] if fixed != 0 else [])]
        total, *others = (_leading(part, x) for part in parts)
        for term in others:
            total = (_sum if formula.is_Add else _product)(total, term)
        return total
    if formula.is_Pow and not formula.exp.has(x):
        return _power(_leading(formula.base, x), formula.exp)
    if isinstance(formula, sympy.log | sympy.exp):
        rule = _logarithm if isinstance(formula, sympy.log) else _exponential
        return rule(_leading(formula.args[0], x))
    raise _UndecidedError


def limit_at_infinity(formula: Expr, x: Expr) -> Expr | None:
    """The limit of a formula in powers, logarithms and exponentials, unless leading terms cancel.

    >>> x = sympy.Symbol("x", positive=True)
    >>> limit_at_infinity((3 * x + sympy.log(x)) / sympy.sqrt(4 * x**2 + 1), x)
    3/2
    """
    if formula == 0:
        return formula
    if variables(formula) - {x} or formula.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
        return None
    try:
        term = _leading(formula, x)
        if term.trend > 0:
            return sign(term.coefficient) * sympy.oo
        return _ZERO if term.trend else term.coefficient
    except (_UndecidedError, Error):
        return None
