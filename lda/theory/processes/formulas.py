"""Formulas in t as users get them."""

import sympy
from sympy import Expr

from lda.calculus.implicit import Numeric, Trial, Unknown, variables
from lda.calculus.power_sums import Alias, closed_at
from lda.calculus.real import decimal
from lda.models.processes import T

_SHOWN = 6


def readable(formula: Expr, digits: int = 30) -> Expr:
    """With its integrals written out, and decimals for the constants that have no closed form."""
    formula = formula.replace(Numeric, lambda handle, *point: handle.kernel.integral((0,), point))
    numbers = {}
    for unknown in formula.atoms(Unknown) - formula.atoms(Trial):
        closed = closed_at(T, T, unknown) if isinstance(unknown, Alias) else unknown
        is_short = closed.is_Rational and closed.q < 1000
        numbers[unknown] = closed if is_short else sympy.Float(decimal(unknown, digits), digits)
    return formula.xreplace(numbers)


def rounded(formula: Expr) -> Expr:
    """For display: each irrational constant becomes a short decimal."""

    def is_constant(node: Expr) -> bool:
        return isinstance(node, Expr) and not (variables(node) or node.has(Trial))

    def shortened(node: Expr) -> Expr:
        if not node.has(T):
            is_long = is_constant(node) and not node.is_Number
            return sympy.Float(decimal(node, _SHOWN), _SHOWN) if is_long else node
        if not node.args or isinstance(node, Numeric):
            return node
        if not (node.is_Add or node.is_Mul):
            return node.func(*map(shortened, node.args))
        fixed = node.func(*filter(is_constant, node.args))
        return node.func(shortened(fixed), *(shortened(a) for a in node.args if not is_constant(a)))

    return readable(shortened(formula), _SHOWN)
