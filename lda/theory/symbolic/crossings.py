"""What walks and Gaussian paths with free parameters share."""

from __future__ import annotations

from dataclasses import replace

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.parametric.cases import Case
from lda.models.gaussian.processes import T
from lda.problems.crossing import Crossing
from lda.problems.schemes import BestTwist, Scheme, Sequential, Twist, TwistMixture
from lda.theory import theorems
from lda.theory.efficiency import Step
from lda.theory.given import require_shape
from lda.theory.symbolic.powers import Time, signs_between
from lda.theory.symbolic.sections import Section, cut, is_convex
from lda.theory.symbolic.solution import CaseConclusion, Lowest, Solution

SADDLE = (
    "Where the boundary is convex, the weight at a crossing is never more than a constant times "
    "exp(−n · rate) (Dieker and Mandjes, 2005, Proposition 7)."
)
NEARBY = (
    "Paths that cross just before or just after the most likely time must not outweigh it. That "
    "needs a sharp kink there, or the horizon (Dieker and Mandjes, 2005, Proposition 6; Baldi and "
    "Pacchiarotti, 2006, Propositions 4.2 and 6.1)."
)
_EXTREME = "Where only the highest path crosses, an infinite twist draws just that path."
ONLY = (
    "At the most likely time, any change of measure but the large-deviations one loses (Dieker and "
    "Mandjes, 2005, Lemma 3; Baldi and Pacchiarotti, 2006, Proposition 4.2)."
)


class CrossingSolution(Solution):
    """A subclass finds the most likely time, and the section that holds it or ends at it."""

    schemes: tuple[str, ...] = ("plain", "twist", "sequential", "mixture")
    is_sequential = True
    """Whether the increments are independent, so that a twist can stop at the crossing."""
    index: int
    when: Time

    def __init__(self, problem: Crossing, case: Case, boundary: Expr) -> None:
        super().__init__(problem, case)
        self.sections = list(cut(case, Section(ZERO, problem.horizon, boundary)))

    @property
    def is_smooth(self) -> bool:
        """Whether the most likely time is neither a kink nor the horizon."""
        return self.when != Time(self.sections[self.index].high)

    @property
    def is_last(self) -> bool:
        return self.when == Time(self.problem.horizon)

    @property
    def is_convex(self) -> bool:
        return is_convex(self.case, self.sections)

    def steps(self) -> list[Step]:
        is_ruin = self.problem.is_walk and self.problem.horizon == oo and self.is_rare
        if is_ruin and self.is_smooth and self.sections[self.index].is_straight:
            return [Step("adjustment_coefficient", "Adjustment coefficient", self.twist[0])]
        return []

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        if scheme == TwistMixture():
            return self._by_construction(theorems.mixture_over_times(self.is_sequential), moment)
        if not self.is_rare or self.twist[0] == oo:
            is_only = self.is_rare and len(self.sections) == 1 and scheme in (Twist(), Sequential())
            return self._efficient(_EXTREME, moment) if is_only else None
        if scheme == BestTwist() and self.problem.is_walk:
            found = self._twist(moment)
            return found and (
                found if found.is_efficient else CaseConclusion(found.is_efficient, found.reason)
            )
        if scheme == Twist():
            return self._twist(moment)
        return self._sequential(moment) if scheme == Sequential() else None

    def given(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        if not isinstance(scheme, Twist | Sequential) or scheme.theta is None:
            return None
        require_shape(scheme.theta, 1)
        stops = isinstance(scheme, Sequential)
        if not self.is_rare or self.twist[0] == oo or (stops and not self.is_sequential):
            return None
        (theta,) = scheme.theta
        return CaseConclusion(
            False,
            ONLY,
            parameter=scheme.theta,
            misses=(theta - self.twist[0],),
            lowest=self._least_exponent(theta, stops, moment),
            is_lower_bound=(stops or not self.problem.is_walk) and not self.is_met_first,
        )

    @property
    def is_met_first(self) -> bool:
        """Whether e(t)/t is proved to fall, so that no straight path crosses before its end."""

        def falls(section: Section) -> bool:
            intercept = sympy.expand(section.height - T * section.slope(T))
            return -1 not in signs_between(self.case, intercept, section.low, section.high)

        return self.is_sequential and all(map(falls, self.sections))

    def _least_exponent(self, theta: Expr, stops: bool, moment: Expr) -> Lowest | None:
        """Finds the moment rate of a twist that stops at the crossing, or else at t*."""
        raise NotImplementedError

    def split_sections(self) -> tuple[list[Section], list[Section]]:
        """Those up to the most likely time, and those after it."""
        own = self.sections[self.index]
        late = [replace(own, low=self.time)] * self.is_smooth + self.sections[self.index + 1 :]
        return [*self.sections[: self.index], replace(own, high=self.time)], late

    def _cgf(self, multiple: Expr) -> Expr:
        """Λ at a multiple of the twist."""
        raise NotImplementedError

    def _holds_after(self, moment: Expr) -> bool:
        """Whether the exponent of a twist that stops at the most likely time rises from there."""
        if self.is_last or self.is_smooth:
            return self.is_last
        after = self.sections[self.index + 1]
        return self.case.above(
            moment * self.twist[0] * after.slope(after.low), self._cgf(moment), True
        )

    def _holds_before(self, moment: Expr) -> bool:
        """Whether it falls towards that time, though the weight runs on after an early crossing."""
        before = self.sections[self.index]
        rise = moment * self.twist[0] * before.slope(before.high) - self._cgf(sympy.S.One)
        return self.case.above(-rise, self._cgf(1 - moment), weakly=True)

    def _twist(self, moment: Expr) -> CaseConclusion | None:
        """On each side of the most likely time, the exponent is convex if the boundary is."""
        if self.is_smooth or not (self._holds_after(moment) and self._holds_before(moment)):
            return CaseConclusion(False, NEARBY, parameter=self.twist)
        return self._efficient(NEARBY, moment) if self.is_convex else None

    def _sequential(self, moment: Expr) -> CaseConclusion | None:
        return self._efficient(SADDLE, moment) if self.is_convex else None
