"""Formulas in t as users get them."""

import sympy
from sympy import Expr

from lda.calculus.implicit import Numeric, Trial, Unknown
from lda.calculus.power_sums import Alias, closed_at
from lda.calculus.real import decimal
from lda.models.processes import T


def readable(formula: Expr, digits: int = 30) -> Expr:
    """With its integrals written out, and decimals for the constants that have no closed form."""
    formula = formula.replace(Numeric, lambda handle, *point: handle.kernel.integral((0,), point))
    numbers = {}
    for unknown in formula.atoms(Unknown) - formula.atoms(Trial):
        closed = closed_at(T, T, unknown) if isinstance(unknown, Alias) else unknown
        is_short = closed.is_Rational and closed.q < 1000
        numbers[unknown] = closed if is_short else sympy.Float(decimal(unknown, digits))
    return formula.xreplace(numbers)
