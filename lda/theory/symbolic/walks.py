"""Walks with free parameters against broken lines (Dieker and Mandjes, 2005, section 4).

On a straight section s + c·t each exponent is convex in t. Its slope is c·μ less the Hamiltonian,
where μ is the multiplier of the crossing; see `theory.walks.shape`.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.infimum import Point
from lda.calculus.parametric.cases import Case
from lda.calculus.univariate.roots import root
from lda.models.core.cumulant import THETA
from lda.problems.crossing import Crossing
from lda.theory.symbolic.crossings import CrossingSolution
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.powers import Time
from lda.theory.symbolic.sections import Section, local_minima
from lda.theory.symbolic.solution import Lowest, NoFormulaError, neat
from lda.theory.walks import shape
from lda.theory.walks.shape import Shape


def _pace(section: Section, time: Expr) -> Expr:
    """The mean step that reaches a straight section at this time."""
    return sympy.expand(section.slope(ZERO) + section.at(ZERO) / time)


def _adjustment_coefficient(law: LawInCase, slope: Expr) -> Expr:
    """Λ(θ)/θ rises, so it meets the slope once."""
    excess = law.cgf - slope * THETA
    if variables(excess) == {THETA}:
        return root(excess / THETA, THETA, ZERO, law.domain.high)
    return law.root("R", excess, excess / THETA, ZERO, law.domain.high)


class _Straight:
    """The exponent of a path that goes straight to the boundary.

    `known` holds Λ* and the twist at some times.
    """

    def __init__(
        self, law: LawInCase, form: Shape, known: Mapping[Expr, Point] | None = None
    ) -> None:
        self.law, self.case, self.form, self.known = law, law.case, form, known or {}
        self._inner: dict[Section, Expr] = {}

    def _toll(self, section: Section) -> Expr:
        """What the weight takes off the slope. At a stationary time, c·θ − Λ(θ) equals it."""
        return self.form.running - section.slope(ZERO) * self.form.terms[0].shift

    def _conjugate(self, section: Section, time: Expr) -> Point:
        return self.known.get(time) or self.law.conjugate(_pace(section, time), 1)

    def _is_reachable(self, section: Section, time: Expr, weakly: bool) -> bool:
        top = self.law.hull
        return self.case.above(top.high, _pace(section, time), weakly and top.holds_high)

    def _rises(self, section: Section, time: Expr, weakly: bool, side: int) -> bool:
        """`side` is the sign of s. The pace falls with time if that is positive."""
        if time == 0 or not self._is_reachable(section, time, weakly=False):
            return side < 0
        law, pace, slope = self.law, _pace(section, time), section.slope(time)
        if (toll := self._toll(section)) == 0:
            if not self.case.above(slope, law.mean):
                return False
            excess = law.cgf - slope * THETA
            gamma = law.algebraic(excess, excess / THETA, ZERO, law.domain.high)
            if gamma is not None:
                return self.case.above(law.mean_at(gamma), pace, weakly)
        rate, theta = self._conjugate(section, time)
        return self.case.above(rate - toll, (pace - slope) * theta, weakly)

    def lowest(self, section: Section) -> Time | None:
        """None if the walk cannot reach the section."""
        start, low, high = section.at(ZERO), section.low, section.high
        side = 1 if self.case.above(start) else -1
        if side < 0 and self._toll(section) == 0:
            return Time(low)
        easiest = high if side > 0 else low
        if not self._is_reachable(section, easiest, weakly=easiest != oo):
            return None
        self.law.require_light_tail(1)
        is_endless = high == oo and self._toll(section) == 0
        if not (is_endless or self._rises(section, high, high == oo, side)):
            return Time(high)
        if self._rises(section, low, True, side):
            return Time(low)
        self._inner[section] = theta = self._stationary(section, side)
        return Time(start / (self.law.mean_at(theta) - section.slope(ZERO)))

    def _stationary(self, section: Section, side: int) -> Expr:
        """The twist of the path at the stationary time. At the easier end it is lower."""
        law, slope, toll = self.law, section.slope(ZERO), self._toll(section)
        if toll == 0:
            return _adjustment_coefficient(law, slope)
        miss = law.cgf - slope * THETA + toll
        low = self._conjugate(section, section.high if side > 0 else section.low)[1]
        is_held = side < 0 and self._is_reachable(section, section.high, weakly=False)
        high = self._conjugate(section, section.high)[1] if is_held else law.domain.high
        return law.root("eta", miss, side * miss, low, high)

    def at(self, section: Section, when: Time) -> tuple[Expr, Expr]:
        """The exponent at a time that `lowest` gave, and the twist of the path."""
        form, time = self.form, when.base
        if time == oo:
            return -oo, ZERO
        if time != section.high:
            theta = self._inner[section]
            return section.at(ZERO) * (theta + form.terms[0].shift) - form.fixed, theta
        rate, theta = self._conjugate(section, time)
        weight = form.terms[0].shift * section.at(time) - form.fixed - form.running * time
        return time * rate + weight, theta


class _Late:
    """The exponent of a crossing after a twist has ended. It is stationary where the multiplier is
    the adjustment coefficient.
    """

    def __init__(self, law: LawInCase, form: Shape) -> None:
        self.law, self.case, self.form, self.shift = law, law.case, form, form.terms[0].shift

    def lowest(self, section: Section) -> Time | None:
        law, slope = self.law, section.slope(ZERO)
        if not self.case.above(slope, law.mean):
            return Time(section.high)
        if not self.case.above(law.hull.high, slope):
            return Time(section.low)
        gamma = _adjustment_coefficient(law, slope)
        if law.outside(gamma - self.shift):
            return Time(section.low)
        behind = section.at(ZERO) - self.form.mean(law.mean_at, gamma, ZERO)
        time = neat(behind / (law.mean_at(gamma) - slope))
        if not self.case.above(time, section.low):
            return Time(section.low)
        return Time(time if self.case.above(section.high, time) else section.high)

    def at(self, section: Section, when: Time) -> tuple[Expr, Expr]:
        law, time = self.law, when.base
        if time != section.high:
            gamma = _adjustment_coefficient(law, section.slope(ZERO))
            return self.form.value(law.cgf_at, gamma, ZERO, section.at(ZERO)), gamma
        miss = self.form.value(law.cgf_at, THETA, time, section.at(time)).diff(THETA)
        end = law.domain.high
        end += self.shift if end != oo and self.case.above(-self.shift) else 0
        mu = law.root("mu", miss, -miss, ZERO, end)
        return self.form.value(law.cgf_at, mu, time, section.at(time)), mu


class BrokenLine(CrossingSolution):
    """The rate is the least t·Λ*(e(t)/t)."""

    def __init__(self, problem: Crossing, case: Case, law: LawInCase) -> None:
        super().__init__(problem, case, problem.boundary)
        self.law = law
        if not all(section.is_straight for section in self.sections):
            raise NoFormulaError("the boundary is curved and the steps are not normal")
        if not case.above(self.sections[0].at(ZERO)):
            raise NoFormulaError("the boundary does not start above 0")
        if not all(case.above(_pace(s, s.high), law.mean) for s in self.sections):
            self.rate, self.twist = ZERO, (ZERO,)
            return
        found = self._least(dict.fromkeys(self.sections, _Straight(law, shape.probability())))
        if found is None:
            self.rate = oo
            return
        self.rate, theta, self.index, self.when = found
        self.time, self.point, self.twist = self.when.base, (self.when.base,), (theta,)

    def _least(
        self, exponents: Mapping[Section, _Straight | _Late]
    ) -> tuple[Expr, Expr, int, Time] | None:
        sections = list(exponents)
        found = [
            (*exponents[sections[index]].at(sections[index], when), index, when)
            for index, when in local_minima(sections, lambda s: exponents[s].lowest(s))
        ]
        return self.case.least(found, key=lambda cost: cost[0]) if found else None

    def _least_exponent(self, theta: Expr, stops: bool, moment: Expr) -> Lowest:
        if theta != 0 and self.law.outside(theta):
            raise NoFormulaError("the twist is not inside the domain of Λ")
        return partial(self._stopped if stops else self._fixed, theta, moment - 1)

    @property
    def _known(self) -> dict[Expr, Point]:
        return {self.time: (self.rate / self.time, self.twist[0])}

    def _moment(self, exponents: Mapping[Section, _Straight | _Late]) -> tuple[Expr, Point]:
        found = self._least(exponents)
        assert found is not None
        return found[0], (found[3].base,)

    def _stopped(self, theta: Expr, power: Expr) -> tuple[Expr, Point]:
        """Equation (4.6). Under a negative twist, the overshoot may have no moment."""
        law = self.law
        if law.domain.high != oo and self.case.above(-power * theta, law.domain.high, weakly=True):
            return -oo, self.point
        form = shape.sequential(theta, law.cgf_at(theta), power)
        return self._moment(dict.fromkeys(self.sections, _Straight(law, form, self._known)))

    def _fixed(self, theta: Expr, power: Expr) -> tuple[Expr, Point]:
        """Equation (4.5), unless the path that weighs most of all crosses anyway."""
        law, (early, late) = self.law, self.split_sections()
        if law.extended(-power * theta) == oo:
            return -oo, self.point
        numbers = theta, law.cgf_at(theta), power, self.time
        before, after = shape.early(law.cgf_at, *numbers), shape.late(*numbers)
        forms = dict.fromkeys(early, before) | dict.fromkeys(late, after)
        for section, form in forms.items() if self.case.above(-theta) else ():
            end = section.high
            if end != oo and self.case.above(form.mean(law.mean_at, ZERO, end), section.at(end)):
                return -sympy.S(before.fixed), (end,)
        exponents: dict[Section, _Straight | _Late] = {}
        exponents |= dict.fromkeys(early, _Straight(law, before, self._known))
        return self._moment(exponents | dict.fromkeys(late, _Late(law, after)))

    def _cgf(self, multiple: Expr) -> Expr:
        theta = multiple * self.twist[0]
        if multiple == 1:
            return (self.twist[0] * self.sections[self.index].at(self.time) - self.rate) / self.time
        return self.law.extended(theta)
