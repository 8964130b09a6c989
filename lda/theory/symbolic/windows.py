"""Formulas for a level that is to be reached within some time, from those for the walk."""

from contextlib import suppress

from sympy import Expr, oo

from lda.calculus.parametric.cases import Case
from lda.problems.crossing import Crossing
from lda.problems.schemes import Scheme, Sequential, Twist, TwistMixture
from lda.problems.windows import LevelCrossing
from lda.theory.efficiency import Step
from lda.theory.judge import Conclusion
from lda.theory.queues.verdicts import RANDOM_START, WHOLE_RUN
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
