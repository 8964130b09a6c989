"""Crossings with free parameters: straight boundaries for any walk, powers for Gaussian paths."""

from __future__ import annotations

import sympy
from sympy import Expr, oo

from lda.calculus.cases import Case
from lda.calculus.constants import compare
from lda.calculus.implicit import is_closed, variables
from lda.calculus.line import is_defined
from lda.calculus.roots import algebraic_solutions, root
from lda.models.cumulant import THETA
from lda.models.processes import S, T
from lda.problems.crossing import Crossing
from lda.problems.schemes import Scheme, Sequential, Twist, TwistMixture
from lda.theory.processes import translations
from lda.theory.processes.master import master_terms
from lda.theory.rating import Step
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.powers import STAR, Time, factored, lowest_time, most_zeros, terms
from lda.theory.symbolic.solution import ZERO, Finding, NoFormulaError, Solution, neat

_SADDLE = (
    "The boundary is convex, so the weight at a crossing is never more than a constant times "
    "exp(−n · rate) (Dieker and Mandjes, 2005, Proposition 7)."
)
_NEARBY = (
    "Where the most likely time lies before the horizon, paths that cross just before or after it "
    "are drawn too seldom (Dieker and Mandjes, 2005, Proposition 6; Baldi and Pacchiarotti, 2006, "
    "Propositions 4.2 and 6.1)."
)
_MASTER = (
    "It is efficient exactly where the master function is at least r · rate at every time t up to "
    "the horizon (Baldi and Pacchiarotti, 2006, Proposition 4.2)."
)


class CrossingSolution(Solution):
    schemes = ("plain", "twist", "sequential", "mixture")
    is_inside = False
    """Whether the most likely time lies before the horizon."""

    def _efficient(self, reason: str, moment: Expr, steps: tuple[Step, ...] = ()) -> Finding:
        return Finding(True, reason, moment * self.rate, self.twist, self.point, steps=steps)

    def _finding(self, scheme: Scheme, moment: Expr) -> Finding | None:
        if scheme == TwistMixture():
            reason = "Each crossing time has its own twist, mixed in proportion to its chance."
            return Finding(True, reason, moment * self.rate, witness=self.point)
        if scheme == Twist():
            return self._twist(moment)
        return self._sequential(moment) if scheme == Sequential() else None

    def _twist(self, moment: Expr) -> Finding | None:
        return Finding(False, _NEARBY, parameter=self.twist) if self.is_inside else None

    def _sequential(self, moment: Expr) -> Finding | None:
        raise NotImplementedError


class LineCrossing(CrossingSolution):
    """For a + c·t the rate is a·γ, where Λ(γ) = c·γ, unless the horizon comes first."""

    def __init__(self, problem: Crossing, case: Case, law: LawInCase) -> None:
        super().__init__(problem, case)
        self.law, horizon = law, problem.horizon
        start, slope = problem.boundary.xreplace({T: ZERO}), problem.boundary.diff(T)
        if not case.above(start):
            raise NoFormulaError("the boundary does not start above 0")
        last = slope + start / horizon
        if not case.above(last, law.mean):
            self.rate, self.twist = ZERO, (ZERO,)
            return
        if not case.above(law.hull.high, last, law.hull.holds_high and horizon != oo):
            self.rate = oo
            return
        law.require_light_tail(1)
        if case.above(slope, law.mean):
            gamma = self._adjustment_coefficient(slope)
            speed = law.mean_at(gamma)
            self.is_inside = horizon == oo or case.above(speed, last)
        if self.is_inside:
            self.rate, self.time, self.twist = start * gamma, start / (speed - slope), (gamma,)
        else:
            rate, theta = law.conjugate(last, 1)
            self.rate, self.time, self.twist = horizon * rate, horizon, (theta,)
        self.point = (self.time,)

    def _adjustment_coefficient(self, slope: Expr) -> Expr:
        """Λ(θ) − c·θ is convex, so it has one positive root in the domain."""
        law, sample = self.law, self.case.sample
        excess = law.cgf - slope * THETA
        if variables(excess) == {THETA}:
            return root(excess / THETA, THETA, ZERO, law.domain.high)
        for candidate in algebraic_solutions(excess, THETA) if is_closed(excess) else ():
            there = candidate.xreplace(sample)
            left = excess.xreplace(sample).xreplace({THETA: there})
            is_root = is_defined(there) and is_defined(left) and not compare(left, ZERO)
            is_positive = is_root and compare(there, ZERO) == 1 and self.case.above(candidate)
            if is_positive and not law.outside(candidate):
                return neat(candidate)
        raise NoFormulaError("the adjustment coefficient has no closed form")

    def steps(self) -> list[Step]:
        if not (self.is_rare and self.problem.horizon == oo):
            return []
        return [Step("adjustment_coefficient", "Adjustment coefficient", self.twist[0])]

    def _sequential(self, moment: Expr) -> Finding | None:
        return None if self.twist[0] == oo else self._efficient(_SADDLE, moment)


class GaussianCrossing(CrossingSolution):
    """The rate is the least e(t)²/(2K(t, t)). A normal walk less its drift is Brownian motion."""

    def __init__(self, problem: Crossing, case: Case, boundary: Expr, ordered: Expr) -> None:
        super().__init__(problem, case)
        self.boundary, self.variance = boundary, ordered.xreplace({S: T})
        if not problem.is_walk:
            self.variance = problem.model.variance  # type: ignore[attr-defined]
        self.is_brownian = not (ordered / S).has(S, T)
        self.when = lowest_time(case, boundary, self.variance, problem.horizon)
        if self.when.base == oo:
            raise NoFormulaError("the boundary rises so slowly that no time is the most likely")
        self.height = factored(case, self.when.at(boundary))
        if not case.above(self.when.closed(self.height)):
            self.rate, self.twist = ZERO, (ZERO,)
            return
        self.amplitude = self.height / factored(case, self.when.at(self.variance))
        self.rate = self.when.closed(self.height * self.amplitude / 2)
        self.time, self.twist = self.when.value, (self.when.closed(self.amplitude),)
        self.point, self.is_inside = (self.time,), self.when.base != problem.horizon

    @property
    def schemes(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(s for s in CrossingSolution.schemes if self.is_brownian or s != "sequential")

    def _master(self, path: Expr, energy: Expr, moment: Expr) -> Expr:
        """For the shift a*·path, in t and STAR."""
        shift = self.amplitude * path, self.amplitude**2 * energy
        gross, taken = master_terms(self.boundary, self.variance, *shift, moment)
        return gross - taken

    def _shown(self, master: Expr) -> tuple[Step, ...]:
        return (Step("master_function", "master function", self.when.closed(master)),)

    def _is_convex(self) -> bool:
        bends = terms(self.case, self.boundary.diff(T, 2))
        return all(self.case.above(coefficient, weakly=True) for _, coefficient in bends)

    def _open(self, master: Expr, moment: Expr) -> Finding:
        criterion = sympy.Ge(self.when.closed(master), moment * self.rate, evaluate=False)
        return Finding(None, _MASTER, None, self.twist, (), criterion, self._shown(master))

    def _sequential(self, moment: Expr) -> Finding | None:
        if not self.is_brownian:
            return None
        master = self._master(self.variance, self.variance, moment)
        if self._is_convex():
            return self._efficient(_SADDLE, moment, self._shown(master))
        excess = master - moment * self.height * self.amplitude / 2
        if not self.is_inside or most_zeros(self.case, excess) > 3:
            return self._open(master, moment)
        # It starts above its bound, and t* is a double zero. So it crosses the bound once at most.
        horizon, steps = self.problem.horizon, self._shown(master)
        if horizon == oo:
            if self.case.above(terms(self.case, excess)[-1][1]):
                return self._efficient(_MASTER, moment, steps)
            return Finding(False, _MASTER, None, self.twist, steps=steps)
        bend = sympy.factor(self.when.at(sympy.expand(master.diff(T, 2))))
        if not self.case.above(bend.xreplace({STAR: 1}) if _is_monomial(bend) else sympy.S.One):
            return Finding(False, _MASTER, None, self.twist, steps=steps)
        last = self.when.closed(master.xreplace({T: horizon}))
        if self.case.above(last, moment * self.rate, weakly=True):
            return self._efficient(_MASTER, moment, steps)
        rate, witness = (last, (horizon,)) if _is_monomial(bend) else (None, ())
        return Finding(False, _MASTER, rate, self.twist, witness, steps=steps)

    def _twist(self, moment: Expr) -> Finding | None:
        if self.problem.is_walk:
            return super()._twist(moment)
        if self.is_brownian and not self.is_inside:
            return self._sequential(moment)
        process = self.problem.model
        if process.hurst is None and not self.is_brownian:
            return None
        legs = translations.towards(process, STAR).legs
        early, late = (self._master(leg.path, leg.energy, moment) for leg in legs)
        if not self.is_inside:
            is_rough = not self.case.above(process.hurst, sympy.S.Half, weakly=True)
            found = self._open(early, moment)
            return Finding(False, _MASTER, steps=found.steps) if is_rough else found
        master = sympy.Piecewise((early, T <= STAR), (late, True), evaluate=False)
        lowest = self._late_minimum(late, moment) if self.is_brownian and self._is_convex() else ()
        rate, witness = lowest or (None, ())
        return Finding(False, _NEARBY, rate, self.twist, witness, steps=self._shown(master))

    def _late_minimum(self, late: Expr, moment: Expr) -> tuple[Expr, tuple[Expr]]:
        """After t* the shift is constant, so it only raises the boundary."""
        raised = self.boundary + (moment - 1) * self.when.closed(self.height)
        then: Time = lowest_time(self.case, raised, self.variance, self.problem.horizon)
        return then.closed(then.at(self.when.closed(late))), (then.value,)


def _is_monomial(formula: Expr) -> bool:
    """Whether its sign does not depend on STAR."""
    return not formula.as_independent(STAR, as_Add=False)[1].has(sympy.Add)


def crossing_solution(problem: Crossing, case: Case) -> Solution:
    model = problem.model
    if not problem.is_walk:
        return GaussianCrossing(problem, case, problem.boundary, model.ordered)  # type: ignore[attr-defined]
    if not model.independent:  # type: ignore[attr-defined]
        raise NoFormulaError("the steps are dependent")
    law = LawInCase(model, case)  # type: ignore[arg-type]
    if problem.boundary.is_polynomial(T) and not problem.boundary.diff(T).has(T):
        return LineCrossing(problem, case, law)
    if not law.is_normal:
        raise NoFormulaError("the boundary is curved and the steps are not normal")
    boundary = problem.boundary - law.mean * T
    return GaussianCrossing(problem, case, boundary, law.cgf.diff(THETA, 2) * S)
