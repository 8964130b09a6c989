"""Solving equations for some of their symbols, one at a time."""

from collections.abc import Sequence

import sympy
from sympy import Expr

from lda.calculus.arithmetic.implicit import variables
from lda.calculus.parametric.trial_values import Values


def _isolated(equation: Expr, name: Expr) -> Expr | None:
    """The name's value, if the numerator is linear in it."""
    top = sympy.together(equation).as_numer_denom()[0]
    if not (top.has(name) and top.is_polynomial(name) and sympy.degree(top, name) == 1):
        return None
    slope, rest = sympy.Poly(top, name).all_coeffs()
    return -rest / slope


def eliminated(equations: Sequence[Expr], names: Sequence[Expr]) -> Values | None:
    """Formulas for some names, the earlier for choice, at which all these vanish.

    None unless each equation in turn is linear in one of the names, or follows from those before.

    >>> u, v, b = sympy.symbols("u v b", real=True)
    >>> eliminated([1 / u - b, u + v], [u, v])
    {u: 1/b, v: -1/b}
    """
    found: Values = {}
    for given in equations:
        equation = given.xreplace(found)
        if sympy.cancel(equation) == 0:
            continue
        values = ((n, _isolated(equation, n)) for n in names if n in variables(equation))
        new = next(({name: value} for name, value in values if value is not None), None)
        if new is None:
            return None
        found = {name: value.xreplace(new) for name, value in found.items()} | new
    return found


def solved_equations(condition: Expr, names: Sequence[Expr]) -> Expr:
    """With equations that hold together, and are linear in these names, written as their values."""
    if isinstance(condition, sympy.Or):
        return sympy.Or(*(solved_equations(part, names) for part in condition.args))
    parts = sympy.And.make_args(condition)
    equations = sorted((p for p in parts if isinstance(p, sympy.Eq)), key=sympy.count_ops)
    found = eliminated([equation.lhs - equation.rhs for equation in equations], names)
    if not found:
        return condition
    solved = (sympy.Eq(name, value, evaluate=False) for name, value in found.items())
    return sympy.And(*solved, *(part for part in parts if part not in equations))
