"""Sums of powers of t whose coefficients and exponents hold free parameters."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cmp_to_key
from itertools import pairwise, product

import sympy
from sympy import Expr

from lda.calculus.parametric.cases import Case
from lda.calculus.parametric.inequalities import factors
from lda.calculus.parametric.parametric_roots import ParametricRoot
from lda.models.gaussian.processes import T
from lda.theory.symbolic.solution import NoFormulaError

Terms = list[tuple[Expr, Expr]]
STAR = sympy.Dummy("t", positive=True)
"""Stands for a time while formulas are simplified."""


def _collected(formula: Expr) -> dict[Expr, Expr] | None:
    found: dict[Expr, Expr] = {}
    time = sympy.Dummy(positive=True)
    for term in sympy.Add.make_args(sympy.expand(formula.xreplace({T: time}), power_exp=False)):
        coefficient, rest = term.as_independent(time, as_Add=False) if term else (term, 1)
        powers = [part.as_base_exp() for part in sympy.Mul.make_args(rest) if part != 1]
        if any(base != time or power.has(time) for base, power in powers):
            return None
        exponent = sympy.expand(sympy.Add(*(power for _, power in powers)))
        found[exponent] = found.get(exponent, 0) + coefficient
    return found


def is_power_sum(*formulas: Expr) -> bool:
    return all(_collected(formula) is not None for formula in formulas)


def signs_between(case: Case, formula: Expr, low: Expr, high: Expr) -> frozenset[int]:
    """The signs that could not be ruled out between two times."""
    within = [c for c in (sympy.Gt(T, low), sympy.Lt(T, high)) if c.is_Relational]
    return case.space.facts((*case.path, *within)).signs(formula)


def terms(case: Case, formula: Expr) -> Terms:
    """The exponents, rising, each with its coefficient."""
    rising: Terms = []
    if (found := _collected(formula)) is None:
        raise NoFormulaError("the boundary or the variance is not made of powers of t")
    for exponent in sorted(found, key=cmp_to_key(lambda p, q: case.sign(sympy.S(p) - q))):
        coefficient = found[exponent]
        if rising and not case.above(exponent, rising[-1][0]):
            coefficient += rising.pop()[1]
        rising.append((exponent, coefficient))
    return [(exponent, c) for exponent, c in rising if sympy.expand(c) != 0]


def derivative(powers: Terms) -> Terms:
    return [(exponent - 1, c * exponent) for exponent, c in powers if exponent != 0]


def most_zeros(case: Case, powers: Terms) -> int:
    """Descartes' bound on its positive zeros, with the worst sign wherever one is not proved."""
    facts = case.space.facts(case.path)
    choices = [facts.signs(coefficient) - {0} for _, coefficient in powers]
    return max(map(_sign_changes, product(*filter(None, choices))))


def _sign_changes(signs: Iterable[int]) -> int:
    return sum(a != b for a, b in pairwise(filter(None, signs)))


@dataclass(frozen=True)
class Time:
    """The time t at which t**power equals base."""

    base: Expr
    power: Expr = sympy.S.One

    def at(self, formula: Expr) -> Expr:
        """A formula in t at this time, with STAR for those powers that are not of the base."""

        def reduced(exponent: Expr) -> Expr:
            if self.power == 1:
                return self.base**exponent
            for count in (0, 1, 2, -1, -2):
                if (rest := sympy.expand(exponent - count * self.power)).is_Integer:
                    return self.base**count * STAR**rest
            return STAR**exponent

        powers = {T, *(node for node in formula.atoms(sympy.Pow) if node.base == T)}
        return formula.xreplace({node: reduced(node.as_base_exp()[1]) for node in powers})

    def closed(self, formula: Expr) -> Expr:
        """A formula in STAR, in the parameters alone."""
        powers = {STAR, *(node for node in formula.atoms(sympy.Pow) if node.base == STAR)}
        return formula.xreplace({p: self.base ** (p.as_base_exp()[1] / self.power) for p in powers})

    @property
    def value(self) -> Expr:
        return self.closed(STAR)


def _turn(case: Case, slope: Terms) -> Time | None:
    """Where a sum that starts negative rises through 0, if it does. It does so once at most."""
    (low, falling), (second, middle), (high, rising) = slope[0], slope[1], slope[-1]
    if len(slope) == 2:
        return Time(factored(case, -falling / rising), high - low) if case.above(rising) else None
    if len(slope) == 3 and sympy.expand(low + high - 2 * second) == 0:
        square = middle**2 - 4 * falling * rising
        if not (case.above(rising) or (case.above(middle) and case.above(square))):
            return None
        if not case.sign(rising):
            return Time(-falling / middle, second - low)
        return Time((case.sqrt(square) - middle) / (2 * rising), second - low)
    if most_zeros(case, slope) > 1 and _sign_changes([case.sign(c) for _, c in slope]) > 1:
        raise NoFormulaError("the most likely time solves an equation with no closed solution")
    if not case.above(rising):
        return None
    equation = sympy.Add(*(c * T ** (p - low) for p, c in slope))
    return Time(case.root("tau", equation, equation, T, sympy.S.Zero, sympy.oo))


def lowest_time(case: Case, height: Expr, variance: Expr, low: Expr, high: Expr) -> Time:
    """Where height/√variance is least between two times."""
    rise = 2 * height.diff(T) * variance - height * variance.diff(T)
    if not is_power_sum(height, variance):
        return _lowest_by_shape(case, height, variance, rise, (low, high))
    slope = terms(case, rise)
    if not slope and high == sympy.oo:
        return Time(high)
    found = _minimising_time(case, height / sympy.sqrt(variance), slope, low, high)
    if found.base == 0 and terms(case, variance)[0][0] != 0:
        raise NoFormulaError("the crossing is likeliest at once")
    return found


def _lowest_by_shape(
    case: Case, height: Expr, variance: Expr, rise: Expr, ends: tuple[Expr, Expr]
) -> Time:
    """A convex height over a concave √variance has one minimum, at which `rise` turns positive.
    So has a ratio whose two parts move in opposite directions, at an end.
    """

    def keeps(formula: Expr, way: int) -> bool:
        return -way not in signs_between(case, formula, *ends)

    (low, high), climb, growth = ends, height.diff(T), variance.diff(T)
    is_positive = keeps(height, 1)
    if is_positive and keeps(climb, 1) and keeps(growth, -1) and high != sympy.oo:
        return Time(low)
    if keeps(climb, -1) and keeps(growth, 1):
        return Time(high)
    if not (keeps(climb.diff(T), 1) and keeps(growth.diff(T), -1)):
        raise NoFormulaError(
            "the boundary or the variance is not made of powers of t, and it was not proved that "
            "the boundary is convex and the variance concave"
        )
    first = rise.xreplace({T: low})
    if first.has(sympy.nan, sympy.zoo) or not is_positive:
        raise NoFormulaError("the boundary was not proved to be smooth and positive from its start")
    if case.above(first, weakly=True):
        if not case.above(variance.xreplace({T: low})):
            raise NoFormulaError("the crossing is likeliest at once")
        return Time(low)
    if high == sympy.oo and signs_between(case, climb, *ends) != {1}:
        raise NoFormulaError("it was not proved that a finite time is the most likely")
    if high != sympy.oo and not case.above(rise.xreplace({T: high})):
        return Time(high)
    turning = [
        base
        for base, _ in factors(rise)
        if base.has(T) and 0 in signs_between(case, base, low, high)
    ]
    if len(turning) == 1 and not (slope := turning[0].diff(T)).has(T):
        return Time(factored(case, -turning[0].xreplace({T: sympy.S.Zero}) / slope))
    return Time(case.root("tau", rise, rise, T, low, high))


def minimising_time(case: Case, formula: Expr, low: Expr, high: Expr) -> Time:
    """Where a sum of powers is least between two times."""
    return _minimising_time(case, formula, derivative(terms(case, formula)), low, high)


def _minimising_time(case: Case, formula: Expr, slope: Terms, low: Expr, high: Expr) -> Time:
    """From a sum with the sign of the slope. The first of equal times is taken."""
    if not (slope and case.above(-slope[0][1])):
        if all(case.above(coefficient, weakly=True) for _, coefficient in slope):
            return Time(low)
        raise NoFormulaError("the cost of crossing has a maximum between two minima")
    turn = _turn(case, slope) if len(slope) > 1 else None
    if turn is None or (high != sympy.oo and not _is_before(case, turn, high, slope)):
        return Time(high)
    first = turn if low == 0 or not _is_before(case, turn, low, slope, True) else Time(low)
    if case.above(slope[-1][1], weakly=True):
        return first
    if high == sympy.oo:
        return Time(high)
    return case.least([first, Time(high)], key=lambda when: when.closed(when.at(formula)))


def _is_before(case: Case, turn: Time, time: Expr, slope: Terms, weakly: bool = False) -> bool:
    """A turn that is only a name is placed by the sign of the slope."""
    if isinstance(turn.base, ParametricRoot):
        return case.above(sympy.Add(*(c * time**p for p, c in slope)), weakly=weakly)
    return case.above(time**turn.power, turn.base, weakly)


def least_value(case: Case, formula: Expr, when: Time, ends: tuple[Expr, Expr]) -> Expr:
    """A sum of powers at the time where it is least, which may be ∞."""
    powers = terms(case, formula)
    if when.base == sympy.oo:
        lasting = [(p, c) for p, c in powers if case.above(p, weakly=True) and case.sign(c)]
        return -sympy.oo if lasting and lasting[-1][0] != 0 else sum(c for _, c in lasting)
    if when not in map(Time, ends):
        if [p for p, _ in powers] == [-1, 0, 1]:  # The outer terms are equal there.
            return powers[1][1] + 2 * case.sqrt(powers[0][1] * powers[2][1])
        if (top := powers[-1][0]) != 0:  # Its slope vanishes, which removes the highest power.
            formula = sympy.Add(*(sympy.factor(c * (1 - p / top)) * T**p for p, c in powers))
    return when.closed(when.at(formula))


def factored(case: Case, formula: Expr) -> Expr:
    """With each factor that is known to be negative turned round: 1 − H, and not H − 1."""
    facts, found = case.space.facts(case.path), sympy.S.One
    parts = []
    for base, power in factors(formula):
        way = -1 if base.is_Add and not base.has(STAR) and facts.signs(base) == {-1} else 1
        found *= way ** abs(power)
        parts.append((way * base) ** power)
    return sympy.Mul(found, *parts)
