"""A real number as results report it: correct digits, and a formula where there is one."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import context
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import tight_ball
from lda.calculus.arithmetic.implicit import Trial, is_closed, published, variables

_LONGEST_FORMULA = 2000


def shortest_form(expression: Expr) -> Expr:
    """The shortest of a few cheap rewritings."""
    if expression.is_Atom:
        return expression

    def rewritings() -> list[Expr]:
        expanded = sympy.expand(expression, power_exp=False, log=False)
        return [expanded, sympy.expand(sympy.expand_log(expanded, factor=True), power_exp=False)]

    return min([expression, *(attempt(rewritings, 0.3) or [])], key=sympy.count_ops)


def decimal(constant: Expr, digits: int) -> str:
    """The constant rounded to so many significant digits; fewer if it is exact, or less known."""
    if constant.is_infinite:
        return "inf" if constant > 0 else "-inf"
    bits = math.ceil(digits * math.log2(10)) + 16
    found = tight_ball(constant, bits)
    if found.contains(0):
        return "0"
    digits = max(1, min(digits, int((found.rel_accuracy_bits() - 1) * math.log10(2))))
    mp = context(bits + 16)
    text: str = mp.nstr(mp.mpf(found.mid()), digits, strip_zeros=False, min_fixed=-7, max_fixed=16)
    mantissa, marker, exponent = text.partition("e")
    if constant.is_Rational and sympy.Rational(text) == constant:
        mantissa = mantissa.rstrip("0")
    return mantissa.removesuffix(".") + marker + exponent


@dataclass(frozen=True)
class Real:
    """`value` holds only correct digits; `exact` is a SymPy formula, or None if none is known.

    >>> Real.of(1 - sympy.log(2), digits=10)
    Real(value='0.3068528194', exact=1 - log(2))
    """

    value: str | None
    exact: Expr | None = None

    @classmethod
    def of(cls, constant: Expr, digits: int) -> Real:
        if constant.is_Rational and len(str(constant)) <= _LONGEST_FORMULA:
            return cls(decimal(constant, digits), constant)
        closed = is_closed(constant)
        if closed:
            constant = shortest_form(constant)
        symbolic = variables(constant) or constant.has(Trial)
        value = None if symbolic else decimal(constant, digits)
        if closed and (symbolic or len(str(constant)) <= _LONGEST_FORMULA):
            return cls(value, published(constant))
        return cls(value)

    def __float__(self) -> float:
        if self.value is None:
            raise TypeError(f"{self.exact} has free symbols, so it has no numerical value")
        return float(self.value)

    def __str__(self) -> str:
        return str(self.exact) if self.value is None else self.value

    @property
    def mpf(self) -> Any:
        """The value as an mpmath number that keeps all its digits."""
        return context(4 * len(str(self)) + 53).mpf(self.value)

    def to_dict(self) -> dict[str, str | None]:
        return {"value": self.value, "exact": None if self.exact is None else str(self.exact)}
