"""Where the searches for a sample mean have found minima."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import TypeVar

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball, ball_at, fraction
from lda.calculus.arithmetic.constants import ascending, to_rational
from lda.calculus.arithmetic.implicit import Measured, is_closed
from lda.calculus.arithmetic.matrices import solve_linear
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.calculus.optimize.kkt import RefinedMinimum
from lda.certificates.cover import MOST_AXES
from lda.certificates.exact import BITS
from lda.certificates.minimiser import Stationary
from lda.certificates.records import Certificate, NotShownError, require
from lda.certificates.statement import Claim
from lda.certificates.statements.mean_moments import mean_of
from lda.certificates.statements.sample_means import SampleMeanStatement
from lda.models.core.increments import Increments
from lda.problems.controls import Control
from lda.problems.schemes import Adaptive, BestTwist, Proposal, Scheme, Twist, TwistMixture
from lda.theory.certifying.boxes import Frames
from lda.theory.certifying.certifier import Certifier
from lda.theory.certifying.minimisers import Guess, decimal, positive_combination
from lda.theory.efficiency import Judgement, Verdict
from lda.theory.means.study import LineStudy
from lda.theory.vectors.study import VectorStudy

_LONG_FORMULA = 8
_ORIGIN_BITS = 60
_BALANCE_BITS = 400
"""A best twist with no closed form, and its weights, are written to so many bits."""
_BINDING = 1e-6
"""A point whose exponent is within this share of the rate above the lowest may have a weight."""
_OFF_ZERO = (sympy.Rational(1, 10**8),)
"""At 0 the formula of Λ may be 0/0. A twist this near shows the verdict, if not the digits."""
_FAR = (1, 30, 1000)
"""Where the moment is infinite, witnesses are tried so many spreads beyond the region's ends."""
S = TypeVar("S", LineStudy, VectorStudy)
_THEOREMS = {
    Proposal: ["twisted proposal", "dominating points", "narrow proposal"],
    Twist: ["dominating points"],
    TwistMixture: ["dominating points"],
    Control: ["dominating points"],
    Adaptive: ["subsolution"],
}


def frames_of(law: Increments, variables: Sequence[object]) -> Frames:
    marginals = map(law.marginal, range(law.dimension))
    frames = ((to_rational(m.origin, _ORIGIN_BITS), m.spread) for m in marginals)
    return dict(zip(variables, frames, strict=True))


class MeanCertifier(Certifier[S]):
    statement: SampleMeanStatement

    @cached_property
    def frames(self) -> Frames:
        return frames_of(self.study.law, self.study.problem.variables)

    @property
    def _units(self) -> list[Expr]:
        return [unit for _, unit in self.frames.values()]

    def theorems(self, scheme: Scheme) -> Sequence[str]:
        return _THEOREMS.get(type(scheme), ())

    def _weights(self, theta: Point, points: Sequence[Stationary]) -> list[Expr]:
        """On the lowest points, those under which their mean is nearest to that of the twist."""
        values = np.array([float(ball(at.value, BITS)) for at in points])
        require(len(points) and np.isfinite(values).all(), "the best twist has no minimisers")
        lowest = np.flatnonzero(values <= values.min() + _BINDING * abs(values.min())).tolist()
        blocks = self.statement.blocks
        centre = [x for block in blocks for x in block.slopes([theta[i] for i in block.axes])]
        units = self._units

        def column(at: Stationary) -> list[Expr]:
            moves: Iterable[Point] = zip(mean_of(self.statement, at), centre, units, strict=True)
            return [sympy.S.One, *(_rounded((x - mean) / unit) for x, mean, unit in moves)]

        matrix = sympy.Matrix([column(points[k]) for k in lowest])
        shares = positive_combination(np.array(matrix, dtype=float), np.eye(matrix.cols)[0])
        chosen = [k for k, share in shares.items() if share > _BINDING]
        rows = matrix[chosen, :]
        solved = solve_linear((rows * rows.T).tolist(), [sympy.S.One] * len(chosen)) or []
        weights = {lowest[k]: _rounded(w) for k, w in zip(chosen, solved, strict=False)}
        return [weights.get(k, sympy.S.Zero) for k in range(len(points))]

    def _balanced(
        self, scheme: Scheme, moment: Expr, judgement: Judgement, theta: Point
    ) -> Certificate:
        """The best twist, the minima of its exponent, and the weights that balance them."""
        chosen = Certificate(twists=(tuple(map(notation, theta)),), times=("1",))
        claim = self.checker.claim(scheme, moment, chosen)
        points = self.checker.rate.bracket.attained
        if not claim.is_untwisted:
            chosen = replace(chosen, moment=self._moment(claim, judgement))
            points = list(self.checker.by_exponent(claim, chosen.moment).points)
        return replace(chosen, times=tuple(map(notation, self._weights(theta, points))))

    def _verdict(self, scheme: Scheme, moment: Expr) -> Certificate:
        judgement = self.study.judgement(scheme, moment)
        is_balanced = isinstance(scheme, BestTwist) and judgement.verdict == Verdict.INEFFICIENT
        if is_balanced and not any(t.is_infinite for t in judgement.parameter):
            best = tuple(t if is_closed(t) else _rounded(t) for t in judgement.parameter)
            units = self._units
            nudged: Iterable[Point] = (
                tuple(t or step / u for t, u in zip(best, units, strict=True)) for step in _OFF_ZERO
            )
            for theta in dict.fromkeys([best, *nudged]):
                with suppress(NotShownError):
                    balanced = self._balanced(scheme, moment, judgement, theta)
                    if self.checker.verdict(scheme, moment, balanced).is_efficient is False:
                        return balanced
        return super()._verdict(scheme, moment)


def _rounded(value: Expr) -> Expr:
    return sympy.Rational(decimal(value, _BALANCE_BITS // 4))


class LineCertifier(MeanCertifier[LineStudy]):
    def _twist(self, x: Expr) -> Expr:
        """At a point that is itself a long formula, an exact twist would cost far too much."""
        formula = self.study.law.twist_formula
        if formula is None or x in self.study.rates or x.count_ops() < _LONG_FORMULA:
            return self.study.twist_at(x)
        found = ball_at(formula, {X: x}, 2 * BITS)
        return Measured(fraction(found), float(found.rad())) if found.is_finite() else sympy.nan

    def _guesses(self, points: Sequence[Point]) -> list[Guess]:
        """The ends of the region are the minimisers of its other pieces."""
        study = self.study
        finite = dict.fromkeys(
            x for x in (*(x for (x,) in points), *study.line.ends[:16]) if x.is_finite is not False
        )
        return [Guess({study.problem.variables[0]: x}, (self._twist(x),)) for x in finite]

    def rate_guesses(self) -> list[Guess]:
        rising = ascending(self.study.nearest[::-1], key=self.study.rates.__getitem__)
        return self._guesses([(x,) for x in rising])

    def moment_guesses(self, judgement: Judgement) -> list[Guess]:
        far = self._far_points if judgement.moment_rate == -oo else []
        return self._guesses([*((x,) for x in far), *(m.point for m in judgement.minima)])

    @property
    def _far_points(self) -> list[Expr]:
        law, parts = self.study.law, self.study.line.intervals or []
        ends = ((p.end(-way), way) for p in parts for way in (-1, 1) if p.end(way).is_infinite)
        finite = ((to_rational(end, _ORIGIN_BITS), way) for end, way in ends if not end.is_infinite)
        return [end + way * steps * law.spread for end, way in finite for steps in _FAR]

    def anchors(self, claim: Claim) -> list[Guess]:
        """Under a proposal, the duals of a point are its twist for the measure pʳ/qʳ⁻¹."""
        if not isinstance(claim.scheme, Proposal):
            return super().anchors(claim)
        (name,), judgement = (
            self.study.problem.variables,
            self.study.judgement(claim.scheme, claim.moment),
        )
        points = [guess.point[name] for guess in self.moment_guesses(judgement)]
        shapes = [b.law for piece in self.checker.moment_pieces(claim) for b in piece.blocks][:1]
        return [Guess({name: x}, (shape.twist_at(x),)) for shape in shapes for x in points]


class VectorCertifier(MeanCertifier[VectorStudy]):
    def _guess(self, point: Point, theta: Point) -> Guess:
        variables = self.study.problem.variables
        return Guess(
            dict(zip(variables, point, strict=True)), self.study.standard.original_twist(theta)
        )

    def _other_minima(self) -> list[RefinedMinimum]:
        """Where a piece has too many axes for a cover, only its lowest minimum can be of use."""
        lowest = {m.branch: m for m in self.study.search.minima[::-1]}.values()
        others = self.study.infimum.others
        return [m for m in others if len(m.minimum.branch.free) <= MOST_AXES or m.minimum in lowest]

    def rate_guesses(self) -> list[Guess]:
        study = self.study
        if study.rate == 0:
            return [self._guess(study.points[0], study.twist)]
        minima = [
            *study.minimisers,
            *(study.exact(m) for m in study.dominating or ()),
            *self._other_minima(),
        ]
        return [self._guess(study.standard.original_point(m.point), m.theta) for m in minima]

    def moment_guesses(self, judgement: Judgement) -> list[Guess]:
        minima = (m for m in judgement.minima if isinstance(m, RefinedMinimum))
        return [self._guess(m.point, m.theta) for m in minima]
