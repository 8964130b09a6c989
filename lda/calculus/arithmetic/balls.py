"""Evaluating formulas in Arb's ball arithmetic, whose radius shows what cancellation has cost."""

import functools
import math
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import flint
import mpmath
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.implicit import (
    ImplicitConstant,
    ImplicitFunction,
    KernelDerivative,
    is_closed,
)
from lda.calculus.arithmetic.isolation import precision as precision
from lda.calculus.arithmetic.size_limits import require_short
from lda.calculus.arithmetic.tape import Tape, decompose, folded, operation
from lda.errors import InputError

_LONGEST_SERIES = 10**6
_SHIFTS_PER_PRODUCT = 64
"""A power of 2 costs so little that it may be this much longer than another integer."""


@functools.lru_cache(maxsize=64)
def context(bits: int) -> Any:
    """A private mpmath context: `mpmath.mp` belongs to the user."""
    private = mpmath.MPContext()
    private.prec = bits
    return private


def fraction(number: arb) -> Expr:
    """The ball's midpoint, exactly."""
    mantissa, exponent = map(int, number.mid().man_exp())
    require_short(abs(exponent) // _SHIFTS_PER_PRODUCT)
    return sympy.Rational(mantissa << max(exponent, 0), 1 << max(-exponent, 0))


def _integer_power(power: int, base: arb) -> arb:
    if power > 0 and base.contains(0):  # Arb's own power gives nan here.
        return arb(0, base.abs_upper() ** power)
    return base**power


def _erfc(x: arb) -> arb:
    """Far out, Arb's own erfc of a ball is too wide to take a logarithm of. The asymptotic series
    alternates there, so its error is less than the first term that is left out.
    """
    if not (x > 1000 and x.is_finite()):
        return x.erfc()
    total, term, square = arb(0), arb(1), x * x
    for k in range(1, flint.ctx.prec // 8 + 2):
        total, term = total + term, term * (1 - 2 * k) / (2 * square)
    return (total + arb(0, term.abs_upper())) * (-square).exp() / (x * arb.pi().sqrt())


def _truth(certain: bool, impossible: bool) -> arb:
    return arb(1) if certain else arb(0) if impossible else arb(0.5, 0.5)


def _select(condition: arb, value: arb, otherwise: arb) -> arb:
    return value if condition == 1 else otherwise if condition == 0 else value.union(otherwise)


def _erf2(low: arb, high: arb) -> arb:
    if low + high > 0:
        return low.erfc() - high.erfc()
    return (-high).erfc() - (-low).erfc()


def _kummer(a: arb, b: arb, z: arb) -> arb:
    """Where |z| is near a large b, Arb's own choice loses every digit or takes minutes."""
    if not (0 < a < b and b > 60 and b / 10 < abs(z) < (10 * b).min(arb(_LONGEST_SERIES))):
        return z.hypgeom_1f1(a, b)
    if z < 0:
        return z.exp() * _kummer(b - a, b, -z)
    terms = 3 * int(float(z.upper())) + 2 * flint.ctx.prec  # Enough for Arb to bound the rest.
    found: arb = flint.acb(z).hypgeom([a], [b], n=terms).real
    return found


def _hyper(upper: int, *arguments: arb) -> arb:
    *parameters, z = arguments
    if (upper, len(parameters)) == (1, 2):
        return _kummer(parameters[0], parameters[1], z)
    return z.hypgeom(parameters[:upper], parameters[upper:])


def _polygamma(order: arb, z: arb) -> arb:
    if order == 0:
        return z.digamma()
    return (-1) ** int(order.unique_fmpz() + 1) * (order + 1).gamma() * (order + 1).zeta(z)


def _numeric(handle: KernelDerivative, *point: arb) -> arb:
    return handle.kernel.enclose(handle.order, point, flint.ctx.prec)


_SAME_NAME = "exp log sqrt sin cos tan cot asin acos atan sinh cosh tanh coth asinh acosh atanh"
OPERATIONS: dict[str, Callable[..., arb]] = {
    **{name: getattr(arb, name) for name in _SAME_NAME.split()},
    "Add": folded(operator.add),
    "Mul": folded(operator.mul),
    "Min": folded(arb.min),
    "Max": folded(arb.max),
    "Pow": operator.pow,
    "integer_power": _integer_power,
    "LongExponent": operator.pos,
    "Abs": abs,
    "sign": arb.sgn,
    "floor": arb.floor,
    "ceiling": arb.ceil,
    "nonnegative": lambda g: _truth(g >= 0, g < 0),
    "positive": lambda g: _truth(g > 0, g <= 0),
    "zero": lambda g: _truth(g == 0, g != 0),
    "nonzero": lambda g: _truth(g != 0, g == 0),
    "select": _select,
    "gamma": arb.gamma,
    "loggamma": arb.lgamma,
    "polygamma": _polygamma,
    "erf": arb.erf,
    "erfc": _erfc,
    "erfi": arb.erfi,
    "erf2": _erf2,
    "hyper": _hyper,
    "Ei": arb.ei,
    "expint": lambda order, z: z.expint(order),
    "uppergamma": lambda order, z: z.gamma_upper(order),
    "lowergamma": lambda order, z: z.gamma_lower(order),
    "besselk": lambda order, z: z.bessel_k(order),
    "besseli": lambda order, z: z.bessel_i(order),
    "LambertW": lambda z, branch=0: z.lambertw(0 if branch == 0 else -1),
    "ImplicitFunction": _numeric,
}

_NAMED: dict[Expr, Callable[[], arb]] = {
    sympy.pi: arb.pi,
    sympy.E: arb.const_e,
    sympy.EulerGamma: arb.const_euler,
    sympy.oo: arb.pos_inf,
    -sympy.oo: arb.neg_inf,
    sympy.true: lambda: arb(1),
    sympy.false: lambda: arb(0),
}


@functools.lru_cache(maxsize=1 << 15)
def _ball(node: Expr, bits: int) -> arb:
    if node.is_Rational:
        return arb(flint.fmpq(int(node.p), int(node.q)))
    if isinstance(node, ImplicitConstant):
        return node.enclose(bits)
    if node.is_Symbol:
        raise InputError(f"{node.name} has no value. Give it one, as in --set {node.name}=1.")
    if node.is_Atom:
        return _NAMED.get(node, arb.nan)()
    if isinstance(node, ImplicitFunction) and all(map(is_closed, node.args[1:])):
        # At the very end of a domain, rounding the argument would make the integral diverge.
        handle, *point = node.args
        kernel = handle.kernel.shifted(tuple(point))
        return kernel.enclose(handle.order, [arb(0)] * len(point), bits)
    name, operands, extra = decompose(node)
    return operation(OPERATIONS, name)(*extra, *[_ball(operand, bits) for operand in operands])


def ball(constant: Expr, bits: int) -> arb:
    """A ball around a constant expression: not finite where that is undefined or not real."""
    with precision(bits):
        return _ball(constant, bits)


def rising_precisions(start: int, stop: int) -> Iterator[int]:
    """Rising precisions, in round numbers so that cached balls are used again."""
    bits = 32 * math.ceil(start / 32)
    yield bits
    while bits < stop:
        bits = 32 * math.ceil(bits * (1.4 if bits < 512 else 2) / 32)
        yield bits


class BallFunction:
    """Expressions in some variables, to evaluate at many points."""

    def __init__(self, expressions: Sequence[Expr], variables: Sequence[Expr]) -> None:
        self._tape = Tape(expressions, variables)
        self._constants: dict[int, list[arb]] = {}

    def __call__(self, point: Sequence[arb], bits: int) -> list[arb]:
        with precision(bits):
            if bits not in self._constants:
                self._constants[bits] = [_ball(c, bits) for c in self._tape.constants]
            values: list[arb] = self._tape.run(OPERATIONS, self._constants[bits], point)
            return values


def ball_at(formula: Expr, point: Mapping[Expr, Expr], bits: int) -> arb:
    """A ball around a formula at a point, without the cost of building that constant in SymPy."""
    values = [ball(value, bits) for value in point.values()]
    return BallFunction([formula], list(point))(values, bits)[0]
