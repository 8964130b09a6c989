"""A boundary cut into smooth sections, and the steps of a walk that fall in each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import span
from lda.calculus.arithmetic.constants import compare, order, to_rational
from lda.calculus.univariate.minima import end_value
from lda.calculus.univariate.solution_sets import Stretch, evaluate, is_defined, stretches
from lda.calculus.univariate.zeros import TooManyZerosError
from lda.problems.crossing import T


def whole_part(number: Expr) -> tuple[int, bool]:
    """The floor of a constant, and whether the constant is that whole number."""
    size = int(abs(to_rational(number, 8))).bit_length()
    nearest = sympy.floor(to_rational(number, size + 16) + sympy.S.Half)
    beyond = order(number, nearest)
    return int(nearest) - (beyond < 0), beyond == 0


@dataclass(frozen=True)
class Section:
    """The boundary on an open interval where it is smooth, or at one time if the ends are equal."""

    low: Expr
    high: Expr
    formula: Expr

    @property
    def is_point(self) -> bool:
        return bool(self.low == self.high)

    @cached_property
    def slope(self) -> Expr:
        return self.formula.diff(T)

    @property
    def is_straight(self) -> bool:
        return not self.slope.has(T)

    @cached_property
    def start(self) -> Expr:
        return end_value(self.formula, T, self.low, 1)

    @cached_property
    def finish(self) -> Expr:
        return end_value(self.formula, T, self.high, -1)

    def level(self, time: Expr) -> Expr:
        """The boundary at a time of the section; at an end, its limit."""
        if time in (self.low, self.high):
            return self.start if time == self.low else self.finish
        return self.formula.xreplace({T: time})

    def steps(self, n: Expr) -> tuple[int, float]:
        """The first and the last k with k/n in the section. If there is none, first > last."""
        first, on_low = whole_part(n * self.low)
        if self.is_point:
            return first + (not on_low), first
        if self.high.is_infinite:
            return first + 1, math.inf
        last, on_high = whole_part(n * self.high)
        return first + 1, last - on_high


def smooth_stretches(formulas: Sequence[Expr], horizon: Expr) -> list[Stretch]:
    """Of a boundary, and of any formulas in time that go with it."""
    try:
        return stretches(formulas, T, sympy.S.Zero, horizon)
    except TooManyZerosError:
        shorter = "finite" if horizon.is_infinite else "shorter"
        raise TooManyZerosError(
            formulas[0],
            "has a kink or a jump",
            f"Give a {shorter} horizon that holds the likely crossings, as in --horizon 10.",
        ) from None


def sections(boundary: Expr, horizon: Expr) -> list[Section]:
    """In order of time, leaving out where the boundary is +∞ or undefined."""
    found = []
    for stretch in smooth_stretches([boundary], horizon):
        (formula,) = stretch.formulas
        if formula.has(oo, -oo):
            formula = evaluate(formula, {T: sympy.S.One})
        found.append(Section(stretch.low, stretch.high, formula))
        if not stretch.high.is_infinite:
            level = evaluate(boundary, {T: stretch.high})
            found.append(Section(stretch.high, stretch.high, level if is_defined(level) else oo))
    return [s for s in found if s.formula != oo and not s.formula.has(sympy.nan, sympy.zoo)]


def is_first_meeting(parts: Sequence[Section], time: Expr, velocity: Expr) -> bool:
    """True only if the line t·velocity is proved to lie below the boundary before this time.

    On each section, e(t)/t must fall to no less than the velocity, or be bounded above it.
    """
    for part in (part for part in parts if compare(part.low, time) not in (0, 1)):
        is_last = compare(part.high, time) in (0, 1)
        stop = time if is_last else part.high
        rise = sympy.expand_mul(T * part.slope - part.formula)
        if part.is_point or span(rise, T, part.low, stop)[1] < 0:
            lead = 0 if stop == oo else compare(part.level(stop) / stop, velocity)
            is_above = lead == 1 or (is_last and lead == 0)
        else:
            least = span(sympy.expand_mul(part.formula / T), T, part.low, stop)[0]
            is_above = math.isfinite(least) and compare(sympy.Rational(least), velocity) == 1
        if not is_above:
            return False
    return True
