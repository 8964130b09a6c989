"""An exponent as an exact function of the crossing time, and its minimum along a straight line."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO, order, ties, to_rational
from lda.calculus.arithmetic.implicit import Trial, is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.integration.piece import X
from lda.calculus.univariate.limits import value_at
from lda.calculus.univariate.minima import PointValue, critical_points
from lda.calculus.univariate.power_sums import PowerSum, closed_at, inert
from lda.calculus.univariate.roots import root
from lda.calculus.univariate.solution_sets import stretches, tendency
from lda.errors import UnsupportedError
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.theory.walks.shape import Shape

MU = sympy.Dummy("mu", real=True)


@dataclass(frozen=True)
class Passage(PointValue):
    """The cheapest way to reach a level at a time, and the multiplier μ that goes with it."""

    level: Expr = ZERO
    multiplier: Expr = ZERO
    section: Section | None = field(default=None, compare=False)
    """Set where the exponent is stationary, inside that section."""


def _surd(number: Expr) -> Expr:
    """A number made of square roots, with none left in a denominator."""
    roots = {power for power in number.atoms(sympy.Pow) if not power.exp.is_Integer}
    if len(roots) != 1 or number.free_symbols or number.atoms(sympy.Function):
        return number
    return attempt(lambda: sympy.expand(sympy.radsimp(sympy.cancel(number))), 0.3) or number


def _start_of(line: Section) -> Expr:
    return line.formula.xreplace({T: ZERO})


class Exponent:
    """The least cost of a path that meets a level at a time.

    `known` are passages that a theorem supplies, so that they cancel exactly against the rate.
    """

    def __init__(self, model: Increments, shape: Shape, known: Sequence[Passage] = ()) -> None:
        self.model, self.shape = model, shape
        self.shift = sympy.S(shape.terms[-1].shift)
        domains = (model.domain.mapped(sympy.S.One, term.shift) for term in shape.terms)
        self.range = functools.reduce(operator.and_, domains, Interval(ZERO, oo, holds_low=True))
        self.known = [passage for passage in known if passage.multiplier in self.range]
        self._passages = list(self.known)

    def cgf(self, theta: Expr) -> Expr:
        """Λ, as a formula wherever its argument is one."""
        if theta.has(MU, T, X):
            return self.model.cgf.xreplace({THETA: theta})
        return self.model.cgf_at(theta)

    def slope(self, theta: Expr) -> Expr:
        return value_at(self.model.slope, THETA, theta)

    @property
    def is_infinite(self) -> bool:
        """Whether the moment diverges, whenever a crossing is possible at all."""
        return self.range.is_empty or sympy.S(self.shape.running) == -oo

    def objective(self, level: Expr) -> Expr:
        return self.shape.value(self.cgf, MU, T, level)

    def formula(self, level: Expr) -> Expr | None:
        """The exponent in t, where μ has a closed form and is not held at an end of its range."""
        best = self._free_multiplier(T, level)
        return None if best is None else self.shape.value(self.cgf, best, T, level)

    @cached_property
    def is_quadratic(self) -> bool:
        return bool(self.model.cgf.is_polynomial(THETA) and self.range == Interval(ZERO, oo, True))

    def _free_multiplier(self, time: Expr, level: Expr) -> Expr | None:
        if len(self.shape.terms) == 1 and self.model.twist_formula is not None:
            return self.model.twist_formula.xreplace({X: level / time}) + self.shift
        if not self.is_quadratic:
            return None
        slope = sympy.expand(self.shape.value(self.cgf, MU, time, X).diff(MU))
        return -slope.xreplace({MU: ZERO, X: level}) / slope.coeff(MU)

    def _multiplier(self, time: Expr, level: Expr) -> Expr:
        """The μ at which the path, twisted by μ − shift on each stretch, has mean `level`."""
        lasting = [(term.c + term.d * time, term.shift) for term in self.shape.terms]
        lasting = [(duration, shift) for duration, shift in lasting if duration != 0]
        if not lasting:
            return self.range.high if order(level, ZERO) > 0 else self.range.low
        if len(lasting) == 1:
            twist = self.model.twist_at(level / time)
            return self.range.nearest(twist if twist.is_infinite else twist + lasting[0][1])
        for side in (-1, 1):
            end = self.range.end(side)
            means = [d * self.model.mean_at(end if end == oo else end - s) for d, s in lasting]
            mean = next((m for m in means if m.is_infinite), sympy.Add(*means))
            if side * order(level, mean) >= 0:
                return end
        if self.is_quadratic:
            return self._free_multiplier(time, level)
        ends = self.range.low, self.range.high
        return self._root(lambda mu: self.shape.mean(self.slope, mu, time) - level, *ends)

    def _root(self, rising: Callable[[Expr], Expr], low: Expr, high: Expr) -> Expr:
        """A μ that just undoes a twist is kept exact: the formula for Λ may be 0/0 at 0."""
        shifts = {sympy.S(term.shift) for term in self.shape.terms} - {ZERO}
        for shift in shifts if is_closed(self.model.cgf) else ():
            if Interval(low, high).surrounds(shift) and ties(rising(shift)):
                return shift
        return root(rising(MU), MU, low, high, 1 / self.model.spread)

    def _value(self, mu: Expr, time: Expr, level: Expr) -> Expr:
        if mu != oo:
            return self.shape.value(self.cgf, mu, time, ZERO if mu == 0 else level)
        if time == 0 or self.model.support.high_mass == 0:
            return oo
        support = self.model.support
        return self.shape.at_top(support.high, sympy.log(support.high_mass), time)

    def at(self, time: Expr, level: Expr) -> Passage:
        """For a level that the walk can reach by that time, or the limit of such levels."""
        if level == oo:
            return Passage(time, oo, level, oo)
        for passage in self._passages:
            if order(passage.at, time) == 0 and order(passage.level, level) == 0:
                return passage
        mu = self.range.low if level == -oo else self._multiplier(time, level)
        self._passages.append(Passage(time, self._value(mu, time, level), level, mu))
        return self._passages[-1]

    def start(self, section: Section) -> Passage:
        """The limit at the section's first time. At the origin, the boundary's slope decides."""
        if section.low != 0 or section.start != 0:
            return self.at(section.low, section.start)
        slope = tendency(section.formula / T, T, ZERO, 1)
        if slope is not None and (slope != oo or self.range.high != oo):
            twist = self.model.twist_at(slope)
            mu = self.range.nearest(twist if twist.is_infinite else twist + self.shift)
            return Passage(ZERO, -sympy.S(self.shape.fixed), ZERO, mu)
        formula = self.formula(section.formula)
        value = None if formula is None else tendency(formula, T, ZERO, 1)
        if value is None:
            raise UnsupportedError(
                "The boundary leaves the origin vertically, and the cost of crossing it at once "
                "has no limit that can be found for this law. Start the boundary above 0."
            )
        return Passage(ZERO, value, ZERO, oo)

    def finish(self, section: Section) -> Passage:
        """The limit at the section's last time. At ∞ it is finite only in a borderline case."""
        if not section.high.is_infinite:
            return self.at(section.high, section.finish)
        slope = section.slope if section.is_straight else tendency(section.formula / T, T, oo, -1)
        if slope is None or slope == oo:
            return Passage(oo, oo, oo, oo)
        if slope == -oo:
            return Passage(oo, -oo if self.shift != 0 else ZERO, -oo, self.range.low)
        twist = self.model.twist_at(slope)
        mu = self.range.nearest(twist if twist.is_infinite else twist + self.shift)
        growth = self.growth(mu, slope)
        if growth or not section.is_straight:
            return Passage(oo, -oo if growth < 0 else oo, oo, mu)
        return Passage(oo, self._intercept(mu, section), oo, mu)

    def growth(self, mu: Expr, slope: Expr) -> int:
        """The sign of the exponent's derivative in t, where the boundary has this slope."""
        support = self.model.support
        if mu != oo:
            energy = self.shape.hamiltonian(self.cgf, mu)
            return -1 if energy == oo else order(slope if slope.is_infinite else mu * slope, energy)
        steeper = order(slope, support.high)
        if steeper or support.high_mass == 0:
            return steeper or 1
        return order(self.shift * slope - sympy.log(support.high_mass), self.shape.running + ZERO)

    def _intercept(self, mu: Expr, line: Section) -> Expr:
        """Where time is free, the objective is the same at every t; at 0 it is simplest."""
        return self._value(mu, ZERO, _start_of(line))

    def stationary_in(self, section: Section) -> list[Passage]:
        inside = Interval(section.low, section.high)
        return [
            passage for passage in self.known if passage.section and inside.surrounds(passage.at)
        ]

    def along_line(self, line: Section) -> list[Passage]:
        """The exponent is convex there, and stationary where μ·e′ equals the Hamiltonian.

        For the probability of ruin that is Lundberg's equation Λ(μ) = 0.
        """
        first, last = self.start(line), self.finish(line)
        if known := self.stationary_in(line):
            return [first, *known, last]
        if line.formula.is_infinite:
            return [first, last]
        leaving, arriving = (self.growth(end.multiplier, line.slope) for end in (first, last))
        if leaving >= 0 or arriving <= 0:
            return [first, last]
        side = order(last.multiplier, first.multiplier)
        low, high = (
            self._rounded(end.multiplier, line.slope, growth)
            for end, growth in ((first, leaving), (last, arriving))[::side]
        )
        mu = self._root(
            lambda mu: side * (mu * line.slope - self.shape.hamiltonian(self.cgf, mu)), low, high
        )
        behind = _start_of(line) - self.shape.mean(self.slope, mu, ZERO)
        time = _surd(behind / (self.slope(mu - self.shift) - line.slope))
        return [first, Passage(time, self._intercept(mu, line), line.level(time), mu, line), last]

    def _rounded(self, mu: Expr, slope: Expr, growth: int) -> Expr:
        """An end for a root's bracket that need not itself be refined with the root."""
        if not self.range.surrounds(mu):
            return mu
        near = to_rational(mu, 24)
        return near if near in self.range and self.growth(near, slope) == growth else mu

    def along_formula(self, section: Section) -> list[Passage]:
        """With a quadratic Λ the exponent is a formula, whose stationary points are all found."""
        best = sympy.Max(self._free_multiplier(T, section.formula), 0)
        passages = []
        for part in stretches([best], T, section.low, section.high):
            (mu,) = part.formulas
            piece = Section(part.low, part.high, section.formula)
            formula = self._completed_square(mu, section.formula)
            times, limit = self._stationary_times(formula, piece)
            end = Passage(oo, limit, oo, ZERO) if part.high == oo else self.finish(piece)
            passages += [
                self.start(piece),
                *(self.stationary_at(time, section) for time in times),
                end,
            ]
        return passages

    def _stationary_times(self, formula: Expr, piece: Section) -> tuple[list[Expr], Expr]:
        """With the formula's last value. For high roots of t, Rolle's theorem is quicker."""
        is_awkward = any(p.exp.is_Rational and p.exp.q > 4 for p in formula.atoms(sympy.Pow))
        powers = PowerSum.of(formula, T) if is_awkward and not formula.has(Trial) else None
        if powers is None:
            _, *inner, last = critical_points(formula, T, piece.low, piece.high)
            return [point.at for point in inner], last.value
        known = [passage.at for passage in self.known]
        found = (
            inert(closed_at(T, T, t), formula) for t in powers.slope.zeros(piece.low, piece.high)
        )
        return [next((k for k in known if ties(k - t)), t) for t in found], powers.at(piece.high)

    def _completed_square(self, mu: Expr, level: Expr) -> Expr:
        objective = self.objective(level)
        curvature = sympy.expand(objective.diff(MU, 2))
        return objective.xreplace({MU: ZERO}) - curvature * sympy.together(mu) ** 2 / 2

    def stationary_at(self, time: Expr, section: Section) -> Passage:
        """The passage at a time where the exponent is stationary."""
        return replace(self.at(time, section.level(time)), section=section)
