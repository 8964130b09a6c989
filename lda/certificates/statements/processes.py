"""A Gaussian process that crosses a boundary, after Baldi and Pacchiarotti (2006).

That a typed formula is the covariance of a process with continuous paths is the problem's premise.

Write w* for the most likely path, and γ for a shift. A path w that first crosses at t gives the
r-th moment the exponent r·|w|²/2 − (r − 1)·|γ − w|²/2, with both norms taken up to t. The master
function is its least value over all paths that meet the boundary at t, first or not.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise
from typing import ClassVar

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import HALF
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import is_convex
from lda.calculus.formulas.normal_form import Inequality
from lda.certificates.exact import BITS, ZERO, is_at_least, side
from lda.certificates.exponent import Block, Piece, Point, Term
from lda.certificates.infimum import Bracket
from lda.certificates.minimiser import Stationary
from lda.certificates.records import NotShownError, require
from lda.certificates.statement import (
    Claim,
    Enclosure,
    Rate,
    Shown,
    Statement,
    Theorem,
    efficient,
    exactly,
)
from lda.certificates.statements import shifts
from lda.certificates.statements.shifts import Factors, Leg
from lda.certificates.statements.stretches import (
    Stretch,
    is_positive,
    known_side,
    nested,
    powers,
    stretches,
)
from lda.models.gaussian.processes import Process, S, T
from lda.models.laws.continuous import Normal
from lda.problems.crossing import Crossing
from lda.problems.schemes import BestTwist, Linear, Scheme, Sequential, Twist, TwistMixture
from lda.problems.shifts import T_STAR, Shift

ONE = sympy.S.One
_SHARES = (ONE, HALF, sympy.Rational(1, 7))
"""The shares of t* at which a shift is compared with the most likely path."""


def _at(formula: Expr, time: Expr) -> Expr:
    return formula.xreplace({T: time})


def time_of(at: Stationary) -> Expr:
    return {**at.piece.pinned, **at.point}[T]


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
        given = [_at(_leg_at(legs, s).path, s) for s in times]
    differs = (not ball(a - b, BITS).contains(0) for a, b in zip(own, given, strict=True))
    require(any(differs), "the shift is not shown to leave the most likely path")
    return Shown(False)


def fractional_dip(statement: ProcessStatement, claim: Claim) -> Shown:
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
    bend = _at(at.piece.levels[0].diff(T, 2), time_of(at))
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


def _leg_at(legs: Sequence[Leg], time: Expr) -> Leg:
    found = [leg for leg in legs if is_at_least(time, leg.low) and is_at_least(leg.high, time)]
    require(found, "the shift is not known at some time")
    return found[0]


class ProcessStatement(Statement):
    problem: Crossing
    theorems: ClassVar[dict[str, Theorem]] = {
        "mixture over times": mixture_over_times,
        "most likely path": most_likely_path,
        "fractional dip": fractional_dip,
        "first crossing": first_crossing,
    }

    def __init__(self, problem: Crossing) -> None:
        super().__init__(problem)
        assert isinstance(problem.model, Process)
        self.process = problem.model
        # Schemes that are one shift then share its pieces, which are checked once.
        self._unit, self._piece = cache(self._unit_of), cache(self._piece_of)

    @cached_property
    def _normal(self) -> tuple[Block]:
        return (Block(Normal(0, 1), (0,), has_faces=False),)

    @cached_property
    def variance(self) -> Expr:
        require(
            len(list(stretches(self.process.variance, ZERO, oo))) == 1, "the variance has a kink"
        )
        return next(stretches(self.process.variance, ZERO, oo)).formula

    def covariance(self, early: Expr, late: Expr) -> Expr:
        return self.process.ordered.xreplace({S: early, T: late})

    @cached_property
    def _smooth(self) -> list[Stretch]:
        return list(stretches(self.problem.boundary, ZERO, self.problem.horizon))

    @cached_property
    def boundary(self) -> list[Stretch]:
        """Where it is finite, with each single time at which it is lower than on either side."""
        first, found = self._smooth[0], []
        if side(_at(self.variance, ZERO)) != 0:
            start = _at(self.problem.boundary, ZERO)
            require(is_at_least(start, _at(first.formula, ZERO)), "the boundary jumps at time 0")
        for part, following in pairwise([*self._smooth, self._smooth[-1]]):
            found.append(part)
            if part.high != oo:
                own = _at(self.problem.boundary, part.high)
                limits = (_at(each.formula, part.high) for each in (part, following))
                if own not in (oo, sympy.zoo) and not any(is_at_least(own, v) for v in limits):
                    found.append(Stretch(part.high, part.high, own))
        return [part for part in found if part.formula != oo]

    def _growth(self, part: Stretch, way: int) -> int | None:
        """For fractional Brownian motion, as t → 0 or t → ∞: 1 if the boundary outgrows the
        standard deviation by a power of t, and otherwise 0. None if that is not known.
        """
        terms = powers(part.formula)
        if self.process.hurst is None or terms is None:
            return None
        p, c = terms[-(way > 0)] if terms else (ZERO, ZERO)
        return int(known_side(c) > 0 and known_side(p, self.process.hurst) == way)

    def _is_closed(self, part: Stretch) -> bool:
        """Whether the upper bound of the large-deviations principle gives the infimum here. It may
        not where the boundary vanishes with the variance, or as time runs to infinity.
        """
        if part.high == oo and not self._growth(part, 1):
            rise = part.formula.diff(T) - sympy.Rational(1, 10**30)
            if self.process.hurst is None or not is_positive(rise, part.low + 1000, oo):
                return False
        either = sympy.Max(part.formula, self.variance, evaluate=False)
        return bool(part.low == 0 and self._growth(part, -1)) or is_positive(
            either, part.low, part.high
        )

    def rate(self, bracket: Bracket) -> Enclosure:
        """By the law of the iterated logarithm, a crossing is certain if the boundary does not
        outgrow the standard deviation at 0 or at ∞.
        """
        first, last = self._smooth[0], self._smooth[-1]
        if self._growth(first, -1) == 0 or (last.high == oo and self._growth(last, 1) == 0):
            return exactly(ZERO)
        found = super().rate(bracket)
        return found if all(map(self._is_closed, self.boundary)) else replace(found, floors=(ZERO,))

    def _unit_of(self, part: Stretch) -> Expr:
        """Heights are divided by this power of t, which changes no value. With 0 the Lagrangian is
        convex if the boundary is and H ≤ 1/2. With H, one dual serves all the way to 0 and to ∞.
        """
        hurst, held = self.process.hurst, Interval(part.low, part.high)
        if hurst is None or part.low == part.high:
            return ZERO
        return ZERO if is_at_least(HALF, hurst) and is_convex(part.formula, {T: held}) else hurst

    def _piece_of(self, part: Stretch, leg: Leg, is_one_sided: bool = True) -> Piece:
        """(e + path)²/(2K) − energy on the leg's times, as the supremum over μ of
        μ·(e + path) − K·μ²/2 − energy, in which no interval is divided by a vanishing K.
        """
        unit, height = self._unit(part), part.formula + leg.path
        terms = powers(height) if unit != 0 else None
        level = nested([(p - unit, c) for p, c in terms]) if terms else height / T**unit
        ends = (T - leg.low, *[leg.high - T] * (leg.high != oo))
        piece = Piece(
            {T: Interval.closed(leg.low, leg.high)},
            tuple(map(Inequality, ends)),
            -leg.energy,
            {0: level},
            (Term(self.variance / T ** (2 * unit), (ZERO,)),),
            self._normal,
            is_one_sided,
        )
        return replace(piece.at(T, leg.low), constraints=()) if leg.low == leg.high else piece

    def _pieces(self) -> list[Piece]:
        return [self._piece(part, Leg(part.low, part.high, ZERO, ZERO)) for part in self.boundary]

    def twist(self, at: Stationary) -> Point:
        unit = self._unit(self.boundary[list(self.pieces).index(at.piece)])
        return (at.dual(0) / time_of(at) ** unit,)

    def anchor(self, rate: Rate) -> Stationary:
        """The minimiser at the first most likely time."""
        require(rate.is_positive and rate.contenders, "the crossing is not shown to be rare")
        first, *others = rate.contenders
        for at in others:
            first = at if side(time_of(at), time_of(first)) == -1 else first
        require(rate.value.is_at_least(exactly(first.value)), "t* is not shown to be most likely")
        return first

    def likeliest(self, rate: Rate) -> tuple[Expr, Expr]:
        """t* and a*. No two times are perfectly correlated, so w* does not cross before t*."""
        require(self.process.hurst is not None or self.factors, "the process may be degenerate")
        return time_of(at := self.anchor(rate)), self.twist(at)[0]

    @cached_property
    def factors(self) -> Factors:
        """For a Markov process, whose clock f/g must run."""
        require(self.process.factors, "the process is not shown to be Markov")
        assert self.process.factors is not None
        f, g = self.process.factors
        runs = is_positive(sympy.expand(f.diff(T) * g - f * g.diff(T)), ZERO, self.problem.horizon)
        is_smooth = all(len(list(stretches(h, ZERO, oo))) == 1 for h in (f, g))
        require(runs and is_smooth, "the clock of the process is not shown to run")
        return f, g

    def _own_drift(self, rate: Rate, size: Expr | None = None) -> Expr:
        """The drift of W under which a Markov process follows size·K(t*, ·), by default w*."""
        time, own = self.likeliest(rate)
        return (own if size is None else size) * _at(self.factors[1], time)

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
            for leg in [_leg_at(legs, part.low)] if part.low == part.high else legs:
                low = leg.low if known_side(leg.low, part.low) > 0 else part.low
                high = leg.high if known_side(leg.high, part.high) < 0 else part.high
                if part.low == part.high or known_side(low, high) < 0:
                    yield part, Leg(low, high, q * leg.path, claim.moment * q / 2 * leg.energy)

    @cached_property
    def _may_overshoot(self) -> bool:
        """Whether a path can be above the boundary when it first crosses."""
        if side(_at(self.variance, ZERO)) != 0 or self.boundary != self._smooth:
            return True
        pairs = pairwise(self._smooth)
        return not all(is_at_least(_at(b.formula, b.low), _at(a.formula, b.low)) for a, b in pairs)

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
                require(grows, "the master function is not shown to grow as t → ∞")
        return self.master_pieces(claim)

    def first_crossings(self, claim: Claim, time: Expr) -> Iterator[Expr]:
        """The master function at this time, if its path is proved not to cross before."""
        f, cells = self.factors[0], list(self._cells(claim))
        require(side(_at(self.variance, time)) == 1, "the process is not random at the time")
        for part, leg in cells:
            if is_at_least(time, leg.low) and is_at_least(leg.high, time):
                height = _at(part.formula + leg.path, time)
                path = height * f / _at(f, time)
                if all(_stays_below(path, *cell, time) for cell in cells):
                    yield _at(height**2 / (2 * self.variance) - leg.energy, time)

    def moment_ceilings(self, claim: Claim, at: Stationary) -> list[Expr]:
        """The master function where its path first crosses, or else the exponent of w*."""
        if is_best(claim.scheme) or self.is_bounded_only(claim.scheme):
            return []
        with suppress(NotShownError):
            if found := list(self.first_crossings(claim, time_of(at))):
                return found
        with suppress(NotShownError):
            time, size = self.likeliest(claim.rate)
            leg = _leg_at(self.legs(claim), time)
            weight = _at(size * leg.path - leg.energy / 2, time)
            return [self.anchor(claim.rate).value + (claim.moment - 1) * weight]
        return []

    def of_best(self, claim: Claim, shown: Shown) -> Shown:
        if not shown.is_efficient:
            return Shown(None)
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
    return is_at_least(_at(room, time)) and is_positive(room, leg.low, time, falls_to_zero=True)
