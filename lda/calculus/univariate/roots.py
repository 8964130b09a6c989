"""The zero of a monotone function, to any precision, inside a ball that a sign change proves."""

import math

import sympy
from flint import arb
from mpmath import mpf
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, context, precision, rising_precisions
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import is_zero, most_bits, simple_fraction, to_rational
from lda.calculus.arithmetic.implicit import (
    ImplicitConstant,
    is_certified,
    is_closed,
    is_costly,
    is_limited,
)
from lda.calculus.arithmetic.size_limits import HIGHEST_MULTIPLE
from lda.calculus.univariate.limits import value_at
from lda.errors import Error, PrecisionError

_FURTHEST = 8192
_LIMITED_BITS = 50
_COARSE_BITS = 40
_MOST_BISECTIONS = 36
"""Then a bracket in floats still has a few digits between its ends."""
_OFF_CENTRE = 0.4871
_START = 0.0123456789  # Irregular, so that bisection never lands on a removable singularity.


class Root(ImplicitConstant):
    """Where `function` rises through zero between low and high, at most one of them infinite.

    The search runs in a coordinate u that is the logarithm of the distance to the nearer end. So a
    root 1e-40 from an end, or at 1e40, costs little more than any other.
    """

    def __init__(self, function: Expr, variable: Expr, low: Expr, high: Expr, scale: Expr) -> None:
        self.certified = all(map(is_certified, (function, low, high)))
        self.costly = any(map(is_costly, (function, low, high)))
        self.limited = any(map(is_limited, (function, low, high)))
        self._formula = function
        self._function = BallFunction([function], [variable])
        self._low, self._high, self._scale = low, high, scale
        self._bracket: tuple[mpf, mpf] | None = None
        self._slope = arb(1)
        self._bits = 0

    def _position(self, u: mpf, bits: int) -> arb:
        """The point with coordinate u; call it inside `precision`."""
        grown = arb(u).exp()
        if self._high.is_infinite:
            return ball(self._low, bits) + ball(self._scale, bits) * grown
        if self._low.is_infinite:
            return ball(self._high, bits) - ball(self._scale, bits) / grown
        return (ball(self._low, bits) + ball(self._high, bits) * grown) / (1 + grown)

    def _value(self, u: mpf, bits: int, tolerance: arb) -> arb:
        """The function at u, with a radius below the tolerance or else a certain sign."""
        for working in rising_precisions(bits, most_bits(self._formula, bits) + 3 * int(abs(u))):
            with precision(working):
                value = self._function([self._position(u, working)], working)[0]
            enough = value.rad() < tolerance if tolerance > 0 else value.rel_accuracy_bits() > 2
            enough = enough or self.limited or value.rel_accuracy_bits() > bits - 8
            if value.is_finite() and enough:
                break
        return value

    def _side(self, u: float, far: int) -> int:
        """The sign at u. Where the function is out of reach, take the sign of the far end."""
        try:
            value = self._value(u, 64, arb(0))
        except PrecisionError:
            return far
        return 1 if value > 0 else -1 if value < 0 else far

    def _rough_bracket(self) -> tuple[float, float]:
        """Steps grow slowly, since a series costs more the nearer it comes to diverging."""
        start = self._side(_START, 0)
        direction = -(start or 1)
        unknown = direction if start else 1  # If the start overflows, so does all that lies above.
        near, far = _START, _START + direction
        while self._side(far, unknown) != direction and abs(far) < _FURTHEST:
            near, far = far, far + direction * max(1, abs(far) / 3)
        while abs(far - near) > 1 / 8:
            middle = (near + far) / 2
            passed = self._side(middle, unknown) == direction
            near, far = (near, middle) if passed else (middle, far)
        return min(near, far) - 1e-3, max(near, far) + 1e-3

    def _straight_bracket(self) -> tuple[float, float]:
        """Bisect until the function is nearly straight, for the secant method crawls up a wall.

        Λ′ has one where a far mode of the twisted law takes over.
        """
        low, high = self._rough_bracket()
        below, above = (self._value(u, 64, arb(0)) for u in (low, high))
        if not below < 0 < above:
            raise _lost()
        width = high - low
        for _ in range(_MOST_BISECTIONS):
            middle = low + _OFF_CENTRE * (high - low)
            value, rise = self._value(middle, 64, arb(0)), above - below
            if not abs(value) > 0 or not abs(value - below - _OFF_CENTRE * rise) > rise / 8:
                break
            low, below, high, above = (
                (middle, value, high, above) if value < 0 else (low, below, middle, value)
            )
        rise = min(abs((above - below).mid()), abs(below.mid()) * 1000)
        self._slope = (rise * width / (high - low)).mid()
        return low, high

    def _refine(self, bits: int) -> None:
        mp = context(bits + 64)
        low, high = map(mp.mpf, self._bracket or self._straight_bracket())
        step = mp.ldexp(1, -bits)

        def residual(u: mpf) -> mpf:
            value = self._value(u, bits + 24, self._slope * arb(step) / 64)
            if not value.is_finite():  # A removable singularity, hit exactly.
                value = self._value(u + step / 64, bits + 24, self._slope * arb(step) / 64)
            if not value.is_finite():
                raise _lost()
            if self.limited and value.contains(0):
                return mp.zero
            return mp.mpf(value.mid()) / mp.mpf(self._slope)

        found = mp.findroot(
            residual, (low, high), solver="anderson", tol=step / 8, maxsteps=300, verify=False
        )
        for slack in (step * 2**k for k in (range(0, bits, 3) if self.limited else (0, 16))):
            ends = found - slack, found + slack
            below, above = (self._value(u, bits + 24, arb(0)) for u in ends)
            if below < 0 < above:
                self._bracket, self._bits = ends, bits
                return
        raise _lost()

    def enclose(self, bits: int) -> arb:
        with precision(bits):
            wanted = _LIMITED_BITS if self.limited else bits - 2
            if self.costly and not (self.limited or self._bits) and wanted > 2 * _COARSE_BITS:
                self._refine(_COARSE_BITS)  # Most steps are then taken where quadrature is cheap.
            if wanted > self._bits:
                self._refine(wanted)
            assert self._bracket is not None
            low, high = (self._position(u, bits) for u in self._bracket)
            return low.union(high)


def _lost() -> PrecisionError:
    return PrecisionError(
        "An equation could not be solved to the required precision: its root is too extreme or "
        "too flat. Move the threshold away from the edge of the support, or rescale the problem."
    )


def root(function: Expr, variable: Expr, low: Expr, high: Expr, scale: Expr = sympy.S.One) -> Expr:
    """The zero of a function that rises through it once between low and high.

    It is exact if it is a short fraction or solves a quadratic, and implicit otherwise.
    """
    found = Root(function, variable, low, high, scale)
    if not is_closed(function):
        return found
    for candidate in algebraic_solutions(function, variable):
        if candidate != 0 and _matches(candidate, found):
            return candidate
    guess = simple_fraction(found)
    if guess is not None and attempt(lambda: is_zero(value_at(function, variable, guess)), 5):
        return guess
    return found


def _matches(candidate: Expr, found: Root) -> bool:
    try:
        return bool(abs(to_rational(candidate, 100) / to_rational(found, 100) - 1) < 2.0**-90)
    except (Error, TypeError):  # Not real, or both are zero.
        return False


def algebraic_solutions(function: Expr, variable: Expr, seconds: float = 1.0) -> list[Expr]:
    """Candidates from the linear and quadratic factors, in the variable or in its exponential.

    Logarithms and a square root are cleared first, so some candidates may not be solutions.
    """

    def solve(part: Expr) -> list[Expr]:
        cleared = _without_logarithms(part, variable)
        rational, undo = rationalised(sympy.expand_power_exp(cleared), variable)
        if any(function.has(variable) for function in rational.atoms(sympy.Function)):
            return []
        if any(abs(power.exp) > HIGHEST_MULTIPLE for power in _powers(rational, variable)):
            return []
        numerator = _without_square_root(sympy.together(rational).as_numer_denom()[0], variable)
        if not numerator.is_polynomial(variable):
            return []
        factors = (sympy.Poly(f, variable) for f, _ in sympy.factor_list(numerator, variable)[1])
        return [
            undo.xreplace({variable: solution})
            for factor in factors
            if 1 <= factor.degree() <= 2
            for solution in sympy.roots(factor)
        ]

    parts = [part for part in sympy.Mul.make_args(function) if part.has(variable)]
    return attempt(lambda: [found for part in parts for found in solve(part)], seconds) or []


def _powers(function: Expr, variable: Expr) -> list[Expr]:
    return [p for p in function.atoms(sympy.Pow) if p.base.has(variable) and p.exp.is_Rational]


def _without_logarithms(function: Expr, variable: Expr) -> Expr:
    """Σ c·log f + rest = 0 becomes Π fᵏ · exp(rest/unit) = 1, if each c is k units."""
    logarithms = [term for term in function.atoms(sympy.log) if term.has(variable)]
    if not logarithms:
        return function
    names = [sympy.Dummy() for _ in logarithms]
    linear = function.xreplace(dict(zip(logarithms, names, strict=True)))
    slopes = [linear.diff(name) for name in names]
    ratios = [sympy.cancel(slope / slopes[0]) for slope in slopes]
    if slopes[0].has(*names) or not all(ratio.is_Rational for ratio in ratios):
        return function
    multiple = math.lcm(*(ratio.q for ratio in ratios))
    rest = sympy.expand_mul(linear.xreplace(dict.fromkeys(names, sympy.S.Zero)) / slopes[0])
    powers = (f.args[0] ** (r * multiple) for f, r in zip(logarithms, ratios, strict=True))
    return sympy.Mul(*powers) * sympy.exp(sympy.cancel(rest * multiple)) - 1


def _without_square_root(function: Expr, variable: Expr) -> Expr:
    """a + b·√f = 0 becomes a² − b²·f = 0."""
    roots = [power for power in _powers(function, variable) if power.exp.q == 2]
    if len({power.base for power in roots}) != 1:
        return function
    radical = sympy.Dummy()
    named = function.xreplace({power: radical**power.exp.p for power in roots})
    return sympy.resultant(named, radical**2 - roots[0].base, radical).as_numer_denom()[0]


def rationalised(function: Expr, variable: Expr) -> tuple[Expr, Expr]:
    """Write exp(k·c·x) as xᵏ where that leaves a rational function; and the way back."""
    function = function.rewrite(sympy.sinh, sympy.cosh, sympy.tanh, sympy.exp)
    powers = [term for term in function.atoms(sympy.exp) if term.has(variable)]
    if not powers:
        return function, variable
    slopes = [term.args[0].diff(variable) for term in powers]
    ratios = [slope / slopes[0] for slope in slopes]
    if slopes[0].has(variable) or not all(ratio.is_Rational for ratio in ratios):
        return function, variable
    unit = slopes[0] / math.lcm(*(ratio.q for ratio in ratios))
    if unit.could_extract_minus_sign():
        unit = -unit
    base = sympy.Dummy()
    swapped = function.xreplace(
        {
            term: base ** (slope / unit) * term.xreplace({variable: sympy.S.Zero})
            for term, slope in zip(powers, slopes, strict=True)
        }
    )
    if swapped.has(variable) or max(abs(slope / unit) for slope in slopes) > HIGHEST_MULTIPLE:
        return function, variable
    return swapped.xreplace({base: variable}), sympy.log(variable) / unit
