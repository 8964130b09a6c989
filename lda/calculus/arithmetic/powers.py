"""Powers whose exponent is a long fraction, as every fitted law has.

To simplify 40**1.7345678901234567, SymPy multiplies out an integer of 10¹⁵ digits, in one call that
no time limit can interrupt. It meets such powers inside its own algorithms, as when it factors
(40 − 40·x)**1.73…, so lda cannot avoid them by the way it writes its formulas.
"""

from collections import defaultdict
from typing import Self

import sympy
from sympy import Expr

_LARGEST_DENOMINATOR = 100
"""Up to here, the integers that SymPy multiplies out stay short."""
_LARGEST_TRIAL_DIVISOR = 2**15
"""The same as SymPy's, so that both see the same factors."""


def is_long_fraction(exponent: Expr) -> bool:
    return bool(exponent.is_Rational and exponent.q > _LARGEST_DENOMINATOR)


def square_free_power(base: Expr, exponent: Expr) -> Expr | None:
    """A power of an integer, as a product of powers of square-free integers.

    SymPy leaves those alone, so the product is safe to print, copy and pickle. The result is None
    where SymPy's own rule is quick.

    >>> square_free_power(sympy.Integer(40), sympy.Rational(100, 101))
    4*2**(98/101)*5**(100/101)
    """
    if base.p < 2 or not is_long_fraction(exponent):
        return None
    parts: dict[int, int] = defaultdict(lambda: 1)
    for prime, multiplicity in base.factors(limit=_LARGEST_TRIAL_DIVISOR).items():
        parts[int(multiplicity)] *= int(prime)
    if set(parts) == {1}:
        return None
    return sympy.Mul(*(sympy.Integer(part) ** (k * exponent) for k, part in parts.items()))


class LongExponent(sympy.UnevaluatedExpr):  # type: ignore[misc]
    """A positive fraction that prints and evaluates as itself, but that SymPy takes no roots by."""

    is_commutative = True
    is_positive = True

    def doit(self, **_: object) -> Self:
        return self

    def _eval_evalf(self, prec: int) -> Expr:
        return self.args[0]._eval_evalf(prec)


def with_inert_exponents(formula: Expr) -> Expr:
    """The formula in a form that a user can substitute any number into, with SymPy as it is."""
    return formula.replace(
        lambda node: node.is_Pow and is_long_fraction(node.exp),
        lambda node: node.base ** (sympy.sign(node.exp) * LongExponent(abs(node.exp))),
    )
