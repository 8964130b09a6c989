"""The cumulant generating function Λ of a law or a measure, and its Legendre transform."""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO, is_finite, order, to_rational
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.arithmetic.isolation import Isolated
from lda.calculus.formulas.building import symbol
from lda.calculus.formulas.printing import brief, notation
from lda.calculus.integration.piece import X
from lda.calculus.univariate.limits import value_at
from lda.calculus.univariate.roots import root
from lda.calculus.univariate.solution_sets import evaluate, is_defined
from lda.errors import InputError, PrecisionError
from lda.models.core.support import Support

THETA = symbol("theta")
_cached_value = lru_cache(maxsize=256)(value_at)  # At a removable singularity it takes a limit.


def coordinates(name: str, dimension: int) -> tuple[Expr, ...]:
    """x on the line; x1, x2, … otherwise."""
    return tuple(symbol(name if dimension == 1 else f"{name}{i + 1}") for i in range(dimension))


def written_interval(interval: Interval, name: str) -> str:
    """An interval as inequalities on a variable."""
    low, high = notation(interval.low), notation(interval.high)
    if interval.low == interval.high:
        return f"{name} == {low}"
    below, above = ("<=" if interval.holds(side) else "<" for side in (-1, 1))
    if (interval.low == -oo) != (interval.high == oo):
        lower = f"{name} {below.replace('<', '>')} {low}"
        return f"{name} {above} {high}" if interval.low.is_infinite else lower
    return f"{low} {below} {name} {above} {high}"


class Cumulant(Isolated):
    """Λ(θ) = log E exp(θ·X), which is +∞ outside its domain.

    Subclasses override the methods with a leading underscore. All but `cgf` and `finite` describe
    one dimension; a vector law answers them through its marginals.
    """

    dimension = 1

    def _cgf(self) -> Expr:
        raise NotImplementedError

    def _domain(self) -> Interval:
        raise NotImplementedError

    def _finite(self) -> Expr:
        raise NotImplementedError

    def _support(self) -> Support:
        raise NotImplementedError

    def _moments(self) -> tuple[Expr, Expr]:
        """The mean and the variance."""
        raise NotImplementedError

    def _integrated_mean(self, theta: Expr) -> Expr:
        """The mean under a twist, as an integral and not as a derivative of Λ."""
        raise NotImplementedError

    def _twist_formula(self) -> Expr | None:
        return None

    @property
    def thetas(self) -> tuple[Expr, ...]:
        return coordinates("theta", self.dimension)

    @cached_property
    def cgf(self) -> Expr:
        """Λ in `thetas`, inside its domain. Parts with no closed form are numerical nodes."""
        return self._cgf()

    @cached_property
    def domain(self) -> Interval:
        return self._domain()

    @cached_property
    def finite(self) -> Expr:
        """A condition on `thetas` that holds inside the domain."""
        if self.dimension > 1:
            return self._finite()
        low, high = self.domain.low, self.domain.high
        return sympy.And(low.is_infinite or low < THETA, high.is_infinite or high > THETA)

    @cached_property
    def support(self) -> Support:
        return self._support()

    @cached_property
    def _both_moments(self) -> tuple[Expr, Expr]:
        return self._moments()

    @property
    def mean(self) -> Expr:
        """The mean: possibly infinite, and nan if there is none."""
        return self._both_moments[0]

    @property
    def variance(self) -> Expr:
        return self._both_moments[1]

    @cached_property
    def twist_formula(self) -> Expr | None:
        """The θ with Λ′(θ) = x as a formula in x, where the family knows it."""
        return self._twist_formula()

    @cached_property
    def slope(self) -> Expr:
        return self.cgf.diff(THETA)

    @cached_property
    def spread(self) -> Expr:
        """A rational number of the order of the standard deviation, or 1."""
        if not is_defined(self.variance) or self.variance.is_infinite:
            return sympy.S.One
        return to_rational(sympy.sqrt(to_rational(self.variance, 8)), 4) or sympy.S.One

    def admits(self, theta: Sequence[Expr]) -> bool:
        """Whether Λ is finite there."""
        if self.dimension == 1:
            return theta[0] in self.domain
        at = dict(zip(self.thetas, theta, strict=True))
        try:
            inside = evaluate(self.finite, at) == sympy.true and is_defined(self.cgf.xreplace(at))
        except PrecisionError:
            inside = False
        return inside or not any(theta)

    def require_twist(self, theta: Sequence[Expr]) -> None:
        """An infinite twist is allowed where it means "always the atom at that end"."""
        if self.dimension == 1 and theta[0].is_infinite:
            if self.support.mass(int(sympy.sign(theta[0]))) != 0:
                return
        elif is_finite(*theta) and self.admits(theta):
            return
        needed = (
            written_interval(self.domain, "θ") if self.dimension == 1 else notation(self.finite)
        )
        raise InputError(
            f"The twist {', '.join(map(brief, theta))} lies outside the domain of Λ for {self}. "
            f"Choose one with {needed}."
        )

    def cgf_at(self, *theta: Expr) -> Expr:
        if not self.admits(theta):
            return oo
        if not any(theta):
            return self.log_mass
        if self.dimension > 1:
            return self.cgf.xreplace(dict(zip(self.thetas, theta, strict=True)))
        return _cached_value(self.cgf, THETA, theta[0], self._inward(theta[0]))

    @property
    def log_mass(self) -> Expr:
        return ZERO

    def _inward(self, theta: Expr) -> int:
        """The side from which θ can be approached inside the domain."""
        return -1 if theta == self.domain.high else 1

    def mean_at(self, theta: Expr) -> Expr:
        """Λ′(θ), the mean under the twist; beyond the domain, the end of the support."""
        if theta == 0 and theta in self.domain:
            return self.mean
        for side in (-1, 1):
            beyond = side * order(theta, self.domain.end(side))
            if beyond > 0 or (beyond == 0 and not self.domain.holds(side)):
                return self.support.end(side)
            if beyond == 0:
                return self._edge_mean(side)
        return value_at(self.slope, THETA, theta)

    def _edge_mean(self, side: int) -> Expr:
        """Λ′ at an end that the domain holds. Where it is finite, Λ is not steep."""
        if is_closed(self.slope):
            return value_at(self.slope, THETA, self.domain.end(side), -side)
        return self._integrated_mean(self.domain.end(side))

    @cached_property
    def _twists(self) -> Callable[[Expr], Expr]:
        return cache(self._solve_twist)

    def twist_at(self, x: Expr) -> Expr:
        """The θ that attains Λ*(x) = sup θ·x − Λ(θ); infinite at the ends of the support."""
        return self._twists(x)

    def _solve_twist(self, x: Expr) -> Expr:
        domain = self.domain
        start = self._start()
        if domain.is_point:
            return start
        side = order(x, self.mean_at(start))
        if side == 0:
            return start
        end = domain.end(side)
        if side * order(x, self.mean_at(end)) >= 0:
            return end
        if self.twist_formula is not None:
            return value_at(self.twist_formula, X, x)
        low, high = (start, end)[::side]
        return root(self.slope - x, THETA, low, high, self._twist_scale)

    @property
    def _twist_scale(self) -> Expr:
        return 1 / self.spread

    def _start(self) -> Expr:
        """A point of the domain from which to search."""
        return ZERO

    def rate_at(self, x: Expr) -> Expr:
        """The rate function Λ*(x)."""
        if x not in self.support.means:
            return oo
        theta = self.twist_at(x)
        if theta.is_infinite:
            return -sympy.log(self.support.mass(int(sympy.sign(theta))))
        return theta * x - self.cgf_at(theta)

    def level(self, height: Expr, side: int) -> Expr | None:
        """The θ on one side of 0 at which Λ rises through a height ≥ 0, if it does."""
        end, top = self.domain.end(side), self.support.end(side)
        if end == 0 or side * order(top, ZERO) <= 0:
            return None
        if self.domain.holds(side) and order(self.cgf_at(end), height) <= 0:
            return end if order(self.cgf_at(end), height) == 0 else None
        if height == 0 and side * order(self.mean, ZERO) >= 0:
            return ZERO
        rising = self.cgf / THETA if height == 0 else side * (self.cgf - height)
        low, high = (ZERO, end)[::side]
        return root(rising, THETA, low, high, 1 / self.spread)
