"""Constant expressions: their digits, and their order."""

import math
from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from functools import cmp_to_key
from typing import TypeVar

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, ball_at, fraction, rising_precisions
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.implicit import Trial, is_closed, is_costly, is_limited, variables
from lda.errors import PrecisionError

T = TypeVar("T")
ZERO, HALF, ONE = sympy.S.Zero, sympy.S.Half, sympy.S.One


def longest_bits(constant: Expr) -> int:
    """The length of the longest numerator or denominator in it."""
    sizes = (max(abs(r.p), r.q).bit_length() for r in constant.atoms(sympy.Rational))
    return int(max(sizes, default=0))


def _tie_bits(constant: Expr) -> int:
    """Roots and eigenvalues are dear to refine, so they tie sooner than formulas do."""
    if not is_costly(constant):
        return 512 + 3 * longest_bits(constant)
    return most_bits(constant, 0)


def most_bits(constant: Expr, wanted: int) -> int:
    """Where to stop raising the precision: sooner for quadrature, which costs far more."""
    longest = longest_bits(constant)
    if not is_costly(constant):
        return 4 * wanted + 4 * longest + 2048
    return wanted + min(2 * longest, 512) + 128


def is_finite(*values: Expr) -> bool:
    """Whether none of them is infinite or nan."""
    return not any(value.is_infinite or value.has(sympy.nan) for value in values)


def is_zero(constant: Expr) -> bool:
    """True only if algebra proves it."""
    if constant == 0:
        return True

    def expanded() -> bool:
        return bool(sympy.expand(sympy.expand_log(constant, factor=True)) == 0)

    def simplified() -> bool:
        return bool(sympy.simplify(sympy.expand_log(sympy.radsimp(constant), factor=True)) == 0)

    return bool(attempt(expanded, 0.5) or (is_closed(constant) and attempt(simplified, 1.0)))


def tight_ball(constant: Expr, bits: int) -> arb:
    """A ball that is right to so many bits, or a tiny one around zero, or all that is known."""
    limit = most_bits(constant, bits)
    # Algebra costs far more than balls do, unless they come from quadrature. It is asked once.
    suspicious: float = 2 * bits if is_costly(constant) else limit // 4
    for working in rising_precisions(bits + 8, limit):
        found = ball(constant, working)
        if found.is_finite() and found.rel_accuracy_bits() >= bits:
            return found
        if found.is_finite() and working > bits + 40 and is_limited(constant):
            return found
        if working > suspicious and found.is_finite() and found.contains(0):
            if is_zero(constant):
                return arb(0)
            suspicious = math.inf
    if found.is_finite() and found.contains(0) and found.rad() < arb(2) ** -bits:
        return found
    shown = constant if is_closed(constant) else "a numerically defined quantity"
    raise PrecisionError(
        f"Cannot evaluate {shown} as a real number to {int(bits * 0.3)} digits. "
        "Check that it is defined, or ask for fewer digits."
    )


def is_blurred(constant: Expr) -> bool:
    """Whether it is known so roughly that even its first digit may be wrong."""
    if not is_limited(constant) or variables(constant):
        return False
    found = ball(constant, 128)
    size, error = abs(float(found)), float(found.rad())
    return 2 * error >= size or error > 10 ** math.floor(math.log10(size))


def to_float(constant: Expr) -> float:
    """The nearest float, however much cancels inside the expression."""
    if constant.is_infinite or constant.is_Rational:
        return float(constant)
    found = tight_ball(constant, 54)
    return 0.0 if found.contains(0) else float(found)


def to_rational(constant: Expr, bits: int = 54) -> Expr:
    if constant.is_Rational:
        return constant
    found = tight_ball(constant, bits)
    return sympy.S.Zero if found.contains(0) else fraction(found)


def _sign(constant: Expr, proving: bool) -> int | None:
    """The one rule for ties: a constant ties with 0 if every ball holds 0, up to a precision that
    is far beyond the longest number in it. Algebra, if it is asked, only confirms such a tie.
    """
    limit = most_bits(constant, 0) if is_closed(constant) else _tie_bits(constant)
    suspicious: float = 96 + longest_bits(constant)  # Long numbers may well agree this far.
    for working in rising_precisions(64, limit):
        found = ball(constant, working)
        if found > 0 or found < 0:
            return 1 if found > 0 else -1
        is_due = working >= min(suspicious, limit) and suspicious < math.inf
        if found.is_zero() or (is_due and (proving or not found.is_finite()) and is_zero(constant)):
            return 0
        suspicious = math.inf if is_due else suspicious
    if not found.is_finite():
        tight_ball(constant, 16)
    return None


def sign(constant: Expr, proving: bool = True) -> int | None:
    """−1, 0 or 1; None if it ties with 0 but algebra cannot prove that, or is not asked to."""
    if constant.is_Number:
        return int(sympy.sign(constant))
    trials = constant.atoms(Trial)
    if trials or variables(constant):
        known = (constant.is_positive and 1) or (constant.is_negative and -1)
        if known:
            return int(known)
    found = _sign(constant, proving)
    if trials and is_closed(constant) and (found or not is_zero(constant)):
        seen = found * constant > 0 if found else sympy.Eq(constant, 0)
        next(iter(trials)).conditions.append(seen)
    return found


def sign_at(formula: Expr, point: Mapping[Expr, Expr]) -> int | None:
    """As `sign`, at a point. A ball usually settles it before SymPy has built the constant."""
    if is_closed(formula) and not any(f.has(Trial) for f in (formula, *point.values())):
        found = ball_at(formula, point, 128)
        if found > 0 or found < 0:
            return 1 if found > 0 else -1
    return sign(formula.xreplace(point))


def compare(first: Expr, second: Expr, proving: bool = True) -> int | None:
    """The sign of first − second, either of which may be infinite."""
    if first == second:
        return 0
    if first.is_infinite or second.is_infinite:
        return 1 if first == sympy.oo or second == -sympy.oo else -1
    return sign(first - second, proving)


def order(first: Expr, second: Expr) -> int:
    """As `compare`, but a tie counts as equal without a proof."""
    return compare(first, second, proving=False) or 0


def ties(first: Expr, second: Expr = sympy.S.Zero) -> bool:
    """Whether two constants are equal to every digit tried. An undefined one ties with none."""
    is_finite = first.is_infinite or second.is_infinite or ball(first - second, 64).is_finite()
    return bool(is_finite) and order(first, second) == 0


def holds(condition: Expr) -> bool:
    """Whether a condition on constants is true."""
    if condition.is_Relational:
        return bool(condition.func(order(condition.lhs, condition.rhs), 0))
    if isinstance(condition, sympy.And | sympy.Or):
        return (all if isinstance(condition, sympy.And) else any)(map(holds, condition.args))
    return bool(condition)


def ascending(items: Iterable[T], key: Callable[[T], Expr] = lambda item: item) -> list[T]:
    def compared(first: T, second: T) -> int:
        return order(key(first), key(second))

    return sorted(items, key=cmp_to_key(compared))


def least(*constants: Expr) -> Expr:
    return ascending(constants)[0]


def greatest(*constants: Expr) -> Expr:
    return ascending(constants)[-1]


def between(low: Expr, high: Expr) -> Expr:
    """A rational number strictly between the two. With trial values it is a formula in them, so
    that comparing it with the ends says nothing of those values.
    """
    if low.is_infinite and high.is_infinite:
        return sympy.S.Zero
    if low.has(Trial) or high.has(Trial):
        return high - 1 if low.is_infinite else low + 1 if high.is_infinite else (low + high) / 2
    if low.is_infinite or high.is_infinite:
        end, direction = (high, -1) if low.is_infinite else (low, 1)
        near = sympy.Integer(int(to_rational(end)))
        return near + direction * (abs(near) // 1000 + 2)
    width = to_rational(high - low, 16)
    middle = (low + high) / 2
    extra = abs(to_rational(middle, 16)) / width
    return to_rational(middle, 16 + int(extra).bit_length())


def simple_fraction(constant: Expr) -> Expr | None:
    """A short fraction that matches its first 30 digits: a guess, for the caller to prove."""
    value = to_rational(constant, 110)
    if value == 0:
        return value
    for shift in (0, round(math.log10(abs(value.p)) - math.log10(value.q))):
        scaled = Fraction(int(value.p), int(value.q)) / Fraction(10) ** shift
        guess = scaled.limit_denominator(10**6)
        if abs(guess - scaled) < abs(scaled) / 10**30:
            return sympy.Rational(guess.numerator, guess.denominator) * sympy.Integer(10) ** shift
    return None
