"""Regions of the plane with curved sides, such as that of a self-normalised sum or a variance.

It needs a Λ* with a rational gradient, as for (x, x²) of a normal law, and sides that are graphs of
rational functions. Along a side, the stationary points then solve a polynomial equation.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.formulas.normal_form import Inequality
from lda.calculus.infimum import Point
from lda.calculus.parametric.elimination import eliminated
from lda.calculus.parametric.inequalities import factors
from lda.calculus.parametric.trial_values import Values
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.parts import PartMinimum
from lda.theory.symbolic.solution import NoFormulaError, neat


@dataclass(frozen=True)
class _Side:
    """The curve on which `formula` vanishes, with both coordinates in terms of one."""

    formula: Expr
    along: Expr
    graph: Values


class PlanarPart:
    def __init__(self, law: LawInCase, clause: Sequence[Inequality], names: Point) -> None:
        found = law.legendre() if len(names) == 2 else None
        if found is None or not all(theta.is_rational_function(*names) for theta in found[1]):
            raise NoFormulaError(
                "a part of the region is not one of the shapes that have formulas for this law"
            )
        self.law, self.case, self.names = law, law.case, names
        self.rate, self.twist = found[0], found[1]
        self.constraints = list(dict.fromkeys(formula for formula, _ in clause))
        self.sides = [self._side(formula) for formula in self.constraints]
        self.range = [
            sympy.Mul(*sympy.together(node.args[0]).as_numer_denom())
            for node in self.rate.atoms(sympy.log)
            if node.has(*names)
        ]
        """Λ* is finite where these are positive."""

    def _side(self, formula: Expr) -> _Side:
        graph = eliminated([formula], self.names[::-1])
        if not (graph and formula.is_polynomial(*self.names)):
            raise NoFormulaError("a side of the region is not the graph of a rational function")
        (along,) = set(self.names) - set(graph)
        return _Side(formula, along, graph | {along: along})

    @property
    def is_convex(self) -> bool:
        """By a sufficient test: each constraint is a concave quadratic."""
        bends = [-sympy.hessian(formula, self.names) for formula in self.constraints]
        return not any(bend.has(*self.names) for bend in bends) and all(
            self.case.above(minor, weakly=True) for b in bends for minor in (b[0], b[3], b.det())
        )

    def _zeros(self, formula: Expr, side: _Side) -> Iterator[Values]:
        """The points of a side at which a rational function vanishes."""
        case, x = self.case, side.along
        for base, power in factors(formula.xreplace(side.graph)):
            if power < 0 or not base.has(x):
                continue
            *higher, c = sympy.Poly(base, x).all_coeffs()
            if len(higher) > 2:
                raise NoFormulaError("the minimiser solves an equation of more than second degree")
            a, b = [ZERO, *higher][-2:]
            if not case.sign(a):
                roots = [-c / b] if case.sign(b) else []
            elif case.above(square := b**2 - 4 * a * c, weakly=True):
                roots = [(way * case.sqrt(square) - b) / (2 * a) for way in (1, -1)]
            else:
                roots = []
            for root in map(sympy.factor, roots):
                yield {name: sympy.factor(f.xreplace({x: root})) for name, f in side.graph.items()}

    def _holds(self, point: Values, *on: _Side) -> bool:
        """Whether a point of these sides is in the part, and has a finite Λ*."""
        others = [g for g in self.constraints if g not in [side.formula for side in on]]
        return all(self.case.above(g.xreplace(point), weakly=True) for g in others) and all(
            self.case.above(sympy.factor(f.xreplace(point))) for f in self.range
        )

    def _far_sign(self, formula: Expr, side: _Side, way: int) -> int:
        """The sign of a rational function, far out along a side."""
        top, bottom = sympy.cancel(formula.xreplace(side.graph)).as_numer_denom()
        terms = sympy.Poly(top * bottom, side.along).terms()
        signs = (self.case.sign(coefficient) * way**power for (power,), coefficient in terms)
        return next(filter(None, signs), 0)

    def _never_rises(self, side: _Side, slope: Expr) -> bool:
        """Whether the exponent never rises towards an end of this side that is in the part. Even if
        it stays level, the moment is an integral over an endless side, and so infinite.
        """
        if not all(f.is_polynomial(side.along) for f in side.graph.values()):
            raise NoFormulaError("the opposite twist lies outside the domain of Λ")
        return any(
            all(self._far_sign(g, side, way) >= 0 for g in self.constraints)
            and all(self._far_sign(f, side, way) > 0 for f in self.range)
            and way * self._far_sign(slope, side, way) <= 0
            for way in (1, -1)
        )

    def _logarithm(self, argument: Expr) -> Expr:
        """Split where its factors are proved positive, so that a scale can cancel."""
        parts, signs = factors(argument), self.case.space.facts(self.case.path).signs
        positive = [(base, power) for base, power in parts if signs(base) == {1}]
        if positive != parts:
            positive = [(base, power) for base, power in positive if base.is_Symbol]
        rest = sympy.Mul(*(base**power for base, power in parts if (base, power) not in positive))
        split = (power * sympy.log(base) for base, power in positive)
        return sympy.Add(*split, sympy.log(rest)) if positive else sympy.log(argument)

    def _at(self, point: Values, tilt: Point) -> PartMinimum:
        linear = sum(t * point[x] for t, x in zip(tilt, self.names, strict=True))
        return PartMinimum(
            tuple(point[x] for x in self.names),
            tuple(sympy.factor(theta.xreplace(point)) for theta in self.twist),
            neat(self.rate.xreplace(point).replace(sympy.log, self._logarithm) + linear),
        )

    def lowest(self, tilt: Point) -> PartMinimum:
        """The exponent is convex. So it is least at its free minimum, or else on a side."""
        law, opposite = self.law, tuple(-t for t in tilt)
        at = dict(zip(law.model.thetas, opposite, strict=True))
        if is_coercive := law.surrounds(opposite):
            free = [sympy.factor(law.cgf.diff(theta).xreplace(at)) for theta in at]
            if self._holds(dict(zip(self.names, free, strict=True))):
                return PartMinimum(tuple(free), opposite, -neat(law.cgf.xreplace(at)), 0)
        gradient = {x: own + t for x, own, t in zip(self.names, self.twist, tilt, strict=True)}
        unbounded = PartMinimum((), opposite, -oo, 0)
        found: list[tuple[PartMinimum, _Side | None]] = []
        for side in self.sides:
            slope = sum(gradient[x] * side.graph[x].diff(side.along) for x in self.names)
            if not is_coercive and self._never_rises(side, slope):
                return unbounded
            points = (p for p in self._zeros(slope, side) if self._holds(p, side))
            found += [(self._at(point, tilt), side) for point in points]
        for first, second in combinations(self.sides, 2):
            corners = self._zeros(second.formula, first)
            found += [(self._at(p, tilt), None) for p in corners if self._holds(p, first, second)]
        if not found:
            return PartMinimum((), (), oo)
        least, on = self.case.least(found, key=lambda pair: pair[0].value)
        return least if is_coercive or self._rises_inwards(least, on, gradient) else unbounded

    def _rises_inwards(self, least: PartMinimum, side: _Side | None, gradient: Values) -> bool:
        """The points below the least on the sides are a convex set, so all or none are inside."""
        if side is None:
            raise NoFormulaError("the opposite twist lies outside the domain of Λ")
        inwards = sympy.Add(*(gradient[x] * side.formula.diff(x) for x in self.names))
        return self.case.above(inwards.xreplace(dict(zip(self.names, least.point, strict=True))))
