"""Formulas for a lower boundary, from those of the reflected problem."""

from dataclasses import replace

from sympy import Expr

from lda.calculus.parametric.cases import Case
from lda.problems.crossing import Crossing
from lda.problems.reflection import facing, signed
from lda.problems.schemes import Scheme
from lda.theory.efficiency import Step
from lda.theory.sides.study import signed_steps
from lda.theory.symbolic.gaussian import crossing_solution
from lda.theory.symbolic.solution import CaseConclusion, Solution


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
