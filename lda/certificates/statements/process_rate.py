"""The rate of a Gaussian crossing: the infimum of max(e(t), 0)²/(2K(t, t)) over time.

That a typed formula is the covariance of a process with continuous paths is the problem's premise.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import HALF
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import is_convex
from lda.calculus.formulas.normal_form import Inequality
from lda.certificates.exact import ZERO, is_at_least, side
from lda.certificates.exponent import Block, Piece, Point, Term
from lda.certificates.infimum import Bracket
from lda.certificates.minimiser import Stationary
from lda.certificates.records import require
from lda.certificates.statement import (
    Enclosure,
    Rate,
    Statement,
    exactly,
)
from lda.certificates.statements.shifts import Factors, Leg
from lda.certificates.statements.stretches import (
    Stretch,
    at_time,
    is_positive,
    known_side,
    nested,
    powers,
    rises_for_ever,
    stretches,
)
from lda.models.gaussian.processes import Process, S, T
from lda.models.laws.continuous import Normal
from lda.problems.crossing import Crossing


def time_of(at: Stationary) -> Expr:
    return {**at.piece.pinned, **at.point}[T]


class ProcessRate(Statement):
    """Baldi and Pacchiarotti (2006), section 3."""

    problem: Crossing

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
        if side(at_time(self.variance, ZERO)) != 0:
            start = at_time(self.problem.boundary, ZERO)
            require(
                is_at_least(start, at_time(first.formula, ZERO)), "the boundary jumps at time 0"
            )
        for part, following in pairwise([*self._smooth, self._smooth[-1]]):
            found.append(part)
            if part.high != oo:
                own = at_time(self.problem.boundary, part.high)
                limits = (at_time(each.formula, part.high) for each in (part, following))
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
        if part.high == oo and not (
            self._growth(part, 1)
            or (self.process.hurst is not None and rises_for_ever(part.formula, part.low))
        ):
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
