"""Derivations for two boundaries: e is the one that is likelier to be met, and e_far the other."""

import sympy
from sympy import Expr, Function

from lda.problems.schemes import Plain, Scheme, Sequential
from lda.theory.efficiency import Judgement
from lda.theory.explanation.crossings import (
    BOUNDARY,
    COVARIANCE,
    OverTime,
    ProcessExplainer,
    WalkExplainer,
)
from lda.theory.explanation.explainer import Explainer
from lda.theory.explanation.statements import CGF, CONJUGATE, T
from lda.theory.sides.study import NAMES, SidesStudy

FAR = Function("e_far")
_EITHER = "Of the two boundaries, the cheaper one decides. "


class _Band(OverTime):
    def introduce(self) -> None:
        super().introduce()
        reason = f"The {NAMES[-self.sign]} boundary, where e is the {NAMES[self.sign]} one."
        self._boundary(FAR, -self.sign, reason)

    def _cost_of(self, boundary: Expr, time: Expr) -> Expr:
        raise NotImplementedError

    def cost(self, *point: Expr) -> Expr:
        costs = (self._cost_of(boundary(*point), *point) for boundary in (BOUNDARY, FAR))
        return sympy.Min(*costs, evaluate=False)

    def minimise(self) -> None:
        """With free parameters, either side may be the likelier."""
        if isinstance(self.study, SidesStudy):
            super().minimise()
        else:
            Explainer.minimise(self)


class WalkBandExplainer(_Band, WalkExplainer):
    principle = _EITHER + WalkExplainer.principle

    def _cost_of(self, boundary: Expr, time: Expr) -> Expr:
        return time * CONJUGATE(boundary / time)

    def exponent(self, name: Function, scheme: Scheme, judgement: Judgement, moment: Expr) -> bool:
        if isinstance(scheme, Plain):
            return super().exponent(name, scheme, judgement, moment)
        is_exact = judgement.probe is not None and self.has_inner_twist
        if not (isinstance(scheme, Sequential) and is_exact):
            return self._over_times(name, scheme, moment)
        (theta,) = self.named_twist(judgement.parameter)
        sides = (
            self._cost_of(level, T) + (moment - 1) * (theta * level - T * CGF(theta))
            for level in (BOUNDARY(T), FAR(T))
        )
        reason = "The exponent of the moment, for a twist that lasts until either boundary is met."
        self.draft.state(self.draft.define(name(T), sympy.Min(*sides, evaluate=False)), reason)
        return True


class ProcessBandExplainer(_Band, ProcessExplainer):
    principle = _EITHER + ProcessExplainer.principle
    explained = ProcessExplainer.explained - {"shift", "master_function"}

    def _cost_of(self, boundary: Expr, time: Expr) -> Expr:
        return boundary**2 / (2 * COVARIANCE(time, time))

    def exponent(self, name: Function, scheme: Scheme, judgement: Judgement, moment: Expr) -> bool:
        """The steps of the verdict give the master function of each side."""
        return self._over_times(name, scheme, moment)
