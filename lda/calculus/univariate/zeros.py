"""All the zeros of a smooth formula in an interval."""

from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.bounds import BoundFunction, float_bounds
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import (
    ascending,
    between,
    is_zero,
    order,
    sign,
    sign_at,
    to_rational,
)
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import Trial
from lda.calculus.univariate.roots import rationalised, root
from lda.errors import Error, UnsupportedError

MOST_ZEROS = 64
FURTHEST = 1e60
"""A zero of a transcendental formula further out than this is not looked for."""
_NEAREST = sympy.Rational(1, 10**200)
_MOST_BOXES = 20_000
_WIDEST = 1000


class TooManyZerosError(UnsupportedError):
    def __init__(self, function: Expr, change: str = "changes sign", remedy: str = "") -> None:
        usual = "Restrict it to a shorter interval; or simplify it, if it only cancels heavily."
        super().__init__(
            f"{function} {change} more often than the limit of {MOST_ZEROS} times. "
            + (remedy or usual)
        )


def zeros(function: Expr, variable: Expr, low: Expr, high: Expr) -> list[Expr]:
    """The zeros strictly between low and high, rising. The function must be smooth there."""
    if not function.has(variable):
        return []
    if function.is_rational_function(variable):
        function = sympy.together(function).as_numer_denom()[0]
    elif function.is_Add and (rest := _without_common_exponential(function, variable)) != function:
        return zeros(rest, variable, low, high)
    if function.is_Mul:
        found = [z for factor in function.args for z in zeros(factor, variable, low, high)]
    elif function.is_Pow or isinstance(function, sympy.exp):
        return zeros(function.as_base_exp()[0], variable, low, high)
    elif function.is_polynomial(variable):
        # Alone, Poly takes the power of a long sum by the multinomial theorem, with far more terms.
        expanded = sympy.poly(function, variable).as_expr()
        found = _polynomial_zeros(sympy.Poly(expanded, variable), low, high)
    elif (powers := _in_exponentials(function, variable)) is not None:
        found = powers
    elif (numerator := _numerator(function, variable)) is not None:
        return zeros(numerator, variable, low, high)
    else:
        found = _isolated_zeros(function, variable, low, high)
    return distinct([z for z in found if order(low, z) < 0 < order(high, z)])


def _without_common_exponential(function: Expr, variable: Expr) -> Expr:
    """It has no zero, but far out it would make every term underflow."""
    terms = [sympy.Mul.make_args(term) for term in function.args]
    common = {f for f in terms[0] if isinstance(f, sympy.exp) and f.has(variable)}
    common.intersection_update(*terms)
    if not common:
        return function
    return sympy.Add(*(sympy.Mul(*(f for f in term if f not in common)) for term in terms))


def _in_exponentials(function: Expr, variable: Expr) -> list[Expr] | None:
    """All zeros of a rational function of exp(c·x), whose floats would overflow or saturate."""
    rewritten = attempt(lambda: rationalised(sympy.expand_power_exp(function), variable), 0.5)
    if rewritten is None or rewritten[1] == variable:
        return None
    rational, undo = rewritten
    if not rational.is_rational_function(variable):
        return None
    powers = zeros(rational, variable, sympy.S.Zero, sympy.oo)
    return [undo.xreplace({variable: power}) for power in powers]


def _numerator(function: Expr, variable: Expr) -> Expr | None:
    """Over a common denominator, if that cancels terms which far out agree to every digit."""
    if not any(p.exp.is_negative and p.has(variable) for p in function.atoms(sympy.Pow)):
        return None
    top = attempt(
        lambda: sympy.factor_terms(sympy.expand_mul(sympy.together(function).as_numer_denom()[0])),
        0.5,
    )
    return top if top is not None and top.count(variable) < function.count(variable) - 1 else None


def distinct(points: list[Expr]) -> list[Expr]:
    rising = ascending(points)
    return rising[:1] + [b for a, b in pairwise(rising) if order(a, b)]


def _polynomial_zeros(polynomial: sympy.Poly, low: Expr, high: Expr) -> list[Expr]:
    variable = polynomial.gen
    if polynomial.degree() < 1:
        return []
    if polynomial.degree() == 1:
        slope, intercept = polynomial.all_coeffs()
        return [-intercept / slope]
    rational = polynomial.domain.is_QQ or polynomial.domain.is_ZZ
    factors = [factor for factor, _ in polynomial.factor_list()[1]] if rational else [polynomial]
    if factors[0].degree() < polynomial.degree():
        return [z for factor in factors for z in _polynomial_zeros(factor, low, high)]
    if polynomial.degree() == 2:
        a, b, c = polynomial.all_coeffs()
        centre, square = -b / (2 * a), sympy.expand((b**2 - 4 * a * c) / (4 * a**2))
        spread = sign(square) or 0
        if spread <= 0:
            return [centre] if spread == 0 else []
        return [centre - sympy.sqrt(square), centre + sympy.sqrt(square)]
    if not rational:
        return _isolated_zeros(polynomial.as_expr(), variable, low, high)
    formula = polynomial.as_expr()
    return [_refined(formula, variable, a, b) for (a, b), _ in polynomial.intervals()]


def _sign_at(function: Expr, variable: Expr, point: Expr) -> int:
    return sign_at(function, {variable: point}) or 0


def _narrowed(rising: Expr, variable: Expr, low: Expr, high: Expr) -> tuple[Expr, Expr]:
    """Ends of about the zero's own size. In a range of 10⁶⁰, its place would cost 60 digits."""
    while not rising.has(Trial) and _WIDEST * max(1, low, -high) < high - low < 1e300:
        middle = sympy.Rational(float(_midpoints(np.array(float(low)), np.array(float(high)))))
        if not (side := _sign_at(rising, variable, middle)):
            break
        low, high = (middle, high) if side < 0 else (low, middle)
    return low, high


def _refined(function: Expr, variable: Expr, low: Expr, high: Expr) -> Expr:
    """The one zero between two points of opposite sign, in closed form if that is quickly found."""
    if low < 0 < high and attempt(lambda: is_zero(function.xreplace({variable: sympy.S.Zero}))):
        return sympy.S.Zero
    rising = _sign_at(function, variable, high) * function
    found = root(rising, variable, *_narrowed(rising, variable, low, high))
    if not found.is_Symbol:
        return found
    for candidate in _solutions(function, variable):
        if order(low, candidate) < 0 < order(high, candidate) and order(candidate, found) == 0:
            return candidate
    if function.has(Trial):
        raise UnsupportedError(
            f"The solution of {function} = 0 has no closed form. Give the parameters values."
        )
    return found


@lru_cache(maxsize=256)
def _solutions(function: Expr, variable: Expr) -> list[Expr]:
    """SymPy's real solutions, of an equation that names the variable only once."""
    if function.count(variable) > 1:
        return []
    found = attempt(lambda: sympy.solve(function, variable, check=False, simplify=False), 0.7)
    return [
        z
        for z in found or []
        if (near := attempt(partial(ball, z, 64))) is not None and near.is_finite()
    ]


def _midpoints(low: Array, high: Array) -> Array:
    """Off centre, to miss round numbers; in the logarithm where the ends are orders apart."""
    low, high = np.asinh(low), np.asinh(high)
    return np.sinh(low + 0.4871 * (high - low))


def _candidates(
    function: Expr, variable: Expr, low: float, high: float
) -> list[tuple[float, float, bool]]:
    """Boxes that may hold a zero, and for each whether the function is monotone on it."""
    bound = BoundFunction([function, function.diff(variable)], [variable])
    lows, highs = np.array([low]), np.array([high])
    boxes: list[tuple[float, float, bool]] = []
    visited = 0
    while len(lows):
        visited += len(lows)
        if visited > _MOST_BOXES or len(boxes) > 8 * MOST_ZEROS:
            raise TooManyZerosError(function)
        value, slope = bound([(lows, highs)])
        open_ = (value[0] <= 0) & (value[1] >= 0)
        monotone = (slope[0] >= 0) | (slope[1] <= 0)
        narrow = highs - lows < 1e-7 * np.maximum(np.maximum(-lows, highs), 1e-30)
        done = open_ & (monotone | narrow)
        boxes += zip(
            lows[done].tolist(), highs[done].tolist(), monotone[done].tolist(), strict=True
        )
        lows, highs = lows[open_ & ~done], highs[open_ & ~done]
        middles = _midpoints(lows, highs)
        lows, highs = np.concatenate([lows, middles]), np.concatenate([middles, highs])
    return sorted(boxes)


def _isolated_zeros(
    function: Expr, variable: Expr, low: Expr, high: Expr, depth: int = 0
) -> list[Expr]:
    """Cut the interval into parts on which the function is monotone; then signs decide."""
    start = -FURTHEST if low.is_infinite else float_bounds(low)[0]
    stop = FURTHEST if high.is_infinite else float_bounds(high)[1]
    width = sympy.Rational(stop) - sympy.Rational(start)
    inner_low, inner_high = (
        sympy.Rational(edge) if end.is_infinite else to_rational(end, 800) + side * width * _NEAREST
        for end, edge, side in ((low, start, 1), (high, stop, -1))
    )
    found = []
    for a, b, monotone in _merged(_candidates(function, variable, start, stop)):
        left, right = max(sympy.Rational(a), inner_low), min(sympy.Rational(b), inner_high)
        if left >= right:
            continue
        turns = [] if monotone else _turning_points(function, variable, left, right, depth)
        points = [left, *turns, right]
        signs = [_sign_at(function, variable, point) for point in points]
        found += [turn for turn, s in zip(turns, signs[1:], strict=False) if s == 0]
        found += [right] if signs[-1] == 0 and right != inner_high else []
        for (p, s), (q, t) in pairwise(zip(points, signs, strict=True)):
            if s * t < 0:
                found.append(_refined(function, variable, _inside(p, q), _inside(q, p)))
        if len(found) > MOST_ZEROS:
            raise TooManyZerosError(function)
    return found


def _inside(end: Expr, other: Expr) -> Expr:
    return end if end.is_Rational else to_rational(end + (other - end) * _NEAREST, 800)


def _merged(boxes: list[tuple[float, float, bool]]) -> list[tuple[float, float, bool]]:
    merged: list[tuple[float, float, bool]] = []
    for low, high, monotone in boxes:
        if merged and not monotone and not merged[-1][2] and merged[-1][1] == low:
            low = merged.pop()[0]
        merged.append((low, high, monotone))
    return merged


def _turning_points(
    function: Expr, variable: Expr, low: Expr, high: Expr, depth: int
) -> list[Expr]:
    if depth > 3:
        raise TooManyZerosError(function)
    slope = function.diff(variable)
    try:
        if is_zero(slope) and _sign_at(function, variable, between(low, high)) == 0:
            return []
    except Error:
        return []
    return _isolated_zeros(slope, variable, low, high, depth + 1)
