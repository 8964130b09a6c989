"""A law's Λ, Λ* and twist as formulas that hold throughout one case of its parameters."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property, lru_cache
from itertools import islice

import sympy
from sympy import Expr

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import is_closed, variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.building import substitute, symbol
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.calculus.parametric.cases import Case
from lda.calculus.parametric.parametric_roots import solved
from lda.calculus.parametric.trial_values import Values, in_symbols
from lda.calculus.univariate.roots import algebraic_solutions
from lda.models.core.cumulant import THETA
from lda.models.core.increments import Increments
from lda.theory.symbolic.derivation import typical_formulas
from lda.theory.symbolic.solution import NoFormulaError, neat

_SAMPLES = 6
"""Values at which a closed form must be the root that is wanted."""


@lru_cache(maxsize=32)
def _legendre(model: Increments, conditions: tuple[Expr, ...]) -> tuple[Expr, ...] | None:
    """Λ*, then the twist as a tuple, in x; and then any further conditions that they need."""
    for search in (False, True):
        found, needed = typical_formulas(model, conditions, search)
        if found.twist and found.rate_function is not None:
            both = sympy.Tuple(found.rate_function, found.twist)
            rate, twist = both.xreplace({s: symbol(s.name) for s in both.free_symbols})
            return rate, twist, *needed
    return None


@lru_cache(maxsize=32)
def _lambert_solutions(equation: Expr) -> list[Expr]:
    """Where one logarithm or one exponential of θ meets a straight line: both branches of W."""
    curved = [f for f in equation.atoms(sympy.log, sympy.exp) if f.has(THETA)]
    if len(curved) != 1:
        return []
    (curve,), name = curved, sympy.Dummy()
    inner, line = curve.args[0], equation.xreplace({curve: name})
    size = line.diff(name)
    if isinstance(curve, sympy.log) and (1 / inner).is_polynomial(THETA):
        inner, size = 1 / inner, -size
    slope, stretch = sympy.cancel(line.diff(THETA)), sympy.cancel(inner.diff(THETA))
    if sympy.Tuple(size, slope, stretch).has(THETA, name) or slope == 0:
        return []
    # In y = inner, the equation is f(y) = a·y + b.
    start, a = inner.xreplace({THETA: ZERO}), -slope / (size * stretch)
    b = -line.xreplace({THETA: ZERO, name: ZERO}) / size - a * start
    a, b = sympy.cancel(a), sympy.cancel(b)
    if isinstance(curve, sympy.log):
        ys = [-sympy.LambertW(-a * sympy.exp(b), k) / a for k in (0, -1)]
    else:
        ys = [-sympy.LambertW(-sympy.exp(-b / a) / a, k) - b / a for k in (0, -1)]
    return [sympy.expand_mul((y - start) / stretch) for y in ys]


@lru_cache(maxsize=32)
def _algebraic_solutions(equation: Expr) -> list[Expr]:
    return algebraic_solutions(equation, THETA)


def agree(first: Expr, second: Expr, values: Values) -> bool:
    def compare() -> bool:
        found, wanted = (ball(formula.xreplace(values), 128) for formula in (first, second))
        return bool(abs(found - wanted) < abs(wanted) * 1e-20)

    return bool(attempt(compare))


def _ends(interval: Interval) -> Interval:
    low, high = (in_symbols(interval.end(side)) for side in (-1, 1))
    return Interval(low, high, interval.holds_low, interval.holds_high)


class LawInCase:
    """The law is described at trial values, and the case splits on each comparison that took."""

    log_mass = ZERO

    def __init__(self, model: Increments, case: Case) -> None:
        self.model, self.case = model, case
        case.tried(self._describe)

    def _describe(self, trials: Mapping[Expr, Expr]) -> None:
        law = self.model.given(trials)
        self.cgf = in_symbols(law.cgf)
        if law.dimension > 1:
            self.finite = in_symbols(law.finite)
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

    @cached_property
    def is_symmetric(self) -> bool:
        odd = self.cgf - self.cgf.xreplace({THETA: -THETA}) - 2 * self.mean * THETA
        ratio = attempt(lambda: sympy.cancel(sympy.exp(odd).expand().rewrite(sympy.exp)), 0.3)
        return bool(ratio == 1)

    def _closed(self, formula: Expr) -> Expr:
        if not is_closed(self.cgf) and (variables(formula) or self.model.symbols):
            raise NoFormulaError(f"Λ has no closed form for {self.model}")
        return formula

    def cgf_at(self, theta: Expr) -> Expr:
        return self._closed(self.cgf.xreplace({THETA: theta})) if theta != 0 else self.log_mass

    def extended(self, theta: Expr) -> Expr:
        """Λ(θ), which is infinite outside its domain."""
        side = self.outside(theta)
        if side and self.case.above(
            side * theta, side * self.domain.end(side), weakly=not self.domain.holds(side)
        ):
            return sympy.oo
        return self.cgf_at(theta)

    def mean_at(self, theta: Expr) -> Expr:
        if theta == 0:
            return self.mean
        mean = self._closed(self.cgf.diff(THETA).xreplace({THETA: theta}))
        return neat(self.case.without_square_roots(mean))

    def outside(self, theta: Expr) -> int:
        """The side on which θ leaves the interior of the domain of Λ, or 0."""
        for side in (-1, 1):
            if self.case.above(side * theta, side * self.domain.end(side), weakly=True):
                return side
        return 0

    def surrounds(self, theta: Point) -> bool:
        """Whether θ is in the interior of the domain of Λ."""
        if len(theta) == 1:
            return not self.outside(theta[0])
        inside = substitute(self.finite, dict(zip(self.model.thetas, theta, strict=True)))
        return all(map(self.case.holds, sympy.And.make_args(inside)))

    def require_light_tail(self, side: int) -> None:
        name = "right" if side > 0 else "left"
        if self.domain.end(side) == 0:
            raise NoFormulaError(f"the event lies in the heavy {name} tail of {self.model}")
        if side in self._blunt:
            raise NoFormulaError(f"Λ is not steep on the {name} for {self.model}")

    def legendre(self) -> tuple[Expr, ...] | None:
        """Formulas for Λ* and the twist. The case splits on any condition that they need."""
        known = (*self.case.space.assumptions, *self.case.path)
        found = _legendre(self.model, tuple(c for c in known if variables(c) <= self.model.symbols))
        before = self.case.path
        if found is None or all(map(self.case.holds, found[2:])):
            return found
        return None if self.case.path == before else self.legendre()

    def conjugate(self, x: Expr, side: int) -> tuple[Expr, Expr]:
        """Λ*(x) and the twist, at a point of the hull on this side of the mean."""
        self.require_light_tail(side)
        if self.masses[side] != 0 and self.case.above(side * x, side * self.hull.end(side), True):
            return -sympy.log(self.masses[side]), side * sympy.oo
        if self._is_numerical(x):
            return self.model.rate_at(x), self.model.twist_at(x)
        if (found := self.legendre()) is not None:
            return found[0].xreplace({X: x}), found[1][0].xreplace({X: x})
        miss = self._closed(self.cgf.diff(THETA) - x)
        near = self.domain.end(-side) if self.mean.is_infinite else ZERO
        span = (near, self.domain.end(side))[::side]
        twist = self._implicit("theta_right" if side > 0 else "theta_left", miss, miss, *span)
        return twist * x - self.cgf_at(twist), twist

    def _is_numerical(self, x: Expr) -> bool:
        return not (self.model.symbols or variables(x))

    def _implicit(self, name: str, equation: Expr, rising: Expr, low: Expr, high: Expr) -> Expr:
        if not is_closed(self.cgf):
            raise NoFormulaError(f"Λ has no closed form for {self.model}")
        return self.case.root(name, equation, rising, THETA, low, high)

    def _among(self, candidates: list[Expr], rising: Expr, low: Expr, high: Expr) -> Expr | None:
        """A simple root cannot pass from one candidate to another within a connected case."""
        truth = solved("root", self._closed(rising), THETA, low, high)
        samples = list(islice(self.case.space.samples(self.case.path), _SAMPLES * bool(candidates)))
        return next((c for c in candidates if all(agree(c, truth, at) for at in samples)), None)

    def algebraic(self, equation: Expr, rising: Expr, low: Expr, high: Expr) -> Expr | None:
        """The θ between low and high at which both formulas vanish, if that equation is linear or
        quadratic.
        """
        found = self._among(_algebraic_solutions(equation), rising, low, high)
        return None if found is None else neat(found)

    def root(self, name: str, equation: Expr, rising: Expr, low: Expr, high: Expr) -> Expr:
        """That θ, in closed form if one is found, and else by this name."""
        found = self.algebraic(equation, rising, low, high)
        if found is None:
            found = self._among(_lambert_solutions(equation), rising, low, high)
        return self._implicit(name, equation, rising, low, high) if found is None else found
