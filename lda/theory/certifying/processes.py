"""Where the search for a Gaussian crossing has found minima, and which theorems to try."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.implicit import is_limited
from lda.calculus.univariate.local_minima import spread
from lda.calculus.univariate.power_sums import inert
from lda.certificates.exact import BITS, ZERO
from lda.certificates.exponent import Piece
from lda.certificates.records import Argument, Certificate, NotShownError
from lda.certificates.statement import Claim
from lda.certificates.statements.process_rate import time_of
from lda.certificates.statements.processes import ProcessStatement, is_best
from lda.models.gaussian.processes import T
from lda.problems.schemes import BestTwist, Plain, Scheme, Twist, TwistMixture
from lda.theory.certifying.arguments import Prover, level_above
from lda.theory.certifying.boxes import Frames
from lda.theory.certifying.certifier import Certifier
from lda.theory.certifying.minimisers import Guess
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.processes.study import ProcessStudy

_SAMPLES, _TRIED = 40, 3
"""How many times are sampled on each piece for a witness, and how many of them are tried."""


def _guesses(pieces: Sequence[Piece], times: Sequence[Expr]) -> list[Guess]:
    """Each time with its dual on each piece that holds it. An end is given as the piece has it."""
    found = []
    for time in (time for time in times if time != oo and not is_limited(time)):
        for piece in pieces:
            held = piece.ranges.get(T)
            ends = (held.low, held.high) if held else (piece.pinned[T],) * 2
            low, at, high = (ball(t, BITS) if t != oo else np.inf for t in (ends[0], time, ends[1]))
            if at < low or at > high:
                continue
            dual = piece.levels[0] / piece.terms[0].duration if piece.terms else oo
            own = (end for end in ends if end != oo and ball(time, BITS).overlaps(ball(end, BITS)))
            point = {T: next(own, inert(time, dual))}
            size = ball(dual := dual.xreplace(point), BITS)
            if size.is_finite():
                found.append(Guess(point, (ZERO if piece.is_one_sided and size < 0 else dual,)))
    return found


def _ends(pieces: Sequence[Piece]) -> list[Expr]:
    """Where a piece is least if it has no local minimum inside."""
    ends = (
        [*p.pinned.values(), *(t for r in p.ranges.values() for t in (r.low, r.high))]
        for p in pieces
    )
    return list(dict.fromkeys(t for own in ends for t in own))


class ProcessCertifier(Certifier[ProcessStudy]):
    statement: ProcessStatement

    @cached_property
    def _found(self) -> dict[tuple[object, ...], tuple[Argument, ...]]:
        """By the pieces and the moment, as several schemes may be one shift."""
        return {}

    @cached_property
    def frames(self) -> Frames:
        time = to_float(self.study.times[0]) if self.study.is_rare else 0
        return {T: (ZERO, sympy.Rational(f"{time or 1:.1g}"))}

    def rate_guesses(self) -> list[Guess]:
        pieces, study = self.statement.pieces, self.study
        minima = [] if study.is_certain else [minimum.at for minimum in study.minimum.minima]
        return _guesses(pieces, list(dict.fromkeys([*minima, *_ends(pieces)])))

    def _anchors(self, claim: Claim, pieces: Sequence[Piece]) -> Iterator[Guess]:
        """t* in the rate's names, with r times its dual."""
        for at in claim.rate.contenders:
            point, dual = {T: time_of(at)}, claim.moment * at.duals[0]
            for piece in (piece for piece in pieces if piece.ranges):
                slope = piece.lagrangian([dual]).diff(T).xreplace(point)
                weights = {g.formula: slope * g.formula.diff(T) for g in piece.constraints}
                yield Guess(point, (dual,), weights)

    def _by_exponent(self, claim: Claim, judgement: Judgement) -> Certificate:
        pieces, value = self.checker.moment_pieces(claim), judgement.moment_rate
        times = [minimum.point[0] for minimum in judgement.minima]
        guesses = _guesses(pieces, list(dict.fromkeys([*times, *_ends(pieces)])))
        if judgement.verdict == Verdict.EFFICIENT:
            guesses = [*self._anchors(claim, pieces), *guesses]
        level = level_above(-oo if value is None else value)
        prover = Prover(guesses, self.frames, self.checker.context(claim.moment), level)
        if (key := (*pieces, claim.moment)) not in self._found:
            self._found[key] = tuple(map(prover.argument, pieces))
        return Certificate(times=("t_1",) * len(claim.times), moment=self._found[key])

    def _with_exponent(self, claim: Claim, judgement: Judgement) -> Iterator[Certificate]:
        with suppress(NotShownError):
            yield self._by_exponent(claim, judgement)

    def _low_times(self, claim: Claim) -> list[str]:
        """Times at which the master function is below its bound: the lowest, and the earliest."""
        bound, found = to_float(claim.moment * self.study.rate), []
        last = to_float(self.study.times[0]) if isinstance(claim.scheme, BestTwist) else np.inf
        for piece in (piece for piece in self.statement.master_pieces(claim) if piece.ranges):
            master = piece.levels[0] ** 2 / (2 * piece.terms[0].duration) + piece.rest
            times = spread(to_float(piece.ranges[T].low), to_float(piece.ranges[T].high), _SAMPLES)
            values = self.study.on_floats(master)(times)
            found += [(v, t) for v, t in zip(values, times, strict=True) if v < bound and t < last]
        chosen = [*sorted(found)[:1], *found[:: len(found) // _TRIED + 1]]
        return [f"{time:.6g}" for _, time in chosen]

    def _options(self, scheme: Scheme, moment: Expr) -> Iterator[Certificate]:
        """The master function comes before a theorem where it also gives the digits."""
        judgement = self.study.judgement(scheme, moment)
        if isinstance(scheme, TwistMixture):
            yield Certificate(theorem="mixture over times")
            return
        claim = self.checker.claim(scheme, moment, Certificate())
        if claim.is_untwisted:
            yield Certificate()
            return
        stopped = self.checker.claim(scheme, moment, Certificate(times=("t_1",)))
        if judgement.verdict == Verdict.EFFICIENT:
            stops = isinstance(scheme, BestTwist) and judgement is self.study.judgement(
                Twist(), moment
            )
            yield self._by_exponent(stopped if stops else claim, judgement)
            return
        if not is_best(scheme) and not self.statement.is_bounded_only(scheme):
            yield from self._with_exponent(claim, judgement)
        yield Certificate(theorem="fractional path")
        yield Certificate(theorem="most likely path")
        for time in self._low_times(stopped):
            yield Certificate(times=(time,), theorem="first crossing")

    def _verdict(self, scheme: Scheme, moment: Expr) -> Certificate:
        if self.checker.rate.is_impossible or isinstance(scheme, Plain):
            return Certificate()
        for certificate in self._options(scheme, moment):
            with suppress(NotShownError):
                if self.checker.verdict(scheme, moment, certificate).is_efficient is not None:
                    return certificate
        raise NotShownError("no argument decides this shift")
