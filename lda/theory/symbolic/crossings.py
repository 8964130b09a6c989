"""What walks and Gaussian paths with free parameters share, and walks against broken lines."""

from __future__ import annotations

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.parametric.cases import Case
from lda.calculus.univariate.roots import root
from lda.models.core.cumulant import THETA
from lda.problems.crossing import Crossing
from lda.problems.schemes import BestTwist, Scheme, Sequential, Twist, TwistMixture
from lda.theory import theorems
from lda.theory.efficiency import Step
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.powers import Time
from lda.theory.symbolic.sections import Section, cut, is_convex, local_minima
from lda.theory.symbolic.solution import CaseConclusion, NoFormulaError, Solution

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
_ONLY = "At the most likely time, any twist but the large-deviations one loses."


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
        if not isinstance(scheme, Twist | Sequential):
            return None
        if scheme.theta is not None:
            if not self.problem.is_walk or len(scheme.theta) > 1:
                return None
            if not self.case.holds(sympy.Eq(scheme.theta[0], self.twist[0])):
                return CaseConclusion(False, _ONLY, parameter=scheme.theta)
        return self._twist(moment) if isinstance(scheme, Twist) else self._sequential(moment)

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


class BrokenLine(CrossingSolution):
    """On a straight section t·Λ*(e(t)/t) is convex, with the slope c·θ − Λ(θ)."""

    def __init__(self, problem: Crossing, case: Case, law: LawInCase) -> None:
        super().__init__(problem, case, problem.boundary)
        self.law, self.definitions = law, law.definitions
        if not all(section.is_straight for section in self.sections):
            raise NoFormulaError("the boundary is curved and the steps are not normal")
        if not case.above(self.sections[0].at(ZERO)):
            raise NoFormulaError("the boundary does not start above 0")
        if not all(case.above(_pace(s, s.high), law.mean) for s in self.sections):
            self.rate, self.twist = ZERO, (ZERO,)
            return
        self._inner: dict[Section, Expr] = {}
        found = [self._cost(*minimum) for minimum in local_minima(self.sections, self._lowest)]
        if not found:
            self.rate = oo
            return
        self.rate, theta, self.index, self.when = case.least(found, key=lambda cost: cost[0])
        self.time, self.point, self.twist = self.when.base, (self.when.base,), (theta,)

    def _cost(self, index: int, when: Time) -> tuple[Expr, Expr, int, Time]:
        section = self.sections[index]
        if when != Time(section.high):
            return section.at(ZERO) * self._inner[section], self._inner[section], index, when
        rate, theta = self.law.conjugate(_pace(section, section.high), 1)
        return section.high * rate, theta, index, when

    def _is_reachable(self, section: Section, time: Expr, weakly: bool) -> bool:
        top = self.law.hull
        return self.case.above(top.high, _pace(section, time), weakly and top.holds_high)

    def _rises(self, section: Section, time: Expr, weakly: bool) -> bool:
        if time == 0 or not self._is_reachable(section, time, weakly=False):
            return False
        pace, slope = _pace(section, time), section.slope(time)
        if not self.case.above(slope, self.law.mean):
            return False
        excess = self.law.cgf - slope * THETA
        gamma = self.law.algebraic(excess, excess / THETA, ZERO, self.law.domain.high)
        if gamma is not None:
            return self.case.above(self.law.mean_at(gamma), pace, weakly)
        rate, theta = self.law.conjugate(pace, 1)
        return self.case.above(rate, (pace - slope) * theta, weakly)

    def _lowest(self, section: Section) -> Time | None:
        case, start, slope = self.case, section.at(ZERO), section.slope(ZERO)
        if not case.above(start):
            return Time(section.low)
        if not self._is_reachable(section, section.high, weakly=section.high != oo):
            return None
        self.law.require_light_tail(1)
        if section.high != oo and not self._rises(section, section.high, weakly=False):
            return Time(section.high)
        if self._rises(section, section.low, weakly=True):
            return Time(section.low)
        self._inner[section] = gamma = self._adjustment_coefficient(slope)
        return Time(start / (self.law.mean_at(gamma) - slope))

    def _adjustment_coefficient(self, slope: Expr) -> Expr:
        """Λ(θ)/θ rises, so it meets the slope once."""
        law = self.law
        excess = law.cgf - slope * THETA
        if variables(excess) == {THETA}:
            return root(excess / THETA, THETA, ZERO, law.domain.high)
        return law.root("R", excess, excess / THETA, ZERO, law.domain.high)

    def _cgf(self, multiple: Expr) -> Expr:
        theta = multiple * self.twist[0]
        if multiple == 1:
            return (self.twist[0] * self.sections[self.index].at(self.time) - self.rate) / self.time
        return self.law.extended(theta)


def _pace(section: Section, time: Expr) -> Expr:
    """The mean step that reaches a straight section at this time."""
    return sympy.expand(section.slope(ZERO) + section.at(ZERO) / time)
