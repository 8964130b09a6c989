"""Where the searches for a scan have found minima."""

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from sympy import Expr, oo

from lda.calculus.arithmetic.constants import to_rational
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.formulas.printing import notation
from lda.certificates.checker import NO_CONTEXT
from lda.certificates.exponent import Piece
from lda.certificates.records import Argument, Minimiser, NotShownError, Witness
from lda.certificates.statements.scans import U
from lda.problems.schemes import Scheme, Twist, TwistMixture
from lda.theory.certifying.arguments import Prover
from lda.theory.certifying.boxes import Frames
from lda.theory.certifying.certifier import Certifier
from lda.theory.certifying.means import frames_of
from lda.theory.certifying.minimisers import Candidate, Guess, decimal
from lda.theory.efficiency import Judgement
from lda.theory.scans.stops import Stop
from lda.theory.scans.study import ScanStudy

_UNIT_BITS = 4
_DIGITS = 40


class ScanCertifier(Certifier[ScanStudy]):
    @cached_property
    def frames(self) -> Frames:
        first, last = self.study.window
        unit = to_rational(1 / first - 1 / last, _UNIT_BITS)
        return {
            **frames_of(self.study.law, self.study.problem.variables),
            U: (to_rational(1 / last), unit),
        }

    def _guesses(self, stops: Iterable[Stop]) -> list[Guess]:
        names = [*self.study.problem.variables, U]
        return [
            Guess(dict(zip(names, (*stop.point, 1 / stop.time), strict=True)), stop.theta)
            for stop in stops
            if stop.time != 0
        ]

    def rate_guesses(self) -> list[Guess]:
        found = self.study.infimum
        own_first = sorted(found.minimisers, key=lambda stop: stop.theta != self.study.twist)
        return self._guesses([*own_first, *found.others])

    def moment_guesses(self, judgement: Judgement) -> list[Guess]:
        return self._guesses(stop for stop in judgement.minima if isinstance(stop, Stop))

    def theorems(self, scheme: Scheme) -> Sequence[str]:
        if scheme == TwistMixture():
            return ["net of twists"]
        return ["concave scan"] if isinstance(scheme, Twist | TwistMixture) else []

    def _on_boundary(self, piece: Piece) -> Iterator[Argument]:
        """Points of the continuum of a likelihood-ratio scan, at which g(x) = u. Those equations
        leave all but one dual free, and the last too unless u is at an end.
        """
        weights = (*(str(int(g.formula.has(U))) for g in piece.constraints[:-2]), "0", "0")
        for guess in self.rate_guesses():
            try:
                found = Candidate(piece, guess, NO_CONTEXT)
            except NotShownError:
                continue
            parts = list(found.point.values()), found.duals
            if all(map(is_closed, (*parts[0], *parts[1]))):
                exact = (tuple(map(notation, part)) for part in parts)
                yield Witness(Minimiser(next(exact), next(exact), weights, found.inward()))
            point, duals = ([f"~{decimal(value, _DIGITS)}" for value in part] for part in parts)
            if end := next((k for k, u in piece.names.items() if u == guess.point[U]), None):
                point[-1] = end
            free = len(piece.levels) - bool(end)
            duals[:free] = (text.removeprefix("~") for text in duals[:free])
            yield Witness(Minimiser(tuple(point), tuple(duals), weights, found.inward()))

    def _arguments(
        self, prover: Prover, pieces: Sequence[Piece], value: Expr
    ) -> tuple[Argument, ...]:
        """No boxes can close in on a continuum, but a piece may have a floor of its own."""
        if pieces is not self.statement.pieces or not self.study.infimum.continua:
            return super()._arguments(prover, pieces, value)
        if all(piece.floor == -oo for piece in pieces):
            raise NotShownError("the minimisers form a continuum")
        return tuple(
            prover.argument(piece)
            if piece.floor == -oo
            else prover.accepted(piece, self._on_boundary(piece))
            for piece in pieces
        )
