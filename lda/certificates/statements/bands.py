"""Two boundaries. The pieces are the upper one's, and then the lower one's for the negated path.

A path that meets one of them first also crosses that one alone, with the same weight. So each
side's exponent bounds a moment from below, whichever way the scheme steers.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial, reduce
from itertools import islice
from operator import or_
from typing import Any, ClassVar

from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO
from lda.certificates.exact import is_at_least, side
from lda.certificates.exponent import Piece, Point
from lda.certificates.infimum import Bracket
from lda.certificates.minimiser import Stationary
from lda.certificates.records import require
from lda.certificates.statement import Claim, Enclosure, Rate, Shown, Statement, Theorem, exactly
from lda.certificates.statements import processes, walks
from lda.certificates.statements.process_rate import time_of
from lda.certificates.statements.processes import ProcessStatement
from lda.certificates.statements.reflection import signed_claim, signed_shown
from lda.certificates.statements.shifts import Leg
from lda.certificates.statements.stretches import at_time, known_side
from lda.certificates.statements.walks import WalkStatement
from lda.problems.crossing import Crossing
from lda.problems.reflection import signed
from lda.problems.schemes import Linear, Plain, Sequential, Twist, TwistMixture
from lda.problems.shifts import Shift


def _marked(pieces: Iterable[Piece], sign: int) -> list[Piece]:
    return [replace(piece, sign=sign) for piece in pieces]


class BandStatement(Statement):
    problem: Crossing
    statement_of: ClassVar[type[Statement]]

    def __init__(self, problem: Crossing) -> None:
        super().__init__(problem)
        self.sides: dict[int, Any] = {s: self.statement_of(p) for s, p in problem.sides.items()}

    def _pieces(self) -> list[Piece]:
        for sign, own in self.sides.items():
            own.pieces = _marked(own.pieces, sign)
        return [piece for own in self.sides.values() for piece in own.pieces]

    def rates(self, bracket: Bracket) -> dict[int, Rate]:
        parts, found = iter(bracket.parts), {}
        for sign, own in self.sides.items():
            mine = reduce(or_, islice(parts, len(own.pieces)), Bracket())
            found[sign] = Rate(own.rate(mine), mine)
        return found

    def rate(self, bracket: Bracket) -> Enclosure:
        upper, lower = (rate.value for rate in self.rates(bracket).values())
        return Enclosure(upper.floors + lower.floors, upper.ceilings + lower.ceilings)

    def twist(self, at: Stationary) -> Point:
        return signed(self.sides[at.piece.sign].twist(at), at.piece.sign)

    def twists(self, rate: Rate) -> list[Point]:
        return [
            signed(theta, sign)
            for sign, own in self.rates(rate.bracket).items()
            if not rate.value.is_below(own.value)
            for theta in self.sides[sign].twists(own)
        ]


class WalkBandStatement(BandStatement, WalkStatement):
    statement_of = WalkStatement
    theorems: ClassVar[dict[str, Theorem]] = {
        "mixture over times": walks.mixture_over_times,
        "saddle point": walks.saddle_point,
    }

    def resolved(self, claim: Claim) -> Claim:
        scheme = claim.scheme
        require(isinstance(scheme, Plain | Twist | Sequential | TwistMixture), "no such scheme")
        require("times" not in scheme.given, "a mixture for two boundaries takes no times")
        return super().resolved(claim)

    def moment_pieces(self, claim: Claim) -> list[Piece]:
        return [
            piece
            for sign, own in self.sides.items()
            for piece in _marked(own.moment_pieces(signed_claim(claim, sign, self.problem)), sign)
        ]

    def moment_ceilings(self, claim: Claim, at: Stationary) -> Sequence[Expr]:
        """As the event is rare, the mean path parts the boundaries, and no line meets both."""
        sign = at.piece.sign
        return [*self.sides[sign].moment_ceilings(signed_claim(claim, sign, self.problem), at)]


class _FarStatement(ProcessStatement):
    """The far side, under the shift that a claim gives to the near side."""

    def __init__(self, problem: Crossing, near: ProcessStatement) -> None:
        super().__init__(problem)
        self._near = near

    def legs(self, claim: Claim) -> list[Leg]:
        require(not self.is_bounded_only(claim.scheme), "the shift is known only by a bound")
        return [replace(leg, path=-leg.path) for leg in self._near.legs(claim)]


def _on_the_near_side(theorem: Theorem, statement: ProcessBandStatement, claim: Claim) -> Shown:
    """These theorems rest on paths close to w*. To meet the far boundary before t* would cost less
    than w* does, so none of them does.
    """
    sign, own = statement.near(claim)
    return theorem(statement.sides[sign], own)


def first_crossing(statement: ProcessBandStatement, claim: Claim) -> Shown:
    """A master function is below r · rate at the certificate's time, on a path that has not met its
    own boundary before. See `ProcessBandStatement.ceilings` for the other one.
    """
    require(
        len(claim.times) == 1 and claim.rate.is_positive, "there is not one time of a rare event"
    )
    found = [c for sign in (1, -1) for c in statement.ceilings(claim, sign, claim.times[0])]
    bound = claim.rate.value.times(claim.moment)
    require(Enclosure(ceilings=tuple(found)).is_below(bound), "no path is below the bound")
    return Shown(False)


def opposite_path(statement: ProcessBandStatement, claim: Claim) -> Shown:
    """The path −c·γ meets the far boundary by the certificate's time. Wherever it stops, its
    exponent is the energy so far times c²/2 − q·c − q/2, with q = r − 1.
    """
    require(
        len(claim.times) == 1 and claim.rate.is_positive, "there is not one time of a rare event"
    )
    (time,), q, (sign, own) = claim.times, claim.moment - 1, statement.near(claim)
    near, far = statement.sides[sign], statement.sides[-sign]
    if isinstance(claim.scheme, Twist):
        likeliest, size = near.likeliest(own.rate)[0], own.twists[0][0]
        shift = size * near.covariance(*(time, likeliest)[:: known_side(likeliest, time) or 1])
        energy = size**2 * near.covariance(likeliest, likeliest)
    else:
        leg = processes.leg_at(near.legs(own), time)
        shift, energy = at_time(leg.path, time), at_time(leg.energy, time)
    parts = [p for p in far.boundary if is_at_least(time, p.low) and is_at_least(p.high, time)]
    require(parts and side(time) == side(shift) == 1, "the path does not meet the far boundary")
    c = at_time(parts[0].formula, time) / shift
    value = exactly(energy * (c**2 / 2 - q * c - q / 2))
    require(value.is_below(claim.rate.value.times(claim.moment)), "the path is not below the bound")
    return Shown(False)


class ProcessBandStatement(BandStatement):
    statement_of = ProcessStatement
    theorems: ClassVar[dict[str, Theorem]] = {
        "mixture over times": processes.mixture_over_times,
        "most likely path": partial(_on_the_near_side, processes.most_likely_path),
        "fractional path": partial(_on_the_near_side, processes.fractional_path),
        "first crossing": first_crossing,
        "opposite path": opposite_path,
    }

    def near(self, claim: Claim) -> tuple[int, Claim]:
        """The first side that has the rate, and the claim as that side sees it."""
        rates = self.rates(claim.rate.bracket).items()
        found = [(sign, own) for sign, own in rates if claim.rate.value.is_at_least(own.value)]
        require(found, "neither boundary is shown to be the likelier")
        sign, rate = found[0]
        return sign, replace(signed_claim(claim, sign, self.problem), rate=rate)

    def _masters(self, claim: Claim) -> tuple[dict[int, ProcessStatement], Claim]:
        sign, own = self.near(claim)
        far = _FarStatement(self.problem.sides[-sign], self.sides[sign])
        return {sign: self.sides[sign], -sign: far}, own

    def resolved(self, claim: Claim) -> Claim:
        scheme = claim.scheme
        require(not claim.twists, "a certificate for a process gives no twist")
        if isinstance(scheme, Plain | TwistMixture):
            return claim
        require(isinstance(scheme, Twist | Sequential | Linear | Shift), "no such scheme")
        sign, own = self.near(claim)
        return replace(
            claim, twists=[signed(t, sign) for t in self.sides[sign].resolved(own).twists]
        )

    def moment_pieces(self, claim: Claim) -> list[Piece]:
        masters, own = self._masters(claim)
        return [p for sign, each in masters.items() for p in _marked(each.moment_pieces(own), sign)]

    def ceilings(self, claim: Claim, sign: int, time: Expr) -> list[Expr]:
        """For a Markov process, the path of a master function is c·K(t, ·) − (r − 1)·γ. If it meets
        the other boundary first, the exponent there is negative; and if c < 0, so is that of
        −(r − 1)·γ, which is then in the event.
        """
        masters, own = self._masters(claim)
        if found := list(masters[sign].first_crossings(own, time, masters[-sign])):
            return found
        values = masters[sign].first_crossings(own, time)
        return [value if known_side(value) > 0 else ZERO for value in values]

    def moment_ceilings(self, claim: Claim, at: Stationary) -> Sequence[Expr]:
        is_known = self.sides[1].process.factors and not processes.is_best(claim.scheme)
        return self.ceilings(claim, at.piece.sign, time_of(at)) if is_known else []

    def of_best(self, claim: Claim, shown: Shown) -> Shown:
        sign, own = self.near(claim)
        return signed_shown(self.sides[sign].of_best(own, shown), sign)
