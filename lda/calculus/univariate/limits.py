"""Limits: from leading terms, in a hundredth of SymPy's time, and failing that by SymPy."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ONE, ZERO, order, sign
from lda.calculus.arithmetic.implicit import variables
from lda.errors import Error, PrecisionError

_X = sympy.Dummy(positive=True)
_SINGULAR = sympy.nan, sympy.zoo, sympy.oo, -sympy.oo, sympy.AccumBounds
_ELEMENTARY = sympy.Add, sympy.Mul, sympy.exp, sympy.log
_MOST_DERIVATIVES = 9
"""The slope of Λ for a cubic density has a zero of order 8 above and below."""
_SATURATION = {sympy.tanh: ONE, sympy.erf: ONE, sympy.atan: sympy.pi / 2}


class _UndecidedError(Exception):
    """Leading terms cancel, or the formula is of another kind."""


@dataclass(frozen=True)
class _Term:
    """coefficient · xᵃ · (log x)ᵇ · (log log x)ᶜ · exp(exponent), with powers (a, b, c)."""

    coefficient: Expr
    powers: tuple[Expr, ...] = (ZERO, ZERO, ZERO)
    exponent: Expr = ZERO

    def against(self, other: _Term) -> int:
        gap = sympy.expand_mul(self.exponent - other.exponent)
        if gap == 0:
            return next(filter(None, map(order, self.powers, other.powers)), 0)
        lead = _leading(gap)
        if lead.against(_Term(ONE, (ZERO, ONE, ZERO))) <= 0:  # It competes with the powers.
            raise _UndecidedError
        return sign(lead.coefficient) or 0

    @property
    def trend(self) -> int:
        return self.against(_Term(ONE))

    @property
    def logarithm(self) -> Expr:
        """Less the logarithm of the coefficient."""
        scales = sympy.log(_X), sympy.log(sympy.log(_X)), sympy.log(sympy.log(sympy.log(_X)))
        return self.exponent + sum(p * s for p, s in zip(self.powers, scales, strict=True))


def _sum(first: _Term, second: _Term) -> _Term:
    if larger := first.against(second):
        return first if larger > 0 else second
    total = first.coefficient + second.coefficient
    if not sign(total):
        raise _UndecidedError
    return _Term(total, first.powers, first.exponent)


def _product(first: _Term, second: _Term) -> _Term:
    powers = tuple(a + b for a, b in zip(first.powers, second.powers, strict=True))
    return _Term(first.coefficient * second.coefficient, powers, first.exponent + second.exponent)


def _power(base: _Term, power: Expr) -> _Term:
    if not (power.is_Integer or sign(base.coefficient) == 1):
        raise _UndecidedError
    powers = tuple(power * p for p in base.powers)
    return _Term(base.coefficient**power, powers, power * base.exponent)


def _logarithm(inner: _Term) -> _Term:
    if sign(inner.coefficient) != 1:
        raise _UndecidedError
    if inner.exponent != 0 and inner.trend:
        return _leading(inner.exponent)
    if sign(inner.powers[0]):
        return _Term(inner.powers[0], (ZERO, ONE, ZERO))
    if sign(inner.powers[1]):
        return _Term(inner.powers[1], (ZERO, ZERO, ONE))
    if inner.trend or not sign(inner.coefficient - 1):
        raise _UndecidedError
    return _Term(sympy.log(inner.coefficient))


def _exponential(argument: Expr) -> _Term:
    inner = _leading(argument)
    if inner.trend <= 0:
        return _Term(ONE if inner.trend else sympy.exp(inner.coefficient))
    return _Term(ONE, exponent=argument)


def _normal_tail(z: Expr) -> Expr:
    """What erf(z) lacks of its limit, for large z of either sign."""
    return sympy.exp(sympy.expand(-(z**2), power_exp=False)) / (z * sympy.sqrt(sympy.pi))


def _leading(formula: Expr) -> _Term:
    if not formula.has(_X):
        if not sign(formula):
            raise _UndecidedError
        return _Term(formula)
    if formula == _X:
        return _Term(ONE, (ONE, ZERO, ZERO))
    if formula.is_Add or formula.is_Mul:
        fixed, moving = formula.as_independent(_X, as_Add=formula.is_Add)
        parts = [*formula.func.make_args(moving), *([fixed] if fixed != 0 else [])]
        total, *others = (_leading(part) for part in parts)
        for term in others:
            total = (_sum if formula.is_Add else _product)(total, term)
        return total
    if formula.is_Pow and not formula.exp.has(_X):
        return _power(_leading(formula.base), formula.exp)
    if type(formula) in _SATURATION and (inner := _leading(formula.args[0])).trend > 0:
        return _Term(sign(inner.coefficient) * _SATURATION[type(formula)])
    if isinstance(formula, sympy.erfc) and (inner := _leading(formula.args[0])).trend > 0:
        return _leading(_normal_tail(formula.args[0]) if sign(inner.coefficient) == 1 else 2 * ONE)
    if isinstance(formula, sympy.erf2):
        low, high = map(_leading, formula.args)
        if low.trend > 0 < high.trend and sign(low.coefficient * high.coefficient) == 1:
            return _leading(_normal_tail(formula.args[0]) - _normal_tail(formula.args[1]))
    if isinstance(formula, sympy.sinh | sympy.cosh):
        return _leading(formula.rewrite(type(formula), sympy.exp))
    if isinstance(formula, sympy.log):
        return _logarithm(_leading(formula.args[0]))
    if isinstance(formula, sympy.exp):
        return _exponential(formula.args[0])
    raise _UndecidedError


def bounded_log(formula: Expr, x: Expr) -> Expr | None:
    """A sum that differs from log(formula) by a bounded amount as x grows."""
    try:
        return _leading(formula.xreplace({x: _X})).logarithm.xreplace({_X: x})
    except (_UndecidedError, Error):
        term = attempt(lambda: _first_taylor_term(formula.xreplace({x: 1 / _X})), 0.5)
        return None if term is None else -term[0] * sympy.log(x)


def _first_taylor_term(formula: Expr) -> tuple[int, Expr] | None:
    """The order and value of the first derivative that is not 0 at 0, if it is smooth there."""
    for k in range(_MOST_DERIVATIVES):
        value = formula.xreplace({_X: ZERO})
        if value.has(*_SINGULAR):
            return None
        if sign(value):
            return k, value
        formula = formula.diff(_X)
    return None


def _removable(formula: Expr) -> Expr | None:
    """The limit at 0 by continuity and l'Hôpital's rule, as Λ of a bounded density needs."""
    if not (value := formula.xreplace({_X: ZERO})).has(*_SINGULAR):
        return value
    if not isinstance(formula, sympy.Add | sympy.Mul):
        inner = [_removable(argument) for argument in formula.args]
        return None if None in inner or (value := formula.func(*inner)).has(*_SINGULAR) else value
    fixed, moving = formula.as_independent(_X)
    if any(logarithm.has(_X) for logarithm in moving.atoms(sympy.log)):
        parts = [_removable(part) for part in formula.args]
        return None if None in parts else formula.func(*parts)
    top, bottom = map(_first_taylor_term, sympy.together(moving).as_numer_denom())
    if top is None or bottom is None or top[0] < bottom[0]:
        return None
    return formula.func(fixed, top[1] / bottom[1] if top[0] == bottom[0] else ZERO)


def _removable_limit(formula: Expr, variable: Expr, point: Expr) -> Expr | None:
    if point.is_infinite or variables(near := formula.xreplace({variable: point + _X})) - {_X}:
        return None
    moving = (node for node in sympy.preorder_traversal(near) if node.args and node.has(_X))
    if not all(isinstance(n, _ELEMENTARY) or (n.is_Pow and n.exp.is_Integer) for n in moving):
        return None
    return attempt(lambda: _removable(near), 1)


def _along(formula: Expr, variable: Expr, point: Expr, side: int) -> Expr:
    path = sympy.sign(point) * _X if point.is_infinite else point + side / _X
    return formula.xreplace({variable: path})


def quick_limit(formula: Expr, variable: Expr, point: Expr, side: int = 1) -> Expr | None:
    """The limit of a formula in powers, logarithms and exponentials, unless leading terms cancel.

    >>> x = sympy.Symbol("x", positive=True)
    >>> quick_limit((3 * x + sympy.log(x)) / sympy.sqrt(4 * x**2 + 1), x, sympy.oo)
    3/2
    """
    if (far := _along(formula, variable, point, side)) == 0:
        return far
    if variables(far) - {_X} or far.has(sympy.oo, -sympy.oo, sympy.zoo, sympy.nan):
        return None
    try:
        term = _leading(far)
        if term.trend > 0:
            return sign(term.coefficient) * sympy.oo
        return ZERO if term.trend else term.coefficient
    except (_UndecidedError, Error):
        return None


@lru_cache(maxsize=256)
def _searched_limit(far: Expr) -> Expr | None:
    return attempt(lambda: sympy.limit(far, _X, sympy.oo), 4)


def limit(formula: Expr, variable: Expr, point: Expr, side: int = 1) -> Expr | None:
    """The one-sided limit, or None if SymPy finds none."""
    if (found := quick_limit(formula, variable, point, side)) is None:
        found = _removable_limit(formula, variable, point)
    if found is None:
        found = _searched_limit(_along(formula, variable, point, side))
    if found is None or found.has(sympy.Limit, sympy.AccumBounds, sympy.nan, sympy.zoo, sympy.I):
        return None
    return None if found.has(sympy.oo, -sympy.oo) and not found.is_Number else found


def value_at(
    formula: Expr,
    variable: Expr,
    point: Expr,
    side: int = 1,
    find: Callable[[Expr, Expr, Expr, int], Expr | None] = limit,
    is_regular: Callable[[Expr], bool] = lambda value: True,
) -> Expr:
    """The formula at a point, or its limit from `side` where it is singular or infinite."""
    if not point.is_infinite:
        value = formula.xreplace({variable: point})
        if not value.has(*_SINGULAR) and is_regular(value):
            return value
    if (found := find(formula, variable, point, side)) is None:
        raise PrecisionError(
            f"Cannot find the limit of {formula} as {variable} tends to {point}. "
            "Write the formula in a simpler form, or on a bounded range."
        )
    return found
