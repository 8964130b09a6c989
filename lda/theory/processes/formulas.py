"""Formulas in t as users get them."""

import sympy
from sympy import Expr

from lda.calculus.arithmetic.implicit import ImplicitConstant, ImplicitFunction, Trial, variables
from lda.calculus.arithmetic.real import decimal
from lda.calculus.univariate.power_sums import Alias, closed_at
from lda.models.gaussian.processes import T

_SHOWN = 6
_GUARD = 10
"""SymPy multiplies the decimals together, so they are rounded only afterwards."""


def _decimal(constant: Expr, digits: int) -> Expr:
    return sympy.Float(decimal(constant, digits + _GUARD), digits + _GUARD)


def readable(formula: Expr, digits: int = 30) -> Expr:
    """With its integrals written out, and decimals for the constants that have no closed form."""
    formula = formula.replace(
        ImplicitFunction, lambda handle, *point: handle.kernel.integral((0,), point)
    )
    numbers = {}
    for unknown in formula.atoms(ImplicitConstant) - formula.atoms(Trial):
        closed = closed_at(T, T, unknown) if isinstance(unknown, Alias) else unknown
        is_short = closed.is_Rational and closed.q < 1000
        numbers[unknown] = closed if is_short else _decimal(unknown, digits)
    formula = formula.xreplace(numbers)
    texts = {f: decimal(sympy.Rational(f), digits) for f in formula.atoms(sympy.Float)}
    return formula.xreplace({f: sympy.Float(text, digits) for f, text in texts.items()})


def rounded(formula: Expr) -> Expr:
    """For display: each irrational constant or long fraction becomes a short decimal."""

    def is_constant(node: Expr) -> bool:
        return isinstance(node, Expr) and not (variables(node) or node.has(Trial))

    def shortened(node: Expr) -> Expr:
        if not node.has(T):
            is_short = node.is_Number and not (node.is_Rational and node.q > 10**_SHOWN)
            return _decimal(node, _SHOWN) if is_constant(node) and not is_short else node
        if not node.args or isinstance(node, ImplicitFunction):
            return node
        if not (node.is_Add or node.is_Mul):
            return node.func(*map(shortened, node.args))
        fixed = node.func(*filter(is_constant, node.args))
        return node.func(shortened(fixed), *(shortened(a) for a in node.args if not is_constant(a)))

    return readable(shortened(formula), _SHOWN)
