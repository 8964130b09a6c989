"""Roots that have no closed form, as functions of the free parameters of their equation."""

from functools import lru_cache
from typing import ClassVar

import sympy
from sympy import Expr

from lda.calculus.arithmetic.implicit import variables
from lda.calculus.univariate.roots import Root


class ParametricRoot(sympy.Function):  # type: ignore[misc]
    """It stays a symbol until every parameter has a value, and then becomes that root."""

    problem: ClassVar[Expr]
    """The function, its variable, and the ends between which it rises through 0 once."""
    parameters: ClassVar[list[Expr]]
    is_real = True

    @classmethod
    def eval(cls, *values: Expr) -> Expr | None:
        if any(map(variables, values)):
            return None
        function, variable, low, high = cls.problem.xreplace(
            dict(zip(cls.parameters, values, strict=True))
        )
        return Root(function, variable, low, high, sympy.S.One)


@lru_cache(maxsize=256)
def solved(name: str, function: Expr, variable: Expr, low: Expr, high: Expr) -> Expr:
    """The zero of a function that rises through it once between low and high, not both infinite.

    >>> from lda.calculus.arithmetic.constants import to_float
    >>> x, c = sympy.symbols("x c", real=True)
    >>> found = solved("r", x + sympy.exp(x) - c, x, sympy.S.Zero, sympy.oo)
    >>> found, round(to_float(found.xreplace({c: sympy.S(2)})), 6)
    (r(c), 0.442854)
    """
    problem = sympy.Tuple(function, variable, low, high)
    parameters = sorted(variables(problem) - {variable}, key=str)
    if not parameters:
        return Root(function, variable, low, high, sympy.S.One)
    return type(name, (ParametricRoot,), {"problem": problem, "parameters": parameters})(
        *parameters
    )


def named(formula: Expr) -> Expr:
    """With each root as a plain function of that name, which can be printed and pickled."""
    return formula.replace(
        lambda node: isinstance(node, ParametricRoot),
        lambda node: sympy.Function(type(node).__name__)(*node.args),
    )
