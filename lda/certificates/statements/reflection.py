"""A lower boundary alone. Its certificates are those of the reflected problem, in whose signs they
are written. Claims are in the problem's own.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from sympy import Expr

from lda.certificates.exponent import Piece, Point
from lda.certificates.infimum import Bracket
from lda.certificates.minimiser import Stationary
from lda.certificates.statement import Claim, Enclosure, Rate, Shown, Statement, Theorem
from lda.problems.crossing import Crossing
from lda.problems.reflection import facing, signed


def signed_claim(claim: Claim, sign: int, problem: Crossing) -> Claim:
    twists = [signed(theta, sign) for theta in claim.twists]
    return replace(claim, scheme=facing(claim.scheme, sign, problem.model), twists=twists)


def signed_shown(shown: Shown, sign: int) -> Shown:
    return replace(shown, parameter=signed(shown.parameter, sign))


def _reflected(theorem: Theorem, statement: LowerStatement, claim: Claim) -> Shown:
    return signed_shown(theorem(statement.reflected, statement.turned(claim)), -1)


class LowerStatement(Statement):
    problem: Crossing

    def __init__(self, statement_of: Callable[[Crossing], Statement], problem: Crossing) -> None:
        super().__init__(problem)
        self.reflected = statement_of(problem.sides[-1])

    @property
    def theorems(self) -> Mapping[str, Theorem]:  # type: ignore[override]
        return {name: partial(_reflected, own) for name, own in self.reflected.theorems.items()}

    def turned(self, claim: Claim) -> Claim:
        return signed_claim(claim, -1, self.problem)

    def _pieces(self) -> Sequence[Piece]:
        return self.reflected.pieces

    def rate(self, bracket: Bracket) -> Enclosure:
        return self.reflected.rate(bracket)

    def twist(self, at: Stationary) -> Point:
        return signed(self.reflected.twist(at), -1)

    def twists(self, rate: Rate) -> list[Point]:
        return [signed(theta, -1) for theta in self.reflected.twists(rate)]

    def resolved(self, claim: Claim) -> Claim:
        own = self.reflected.resolved(replace(self.turned(claim), twists=claim.twists))
        return replace(self.turned(own), scheme=claim.scheme)

    def moment_pieces(self, claim: Claim) -> Sequence[Piece]:
        return self.reflected.moment_pieces(self.turned(claim))

    def moment_ceilings(self, claim: Claim, at: Stationary) -> Sequence[Expr]:
        return self.reflected.moment_ceilings(self.turned(claim), at)

    def of_best(self, claim: Claim, shown: Shown) -> Shown:
        return signed_shown(self.reflected.of_best(self.turned(claim), shown), -1)
