"""Where the searches for a walk have found minima."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import sympy
from sympy import oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import ZERO, between, to_float, to_rational
from lda.certificates.exact import BITS
from lda.certificates.records import Certificate
from lda.certificates.statements.walks import WalkStatement
from lda.problems.crossing import T
from lda.problems.schemes import BestTwist, Scheme, Sequential, Twist, TwistMixture
from lda.theory.certifying.boxes import Frames
from lda.theory.certifying.certifier import Certifier
from lda.theory.certifying.minimisers import Guess, written
from lda.theory.efficiency import Judgement
from lda.theory.walks.over_time import ExponentOverTime
from lda.theory.walks.study import WalkStudy

_UNIT_BITS = 8
_FACTORS = (4, 256, 2**20)
_LATER = (sympy.Rational(1, 10), sympy.Rational(1, 10**6))
"""By these shares after it meets the boundary, the mean path is looked for above it."""


def _guesses(exponent: ExponentOverTime) -> Iterator[Guess]:
    finite = (passage for passage in exponent.passages if passage.at != oo)
    for passage in sorted(finite, key=lambda passage: to_float(passage.value)):
        shift = exponent.exponent_of(passage).shape.terms[0].shift
        twist = passage.multiplier if passage.multiplier == oo else passage.multiplier - shift
        yield Guess({T: passage.at}, (twist,))


class WalkCertifier(Certifier[WalkStudy]):
    @cached_property
    def frames(self) -> Frames:
        times = (t for t in (self.study.time, self.study.problem.horizon) if t not in (None, 0, oo))
        return {T: (ZERO, to_rational(next(times, sympy.S.One), _UNIT_BITS))}

    def rate_guesses(self) -> list[Guess]:
        study = self.study
        if study.time in (None, oo):
            return []
        first = Guess({T: study.time}, study.twist)
        if study.rate != 0:
            return [first, *_guesses(study.over_time)]
        later = (between(study.time, study.time * (1 + share)) for share in _LATER if study.time)
        return [first, *(Guess({T: time}, study.twist) for time in later)]

    def moment_guesses(self, judgement: Judgement) -> list[Guess]:
        exponent = judgement.exponent
        if not isinstance(exponent, ExponentOverTime):
            return self.rate_guesses()
        is_endless = judgement.witness == (oo,) or judgement.moment_rate == -oo
        return [*_guesses(exponent), *(self._later() if is_endless else ())]

    def _later(self) -> Iterator[Guess]:
        """Where a moment's exponent falls without end, some finite time must be its witness."""
        study, (_, exponent) = self.study, self.study.over_time.parts[0]
        yield from self.rate_guesses()[:1]
        for section in study.sections[-1:] if study.problem.horizon == oo else ():
            for factor in _FACTORS:
                time = factor * between(section.low + self.frames[T][1], oo)
                yield Guess({T: time}, (exponent.at(time, section.level(time)).multiplier,))

    def theorems(self, scheme: Scheme) -> Sequence[str]:
        if isinstance(scheme, TwistMixture):
            return ["saddle point" if scheme.given else "mixture over times"]
        if self.study.twist == (oo,):
            return ["fastest path"]
        return ["saddle point"] if isinstance(scheme, Sequential) else []

    def choices(self, scheme: Scheme, judgement: Judgement) -> Certificate:
        if isinstance(scheme, TwistMixture):
            is_aimed = scheme.times and not scheme.twists
            return super().choices(TwistMixture(), judgement) if is_aimed else Certificate()
        chosen, likeliest = super().choices(scheme, judgement), self.study.time
        if not isinstance(scheme, Twist | BestTwist) or self.study.rate == 0:
            return chosen
        times = filter(None, map(WalkStatement.time, self.checker.rate.contenders))
        own = (time for time in times if ball(time, BITS).overlaps(ball(likeliest, BITS)))
        texts = (written(time, self.checker.names) for time in own)
        return replace(chosen, times=tuple(filter(None, texts))[:1])
