"""Formulas for a lower boundary, from those of the reflected problem; and for two boundaries."""

from dataclasses import replace

from sympy import Expr

from lda.calculus.parametric.cases import Case
from lda.problems.crossing import Crossing
from lda.problems.reflection import facing, signed
from lda.problems.schemes import Scheme, TwistMixture
from lda.theory import theorems
from lda.theory.efficiency import Step
from lda.theory.sides.study import rate_step, signed_steps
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
