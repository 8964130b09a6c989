"""Gaussian paths with free parameters, against boundaries made of powers of t."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Case
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments
from lda.models.gaussian.processes import Process, S, T
from lda.problems.crossing import Crossing
from lda.problems.schemes import BestTwist, Linear, Scheme
from lda.theory.efficiency import Step
from lda.theory.processes import translations
from lda.theory.processes.master import master_terms
from lda.theory.symbolic.crossings import NEARBY, SADDLE, BrokenLine, CrossingSolution
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.powers import (
    STAR,
    Terms,
    Time,
    derivative,
    factored,
    lowest_time,
    minimising_time,
    most_zeros,
    terms,
)
from lda.theory.symbolic.sections import Section, local_minima
from lda.theory.symbolic.solution import CaseConclusion, NoFormulaError, Solution

_POSITIVE = frozenset({1})
_MASTER = (
    "It is efficient exactly where the master function is at least r · rate at every time t up to "
    "the horizon (Baldi and Pacchiarotti, 2006, Proposition 4.2)."
)


class GaussianCrossing(CrossingSolution):
    """The rate is the least e(t)²/(2K(t, t)). A normal walk less its drift is Brownian motion."""

    def __init__(
        self, problem: Crossing, case: Case, boundary: Expr, variance: Expr, is_brownian: bool
    ) -> None:
        super().__init__(problem, case, boundary)
        self.boundary, self.variance, self.is_brownian = boundary, variance, is_brownian
        self.is_sequential = is_brownian
        self.schemes = tuple(s for s in self.schemes if is_brownian or s != "sequential")
        found = self._lowest(self.sections)
        if found is None:
            self.rate, self.twist = ZERO, (ZERO,)
            return
        self.rate, self.index, self.when = found
        self.height = factored(case, self.when.at(self.sections[self.index].height))
        self.amplitude = self.height / factored(case, self.when.at(variance))
        self.time, self.twist = self.when.value, (self.when.closed(self.amplitude),)
        self.point = (self.time,)

    def _lowest(self, sections: Sequence[Section]) -> tuple[Expr, int, Time] | None:
        """The least height²/(2·variance), and where; None if it is 0."""
        case, variance, found = self.case, self.variance, []
        for index, when in local_minima(
            sections, lambda s: lowest_time(case, s.height, variance, s.low, s.high)
        ):
            if when.base == oo:
                power, size = terms(case, sections[index].height)[-1]
                if case.above(size) and not case.above(terms(case, variance)[-1][0], 2 * power):
                    raise NoFormulaError("no finite time is the most likely")
                return None
            height = factored(case, when.at(sections[index].height))
            signs = case.space.facts(case.path).signs
            is_above = {signs(c) for _, c in terms(case, sections[index].height)} == {_POSITIVE}
            if not (is_above or case.above(when.closed(height))):
                return None
            cost = when.closed(height**2 / (2 * factored(case, when.at(variance))))
            found.append((cost, index, when))
        return case.least(found, key=lambda minimum: minimum[0])

    def _cgf(self, multiple: Expr) -> Expr:
        return self.variance.diff(T) * (multiple * self.twist[0]) ** 2 / 2

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        is_best = scheme in (Linear(), BestTwist()) and not self.problem.is_walk
        if not (is_best and self.is_brownian and self.is_rare):
            return super()._conclusion(scheme, moment)
        # An efficient shift is the sequential one up to t*, and a linear one is so throughout.
        found = self._sequential(moment)
        assert found is not None
        if found.is_efficient:
            return replace(found, parameter=(), steps=())
        is_known = found.is_efficient is False and scheme == Linear()
        return CaseConclusion(False, found.reason) if is_known else None

    def _master(self, path: Expr, energy: Expr, moment: Expr, height: Expr | None = None) -> Expr:
        """For the shift a*·path, in t and STAR."""
        shift = self.amplitude * path, self.amplitude**2 * energy
        gross, taken = master_terms(height or self.boundary, self.variance, *shift, moment)
        return gross - taken

    def _shown(self, master: Expr) -> tuple[Step, ...]:
        return (Step("master_function", "master function", self.when.closed(master)),)

    def _open(self, master: Expr, moment: Expr) -> CaseConclusion:
        criterion = sympy.Ge(self.when.closed(master), moment * self.rate, evaluate=False)
        return CaseConclusion(
            None, _MASTER, parameter=self.twist, criterion=criterion, steps=self._shown(master)
        )

    def _curvature(self, master: Terms, when: Time) -> Expr:
        """The master function's second derivative at t*, in STAR."""
        bends = (when.at(c * T**p) for p, c in derivative(derivative(master)))
        return factored(self.case, sympy.Add(*bends))

    def _beats_tangent(self, moment: Expr) -> bool:
        """Whether a + b·t^α, with its most likely time at the horizon, is known to be efficient.

        It lies above the boundary of that form that is just stationary there, and a higher boundary
        has a higher master function. So it is enough that this one, rescaled, curves upwards.
        """
        case, powers = self.case, [p for p, _ in terms(self.case, self.boundary) if p != 0]
        if len(powers) != 1 or not case.above(2 * powers[0], 1):
            return False
        gross, taken = master_terms(1 + (T ** powers[0] - 1) / (2 * powers[0]), T, T, T, moment)
        excess = terms(case, gross - taken - moment / 2)
        curvature = self._curvature(excess, Time(sympy.S.One))
        return most_zeros(case, excess) <= 3 and case.above(curvature, weakly=True)

    def _necessary(self, curvature: Expr) -> Iterator[Step]:
        label = "its second derivative at the most likely time"
        yield Step("curvature", label, self.when.closed(curvature))
        needed = self.case.space.reduced(_sign_of(curvature) > 0, self.case.path)
        if needed.is_Relational:
            yield Step("necessary_condition", "so any efficient shift needs", needed)

    def _sequential(self, moment: Expr) -> CaseConclusion | None:
        if not self.is_brownian:
            return None
        case, master = self.case, self._master(self.variance, self.variance, moment)
        steps, horizon = self._shown(master), self.problem.horizon
        if self.is_convex:
            return self._efficient(SADDLE, moment, steps)
        if len(self.sections) > 1:
            is_broken_line = horizon != oo and all(s.is_straight for s in self.sections)
            return (self._on_broken_line if is_broken_line else self._open)(master, moment)
        if self.is_last and self._beats_tangent(moment):
            return self._efficient(_MASTER, moment, steps)
        excess = terms(case, master - moment * self.height * self.amplitude / 2)
        if self.is_last or most_zeros(case, excess) > 3:
            return self._open(master, moment)
        # It starts above its bound, and t* is a double zero. So it crosses the bound once at most:
        # after t* if it curves upwards there, and else before t* or in a triple zero at it.
        curvature = self._curvature(excess, self.when)
        steps += tuple(self._necessary(curvature))
        inefficient = CaseConclusion(False, _MASTER, parameter=self.twist, steps=steps)
        if horizon == oo:
            stays = case.above(excess[-1][1])
            return self._efficient(_MASTER, moment, steps) if stays else inefficient
        if not case.above(self.when.closed(_sign_of(curvature))):
            return inefficient
        last = self.when.closed(master.xreplace({T: horizon}))
        if case.above(last, moment * self.rate, weakly=True):
            return self._efficient(_MASTER, moment, steps)
        if most_zeros(case, derivative(excess)) > 2:
            return inefficient
        return replace(inefficient, moment_rate=last, witness=(horizon,))

    def _twist(self, moment: Expr) -> CaseConclusion | None:
        if self.problem.is_walk:
            found = super()._twist(moment)
            is_simple = all(section.is_straight for section in self.sections)
            return self._with_rate(found, moment) if found and is_simple else found
        process = self.problem.model
        if self.is_brownian and self.is_last:
            return self._sequential(moment)
        if process.hurst is None and not self.is_brownian:
            return None
        legs = translations.towards(process, STAR).legs
        early, late = (self._master(leg.path, leg.energy, moment) for leg in legs)
        if self.is_last:
            is_rough = not self.case.above(process.hurst, sympy.S.Half, weakly=True)
            found = self._open(early, moment)
            return CaseConclusion(False, _MASTER, steps=found.steps) if is_rough else found
        master = sympy.Piecewise((early, T <= STAR), (late, True), evaluate=False)
        found = CaseConclusion(False, NEARBY, parameter=self.twist, steps=self._shown(master))
        if not self.is_brownian:
            return found if self.is_smooth else self._open(master, moment)
        if not self._holds_after(moment):
            return self._with_rate(found, moment) if self.is_convex else found
        if self.is_convex:
            return self._efficient(NEARBY, moment, found.steps)
        return self._open(master, moment)

    def _with_rate(self, found: CaseConclusion, moment: Expr) -> CaseConclusion:
        return found if found.is_efficient else replace(found, lowest=lambda: self._raised(moment))

    def _raised(self, moment: Expr) -> tuple[Expr, Point]:
        """A twist that stops at t* raises the boundary by r − 1 times its own path."""
        lift, own = (moment - 1) * self.twist[0], self.sections[self.index]
        early = [*self.sections[: self.index], replace(own, high=self.time)]
        late = [replace(own, low=self.time)] * self.is_smooth + self.sections[self.index + 1 :]
        top = (moment - 1) * self.when.closed(self.height)
        raised = [replace(s, height=s.height + top) for s in late]
        if self.problem.is_walk:
            raised[:0] = [replace(s, height=s.height + lift * self.variance) for s in early]
        else:  # Its weight stops at the crossing, so only later times matter; the first falls.
            raised[0] = replace(raised[0], low=ZERO)
        lowest = self._lowest(raised)
        assert lowest is not None
        return lowest[0] - moment * (moment - 1) * self.rate, (lowest[2].value,)

    def _on_broken_line(self, master: Expr, moment: Expr) -> CaseConclusion:
        """On a straight section the master function is a/t + b + c·t, which has one minimum."""
        case, steps, closed = self.case, self._shown(master), self.when.closed

        def on(section: Section) -> Expr:
            return closed(self._master(self.variance, self.variance, moment, section.height))

        def lowest(section: Section) -> Time:
            return minimising_time(
                case, derivative(terms(case, on(section))), section.low, section.high
            )

        found = [
            (when.closed(when.at(on(self.sections[index]))), (when.value,))
            for index, when in local_minima(self.sections, lowest)
        ]
        if all(case.above(value, moment * self.rate, weakly=True) for value, _ in found):
            return self._efficient(_MASTER, moment, steps)
        least = partial(case.least, found, lambda pair: pair[0])
        return CaseConclusion(False, _MASTER, parameter=self.twist, steps=steps, lowest=least)


def _sign_of(formula: Expr) -> Expr:
    """Without the factors that are powers of STAR."""
    return sympy.Mul(*(f for f in sympy.Mul.make_args(formula) if f.as_base_exp()[0] != STAR))


def crossing_solution(problem: Crossing, case: Case) -> Solution:
    model, boundary = problem.model, problem.boundary
    if isinstance(model, Process):
        is_brownian = not (model.ordered / S).has(S, T)
        return GaussianCrossing(problem, case, boundary, model.variance, is_brownian)
    assert isinstance(model, Increments)
    law = LawInCase(model, case)
    if not law.is_normal:
        return BrokenLine(problem, case, law)
    return GaussianCrossing(
        problem, case, boundary - law.mean * T, law.cgf.diff(THETA, 2) * T, True
    )
