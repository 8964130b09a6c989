"""Whether the digits that a result shows are those of a number that the checker has enclosed."""

from decimal import Decimal, InvalidOperation

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball, fraction, precision
from lda.calculus.arithmetic.constants import ZERO
from lda.certificates.records import NotShownError, require
from lda.certificates.statement import Enclosure, exactly

_LARGEST_EXPONENT = 100_000
_LONGEST_DECIMAL = 2000
_GUARD_BITS = 32


def _decimal(text: str) -> Decimal:
    try:
        value = Decimal(text[: _LONGEST_DECIMAL + 1])
    except InvalidOperation:
        raise NotShownError("it is not a number") from None
    is_short = len(text) <= _LONGEST_DECIMAL and not value.is_nan()
    require(is_short and abs(value.adjusted()) <= _LARGEST_EXPONENT, "it is past the limit on size")
    return value


def _meaning(text: str, digits: int) -> tuple[Expr, Expr]:
    """What a decimal claims: that the number is within one unit of its last place. One with fewer
    digits than were asked for is exact, so it is read with zeros after it.
    """
    value = _decimal(text)
    if value.is_infinite() or value.is_zero():
        end = ZERO if value.is_zero() else oo if value > 0 else -oo
        return end, end
    unit = sympy.Integer(10) ** (value.adjusted() + 1 - max(digits, len(value.as_tuple().digits)))
    middle = sympy.Rational(*value.as_integer_ratio())
    return middle - unit, middle + unit


def has_digits(number: Enclosure, text: str, digits: int) -> bool | None:
    """True or False only if that is proved."""
    low, high = map(exactly, _meaning(text, digits))
    if number.is_at_least(low) and (high.floors == (oo,) or high.is_at_least(number)):
        return True
    return False if number.is_below(low) or high.is_below(number) else None


def _end(values: tuple[Expr, ...], way: int, bits: int) -> Expr:
    """A rational number on one side of the least of some values."""

    def rounded(value: Expr) -> Expr:
        if value.is_infinite or value.is_Rational:
            return value
        with precision(bits):
            found = ball(value, bits)
            return (
                fraction(found.upper() if way > 0 else found.lower())
                if found.is_finite()
                else way * oo
            )

    return min(map(rounded, values), default=oo)


def known_digits(number: Enclosure, most: int) -> int:
    """The digits on which the two ends of an enclosure agree."""
    bits = 4 * most + _GUARD_BITS
    low, high = _end(number.floors, -1, bits), _end(number.ceilings, 1, bits)
    if low.is_infinite or high.is_infinite:
        return 0
    return sum(bool((high - low) * 10**k <= abs(low)) for k in range(1, most + 1))


def difference(first: Enclosure, second: Enclosure, text: str, digits: int) -> Enclosure:
    """first − second, with bits enough to check a decimal of the size of this one."""
    bits = 4 * (digits + abs(_decimal(text).adjusted())) + 8 * _GUARD_BITS
    low = _end(first.floors, -1, bits) - _end(second.ceilings, 1, bits)
    high = _end(first.ceilings, 1, bits) - _end(second.floors, -1, bits)
    return Enclosure((-oo if low is sympy.nan else low,), (oo if high is sympy.nan else high,))
