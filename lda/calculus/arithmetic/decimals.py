"""A ball as the digits that it fixes, and as an interval of decimals that holds it."""

import decimal
import math

import sympy
from flint import arb

from lda.calculus.arithmetic.implicit import ImplicitConstant
from lda.calculus.arithmetic.real import Real


class _Point(ImplicitConstant):
    def __init__(self, point: arb) -> None:
        self._point = point

    def enclose(self, bits: int) -> arb:
        return self._point


def bits_for(digits: int) -> int:
    return math.ceil(digits * math.log2(10)) + 4


def correct_digits(found: arb, most: int) -> int:
    """Those whose last unit is at least twice the radius. Rounded, they are right to that unit.

    >>> correct_digits(arb(4.159, 4e-5), 30), correct_digits(arb(4.159, 6e-5), 30)
    (5, 4)
    """
    if found.is_exact() or not found.is_finite() or found.contains(0):
        return most if found.is_exact() else 0
    first = (abs(found.mid()).log_base(10)).lower().floor()
    last = (2 * found.rad()).log_base(10).upper().ceil()
    return max(0, min(most, int(float(first - last)) + 1))


def real_of(found: arb, digits: int) -> Real:
    """A ball around 0 is written 0."""
    if not found.is_finite():
        return Real.of(sympy.oo if found > 0 else -sympy.oo, digits)
    if found.is_exact() and found.is_integer() and abs(found) < 1e15:
        return Real.of(sympy.Integer(int(float(found))), digits)
    if not (known := correct_digits(found, digits)):
        return Real("0" if found.contains(0) else None)
    text = str(Real.of(_Point(found.mid()), known))
    if "e" not in text and (number := decimal.Decimal(text)).adjusted() >= known:
        text = f"{number:.{known - 1}e}"  # The zeros that fill it out would not be correct digits.
    return Real(text)


def interval_of(found: arb, digits: int) -> tuple[str, str]:
    """Rounded outwards, to no more digits than tell its ends apart."""
    digits = max(2, min(digits, int(max(found.rel_accuracy_bits(), 0) * math.log10(2)) + 2))
    middle, radius, exponent = map(int, found.mid_rad_10exp(digits + 5))

    def end(whole: int, rounding: str) -> str:
        context = decimal.Context(digits, rounding, decimal.MIN_EMIN, decimal.MAX_EMAX)
        number = context.normalize(context.scaleb(whole, exponent))
        return f"{number:f}" if -7 <= number.adjusted() < 16 else f"{number:e}"

    return end(middle - radius, decimal.ROUND_FLOOR), end(middle + radius, decimal.ROUND_CEILING)
