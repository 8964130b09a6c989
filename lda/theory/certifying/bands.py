"""Certificates for two boundaries: each side's for the rate, and one over both for a moment."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import to_float
from lda.certificates.records import Argument, Certificate
from lda.certificates.statement import Claim, Statement
from lda.certificates.statements.processes import is_best
from lda.problems.reflection import signed
from lda.problems.schemes import Scheme, TwistMixture
from lda.theory.certifying.boxes import Frames
from lda.theory.certifying.certifier import Certifier
from lda.theory.certifying.minimisers import Guess
from lda.theory.certifying.processes import ProcessCertifier
from lda.theory.certifying.walks import WalkCertifier
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.sides.process_verdicts import Masters

_JUST_BEFORE = 1 - 1e-6
"""A time is written to 9 digits, and must not be rounded past the horizon."""


class _BandCertifier(Certifier[Any]):
    statement: Any

    def __init__(
        self,
        of: Callable[[Any, Statement, bool], Certifier[Any]],
        study: Any,
        statement: Statement,
        prefers_exact: bool,
    ) -> None:
        super().__init__(study, statement, prefers_exact or len(study.likeliest) > 1)
        self.sides: dict[int, Any] = {
            side.sign: of(side.study, self.statement.sides[side.sign], self.prefers_exact)
            for side in study.sides
        }

    @cached_property
    def frames(self) -> Frames:
        frames: Frames = self.sides[self.study.near.sign].frames
        return frames

    @cached_property
    def rate(self) -> Certificate:
        arguments: list[Argument] = []
        signs = [piece.sign for piece in self.statement.pieces]
        for sign in self.statement.sides:
            own = self.sides[sign].rate.rate if sign in self.sides else ()
            arguments += [*own, *[None] * (signs.count(sign) - len(own))]
        return Certificate(rate=tuple(arguments))


class WalkBandCertifier(_BandCertifier, WalkCertifier):
    study: Any

    def anchors(self, claim: Claim) -> list[Guess]:
        """Each side has its twists in its own signs."""
        own = (
            at for at in claim.rate.bracket.minimisers if self.statement.twist(at) in claim.twists
        )
        return [
            replace(guess, twist=signed(guess.twist, at.piece.sign))
            for at, guess in zip(own, super().anchors(claim), strict=True)
        ]

    def moment_guesses(self, judgement: Judgement) -> list[Guess]:
        exponents = judgement.exponent
        assert isinstance(exponents, dict)
        lowest_first = sorted(exponents.items(), key=lambda pair: to_float(pair[1].minimum.value))
        return [
            guess
            for sign, exponent in lowest_first
            for guess in self.sides[sign].moment_guesses(
                replace(judgement, exponent=exponent, moment_rate=exponent.minimum.value)
            )
        ]

    def theorems(self, scheme: Scheme) -> Sequence[str]:
        return ["mixture over times" if scheme == TwistMixture() else "saddle point"]


class ProcessBandCertifier(_BandCertifier, ProcessCertifier):
    study: Any

    def _anchors(self, claim: Claim, pieces: Sequence[Any]) -> Iterator[Guess]:
        return super()._anchors(claim, [p for p in pieces if p.sign == self.study.near.sign])

    def _options(self, scheme: Scheme, moment: Expr) -> Iterator[Certificate]:
        judgement, near = self.study.judgement(scheme, moment), self.study.near
        masters = judgement.exponent
        if not isinstance(masters, Masters):
            yield Certificate(theorem="mixture over times" if scheme == TwistMixture() else None)
            return
        if judgement.verdict == Verdict.EFFICIENT or not is_best(scheme):
            yield from self._with_exponent(
                self.checker.claim(scheme, moment, Certificate()), judgement
            )
        yield Certificate(theorem="fractional path")
        yield Certificate(theorem="most likely path")
        if masters.far.study.rate != oo and (time := masters.opposite_time) is not None:
            yield Certificate(times=(f"{time * _JUST_BEFORE:.9g}",), theorem="opposite path")
        for time in (to_float(t) for t in judgement.witness if not t.is_infinite):
            yield Certificate(times=(f"{time * _JUST_BEFORE:.9g}",), theorem="first crossing")
        yield self.sides[near.sign].verdict(near.facing(scheme), moment)
