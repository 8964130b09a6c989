"""The probability that a scalar sum lies in an interval, by Lugannani and Rice (1980).

On a lattice the ends move halfway between two points, and θ becomes 2·sinh(θ/2): the second
continuity correction of Daniels (1987).
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball_at, rising_precisions
from lda.calculus.arithmetic.constants import ZERO, order, to_float, to_rational
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.models.core.cumulant import THETA, Cumulant
from lda.theory.finite.forecast import NoSharpFormulaError

_NEGLIGIBLE = 25.0
"""A term that is this much smaller than another, in logarithms, is left out."""
_CENTRAL = 1e-4
"""Below this w, 1/u and 1/w cancel in floats."""
_MANY_TERMS = 30
_TINY = sympy.Rational(1, 2**70)
_NARROW = 1e-6
"""Two tails whose logarithms differ by less than this cancel in floats."""


def lugannani_rice(w: float, correction: float) -> float:
    """log(1 − Φ(w) + φ(w)·correction), where the correction is 1/u − 1/w."""
    from scipy.special import erfcx

    bracket = float(erfcx(w / math.sqrt(2))) / 2 + correction / math.sqrt(math.tau)
    if not 0 < bracket < math.exp(min(w * w / 2, 700)):
        raise NoSharpFormulaError("at this n the sum is too skewed for a saddlepoint")
    return math.log(bracket) - w * w / 2


def next_term(skewness_squared: float, kurtosis: float, n: float) -> float:
    """The relative error of a saddlepoint formula, from the twisted law: its term of order 1/n,
    and in case the two parts of that cancel, the size of the term after it.
    """
    first, second = kurtosis / 8 / n, 5 * skewness_squared / 24 / n
    return abs(first - second) + (abs(first) + second) * (abs(first) + second) / 2


def log_total(logarithms: Sequence[float]) -> float:
    return float(np.logaddexp.reduce([-math.inf, *logarithms]))


@functools.lru_cache(maxsize=16)
def _derivative(formula: Expr, count: int) -> Expr:
    return _derivative(formula, count - 1).diff(THETA) if count else formula


class Tails:
    """For the mean of n draws from a law, or from a finite measure divided by its mass.

    For dependent increments, `prefactor` gives the limit of log E exp(θ·Sₙ) − n·Λ(θ).
    """

    def __init__(
        self, law: Cumulant, n: Expr, prefactor: Callable[[Expr], float] | None = None
    ) -> None:
        self.law, self.n, self.prefactor = law, n, prefactor or (lambda theta: 0.0)
        self._is_dependent, self._largest_shift = prefactor is not None, 0.0
        self.span = law.support.span or None
        self.twists: list[Expr] = []
        """The saddlepoints used so far."""

    def _cut(self, part: Interval, side: int) -> Expr:
        """An end of the interval; on a lattice, the midpoint that the end amounts to."""
        end, atoms = part.end(side), self.law.support.atoms
        if self.span is None or atoms is None or end.is_infinite:
            return end
        steps = self.n * (end - atoms.origin) / self.span
        point = round(to_rational(steps, 200))
        beyond = side * order(steps, point)
        inside = beyond > 0 or (beyond == 0 and part.holds(side))
        return (
            atoms.origin + self.span * (point + sympy.S.Half * (side if inside else -side)) / self.n
        )

    def exponent(self, x: Expr) -> float:
        """n·Λ*(x), which bounds the tail beyond x."""
        rate = self.law.rate_at(x)
        return math.inf if rate.is_infinite else to_float(self.n * (rate + self.law.cgf_at(ZERO)))

    def derivative(self, count: int, theta: Expr) -> float:
        """Of Λ, in units of the law's spread. A tiny step avoids a removable singularity."""
        formula, spread = _derivative(self.law.slope, count - 1), self.law.spread
        if not is_closed(formula):
            return to_float(formula.xreplace({THETA: theta}) / spread**count)
        for bits in rising_precisions(128, 4096):
            found = ball_at(formula / spread**count, {THETA: theta + _TINY / spread}, bits)
            if found.is_finite() and found.rad() < 1e-14 * abs(found) + 1e-200:
                return float(found)
        raise NoSharpFormulaError("the derivatives of Λ could not be evaluated")

    def _w_and_u(self, x: Expr, side: int) -> tuple[float, float]:
        """w = √(2n·Λ*(x)) and u = θ·√(n·Λ″(θ)), each with the sign of θ towards this side."""
        law, theta = self.law, self.law.twist_at(x)
        if not law.domain.surrounds(theta):
            raise NoSharpFormulaError(
                "no twist inside the domain of Λ has an end of the region as its mean"
            )
        self.twists.append(theta)
        slope = to_float(theta * law.spread)
        if self.span is not None:
            step = to_float(self.span / law.spread)
            slope = 2 * math.sinh(min(max(slope * step / 2, -700), 700)) / step
        w = math.copysign(math.sqrt(2 * max(self.exponent(x), 0)), slope)
        return side * w, side * slope * math.sqrt(to_float(self.n) * self.derivative(2, theta))

    def _tail(self, x: Expr, side: int, closed: bool) -> float:
        """Beyond a cut that lies on this side of the mean."""
        support = self.law.support
        room = side * (support.end(side) - x)
        spacing = self.span / self.n if self.span else ZERO
        if not room.is_infinite and order(room, spacing) <= 0:
            holds = order(room, ZERO) > 0 or (closed and order(room, ZERO) == 0)
            if not holds or support.mass(side) == 0:
                return -math.inf
            return self.prefactor(side * sympy.oo) - self.exponent(support.end(side))
        w, u = near = self._w_and_u(x, side)
        if w < _CENTRAL:  # 1/u − 1/w is smooth here, but its terms are not.
            step = self.law.spread / sympy.sqrt(self.n) / 1000
            near = self._w_and_u(x + side * to_rational(step, 8), side)
        found = lugannani_rice(w, 1 / near[1] - 1 / near[0])
        return (
            found + self._dependence(self.law.twist_at(x), side, u) if self._is_dependent else found
        )

    def _dependence(self, theta: Expr, side: int, u: float) -> float:
        """The prefactor, and the term of order 1/n by which it moves the saddlepoint."""
        from scipy.special import erfcx

        step = 1 / (32 * self.law.spread)
        nearby = [to_rational(theta, 24) + k * step for k in (-1, 0, 1)]
        if not all(map(self.law.domain.surrounds, nearby)):
            raise NoSharpFormulaError("the twist lies almost at the end of the domain of Λ")
        low, value, high = map(self.prefactor, nearby)
        slope, curvature = 16 * (high - low), 32**2 * (high - 2 * value + low)
        second, third = (self.derivative(k, theta) for k in (2, 3))
        variance = to_float(self.n) * second
        overshoot = math.sqrt(2 / math.pi) / float(erfcx(u / math.sqrt(2))) - u
        shift = side * slope * overshoot / math.sqrt(variance)
        shift += (slope * third / second - curvature - slope**2) / (2 * variance)
        self._largest_shift = max(self._largest_shift, abs(shift))
        return value + shift

    def _outer(self, part: Interval, side: int, floor: float) -> float:
        """The tail beyond an end of the interval, unless it is negligible against the floor."""
        cut = self._cut(part, side)
        if cut.is_infinite or -self.exponent(part.end(side)) < floor - _NEGLIGIBLE:
            return -math.inf
        return self._tail(cut, side, not part.holds(side))

    def within(self, part: Interval, floor: float = -math.inf) -> float:
        """The logarithm of the interval's probability; −∞ if it is negligible against the floor."""
        cuts = {side: self._cut(part, side) for side in (-1, 1)}
        if self.span is not None and order(cuts[-1], cuts[1]) >= 0:
            return -math.inf
        side = next((s for s in (1, -1) if s * order(cuts[-s], self.law.mean) >= 0), 0)
        if side == 0:
            outside = log_total([self._outer(part, s, 0) for s in (-1, 1)])
            return math.log(-math.expm1(outside)) if outside < -_NARROW else self._narrow(part)
        if -self.exponent(part.end(-side)) < floor - _NEGLIGIBLE:
            return -math.inf
        near = self._tail(cuts[-side], side, part.holds(-side))
        far = self._outer(part, side, near) if near > -math.inf else near
        if far == -math.inf:
            return near
        return (
            near + math.log(-math.expm1(far - near)) if near - far > _NARROW else self._narrow(part)
        )

    def _narrow(self, part: Interval) -> float:
        """Where the tails would cancel: the saddlepoint density, times the width."""
        low, high = (self._cut(part, side) for side in (-1, 1))
        theta = self.law.twist_at((low + high) / 2)
        density = math.log(to_float(self.n) / math.tau / self.derivative(2, theta)) / 2
        width = to_float(sympy.log((high - low) / self.law.spread))
        return density + width - self.exponent((low + high) / 2) + self.prefactor(theta)

    def union(self, parts: Sequence[Interval]) -> float:
        """Intervals nearest the mean come first, so that far ones can be skipped."""

        def distance(part: Interval) -> float:
            return abs(to_float((part.nearest(self.law.mean) - self.law.mean) / self.law.spread))

        total = -math.inf
        for part in sorted(parts, key=distance):
            total = log_total([total, self.within(part, total)])
        return min(total, 0.0)

    @functools.cached_property
    def _shape(self) -> tuple[float, float]:
        """The squared skewness and the excess kurtosis, at the first saddlepoint."""
        second, third, fourth = (self.derivative(k, self.twists[0]) for k in (2, 3, 4))
        return third**2 / second**3, fourth / second**2

    def next_term(self) -> float:
        """The relative size of the first term of order 1/n."""
        if self._is_dependent or not self.twists:
            return self._largest_shift
        return next_term(*self._shape, to_float(self.n))

    def has_few_atoms(self) -> bool:
        """Whether the twisted sum is in effect of so few atoms that single ones may matter."""
        if self._is_dependent or not self.twists or self.law.support.atoms is None:
            return False
        return to_float(self.n) < _MANY_TERMS * max(map(abs, self._shape))
