"""Claims less premiums in one unit of calendar time, where the claims arrive by renewals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import sympy
from flint import arb
from mpmath import mpf
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import BallFunction, context, precision
from lda.calculus.arithmetic.constants import ZERO, is_finite, order, to_float
from lda.calculus.arithmetic.implicit import is_certified, is_costly, is_limited, numeric
from lda.calculus.arithmetic.interval import Interval
from lda.errors import UnsupportedError
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments
from lda.models.core.law import Law
from lda.models.core.support import Support
from lda.models.laws.algebra import Compound
from lda.models.laws.continuous import Exponential, Gamma
from lda.models.laws.discrete import Poisson

_COARSE_BITS, _MOST_STEPS = 40, 400
_WIDENINGS = (2, 16, 1024)


class _InverseCgf:
    """The z ≤ 0 at which Λ of the waits takes a value y ≤ 0, as a kernel in y."""

    def __init__(self, waits: Law, origin: Expr = ZERO) -> None:
        self._waits, self._origin = waits, BallFunction([origin], [])
        self._shift, cgf = origin, waits.cgf
        self.certified, self.costly, self.limited = (
            is_certified(cgf),
            is_costly(cgf),
            is_limited(cgf),
        )
        self._cgf, self._slope = (BallFunction([f], [THETA]) for f in (cgf, waits.slope))
        self._derivative = lru_cache(maxsize=None)(self._derivative_in_z)
        self._near = lru_cache(maxsize=256)(self._solved)

    def _derivative_in_z(self, count: int) -> BallFunction:
        formula = THETA
        for _ in range(count):
            formula = formula.diff(THETA) / self._waits.slope
        return BallFunction([formula], [THETA])

    def _solved(self, y: mpf, bits: int) -> mpf:
        """Λ is convex, so Newton's method converges from its tangent at 0, or a coarser root."""
        mp, mean = context(bits + 24), self._waits.mean
        if bits > _COARSE_BITS:
            start = mp.mpf(self._near(context(_COARSE_BITS).mpf(y), _COARSE_BITS))
        else:
            start = mp.mpf(y / to_float(mean) if mean != oo else -(y**4))

        def at(function: BallFunction, share: mpf) -> mpf:
            return mp.mpf(function([arb(share * start)], bits + 24)[0].mid()) / y

        with precision(bits + 24):
            return start * mp.findroot(
                lambda share: at(self._cgf, share) - 1,
                1,
                solver="newton",
                df=lambda share: at(self._slope, share) * start,
                tol=mp.ldexp(1, -bits // 2 - 4),
                maxsteps=_MOST_STEPS,
                verify=False,
            )

    def _root(self, y: arb, bits: int) -> arb:
        """A ball at whose ends Λ is proved to lie on either side of y."""
        if not y < 0:
            return y if y.is_zero() else arb.nan()
        near = self._near(context(bits + 24).mpf(y.mid()), bits)
        if not context(bits).isfinite(near):
            return arb.nan()
        middle = arb(near)
        miss = abs(self._cgf([middle], bits)[0] - y) + abs(y) * arb(2) ** -bits
        step = (miss / self._slope([middle], _COARSE_BITS)[0]).abs_upper()
        for factor in _WIDENINGS:
            low, high = (middle - factor * step).lower(), (middle + factor * step).upper()
            if high < 0 and self._cgf([low], bits)[0] < y < self._cgf([high], bits)[0]:
                return low.union(high)
        return arb.nan()

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        with precision(bits + 8):
            z = self._root(point[0] + self._origin([], bits)[0], bits)
            return self._derivative(order[0])([z], bits)[0] if order[0] and z.is_finite() else z

    def shifted(self, point: tuple[Expr, ...]) -> _InverseCgf:
        return _InverseCgf(self._waits, self._shift + point[0])

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        return sympy.Function("G" + "p" * order[0])(self._shift + point[0])


class Renewal(Increments):
    """Λ(θ) = −premium·θ − G(−Λ_claim(θ)), where G inverts Λ_wait.

    At the times of the claims, exp(θ·S − t·Λ(θ)) is then a martingale, as it is for a walk.
    """

    def __init__(self, claims: Law, waits: Law, premium: Expr) -> None:
        self.claims, self.waits, self.premium = claims, waits, premium
        self._arguments.update(claims=claims, waits=waits, premium=premium)
        if not claims.symbols and order(claims.mean, ZERO) <= 0:
            raise UnsupportedError(
                f"Ruin by a date needs claims of positive mean, unlike {claims}."
            )

    @property
    def _is_inverted(self) -> bool:
        """Whether G has a formula."""
        return isinstance(self.waits, Gamma) or self.waits.support.span == 0

    def _cgf(self) -> Expr:
        waits, claim = self.waits, self.claims.cgf
        if isinstance(waits, Gamma):
            inverse = waits.rate * (1 - sympy.exp(claim / waits.shape))
        else:
            inverse = (
                -claim / waits.mean if self._is_inverted else numeric(_InverseCgf(waits), [-claim])
            )
        return -self.premium * THETA - inverse

    def _domain(self) -> Interval:
        """Claims that arrive together make Λ infinite sooner."""
        support = self.waits.support
        together = support.low_mass if support.low == 0 else ZERO
        end = self.claims.level(-sympy.log(together), 1) if together != 0 else None
        domain = self.claims.domain & Interval(high=oo if end is None else end)
        return domain if self._is_inverted else domain & Interval(ZERO, oo, holds_low=True)

    def _support(self) -> Support:
        """The fastest path has the largest claims and the shortest waits."""
        claims, waits = self.claims.support, self.waits.support
        low = claims.low / (waits.high if order(claims.low, ZERO) >= 0 else waits.low)
        low = -oo if low.is_infinite or claims.low == -oo else low - self.premium
        if waits.low == 0:
            return Support(low)
        mass = claims.high_mass * waits.low_mass
        if mass not in (0, 1):  # As a power, short waits would make it a fraction of any length.
            mass = sympy.exp(sympy.log(mass) / waits.low, evaluate=False)
        return Support(low, claims.high / waits.low - self.premium, ZERO, mass)

    def _moments(self) -> tuple[Expr, Expr]:
        claims, waits = self.claims, self.waits
        if not is_finite(claims.mean, waits.mean) and not self.symbols:
            return (oo if claims.mean == oo else -self.premium), oo
        pace = claims.mean / waits.mean
        return pace - self.premium, (claims.variance + pace**2 * waits.variance) / waits.mean

    def _integrated_mean(self, theta: Expr) -> Expr:
        wait = self.waits.mean_at(-self.premium * theta - self.cgf_at(theta))
        return self.claims.mean_at(theta) / wait - self.premium

    def remarks(self) -> list[str]:
        return [
            "Λ is for one unit of calendar time, and G in it is the inverse of Λ of the waits. "
            "It is taken only for θ ≥ 0, which is all that ruin needs."
        ] * (not self._is_inverted)


def per_unit_of_time(claims: Law, waits: Law, premium: Expr) -> Increments:
    """With Poisson arrivals, the units of time are independent draws from a law."""
    if isinstance(waits, Exponential):
        law: Law = Compound(Poisson(waits.rate), claims) - premium
        return law
    return Renewal(claims, waits, premium)
