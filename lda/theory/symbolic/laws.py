"""A law's Λ, Λ* and twist as formulas that hold throughout one case of its parameters."""

from __future__ import annotations

from functools import cached_property, lru_cache

import sympy
from sympy import Expr

from lda.calculus.cases import Case
from lda.calculus.formulas import symbol
from lda.calculus.implicit import is_closed, variables
from lda.calculus.interval import Interval
from lda.calculus.piece import X
from lda.calculus.trials import as_trials, in_symbols
from lda.models.cumulant import THETA
from lda.models.increments import Increments
from lda.theory.derivation import derive_formulas
from lda.theory.symbolic.solution import NoFormulaError, neat

_MOST_ROUNDS = 8


@lru_cache(maxsize=32)
def _legendre(model: Increments, conditions: tuple[Expr, ...]) -> tuple[Expr, Expr] | None:
    """Λ* and the twist, in x."""
    for search in (False, True):
        found = derive_formulas(model, conditions, search)
        if found.twist and found.rate_function is not None:
            both = sympy.Tuple(found.rate_function, found.twist[0])
            rate, twist = both.xreplace({s: symbol(s.name) for s in both.free_symbols})
            return rate, twist
    return None


def _ends(interval: Interval) -> Interval:
    low, high = (in_symbols(interval.end(side)) for side in (-1, 1))
    return Interval(low, high, interval.holds_low, interval.holds_high)


class LawInCase:
    """The law is described at trial values, and the case splits on each comparison that took."""

    def __init__(self, model: Increments, case: Case) -> None:
        self.model, self.case = model, case
        for _ in range(_MOST_ROUNDS):
            record: list[Expr] = []
            conditions = [*case.space.assumptions, *case.path]
            self._describe(model.given(as_trials(case.sample, conditions, record)))
            if all(case.holds(in_symbols(seen)) for seen in dict.fromkeys(record)):
                return
        raise NoFormulaError(f"{model} changes its form too often")

    def _describe(self, law: Increments) -> None:
        self.cgf = in_symbols(law.cgf)
        if law.dimension > 1:
            return
        self.mean, self.domain = in_symbols(law.mean), _ends(law.domain)
        self.hull, self.discrete = _ends(law.support.means), law.support.discrete
        self.masses = {side: in_symbols(law.support.mass(side)) for side in (-1, 1)}
        self._blunt = {
            side
            for side in (-1, 1)
            if law.domain.holds(side) and not law.mean_at(law.domain.end(side)).is_infinite
        }

    @cached_property
    def is_normal(self) -> bool:
        """Whether Λ is quadratic."""
        thetas = self.model.thetas
        return bool(self.cgf.is_polynomial(*thetas) and sympy.total_degree(self.cgf, *thetas) == 2)

    def _closed(self, formula: Expr) -> Expr:
        if not is_closed(self.cgf) and variables(formula):
            raise NoFormulaError(f"Λ has no closed form for {self.model}")
        return formula

    def cgf_at(self, theta: Expr) -> Expr:
        return self._closed(self.cgf.xreplace({THETA: theta})) if theta != 0 else theta

    def mean_at(self, theta: Expr) -> Expr:
        if theta == 0:
            return self.mean
        return neat(self._closed(self.cgf.diff(THETA).xreplace({THETA: theta})))

    def outside(self, theta: Expr) -> int:
        """The side on which θ leaves the interior of the domain of Λ, or 0."""
        for side in (-1, 1):
            if self.case.above(side * theta, side * self.domain.end(side), weakly=True):
                return side
        return 0

    def require_light_tail(self, side: int) -> None:
        name = "right" if side > 0 else "left"
        if self.domain.end(side) == 0:
            raise NoFormulaError(f"the event lies in the heavy {name} tail of {self.model}")
        if side in self._blunt:
            raise NoFormulaError(f"Λ is not steep on the {name} for {self.model}")

    def conjugate(self, x: Expr, side: int) -> tuple[Expr, Expr]:
        """Λ*(x) and the twist, at a point of the hull on this side of the mean."""
        self.require_light_tail(side)
        if self.masses[side] != 0 and self.case.above(side * x, side * self.hull.end(side), True):
            return -sympy.log(self.masses[side]), side * sympy.oo
        if not (self.model.symbols or variables(x)):
            return self.model.rate_at(x), self.model.twist_at(x)
        known = (*self.case.space.assumptions, *self.case.path)
        found = _legendre(self.model, tuple(c for c in known if variables(c) <= self.model.symbols))
        if found is None:
            raise NoFormulaError(f"Λ′(θ) = x has no solution in closed form for {self.model}")
        rate, twist = (formula.xreplace({X: x}) for formula in found)
        return rate, twist
