"""The checker's numbers: read from text, and compared with no tolerance."""

from collections.abc import Mapping

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import ZERO, compare
from lda.calculus.arithmetic.implicit import is_certified, variables
from lda.calculus.formulas.parser import expression
from lda.certificates.records import require

BITS = 128

Names = Mapping[str, Expr]
"""The coordinates of the rate's minimisers, such as x_1 and theta_1 for the first."""


def number(text: str, names: Names) -> Expr:
    """A constant, which may be infinite."""
    read = expression(text, "A number of the certificate")
    symbols = variables(read)
    require(all(symbol.name in names for symbol in symbols), "a number has an unknown name in it")
    value = read.xreplace({symbol: names[symbol.name] for symbol in symbols})
    require(value in (sympy.oo, -sympy.oo) or ball(value, BITS).is_finite(), "a number is not real")
    return value


def finite(text: str, names: Names) -> Expr:
    value = number(text, names)
    require(not value.is_infinite, "a number is infinite")
    return value


def side(first: Expr, second: Expr = ZERO) -> int | None:
    """The sign of first − second, if balls or algebra prove it."""
    if first == second and not first.has(sympy.nan, sympy.zoo):
        return 0
    for value in (first, second):
        if value not in (sympy.oo, -sympy.oo) and not ball(value, BITS).is_finite():
            return None
    return compare(first, second) if is_certified(sympy.Tuple(first, second)) else None


def is_at_least(first: Expr, second: Expr = ZERO) -> bool:
    return side(first, second) in (0, 1)
