"""Gaussian paths with free parameters, against boundaries made of powers of t."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import HALF, ZERO
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Case
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments
from lda.models.gaussian.processes import Process, S, T
from lda.problems.crossing import Crossing
from lda.problems.schemes import BestTwist, Linear, Scheme, Sequential
from lda.theory.efficiency import Step
from lda.theory.processes import fractional, translations
from lda.theory.processes.master import master_terms
from lda.theory.processes.translations import Leg, Translation
from lda.theory.symbolic.crossings import NEARBY, ONLY, SADDLE, CrossingSolution
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.powers import (
    STAR,
    Terms,
    Time,
    derivative,
    factored,
    is_power_sum,
    least_value,
    lowest_time,
    minimising_time,
    most_zeros,
    signs_between,
    terms,
)
from lda.theory.symbolic.sections import Section, local_minima
from lda.theory.symbolic.solution import CaseConclusion, Lowest, NoFormulaError, Solution
from lda.theory.symbolic.walks import BrokenLine

_POSITIVE = frozenset({1})
_Leg = tuple[Sequence[Section], Expr, Expr]
"""Sections of the boundary, with the shift and its energy there."""
_NO_SHIFT = (
    "An efficient shift follows the most likely path up to t*, so there is none where the master "
    "function of that path bends downwards at t* (Baldi and Pacchiarotti, 2006, Proposition 5.1)."
)
_NO_LINE = (
    "Unless H = 1/2, no line is the most likely path, so no slope is efficient (Baldi and "
    "Pacchiarotti, 2006, section 8)."
)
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
                if not is_power_sum(sections[index].height, variance):
                    raise NoFormulaError("no finite time is the most likely")
                power, size = terms(case, sections[index].height)[-1]
                if case.above(size) and not case.above(terms(case, variance)[-1][0], 2 * power):
                    raise NoFormulaError("no finite time is the most likely")
                return None
            height = factored(case, when.at(sections[index].height))
            if not (self._is_positive(sections[index]) or case.above(when.closed(height))):
                return None
            cost = when.closed(height**2 / (2 * factored(case, when.at(variance))))
            found.append((cost, index, when))
        return case.least(found, key=lambda minimum: minimum[0])

    def _is_positive(self, section: Section) -> bool:
        """By a sufficient test, which needs no value at the most likely time."""
        if not is_power_sum(section.height):
            return signs_between(self.case, section.height, -oo, oo) == _POSITIVE
        signs = self.case.space.facts(self.case.path).signs
        return {signs(c) for _, c in terms(self.case, section.height)} == {_POSITIVE}

    def _cgf(self, multiple: Expr) -> Expr:
        return self.variance.diff(T) * (multiple * self.twist[0]) ** 2 / 2

    def _conclusion(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        is_best = scheme in (Linear(), BestTwist()) and not self.problem.is_walk
        if scheme == Linear() and self.is_rare and self._hurst not in (None, HALF):
            return self._best_fractional_line(moment)
        if not (is_best and self.is_brownian and self.is_rare):
            return super()._conclusion(scheme, moment)
        # An efficient shift is the sequential one up to t*, and a linear one is so throughout.
        found = self._sequential(moment)
        assert found is not None
        if found.is_efficient:
            return replace(found, parameter=(self._slope,) * (scheme == Linear()), steps=())
        if found.is_efficient is False and scheme == Linear():
            return CaseConclusion(False, found.reason)
        for bend in (step.value for step in found.steps if step.name == "curvature"):
            fails = self.case.above(-sympy.S(bend))
            return CaseConclusion(False if fails else None, _NO_SHIFT, steps=found.steps)
        return None

    @property
    def _hurst(self) -> Expr | None:
        return getattr(self.problem.model, "hurst", None)

    @property
    def _slope(self) -> Expr:
        """That of the line which meets the boundary at the most likely time."""
        return self.when.closed(self.height / self.when.at(T))

    def _best_fractional_line(self, moment: Expr) -> CaseConclusion | None:
        """Section 8. At each time the master function is a parabola in the slope, whose top is a
        constant multiple of the cost of crossing then. So the best slope is that for t*, if t* is
        where the master function of that slope is least.
        """
        case, hurst, line = self.case, self._hurst, self.sections[0]
        if case.holds(sympy.Eq(hurst, HALF)):
            efficient = replace(self._efficient(SADDLE, moment), parameter=(self._slope,))
            return efficient if self.is_convex else None
        clock = fractional.clock_constant(hurst)
        scale = moment * clock - moment + 1
        steps = (
            Step("clock_constant", "c₂²", clock),
            Step("linear_factor", "c₂²/(r·c₂² − r + 1)", clock / scale),
        )
        found = CaseConclusion(False, _NO_LINE, steps=steps, is_lower_bound=True)
        if len(self.sections) > 1 or not line.is_straight:
            return found
        # That function is t^−2H times a quadratic, and its slope must change sign only once.
        slope, rise = self._slope / scale, line.slope(ZERO)
        top = (rise + (moment - 1) * slope) ** 2 - moment * (moment - 1) * clock * slope**2
        if (case.above(hurst, HALF) and case.above(rise, weakly=True)) or case.above(top):
            value = moment * clock / scale * self.rate
            return replace(found, moment_rate=value, witness=self.point, parameter=(slope,))
        return found

    def given(self, scheme: Scheme, moment: Expr) -> CaseConclusion | None:
        if not isinstance(scheme, Linear) or scheme.slope is None:
            found = super().given(scheme, moment)
            if found is None or self.problem.is_walk or not (self.is_brownian or self._hurst):
                return found
            (theta,), variance = found.parameter, self.variance
            shift = translations.towards(self.problem.model, STAR)
            if isinstance(scheme, Sequential):
                shift = Translation([Leg(oo, variance, variance)])
            shift = shift.scaled(theta)
            master = _master(self.boundary, variance, shift.path, shift.energy, moment)
            return replace(found, steps=self._shown(sympy.piecewise_fold(master)))
        hurst, slope = self._hurst, scheme.slope
        if self.problem.is_walk or not self.is_rare or not (self.is_brownian or hurst):
            return None
        if self.is_brownian:
            energy, misses = T / self.variance.diff(T), [slope - self._slope]
        else:
            assert hurst is not None
            energy = fractional.clock_constant(hurst) * T ** (2 - 2 * hurst)
            misses = [hurst - HALF, slope - self._slope]
        legs = [(self.sections, slope * T, slope**2 * energy)]
        master = _master(self.boundary, self.variance, *legs[0][1:], moment)
        return CaseConclusion(
            False,
            ONLY,
            parameter=(slope,),
            steps=self._shown(master),
            misses=tuple(misses),
            lowest=partial(self._least_master, legs, moment),
            is_lower_bound=not self.is_met_first,
        )

    def _least_exponent(self, theta: Expr, stops: bool, moment: Expr) -> Lowest | None:
        if not self.is_brownian:
            return None
        if self.problem.is_walk and not stops:
            return partial(self._raised, theta, moment)
        early, late = (self.sections, []) if stops else self.split_sections()
        clocks = (early, self.variance), (late, self.variance.xreplace({T: self.time}))
        legs = [(sections, theta * clock, theta**2 * clock) for sections, clock in clocks]
        return partial(self._least_master, legs, moment)

    def _master_minima(self, legs: Sequence[_Leg], moment: Expr) -> list[tuple[Expr, Point]]:
        """The local minima of the master function, each with its time."""
        masters = {
            section: _master(section.height, self.variance, path, energy, moment)
            for sections, path, energy in legs
            for section in sections
        }
        sections, case = list(masters), self.case
        times = local_minima(sections, lambda s: minimising_time(case, masters[s], s.low, s.high))
        found = ((sections[index], when) for index, when in times)
        return [
            (least_value(case, masters[s], when, (s.low, s.high)), (when.value,))
            for s, when in found
        ]

    def _least_master(self, legs: Sequence[_Leg], moment: Expr) -> tuple[Expr, Point]:
        return self.case.least(self._master_minima(legs, moment), key=lambda pair: pair[0])

    def _master(self, path: Expr, energy: Expr, moment: Expr) -> Expr:
        """For the shift a*·path, in t and STAR."""
        shift = self.amplitude * path, self.amplitude**2 * energy
        return _master(self.boundary, self.variance, *shift, moment)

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
        needed = self.case.space.reduced(_sign_of(curvature) >= 0, self.case.path)
        if needed.is_Relational:
            yield Step(
                "necessary_condition",
                "so with t* before the horizon, any efficient shift needs",
                needed,
            )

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
        lowest = partial(self._raised, self.twist[0], moment)
        return found if found.is_efficient else replace(found, lowest=lowest)

    def _raised(self, theta: Expr, moment: Expr) -> tuple[Expr, Point]:
        """A twist that stops at t* raises the boundary by r − 1 times its own path.

        For a process it must be the large-deviations twist. Its weight stops at the crossing, so
        only later times matter, and the first of those sections falls.
        """
        (early, late), lift = self.split_sections(), (moment - 1) * theta
        top = (moment - 1) * self.when.closed(self.height) * (theta / self.twist[0])
        raised = [replace(s, height=s.height + top) for s in late]
        if self.problem.is_walk:
            raised[:0] = [replace(s, height=s.height + lift * self.variance) for s in early]
        else:
            raised[0] = replace(raised[0], low=ZERO)
        lowest = self._lowest(raised)
        cost, time = (ZERO, self.time) if lowest is None else (lowest[0], lowest[2].value)
        return cost - moment * theta * top / 2, (time,)

    def _on_broken_line(self, master: Expr, moment: Expr) -> CaseConclusion:
        """On a straight section the master function is a/t + b + c·t, which has one minimum."""
        case, steps, (theta,) = self.case, self._shown(master), self.twist
        legs = [(self.sections, theta * self.variance, theta**2 * self.variance)]
        found = self._master_minima(legs, moment)
        if all(case.above(value, moment * self.rate, weakly=True) for value, _ in found):
            return self._efficient(_MASTER, moment, steps)
        least = partial(case.least, found, lambda pair: pair[0])
        return CaseConclusion(False, _MASTER, parameter=self.twist, steps=steps, lowest=least)


def _master(height: Expr, variance: Expr, path: Expr, energy: Expr, moment: Expr) -> Expr:
    gross, taken = master_terms(height, variance, path, energy, moment)
    return gross - taken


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
