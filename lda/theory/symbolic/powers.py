"""Sums of powers of t whose coefficients and exponents hold free parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cmp_to_key
from itertools import pairwise, product

import sympy
from sympy import Expr

from lda.calculus.parametric.cases import Case
from lda.calculus.parametric.inequalities import factors
from lda.models.gaussian.processes import T
from lda.theory.symbolic.solution import NoFormulaError

Terms = list[tuple[Expr, Expr]]
STAR = sympy.Dummy("t", positive=True)
"""Stands for a time while formulas are simplified."""


def _collected(formula: Expr) -> dict[Expr, Expr]:
    found: dict[Expr, Expr] = {}
    time = sympy.Dummy(positive=True)
    for term in sympy.Add.make_args(sympy.expand(formula.xreplace({T: time}), power_exp=False)):
        coefficient, rest = term.as_independent(time, as_Add=False) if term else (term, 1)
        powers = [part.as_base_exp() for part in sympy.Mul.make_args(rest) if part != 1]
        if any(base != time or power.has(time) for base, power in powers):
            raise NoFormulaError("the boundary or the variance is not made of powers of t")
        exponent = sympy.expand(sympy.Add(*(power for _, power in powers)))
        found[exponent] = found.get(exponent, 0) + coefficient
    return found


def terms(case: Case, formula: Expr) -> Terms:
    """The exponents, rising, each with its coefficient."""
    rising: Terms = []
    found = _collected(formula)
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
    return max(sum(a != b for a, b in pairwise(signs)) for signs in product(*filter(None, choices)))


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


def _turn(case: Case, slope: Terms) -> Time:
    """The one zero of a sum that starts negative and ends positive."""
    (low, falling), (second, middle), (high, rising) = slope[0], slope[1], slope[-1]
    if len(slope) == 2:
        return Time(factored(case, -falling / rising), high - low)
    root = (case.sqrt(middle**2 - 4 * falling * rising) - middle) / (2 * rising)
    return Time(root, second - low)


def lowest_time(case: Case, height: Expr, variance: Expr, low: Expr, high: Expr) -> Time:
    """Where height/√variance is least between two times, if it has at most one turn."""
    slope = terms(case, 2 * height.diff(T) * variance - height * variance.diff(T))
    return minimising_time(case, slope, low, high)


def minimising_time(case: Case, slope: Terms, low: Expr, high: Expr) -> Time:
    """Where a function is least between two times, from a sum with the sign of its slope."""
    is_quadratic = (
        len(slope) == 3 and sympy.expand(slope[0][0] + slope[2][0] - 2 * slope[1][0]) == 0
    )
    if len(slope) > 2 and not is_quadratic:
        raise NoFormulaError("the most likely time solves an equation with no closed solution")
    if slope and case.above(-slope[0][1]):
        if case.above(slope[-1][1]):
            turn = _turn(case, slope)
            if high != sympy.oo and not case.above(high**turn.power, turn.base):
                return Time(high)
            return turn if low == 0 or case.above(turn.base, low**turn.power) else Time(low)
        if not any(case.above(coefficient) for _, coefficient in slope):
            return Time(high)
    elif low == 0:
        raise NoFormulaError("the crossing is likeliest at once")
    elif all(case.above(coefficient, weakly=True) for _, coefficient in slope):
        return Time(low)
    raise NoFormulaError("the cost of crossing has a maximum between two minima")


def factored(case: Case, formula: Expr) -> Expr:
    """With each factor that is known to be negative turned round: 1 − H, and not H − 1."""
    facts, found = case.space.facts(case.path), sympy.S.One
    parts = []
    for base, power in factors(formula):
        way = -1 if base.is_Add and not base.has(STAR) and facts.signs(base) == {-1} else 1
        found *= way ** abs(power)
        parts.append((way * base) ** power)
    return sympy.Mul(found, *parts)
