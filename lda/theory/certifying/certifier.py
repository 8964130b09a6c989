"""Certificates for the rate and the verdicts of one study."""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Generic, TypeVar

from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.infimum import Point
from lda.certificates.checker import NO_CONTEXT, Checker
from lda.certificates.exact import BITS, side
from lda.certificates.exponent import Piece
from lda.certificates.infimum import check_piece
from lda.certificates.records import Argument, Certificate, NotShownError, Numbers
from lda.certificates.statement import Claim, Statement
from lda.certificates.statements.resampling import ONE_TWIST, RUNNING_TWIST
from lda.problems.resampling import Resampling
from lda.problems.schemes import BestTwist, Plain, Scheme, Twist
from lda.theory.certifying.arguments import Prover, level_above
from lda.theory.certifying.boxes import Frames
from lda.theory.certifying.minimisers import Guess, written
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.study import Study

S = TypeVar("S", bound=Study)
_MOST_PIECES_FOR_DIGITS, _MOST_TWISTS_FOR_DIGITS = 12, 3
"""With more than these, `inefficient` gets a witness only, and its gap stays numerical."""


def _trimmed(arguments: Sequence[Argument]) -> tuple[Argument, ...]:
    shown = [k for k, argument in enumerate(arguments, 1) if argument is not None]
    return tuple(arguments[: max(shown, default=0)])


class Certifier(Generic[S]):
    """A subclass says where the search of its kind of study has found minima."""

    def __init__(self, study: S, statement: Statement, prefers_exact: bool) -> None:
        """Exact minimisers are dearer than enclosed ones, but only they can prove a tie."""
        self.study, self.statement = study, statement
        self.prefers_exact = prefers_exact or len(study.points) > 1
        self._certificates: dict[tuple[Scheme, Expr], Certificate] = {}

    @property
    def frames(self) -> Frames:
        raise NotImplementedError

    def rate_guesses(self) -> list[Guess]:
        """Lowest first, beginning with the one whose twist the study reports."""
        raise NotImplementedError

    def moment_guesses(self, judgement: Judgement) -> list[Guess]:
        raise NotImplementedError

    def theorems(self, scheme: Scheme) -> Sequence[str]:
        """Those to try, by their names in the statement, before the moment's exponent."""
        return ()

    def choices(self, scheme: Scheme, judgement: Judgement) -> Certificate:
        """What the theory has chosen for a scheme that leaves it open."""
        size = len(self.study.twist) or 1
        twists = (
            judgement.parameter[k : k + size] for k in range(0, len(judgement.parameter), size)
        )
        return Certificate(
            twists=tuple(map(self.written_twist, twists)) if not scheme.given else ()
        )

    def written_twist(self, twist: Point) -> Numbers:
        """By the name of the rate's minimiser that it belongs to, if there is one."""

        def is_close(a: Expr, b: Expr) -> bool:
            return bool(
                a == b
                or (not (a.is_infinite or b.is_infinite) and ball(a, BITS).overlaps(ball(b, BITS)))
            )

        own = map(self.statement.twist, self.checker.rate.bracket.minimisers)
        chosen = next((theta for theta in own if all(map(is_close, theta, twist))), twist)
        texts = [written(value, self.checker.names) for value in chosen]
        if None in texts:
            raise NotShownError("a twist has no exact form")
        return tuple(filter(None, texts))

    def _arguments(
        self, prover: Prover, pieces: Sequence[Piece], value: Expr
    ) -> tuple[Argument, ...]:
        """A piece that has no lower bound may still show that the search has missed a point."""
        found = [prover.argument(piece) for piece in pieces]
        if prover.missed:
            pairs = zip(pieces, found, strict=True)
            found = [argument or prover.witness(piece, value) for piece, argument in pairs]
        return _trimmed(found)

    @cached_property
    def rate(self) -> Certificate:
        rate, pieces = self.study.rate, self.statement.pieces
        level = -math.inf if rate == 0 else level_above(rate)
        prover = Prover(
            self.rate_guesses(), self.frames, NO_CONTEXT, level, self.prefers_exact or rate == 0
        )
        return Certificate(rate=self._arguments(prover, pieces, rate))

    @cached_property
    def checker(self) -> Checker:
        return Checker(self.statement, self.rate.rate)

    def anchors(self, claim: Claim) -> list[Guess]:
        """Under its own twist, a minimiser of the rate is stationary for the moment too, with r
        times the multipliers. Written in its names, its value there is r · rate by algebra.
        """
        return [
            Guess(
                {**at.piece.pinned, **at.point},
                self.statement.twist(at),
                {
                    g.formula: claim.moment * w
                    for g, w in zip(at.piece.constraints, at.multipliers, strict=True)
                },
            )
            for at in claim.rate.bracket.minimisers
            if self.statement.twist(at) in claim.twists
        ]

    def _moment(self, claim: Claim, judgement: Judgement) -> tuple[Argument, ...]:
        pieces, context = self.checker.moment_pieces(claim), self.checker.context(claim.moment)
        bound, value = claim.moment * self.study.rate, judgement.moment_rate
        guesses = [*self.anchors(claim), *self.moment_guesses(judgement)]
        level = level_above(-oo if value is None else value)
        prover = Prover(guesses, self.frames, context, level, self.prefers_exact)
        if judgement.verdict == Verdict.EFFICIENT:
            return self._arguments(prover, pieces, bound)
        is_small = len(pieces) <= _MOST_PIECES_FOR_DIGITS and level != -math.inf
        is_small = is_small and len(claim.twists) <= _MOST_TWISTS_FOR_DIGITS
        found = [prover.argument(piece) if is_small else None for piece in pieces]
        for k, piece in enumerate(pieces):
            shown = (check_piece(*pair, context) for pair in zip(pieces, found, strict=True))
            if any(side(at.value, bound) == -1 for each in shown for at in each.attained):
                break
            if not check_piece(piece, found[k], context).attained:
                found[k] = prover.witness(piece, bound) or found[k]
        return _trimmed(found)

    def verdict(self, scheme: Scheme, moment: Expr) -> Certificate:
        if (scheme, moment) not in self._certificates:
            self._certificates[scheme, moment] = self._verdict(scheme, moment)
        return self._certificates[scheme, moment]

    def _verdict(self, scheme: Scheme, moment: Expr) -> Certificate:
        judgement = self.study.judgement(scheme, moment)
        if self.checker.rate.is_impossible or isinstance(scheme, Plain):
            return Certificate()
        if judgement.certificate is not None:
            return judgement.certificate
        if isinstance(scheme, Resampling):
            return Certificate(theorem=ONE_TWIST if judgement.parameter else RUNNING_TWIST)
        if isinstance(scheme, BestTwist) and not self.theorems(scheme):
            return self.verdict(Twist(), moment)
        chosen = self.choices(scheme, judgement)
        for theorem in self.theorems(scheme):
            with suppress(NotShownError):
                self.checker.verdict(scheme, moment, cited := replace(chosen, theorem=theorem))
                return cited
        claim = self.checker.claim(scheme, moment, chosen)
        return (
            chosen if claim.is_untwisted else replace(chosen, moment=self._moment(claim, judgement))
        )
