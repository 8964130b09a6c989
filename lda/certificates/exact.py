"""The checker's numbers: read from text, and compared with no tolerance."""

from collections.abc import Mapping

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import compare
from lda.calculus.arithmetic.implicit import is_certified, variables
from lda.calculus.formulas.parser import expression
from lda.certificates.records import NotShownError, require
from lda.errors import InputError

ZERO = sympy.S.Zero
BITS = 128

Names = Mapping[str, Expr]
"""The coordinates of the rate's minimisers, such as x_1 and theta_1 for the first."""


def number(text: str, names: Names) -> Expr:
    """A constant, which may be infinite."""
    try:
        read = expression(text, "A number of the certificate")
    except InputError as fault:
        raise NotShownError(str(fault)) from None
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
    pair = first, second
    if not all(map(is_certified, pair)):
        return None
    a, b = (ball(value, BITS) for value in pair)
    if not all(
        found.is_finite() or v in (sympy.oo, -sympy.oo)
        for v, found in zip(pair, (a, b), strict=True)
    ):
        return None
    return 1 if a > b else -1 if a < b else compare(first, second)


def is_at_least(first: Expr, second: Expr = ZERO) -> bool:
    return side(first, second) in (0, 1)
