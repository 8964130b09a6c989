"""A crossing at one n: bounds for any walk, and the approximation of Cramér and Lundberg."""

import math

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import to_float
from lda.models.laws.continuous import Exponential
from lda.problems.ruin import Ruin
from lda.problems.schemes import Scheme, Sequential
from lda.theory.efficiency import Judgement
from lda.theory.finite.forecast import Forecast, NoSharpFormulaError, Sharp, unreliable
from lda.theory.walks.study import WalkStudy

_FEW_CLAIMS = 5
"""Below so many twisted claims, the overshoot may be far from its limit."""


class WalkForecast(Forecast[WalkStudy]):
    def _log_bound(self) -> float | None:
        """Under a saddle point one martingale bounds all times. Otherwise each step is bounded."""
        study, exponent = self.study, -self.n * to_float(self.study.rate)
        if study.rate == 0:
            return 0.0
        if not study.model.independent:
            return None
        if study.has_saddle_point:
            return exponent
        steps = self.n * to_float(study.problem.horizon)
        return exponent + math.log(max(steps, 1)) if steps < math.inf else None

    def _overshoot(self, power: int) -> float:
        """log E exp(−power·γ·overshoot) under the twist γ, in the limit of a large capital.

        With Poisson arrivals a ladder height has the density of the claims' tail, which the
        renewal theorem turns into this.
        """
        problem, (gamma,) = self.study.problem, self.study.twist
        if not (
            isinstance(problem, Ruin)
            and isinstance(problem.waits, Exponential)
            and self.study.rate != 0
            and problem.claims.support.low >= 0
        ):
            raise NoSharpFormulaError(
                "the overshoot at the crossing has a known law only for ruin with Poisson arrivals"
            )
        claims, intensity = problem.claims, 1 / (problem.waits.mean * problem.premium)
        if not claims.domain.surrounds(gamma):
            raise NoSharpFormulaError("no adjustment coefficient lies inside the domain of Λ")
        slope: Expr = intensity * claims.mean_at(gamma) * sympy.exp(claims.cgf_at(gamma)) - 1
        rest = (1 - power) * gamma
        ladder = intensity * ((sympy.exp(claims.cgf_at(rest)) - 1) / rest if rest else claims.mean)
        return to_float(sympy.log((1 - ladder) / (power * slope)))

    def _sharp(self) -> Sharp:
        if self.study.is_certain and self.study.problem.horizon == oo:
            return Sharp(0.0, "exact")
        exponent = self._overshoot(1) - self.n * to_float(self.study.rate)
        problem, (gamma,) = self.study.problem, self.study.twist
        assert isinstance(problem, Ruin)
        is_near = self.n < _FEW_CLAIMS * to_float(problem.claims.mean_at(gamma))
        caveats = (unreliable("the capital is only that of a few claims"),) * is_near
        return Sharp(exponent, "Cramér and Lundberg", caveats)

    def _log_moment_ratio(self, scheme: Scheme, judgement: Judgement) -> float:
        if scheme != Sequential():
            return super()._log_moment_ratio(scheme, judgement)
        return self._overshoot(2) - 2 * self._overshoot(1)
