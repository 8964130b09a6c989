"""The shifts of a Gaussian process that crosses a boundary, after Baldi and Pacchiarotti (2006).

Write w* for the most likely path, and γ for a shift. A path w that first crosses at t gives the
r-th moment the exponent r·|w|²/2 − (r − 1)·|γ − w|²/2, with both norms taken up to t. The master
function is its least value over all paths that meet the boundary at t, first or not.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import ClassVar

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import HALF, ONE
from lda.certificates.exact import BITS, ZERO, is_at_least, side
from lda.certificates.exponent import Piece
from lda.certificates.minimiser import Stationary
from lda.certificates.records import NotShownError, require
from lda.certificates.statement import (
    Claim,
    Enclosure,
    Rate,
    Shown,
    Theorem,
    efficient,
)
from lda.certificates.statements import shifts
from lda.certificates.statements.process_rate import ProcessRate, time_of
from lda.certificates.statements.shifts import Leg
from lda.certificates.statements.stretches import (
    Stretch,
    at_time,
    is_positive,
    known_side,
    powers,
    rises_for_ever,
    stretches,
)
from lda.models.gaussian.processes import S, T
from lda.problems.schemes import BestTwist, Linear, Scheme, Sequential, Twist, TwistMixture
from lda.problems.shifts import T_STAR, Shift

_SHARES = (ONE, HALF, sympy.Rational(1, 7))
"""The shares of t* at which a shift is compared with the most likely path."""


def is_best(scheme: Scheme) -> bool:
    """Whether it stands for the best of a family, which is inefficient only if all of them are."""
    return isinstance(scheme, BestTwist | Linear) and not scheme.given


def mixture_over_times(statement: ProcessStatement, claim: Claim) -> Shown:
    """Each time's own twist bounds the weight of a crossing then by exp(−n · rate)."""
    require(claim.scheme == TwistMixture(), "the scheme is not the mixture over crossing times")
    require(claim.rate.is_exact, "the rate is not attained")
    return efficient(claim)


def most_likely_path(statement: ProcessStatement, claim: Claim) -> Shown:
    """Proposition 4.2. The path w* first crosses at t*, so γ must equal it up to then."""
    scheme, (time, size) = claim.scheme, statement.likeliest(claim.rate)
    times = [share * time for share in _SHARES]
    own = [size * statement.covariance(s, time) for s in times]
    if isinstance(scheme, Linear) and is_best(scheme):
        given = [share * own[0] for share in _SHARES]
    elif isinstance(scheme, Twist):
        given = [claim.twists[0][0] * statement.covariance(s, time) for s in times]
    elif isinstance(scheme, Shift) and scheme.path is not None:
        given = [scheme.path.xreplace({T: s, T_STAR: time}) for s in times]
    else:
        require(not is_best(scheme), "the best shift may be the most likely path")
        legs = statement.legs(claim)
        given = [at_time(leg_at(legs, s).path, s) for s in times]
    differs = (not ball(a - b, BITS).contains(0) for a, b in zip(own, given, strict=True))
    require(any(differs), "the shift is not shown to leave the most likely path")
    return Shown(False)


def fractional_path(statement: ProcessStatement, claim: Claim) -> Shown:
    """Proposition 6.1: no shift of fractional Brownian motion is efficient.

    It would equal w* up to t*. The most likely path to a time t* − δ first crosses then, and
    |γ − w|² is of the order δ^2H, as the past predicts better than the present alone. That beats
    the rise of the cost, if this is of the order δ²; or of the order δ, and H < 1/2.
    """
    require(isinstance(claim.scheme, Twist | Linear | Shift | BestTwist), "it is not a shift")
    hurst, at = statement.process.hurst, statement.anchor(claim.rate)
    require(hurst is not None and known_side(hurst, HALF), "the process is not fractional")
    require(at.point and known_side(time_of(at), at.piece.ranges[T].low) > 0, "t* is at a jump")
    is_flat = all(weight == 0 for weight in at.multipliers)
    require(is_flat or known_side(hurst, HALF) < 0, "the cost falls steeply towards t*")
    bend = at_time(at.piece.levels[0].diff(T, 2), time_of(at))
    require(ball(bend, BITS).is_finite(), "the boundary is not smooth at t*")
    return Shown(False)


def first_crossing(statement: ProcessStatement, claim: Claim) -> Shown:
    """The master function is below r · rate at the certificate's time, where its path first
    crosses. By Proposition 4.2 the best of a family is efficient only if it begins as w*.
    """
    require(len(claim.times) == 1, "the certificate does not give one time")
    (time,) = claim.times
    if isinstance(claim.scheme, BestTwist):
        require(is_at_least(statement.likeliest(claim.rate)[0], time), "the time is after t*")
    value = Enclosure(ceilings=tuple(statement.first_crossings(claim, time)))
    require(value.is_below(claim.rate.value.times(claim.moment)), "no path is below the bound")
    return Shown(False, Enclosure() if is_best(claim.scheme) else value)


def leg_at(legs: Sequence[Leg], time: Expr) -> Leg:
    found = [leg for leg in legs if is_at_least(time, leg.low) and is_at_least(leg.high, time)]
    require(found, "the shift is not known at some time")
    return found[0]


class ProcessStatement(ProcessRate):
    theorems: ClassVar[dict[str, Theorem]] = {
        "mixture over times": mixture_over_times,
        "most likely path": most_likely_path,
        "fractional path": fractional_path,
        "first crossing": first_crossing,
    }

    def _own_drift(self, rate: Rate, size: Expr | None = None) -> Expr:
        """The drift of W under which a Markov process follows size·K(t*, ·), by default w*."""
        time, own = self.likeliest(rate)
        return (own if size is None else size) * at_time(self.factors[1], time)

    def _own_slope(self, rate: Rate) -> Expr:
        require(not (slope := self.factors[0] / T).has(T), "the most likely path is not straight")
        return slope * self._own_drift(rate)

    def resolved(self, claim: Claim) -> Claim:
        """The certificate chooses no amplitude: it is the scheme's, or that of w*."""
        scheme, twists = claim.scheme, []
        require(not claim.twists, "a certificate for a process gives no twist")
        if isinstance(scheme, Twist | Sequential) and scheme.theta is not None:
            twists = [tuple(scheme.theta)]
        elif isinstance(scheme, Linear) and scheme.slope is not None:
            twists = [(scheme.slope,)]
        elif isinstance(scheme, Twist | Sequential | Linear | BestTwist) and claim.rate.is_zero:
            twists = [(ZERO,)]
        elif isinstance(scheme, Twist | Sequential):
            twists = [self.twist(self.anchor(claim.rate))]
        is_scalar = all(len(theta) == 1 and ball(theta[0], BITS).is_finite() for theta in twists)
        require(is_scalar, "the amplitude of the shift is not a number")
        return replace(claim, twists=twists)

    def is_bounded_only(self, scheme: Scheme) -> bool:
        """Whether `legs` only bounds the master function from below."""
        return isinstance(scheme, Twist | BestTwist) and self.process.hurst not in (None, HALF)

    def legs(self, claim: Claim) -> list[Leg]:
        """The best shift is tried as w* if the certificate gives a time, and otherwise with the
        drift of w* kept up. The best line is tried as that of w*.
        """
        scheme, rate, hurst = claim.scheme, claim.rate, self.process.hurst
        size = claim.twists[0][0] if claim.twists else None
        if self.is_bounded_only(scheme):
            time, own = self.likeliest(rate)
            require(side(time, self.problem.horizon) == 0, "t* is not the horizon")
            return shifts.fractional_bound(hurst, own if size is None else size, time)
        if isinstance(scheme, Twist) or (isinstance(scheme, BestTwist) and claim.times):
            return shifts.drift(self.factors, self._own_drift(rate, size), self.likeliest(rate)[0])
        if isinstance(scheme, BestTwist):
            return shifts.drift(self.factors, self._own_drift(rate))
        if isinstance(scheme, Sequential):
            require(not (self.process.ordered / S).has(S, T), "the increments are dependent")
            return shifts.drift((self.variance, ONE), size)
        if isinstance(scheme, Linear):
            slope = self._own_slope(rate) if size is None else size
            if hurst is not None:
                return shifts.fractional_line(hurst, slope)
            if not (steepness := self.factors[0] / T).has(T):
                return shifts.drift(self.factors, slope / steepness)
            return shifts.along(self.factors, [Stretch(ZERO, self.problem.horizon, slope * T)])
        require(isinstance(scheme, Shift), f"no exponent is known for the moment of {scheme.name}")
        assert isinstance(scheme, Shift)
        return self._given_legs(scheme, rate)

    def _given_legs(self, scheme: Shift, rate: Rate) -> list[Leg]:
        (formula,), horizon = scheme.given.values(), self.problem.horizon
        if formula.has(T_STAR):
            formula = formula.xreplace({T_STAR: self.likeliest(rate)[0]})
        if scheme.path is not None:
            return shifts.along(self.factors, stretches(formula, ZERO, horizon))
        require(self.process.is_brownian, "only Brownian motion's integrals are known")
        if scheme.integrand is not None:
            return shifts.integrated(stretches(formula, ZERO, horizon))
        time, size = self.likeliest(rate)
        later = stretches(formula, time, horizon) if known_side(time, horizon) < 0 else ()
        first = shifts.drift(self.factors, size, time)[0]
        return [first, *shifts.integrated(later, size * time, size**2 * time)]

    def _cells(self, claim: Claim) -> Iterator[tuple[Stretch, Leg]]:
        """In the order of time: the boundary, and the shift as the master function weighs it."""
        q, legs = claim.moment - 1, self.legs(claim)
        for part in self.boundary:
            for leg in [leg_at(legs, part.low)] if part.low == part.high else legs:
                low = leg.low if known_side(leg.low, part.low) > 0 else part.low
                high = leg.high if known_side(leg.high, part.high) < 0 else part.high
                if part.low == part.high or known_side(low, high) < 0:
                    yield part, Leg(low, high, q * leg.path, claim.moment * q / 2 * leg.energy)

    @cached_property
    def _may_overshoot(self) -> bool:
        """Whether a path can be above the boundary when it first crosses."""
        if side(at_time(self.variance, ZERO)) != 0 or self.boundary != self._smooth:
            return True
        pairs = pairwise(self._smooth)
        return not all(
            is_at_least(at_time(b.formula, b.low), at_time(a.formula, b.low)) for a, b in pairs
        )

    def master_pieces(self, claim: Claim) -> list[Piece]:
        """The master function, equation (4.5)."""
        is_one_sided = self._may_overshoot or self.is_bounded_only(claim.scheme)
        return [self._piece(part, leg, is_one_sided) for part, leg in self._cells(claim)]

    def moment_pieces(self, claim: Claim) -> list[Piece]:
        """With no horizon, the late crossings add up only if the energy or the master function's
        growth keeps them in check.
        """
        require(all(map(self._is_closed, self.boundary)), "the crossing may be certain")
        for part, leg in self._cells(claim):
            if leg.high == oo and leg.energy.has(T):
                terms = powers((part.formula + leg.path) ** 2 / (2 * self.variance) - leg.energy)
                grows = terms and all(side(number) == 1 for number in terms[-1])
                # With the dual 1, the Lagrangian lies below the master function.
                below = part.formula + leg.path - self.variance / 2 - leg.energy
                grows = grows or rises_for_ever(below, leg.low)
                require(grows, "the master function is not shown to grow as t → ∞")
        return self.master_pieces(claim)

    def first_crossings(
        self, claim: Claim, time: Expr, other: ProcessStatement | None = None
    ) -> Iterator[Expr]:
        """The master function at this time, if its path is proved not to cross before, nor to meet
        the boundary on the other side.
        """
        f, cells = self.factors[0], list(self._cells(claim))
        walls = [(1, cell) for cell in cells]
        walls += [(-1, cell) for cell in other._cells(claim)] if other else []
        require(side(at_time(self.variance, time)) == 1, "the process is not random at the time")
        for part, leg in cells:
            if is_at_least(time, leg.low) and is_at_least(leg.high, time):
                height = at_time(part.formula + leg.path, time)
                path = height * f / at_time(f, time)
                if all(_stays_below(sign * path, *cell, time) for sign, cell in walls):
                    yield at_time(height**2 / (2 * self.variance) - leg.energy, time)

    def moment_ceilings(self, claim: Claim, at: Stationary) -> list[Expr]:
        """The master function where its path first crosses, or else the exponent of w*."""
        if is_best(claim.scheme) or self.is_bounded_only(claim.scheme):
            return []
        with suppress(NotShownError):
            if found := list(self.first_crossings(claim, time_of(at))):
                return found
        with suppress(NotShownError):
            time, size = self.likeliest(claim.rate)
            leg = leg_at(self.legs(claim), time)
            weight = at_time(size * leg.path - leg.energy / 2, time)
            return [self.anchor(claim.rate).value + (claim.moment - 1) * weight]
        return []

    def of_best(self, claim: Claim, shown: Shown) -> Shown:
        if not shown.is_efficient:
            return Shown(None)
        if claim.is_untwisted:
            return shown
        is_line = not claim.times and (self.process.ordered / S).has(S, T)
        is_line = is_line or isinstance(claim.scheme, Linear)
        size = self._own_slope(claim.rate) if is_line else self.likeliest(claim.rate)[1]
        return replace(shown, parameter=(size,))


def _stays_below(path: Expr, part: Stretch, leg: Leg, time: Expr) -> bool:
    """Whether the path is strictly below the shifted boundary on this leg, before the time."""
    if known_side(leg.low, time) >= 0:
        return True
    room = part.formula + leg.path - path
    if known_side(leg.high, time) < 0:
        return is_positive(room, leg.low, leg.high)
    if side(at_time(room, time)) == 1 and is_positive(room, leg.low, time):
        return True
    return is_at_least(at_time(room, time)) and is_positive(room, leg.low, time, falls_to_zero=True)
