"""Where the searches for a sample mean have found minima."""

from collections.abc import Sequence
from functools import cached_property

from lda.calculus.arithmetic.constants import ascending, to_rational
from lda.calculus.infimum import Point
from lda.calculus.optimize.kkt import RefinedMinimum
from lda.models.core.increments import Increments
from lda.problems.schemes import Adaptive, Scheme, Twist, TwistMixture
from lda.theory.certifying.boxes import Frames
from lda.theory.certifying.certifier import Certifier
from lda.theory.certifying.minimisers import Guess
from lda.theory.efficiency import Judgement
from lda.theory.means.study import LineStudy
from lda.theory.vectors.study import VectorStudy

_ORIGIN_BITS = 60
_THEOREMS = {
    Twist: ["dominating points"],
    TwistMixture: ["dominating points"],
    Adaptive: ["subsolution"],
}


def frames_of(law: Increments, variables: Sequence[object]) -> Frames:
    marginals = map(law.marginal, range(law.dimension))
    frames = ((to_rational(m.origin, _ORIGIN_BITS), m.spread) for m in marginals)
    return dict(zip(variables, frames, strict=True))


class LineCertifier(Certifier[LineStudy]):
    @cached_property
    def frames(self) -> Frames:
        return frames_of(self.study.law, self.study.problem.variables)

    def _guesses(self, points: Sequence[Point]) -> list[Guess]:
        """The ends of the region are the minimisers of its other pieces."""
        study = self.study
        finite = dict.fromkeys(
            x for x in (*(x for (x,) in points), *study.line.ends[:16]) if x.is_finite is not False
        )
        return [Guess({study.problem.variables[0]: x}, (study.twist_at(x),)) for x in finite]

    def rate_guesses(self) -> list[Guess]:
        rising = ascending(self.study.nearest[::-1], key=self.study.rates.__getitem__)
        return self._guesses([(x,) for x in rising])

    def moment_guesses(self, judgement: Judgement) -> list[Guess]:
        return self._guesses([minimum.point for minimum in judgement.minima])

    def theorems(self, scheme: Scheme) -> Sequence[str]:
        return _THEOREMS.get(type(scheme), ())


class VectorCertifier(Certifier[VectorStudy]):
    @cached_property
    def frames(self) -> Frames:
        return frames_of(self.study.law, self.study.problem.variables)

    def _guess(self, point: Point, theta: Point) -> Guess:
        variables = self.study.problem.variables
        return Guess(
            dict(zip(variables, point, strict=True)), self.study.standard.original_twist(theta)
        )

    def rate_guesses(self) -> list[Guess]:
        study = self.study
        if study.rate == 0:
            return [self._guess(study.points[0], study.twist)]
        minima = [
            *study.minimisers,
            *(study.exact(m) for m in study.dominating or ()),
            *study.infimum.others,
        ]
        return [self._guess(study.standard.original_point(m.point), m.theta) for m in minima]

    def moment_guesses(self, judgement: Judgement) -> list[Guess]:
        minima = (m for m in judgement.minima if isinstance(m, RefinedMinimum))
        return [self._guess(m.point, m.theta) for m in minima]

    def theorems(self, scheme: Scheme) -> Sequence[str]:
        return _THEOREMS.get(type(scheme), ())
