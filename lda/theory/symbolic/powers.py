"""Sums of powers of t whose coefficients and exponents hold free parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cmp_to_key
from itertools import pairwise, product

import sympy
from sympy import Expr

from lda.calculus.cases import Case
from lda.calculus.inequalities import factors
from lda.calculus.printing import notation
from lda.models.processes import T
from lda.theory.symbolic.solution import NoFormulaError

STAR = sympy.Dummy("t", positive=True)
"""Stands for a time while formulas are simplified."""


def _collected(formula: Expr) -> dict[Expr, Expr]:
    found: dict[Expr, Expr] = {}
    time = sympy.Dummy(positive=True)
    for term in sympy.Add.make_args(sympy.expand(formula.xreplace({T: time}), power_exp=False)):
        coefficient, rest = term.as_independent(time, as_Add=False)
        powers = [part.as_base_exp() for part in sympy.Mul.make_args(rest) if part != 1]
        if any(base != time or power.has(time) for base, power in powers):
            raise NoFormulaError(f"{notation(formula)} is not a sum of powers of t")
        exponent = sympy.expand(sympy.Add(*(power for _, power in powers)))
        found[exponent] = found.get(exponent, 0) + coefficient
    return found


def terms(case: Case, formula: Expr) -> list[tuple[Expr, Expr]]:
    """The exponents, rising, each with its coefficient."""
    rising: list[tuple[Expr, Expr]] = []
    by_exponent = cmp_to_key(lambda first, second: case.sign(first[0] - second[0]))  # type: ignore[index]
    for exponent, coefficient in sorted(_collected(formula).items(), key=by_exponent):
        if rising and not case.above(exponent, rising[-1][0]):
            coefficient += rising.pop()[1]
        rising.append((exponent, coefficient))
    return [(exponent, c) for exponent, c in rising if sympy.expand(c) != 0]


def most_zeros(case: Case, formula: Expr) -> int:
    """Descartes' bound on its positive zeros, with the worst sign wherever one is not proved."""
    facts = case.space.facts(case.path)
    choices = [facts.signs(coefficient) - {0} for _, coefficient in terms(case, formula)]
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


def lowest_time(case: Case, boundary: Expr, variance: Expr, horizon: Expr) -> Time:
    """Where e(t)/√K(t, t) is least, if it first falls, and has at most one turn."""
    slope = terms(case, 2 * boundary.diff(T) * variance - boundary * variance.diff(T))
    if len(slope) > 2:
        raise NoFormulaError("the most likely time solves an equation with no closed solution")
    if not slope or not case.above(-slope[0][1]):
        raise NoFormulaError("the crossing is likeliest at once")
    (low, falling), (high, rising) = slope[0], slope[-1]
    if len(slope) == 2 and case.above(rising):
        turn = Time(factored(case, -falling / rising), high - low)
        if horizon.is_infinite or case.above(horizon**turn.power, turn.base):
            return turn
    return Time(horizon)


def factored(case: Case, formula: Expr) -> Expr:
    """With each factor that is known to be negative turned round: 1 − H, and not H − 1."""
    facts, found = case.space.facts(case.path), sympy.S.One
    parts = []
    for base, power in factors(formula):
        way = -1 if base.is_Add and not base.has(STAR) and facts.signs(base) == {-1} else 1
        found *= way ** abs(power)
        parts.append((way * base) ** power)
    return sympy.Mul(found, *parts)
