"""The conclusions: what a certificate shows of a rate or of a scheme, and so the evidence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum
from functools import cached_property

from sympy import Expr

from lda.certificates.exact import finite, number
from lda.certificates.exponent import Piece
from lda.certificates.infimum import check_infimum
from lda.certificates.minimiser import Context
from lda.certificates.records import Argument, Certificate, require
from lda.certificates.statement import Claim, Enclosure, Rate, Shown, Statement, efficient
from lda.problems.schemes import BestTwist, Linear, Scheme

NO_CONTEXT = Context()


class Evidence(StrEnum):
    """How far a result can be trusted, strongest first."""

    PROOF = "proof"
    ENCLOSURE = "enclosure"
    NUMERICAL = "numerical"


class Checker:
    """For one problem, from the certificate of its rate. It raises `NotShownError` on a fault."""

    def __init__(self, statement: Statement, arguments: Sequence[Argument]) -> None:
        self.statement = statement
        bracket = check_infimum(statement.pieces, arguments, NO_CONTEXT)
        self.rate = Rate(statement.rate(bracket), bracket)
        self._contexts: dict[Expr, Context] = {}
        self._pieces: dict[tuple[object, ...], Sequence[Piece]] = {}

    @cached_property
    def names(self) -> dict[str, Expr]:
        """The k-th minimiser has the coordinates x_k, theta1_k, lambda1_k and so on."""
        names: dict[str, Expr] = {}
        for k, at in enumerate(self.rate.bracket.minimisers, 1):
            names |= {f"{z.name}_{k}": value for z, value in at.point.items()}
            names |= {f"theta{i + 1}_{k}": at.dual(i) for i in at.piece.levels}
            names |= {f"lambda{j + 1}_{k}": weight for j, weight in enumerate(at.multipliers)}
        return names

    def context(self, moment: Expr) -> Context:
        if moment not in self._contexts:
            zeros = [zero for at in self.rate.bracket.minimisers for zero in at.equations]
            self._contexts[moment] = Context(self.names, zeros, [moment])
        return self._contexts[moment]

    def claim(self, scheme: Scheme, moment: Expr, certificate: Certificate) -> Claim:
        twists = [tuple(number(text, self.names) for text in row) for row in certificate.twists]
        times = [finite(text, self.names) for text in certificate.times]
        return self.statement.resolved(Claim(scheme, moment, self.rate, twists, times, certificate))

    def moment_pieces(self, claim: Claim) -> Sequence[Piece]:
        key = claim.scheme, claim.moment, tuple(claim.twists), tuple(claim.times)
        if key not in self._pieces:
            self._pieces[key] = self.statement.moment_pieces(claim)
        return self._pieces[key]

    def verdict(self, scheme: Scheme, moment: Expr, certificate: Certificate) -> Shown:
        rate = self.rate
        if rate.is_impossible:
            return efficient(Claim(scheme, moment, rate, (), ()))
        claim = self.claim(scheme, moment, certificate)
        if certificate.theorem is not None:
            theorem = self.statement.theorems.get(certificate.theorem)
            require(theorem, "the certificate cites a theorem that is not known for this problem")
            assert theorem is not None
            return theorem(self.statement, claim)
        if claim.is_untwisted:
            # Every moment of an indicator is the probability itself.
            is_efficient = True if rate.is_zero else False if rate.is_positive else None
            shown = Shown(is_efficient, rate.value, points=rate.bracket.attained)
        else:
            shown = self.by_exponent(claim, certificate.moment)
        is_best = isinstance(scheme, BestTwist | Linear) and not scheme.given
        return self.statement.of_best(claim, shown) if is_best else shown

    def by_exponent(self, claim: Claim, arguments: Sequence[Argument]) -> Shown:
        """Efficient if the moment's exponent is nowhere below r · rate; inefficient if one point
        that counts is below it.
        """
        bracket = check_infimum(self.moment_pieces(claim), arguments, self.context(claim.moment))
        bound = self.rate.value.times(claim.moment)
        exponent = Enclosure(bracket.floors, tuple(at.value for at in bracket.attained))
        ceilings = (c for at in bracket.attained for c in self.statement.moment_ceilings(claim, at))
        moment_rate = Enclosure(bracket.floors, tuple(ceilings))
        if moment_rate.is_below(bound):
            return Shown(
                False, moment_rate, False, bracket.has_boxes, exponent, points=bracket.attained
            )
        if bound.ceilings and moment_rate.is_at_least(bound):
            return replace(
                efficient(claim), has_boxes=bracket.has_boxes, moment_has_boxes=bracket.has_boxes
            )
        return Shown(None, moment_rate, bound=exponent, points=bracket.attained)

    def evidence(self, is_shown: bool, has_boxes: bool = False) -> Evidence:
        if not is_shown:
            return Evidence.NUMERICAL
        return Evidence.ENCLOSURE if has_boxes or self.rate.bracket.has_boxes else Evidence.PROOF
