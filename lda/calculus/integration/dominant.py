"""Equal forms of a formula in y that keep their accuracy on wide boxes as y tends to infinity."""

import contextlib
import itertools

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import precision
from lda.calculus.integration.asymptotics import Asymptotics, NoExpansionError, Y

_MOST_TERMS = 64
"""A product with more terms than this is not multiplied out."""
_FAR = 64
"""The log y from which a term must dominate."""


def multiplied_out(formula: Expr) -> Expr:
    """The formula as a sum of products. Denominators and arguments are left as they are."""
    if formula.is_Add:
        return sympy.Add(*map(multiplied_out, formula.args))
    is_power = formula.is_Pow and formula.exp.is_Integer and 1 < formula.exp < _MOST_TERMS
    if not (formula.is_Mul or is_power) or not formula.has(Y):
        return formula
    result = sympy.S.One
    for factor in [formula.base] * int(formula.exp) if is_power else formula.args:
        terms = sympy.Add.make_args(result), sympy.Add.make_args(multiplied_out(factor))
        if len(terms[0]) * len(terms[1]) > _MOST_TERMS:
            return formula
        result = sympy.Add(*(a * b for a, b in itertools.product(*terms)))
    return result


def _exponent(term: Expr) -> Expr:
    factors = sympy.Mul.make_args(term)
    return sympy.Add(*(f.exp for f in factors if isinstance(f, sympy.exp) and f.has(Y)))


def _over_exp(term: Expr, exponent: Expr) -> Expr:
    plain = (f for f in sympy.Mul.make_args(term) if not (isinstance(f, sympy.exp) and f.has(Y)))
    return sympy.Mul(*plain) * sympy.exp(multiplied_out(_exponent(term) - exponent))


def _dominant(argument: Expr, far: Asymptotics) -> tuple[Expr, Expr, Expr]:
    """The argument is exp(z) · yᵃ · rest, with a rest that varies slowly: here are z, a and it."""
    written = argument.rewrite((sympy.sinh, sympy.cosh), sympy.exp)
    terms = sympy.Add.make_args(multiplied_out(written))
    for exponent in dict.fromkeys(map(_exponent, terms)):
        rest = [_over_exp(term, exponent) for term in terms]
        with contextlib.suppress(NoExpansionError):
            monomial, ratio = far.leading(far.of(sympy.Add(*rest)))
            if monomial.rate == 0 and ratio != 0:
                power = sympy.Rational(
                    int(monomial.power.numerator), int(monomial.power.denominator)
                )
                return exponent, power, sympy.Add(*(term / Y**power for term in rest))
    return sympy.S.Zero, sympy.S.Zero, argument


def with_dominant_terms_out(formula: Expr) -> Expr:
    """For example, log(1 + exp(y)) becomes y + log(exp(−y) + 1)."""

    def is_wanted(node: Expr) -> bool:
        is_root_or_pole = node.is_Pow and not (node.exp.is_Integer and node.exp > 0)
        return bool(is_root_or_pole or isinstance(node, sympy.log)) and node.args[0].has(Y)

    def rewritten(node: Expr) -> Expr:
        exponent, power, rest = _dominant(node.args[0], far)
        if node.is_Pow:
            return sympy.exp(exponent * node.exp) * Y ** (power * node.exp) * rest**node.exp
        return exponent + power * sympy.log(Y) + sympy.log(rest)

    with precision(128):
        far = Asymptotics(arb(_FAR))
        return multiplied_out(formula.replace(is_wanted, rewritten))
