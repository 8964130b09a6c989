"""Formulas for problems that reduce to upper boundaries: a window, and a lower boundary."""

from contextlib import suppress
from dataclasses import replace

from sympy import Expr, oo

from lda.calculus.parametric.cases import Case
from lda.problems.crossing import Crossing
from lda.problems.reflection import facing, signed
from lda.problems.schemes import Scheme, Sequential, Twist, TwistMixture
from lda.problems.windows import LevelCrossing
from lda.theory import theorems
from lda.theory.efficiency import Step
from lda.theory.judge import Conclusion
from lda.theory.queues.verdicts import RANDOM_START, WHOLE_RUN
from lda.theory.sides.study import rate_step, signed_steps
from lda.theory.symbolic.gaussian import crossing_solution
from lda.theory.symbolic.solution import CaseConclusion, NoFormulaError, Solution
from lda.theory.walks.windows import ADJUSTMENT, CRITICAL_RATIO


class WindowSolution(Solution):
    def __init__(self, problem: LevelCrossing, case: Case) -> None:
        super().__init__(problem, case)
        walk = self.walk = crossing_solution(problem, case)
        self.rate, self.point, self.twist, self.time = walk.rate, walk.point, walk.twist, walk.time
        self._switch = []
        with suppress(NoFormulaError):
            ever = crossing_solution(Crossing(problem.model, 1, oo), case) if self.is_rare else self
            if ever.is_rare and ever.time is not None:
                self._switch = [Step(*ADJUSTMENT, ever.twist[0]), Step(*CRITICAL_RATIO, ever.time)]

    def steps(self) -> list[Step]:
        return self._switch


class RuinSolution(WindowSolution):
    schemes = ("plain", "sequential")

    def given(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        return self.walk.given(scheme, moment) if isinstance(scheme, Sequential) else None

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        return self.walk.conclusion(scheme, moment) if isinstance(scheme, Sequential) else None


class QueueSolution(WindowSolution):
    schemes = ("plain", "mixture", "twist", "sequential")

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        """The walk's fixed twist is efficient only where it lasts to the horizon, as these do."""
        if scheme == TwistMixture():
            return self._by_construction(Conclusion(True, RANDOM_START), moment)
        if not isinstance(scheme, Twist | Sequential):
            return None
        found = self.walk.conclusion(Twist(scheme.theta), moment)
        if found.is_efficient:
            return self._efficient(WHOLE_RUN, moment)
        return CaseConclusion(found.is_efficient, WHOLE_RUN, parameter=found.parameter)


def _negated(found: CaseConclusion) -> CaseConclusion:
    return replace(
        found, parameter=signed(found.parameter, -1), steps=signed_steps(found.steps, -1)
    )


class LowerSolution(Solution):
    def __init__(self, problem: Crossing, case: Case) -> None:
        super().__init__(problem, case)
        own = self._reflected = crossing_solution(problem.sides[-1], case)
        self.rate, self.point, self.time, self.ties = own.rate, own.point, own.time, own.ties
        self.twist, self.schemes = signed(own.twist, -1), own.schemes

    def _facing(self, scheme: Scheme) -> Scheme:
        return facing(scheme, -1, self.problem.model)

    def steps(self) -> list[Step]:
        return list(signed_steps(self._reflected.steps(), -1))

    def conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion:
        return _negated(self._reflected.conclusion(self._facing(scheme), moment))

    def given(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        found = self._reflected.given(self._facing(scheme), moment)
        return found and _negated(found)


class BandSolution(Solution):
    """No formula gives the condition for one twist to serve both sides. Values are tried."""

    schemes = ("plain", "mixture")

    def __init__(self, problem: Crossing, case: Case) -> None:
        super().__init__(problem, case)
        self._sides = {s: crossing_solution(side, case) for s, side in problem.sides.items()}
        sign, near = case.least(list(self._sides.items()), lambda pair: pair[1].rate)
        self.rate, self.point, self.time = near.rate, near.point, near.time
        self.twist, self.ties = signed(near.twist, sign), near.ties

    def steps(self) -> list[Step]:
        return [rate_step(sign, side.rate) for sign, side in self._sides.items()]

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        is_sequential = self.problem.is_walk or self.problem.model.is_brownian
        theorem = theorems.mixture_over_times(is_sequential) if scheme == TwistMixture() else None
        return self._by_construction(theorem, moment)
