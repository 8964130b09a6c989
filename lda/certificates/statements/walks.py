"""A walk that crosses a boundary (Dieker and Mandjes, 2005, section 4).

For each fixed dual, optional stopping bounds the chance of a first crossing at any time of a set by
the least Lagrangian there. A certificate has finitely many duals but on bounded neighbourhoods, so
its floors hold for the first steps and for an infinite horizon too. For a finite chain they hold up
to a constant factor. Where an instant counts on its own, n runs through values that make it a step.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import ClassVar

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.normal_form import Inequality
from lda.certificates.exact import is_at_least, side
from lda.certificates.exponent import Block, Piece, Point, Term
from lda.certificates.infimum import Bracket
from lda.certificates.minimiser import Stationary
from lda.certificates.records import require
from lda.certificates.statement import Claim, Enclosure, Rate, Shown, Theorem, efficient, exactly
from lda.certificates.statements.increments import IncrementStatement, dominating_points, is_same
from lda.certificates.statements.resampling import resampling_theorems, running_twist
from lda.problems.boundary import Section, is_first_meeting, sections
from lda.problems.crossing import Crossing, T
from lda.problems.schemes import BestTwist, Sequential, Twist, TwistMixture

MOST_CELLS = 2000
_FAR = sympy.Integer(2**40)
"""A bound on the boundary from any time on will do. By this one its leading term takes over."""
_MOST_QUARTERINGS = 8
_NO_SLOPE = 1e-12
"""A lead whose slope may be this small, in units of a step, gets a floor. Either way is sound."""


@dataclass(frozen=True)
class Arc:
    """The boundary on some times, at which it is smooth."""

    times: Interval
    level: Expr

    def within(self, window: Interval) -> Iterator[Arc]:
        ends = []
        for way in (-1, 1):
            outward = side(self.times.end(way), window.end(way))
            require(outward is not None, "two times could not be put in order")
            inner = [self.times, window] if not outward else [(self.times, window)[outward == way]]
            ends.append((inner[0].end(way), all(each.holds(way) for each in inner)))
        (low, holds_low), (high, holds_high) = ends
        length = side(high, low)
        require(length is not None, "two times could not be put in order")
        if length == 1 or (length == 0 and holds_low and holds_high):
            yield Arc(Interval(low, high if length else low, holds_low, holds_high), self.level)


def _arcs(parts: Sequence[Section]) -> list[Arc]:
    """An instant at which the boundary equals its limit from one side joins that side."""
    instants = {part.low: part.formula for part in parts if part.is_point}
    arcs, joined = [], set()
    for part in (part for part in parts if not part.is_point):
        ends = part.low, part.high
        holds = [
            t in instants and side(part.formula.xreplace({T: t}), instants[t]) == 0 for t in ends
        ]
        joined |= {t for t, is_held in zip(ends, holds, strict=True) if is_held}
        arcs.append(Arc(Interval(*ends, *holds), part.formula))
    alone = [t for t in instants if t not in joined]
    require(all((t / alone[0]).is_Rational for t in alone), "no n makes every instant a step")
    return arcs + [Arc(Interval.closed(t, t), instants[t]) for t in alone]


def _level(at: Stationary) -> Expr | None:
    return at.piece.levels[0].xreplace(at.point) if at.piece.levels else None


def _tail_floor(block: Block, arc: Arc) -> Expr | None:
    """A bound on the exponent after _FAR, if the boundary leads the drift there by a power of t
    between 1/2 and 1. Such a power also makes the sum of Chernoff's bounds converge.

    For a centred step Y and 0 ≤ μ ≤ m, Λ(μ) is at most C·μ², with C = E(2·cosh(m·Y) − 2)/m². So
    the dual u/√t gives at least u·h − C·u², where h is the least lead over √t.
    """
    mean = block.law.mean
    if arc.times.high != oo or not arc.level.diff(T).has(T) or side(mean, -oo) != 1 or mean == oo:
        return None
    linear, growing, least = (
        span(sympy.expand_mul((arc.level - mean * T) / T**power), T, _FAR, oo)[0]
        for power in (1, sympy.Rational(501, 1000), sympy.S.Half)
    )
    twists = (1 / (block.law.spread * 4**k) for k in range(_MOST_QUARTERINGS))
    m = next((m for m in twists if block.admits([m]) and block.admits([-m])), None)
    if m is None or linear > _NO_SLOPE / m or not (growing > 0 and 0 < least < oo):
        return None
    curvature = (sum(sympy.exp(block.value([s]) - s * mean) for s in (m, -m)) - 2) / m**2
    lead, most = sympy.Rational(least), m * sympy.sqrt(_FAR)
    u = lead / (2 * curvature) if side(lead / (2 * curvature), most) == -1 else most
    return u * lead - curvature * u**2


def _is_over_times(claim: Claim) -> bool:
    return isinstance(claim.scheme, TwistMixture) and not claim.scheme.given


def mixture_over_times(statement: WalkStatement, claim: Claim) -> Shown:
    """Under the twist that is aimed at a time, the weight of a crossing at that time is at most
    Chernoff's bound on it. The times that matter are no more than a power of n.
    """
    require(_is_over_times(claim), "the scheme is not the mixture over all times")
    require(claim.rate.is_exact, "the rate is not attained")
    return efficient(claim)


def saddle_point(statement: WalkStatement, claim: Claim) -> Shown:
    """If θ·e(t) − t·Λ(θ) ≥ rate at every time, for some twist of the scheme, then no weight at a
    crossing exceeds exp(−n · rate) by more than a constant (Sadowsky, 1996).
    """
    is_stopped = isinstance(claim.scheme, Sequential | TwistMixture) and not claim.times
    require(is_stopped and claim.twists, "the scheme does not twist until the crossing")
    return dominating_points(statement, claim)


def fastest_path(statement: WalkStatement, claim: Claim) -> Shown:
    """If only the path of largest steps can cross, the infinite twist draws just that path."""
    is_single = isinstance(claim.scheme, Twist | BestTwist | Sequential)
    require(is_single and list(claim.twists) == [(oo,)], "the twist is not infinite")
    return dominating_points(statement, claim)


class WalkStatement(IncrementStatement):
    problem: Crossing
    theorems: ClassVar[dict[str, Theorem]] = {
        "mixture over times": mixture_over_times,
        "saddle point": saddle_point,
        "fastest path": fastest_path,
        **resampling_theorems(saddle_point, partial(running_twist, earliest=ZERO), Sequential),
    }

    @cached_property
    def _sections(self) -> list[Section]:
        return sections(self.problem.boundary, self.problem.horizon)

    @cached_property
    def _arcs(self) -> list[Arc]:
        return _arcs(self._sections)

    @cached_property
    def _wanders(self) -> bool:
        return side(self.law.support.low, self.law.support.high) == -1

    def _is_certain(self) -> bool:
        """A walk that wanders outgrows its drift by more than any multiple of √t."""
        last, mean = self._sections[-1], self.law.mean
        if last.high != oo or not self._wanders:
            return False
        if last.is_straight:
            return is_at_least(mean, last.slope)
        lead = sympy.expand_mul((last.formula - mean * T) / sympy.sqrt(T))
        return side(mean, oo) == side(-oo, mean) == -1 and span(lead, T, _FAR, oo)[1] < oo

    def _starts_at_once(self) -> bool:
        """Whether the first steps cross with a probability that decays at no exponential rate."""
        first = self._sections[0]
        if first.low != 0 or side(first.start) != 0:
            return first.low == 0 and side(first.start) == -1
        if self.law.domain.high != oo:  # A step of size o(n) then costs o(n).
            return True
        slope = first.slope.xreplace({T: ZERO})
        if (steeper := side(slope, self.law.support.high)) not in (0, 1):
            return steeper == -1
        lead = self.law.highest_lead(slope) if slope.is_finite else None
        may_tie = (
            first.is_straight and self.law.support.discrete and self.law.support.high_mass != 0
        )
        return lead is not None and side(lead) in ((0, 1) if may_tie else (1,))

    def _piece(
        self, arc: Arc, terms: Sequence[Term], rest: Expr, walls: Sequence[Inequality] = ()
    ) -> Piece:
        """A chain may outrun its fastest cycle by a constant. It can then cross wherever the
        boundary only comes close to that cycle, so the ends of the times count as well.
        """
        times, top = arc.times, self.law.support.high
        lead = sympy.expand_mul(top * T - arc.level, deep=False)
        is_straight, is_bounded = not arc.level.diff(T).has(T), top != oo
        if self.law.overshoot(1) != 0:
            times = Interval.closed(times.low, times.high)
            is_bounded = is_bounded and (is_straight or times.high != oo)
        elif is_bounded and times.low == 0 and arc.level.xreplace({T: ZERO}) == 0:
            lead = sympy.expand_mul(lead / T, deep=False)  # It need not vanish at time 0.
        constraints = [
            Inequality(way * (times.end(way) - T), not times.holds(way))
            for way in (-1, 1)
            if times.end(way) != oo
        ]
        constraints += [*([Inequality(lead)] if is_bounded else []), *walls]
        levels = {} if rest == -oo else {0: arc.level}
        piece = Piece({T: times}, tuple(constraints), rest, levels, tuple(terms), self.blocks, True)
        return piece.at(T, times.low) if times.low == times.high else piece.reduced()

    def _pieces(self) -> list[Piece]:
        """t·Λ*(e(t)/t), the cost of the straight path (Mogul'skii). Where a theorem shows that
        the rate is 0, one piece of no cost stands for the event.
        """
        require(
            self.blocks and (self.law.independent or self._wanders), "the chain's sum is bounded"
        )
        if self._sections and (
            any(section.formula == -oo for section in self._sections)
            or self._is_certain()
            or self._starts_at_once()
        ):
            return [Piece({}, ())]
        return [piece for arc in self._arcs for piece in self._crossings(arc)]

    def _crossings(self, arc: Arc) -> Iterator[Piece]:
        """No one dual serves all late times if the boundary's lead on the drift is sublinear."""
        floor = _tail_floor(self.blocks[0], arc) if self.law.independent else None
        for head in [arc] if floor is None else arc.within(Interval(ZERO, _FAR, holds_high=True)):
            yield replace(self._piece(head, [Term(T, (ZERO,))], ZERO), floor=self._jump(arc) or -oo)
        for tail in [] if floor is None else arc.within(Interval(_FAR, oo)):
            yield replace(self._piece(tail, [Term(T, (ZERO,))], ZERO), floor=floor)

    def _jump(self, arc: Arc) -> Expr | None:
        """The cost of one big step at the start of a line, if the end of the domain of Λ is a dual
        under which no later time is cheaper. Crossings at early times come as close as one likes.
        """
        domain, slope, start = self.law.domain, arc.level.diff(T), arc.level.xreplace({T: ZERO})
        if arc.times.low != 0 or slope.has(T) or not domain.holds_high or side(start) != 1:
            return None
        is_cheapest = is_at_least(domain.high * slope, self.cgf((domain.high,)))
        return domain.high * start if is_cheapest else None

    def rate(self, bracket: Bracket) -> Enclosure:
        """Two arcs that meet at a minimiser have one exponent there, however each has found it."""
        found: dict[object, Expr] = {}
        same = {
            at.value: found.setdefault((self.time(at), level), at.value)
            for at in bracket.attained
            if (level := _level(at)) is not None
        }
        jumps = filter(None, map(self._jump, self._arcs))
        rate = super().rate(bracket)
        return Enclosure(tuple(same.get(v, v) for v in rate.floors), (*rate.ceilings, *jumps))

    def twists(self, rate: Rate) -> list[Point]:
        """One big step has the twist at the end of the domain."""
        jumps = filter(None, map(self._jump, self._arcs))
        is_jump = any(rate.value.is_at_least(exactly(jump)) for jump in jumps)
        return [*super().twists(rate), *[(self.law.domain.high,)] * is_jump]

    @staticmethod
    def time(at: Stationary) -> Expr | None:
        return {**at.piece.pinned, **at.point}.get(T)

    def resolved(self, claim: Claim) -> Claim:
        """Afterwards `times` holds the time at which each twist ends, or nothing if they all last
        until the crossing.
        """
        scheme, claim = claim.scheme, super().resolved(claim)
        times: Sequence[Expr] = ()
        if _is_over_times(claim):
            require(not claim.twists, "the mixture over all times chooses its own twists")
        elif isinstance(scheme, TwistMixture) and scheme.twists:
            times = scheme.times or ()
        elif isinstance(scheme, TwistMixture):
            require(len(claim.twists) == len(scheme.times or ()), "each time needs its twist")
            pairs = zip(claim.twists, scheme.times or (), strict=True)
            require(
                all(self._is_aimed(theta, t) for (theta,), t in pairs), "a twist misses its time"
            )
        elif isinstance(scheme, Twist | BestTwist) and not claim.is_untwisted:
            is_own = isinstance(scheme, BestTwist) or scheme.theta is None
            times = [
                time
                for at in claim.rate.contenders
                if (time := self.time(at)) in claim.times
                and (not is_own or is_same(self.twist(at), claim.twists[0]))
            ][:1]
            require(times and claim.rate.is_positive, "the twist ends at no most likely time")
        return replace(claim, times=times)

    def _is_aimed(self, theta: Expr, time: Expr) -> bool:
        """Whether the twisted mean path meets the boundary at that time, on its lower side."""
        near = [s for s in self._sections if is_at_least(time, s.low) and is_at_least(s.high, time)]
        reached = time * self.blocks[0].slopes([theta])[0]
        sides = {side(section.level(time), reached) for section in near}
        return side(time) == 1 and is_at_least(theta) and 0 in sides and sides <= {0, 1}

    def moment_pieces(self, claim: Claim) -> list[Piece]:
        """The weight under a mixture is at most a constant times that under any component."""
        require(claim.twists, f"no exponent is known for the moment of {claim.scheme.name}")
        require(claim.rate.is_positive, "the exponents of moments are for a rare crossing")
        require(len(claim.twists) ** 2 * len(self._arcs) <= MOST_CELLS, "there are too many cells")
        thetas, power = [theta for (theta,) in claim.twists], claim.moment - 1
        if not claim.times:
            return list(self._stopped(self._arcs, thetas, power))
        horizon = self.problem.horizon
        is_inside = all(side(t) == 1 and t != oo and is_at_least(horizon, t) for t in claim.times)
        require(is_inside, "a twist ends outside the horizon")
        pairs = sorted(
            zip(claim.times, thetas, strict=True), key=lambda pair: span(pair[0], T, ZERO, oo)
        )
        cuts = [ZERO, *((a + b) / 2 for (a, _), (b, _) in pairwise(pairs)), oo]
        return [
            piece
            for (until, theta), (low, high) in zip(pairs, pairwise(cuts), strict=True)
            for whole in self._arcs
            for arc in whole.within(Interval.closed(low, high))
            for piece in self._fixed(arc, theta, until, power)
        ]

    def _stopped(self, arcs: Sequence[Arc], thetas: Sequence[Expr], power: Expr) -> Iterator[Piece]:
        """t·Λ*(e(t)/t) + (r − 1)·(θ·e(t) − t·Λ(θ)), their (4.6), on the times at which each twist
        has the largest density at the boundary.
        """
        heights = {theta: self.cgf((theta,)) for theta in thetas}
        for arc in arcs:
            for theta, height in heights.items():
                walls = [
                    Inequality((theta - other) * arc.level - T * (height - heights[other]))
                    for other in heights
                    if other != theta
                ]
                yield self._piece(arc, [Term(T, (power * theta,))], -power * T * height, walls)

    def _fixed(self, arc: Arc, theta: Expr, until: Expr, power: Expr) -> Iterator[Piece]:
        """Their (4.5). After an early crossing the path falls, twisted by −(r − 1)·θ, until the
        twist ends. Where no such twist exists the moment is infinite.
        """
        shift, paid = (power * theta,), -power * until * self.cgf((theta,))
        diverges = self.blocks[0].excludes([-power * theta])
        for early in arc.within(Interval(ZERO, until, holds_high=not diverges)):
            if diverges:
                yield self._piece(early, [], -oo)
            else:
                fall = (T - until) * self.cgf((-power * theta,))
                yield self._piece(early, [Term(T, shift)], paid + fall)
        if diverges:
            yield from self._stopped([*arc.within(Interval.closed(until, until))], [theta], power)
        for late in arc.within(Interval(until, oo)):
            yield self._piece(late, [Term(T - until, (ZERO,)), Term(until, shift)], paid)

    def moment_ceilings(self, claim: Claim, at: Stationary) -> Sequence[Expr]:
        """A twist that stops may meet the boundary sooner on the straight path to this point. The
        exponent is then a share of this one, so it is at most this one or 0.
        """
        is_single, time, level = len(set(claim.twists)) == 1, self.time(at), _level(at)
        if claim.times:
            return [at.value] if len(claim.twists) == 1 else []
        gaps = [side(gap.xreplace(at.point)) for gap in at.piece.dual_slopes(at.duals)]
        is_met = side(at.dual(0)) == 1 or gaps == [0]
        if not (is_met or is_single):  # It ends above the boundary, in any cell.
            return []
        if is_at_least(at.value):
            return [at.value]
        if is_met and time and level and is_first_meeting(self._sections, time, level / time):
            return [at.value]
        return [ZERO] if side(at.value) == -1 else []
