"""The parts of a region, each of which knows where Λ*(x) + tilt·x is least on it."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Protocol

import sympy
from sympy import Expr, Matrix, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.implicit import variables
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.normal_form import Inequality
from lda.calculus.formulas.printing import notation
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.calculus.parametric.cases import Case
from lda.calculus.univariate.solution_sets import solution_set
from lda.models.core.cumulant import THETA
from lda.problems.controls import T
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.solution import NoFormulaError
from lda.theory.vectors.control import LineLaw, PieceValue, exterior_value, half_space_value


@dataclass(frozen=True)
class PartMinimum:
    point: Point
    twist: Point
    value: Expr
    side: int = 1
    """Where it lies from the minimum over all space: 0 if it is that minimum."""


class Part(Protocol):
    @property
    def is_convex(self) -> bool: ...

    def lowest(self, tilt: Point) -> PartMinimum: ...


@dataclass(frozen=True)
class Segment:
    law: LawInCase
    interval: Interval
    is_convex = True

    def lowest(self, tilt: Point) -> PartMinimum:
        """The exponent is convex, so its minimum is the point nearest to Λ′(−tilt)."""
        law, (slope,) = self.law, tilt
        away = law.outside(-slope) if slope != 0 else 0
        free = away * oo if away else law.mean_at(-slope)
        for side in (1, -1):
            end = self.interval.end(-side)
            if not end.is_infinite and law.case.above(side * end, side * free):
                rate, twist = law.conjugate(end, self._side_of(end) if slope != 0 else side)
                return PartMinimum((end,), (twist,), rate + slope * end, side)
        if (
            away
            and law.domain.holds(away)
            and law.case.above(away * law.domain.end(away), -away * slope, True)
        ):
            away = 0
        return PartMinimum((free,), (-slope,), -oo if away else -law.cgf_at(-slope), 0)

    def _side_of(self, x: Expr) -> int:
        return 1 if self.law.case.above(x, self.law.mean) else -1


def _half_line(end: Expr, side: int, strict: bool) -> Interval:
    return Interval(end, oo, not strict) if side > 0 else Interval(-oo, end, False, not strict)


def _solutions(case: Case, inequality: Inequality) -> list[Interval]:
    formula, strict = inequality
    if variables(formula) == {X}:
        return solution_set(formula > 0 if strict else formula >= 0, X, Interval())
    if not formula.is_polynomial(X) or sympy.degree(formula, X) > 2:
        raise NoFormulaError(f"{notation(formula)} = 0 is neither linear nor quadratic in x")
    c, b, a = (sympy.Poly(formula, X).nth(k) for k in range(3))
    if bend := case.sign(a):
        square = (b**2 - 4 * a * c) / (4 * a**2)
        if not case.above(square):
            return [Interval()] if bend > 0 else []
        low, high = (sympy.cancel(-b / (2 * a)) + s * case.sqrt(square) for s in (-1, 1))
        outer = [_half_line(low, -1, strict), _half_line(high, 1, strict)]
        return outer if bend > 0 else [Interval(low, high, not strict, not strict)]
    if side := case.sign(b):
        return [_half_line(sympy.cancel(-c / b), side, strict)]
    return [Interval()] if case.above(c, weakly=not strict) else []


def _common(law: LawInCase, first: Interval, second: Interval) -> Iterator[Interval]:
    """The intersection, unless a sample mean never lies in it."""

    def inner(side: int) -> Interval:
        wins_ties = second.holds(side) or not first.holds(side)
        within = law.case.above(side * second.end(side), side * first.end(side), wins_ties)
        return first if within else second

    low, high = inner(-1), inner(1)
    found = Interval(low.low, high.high, low.holds_low, high.holds_high)
    has_atom = law.discrete or found.low == law.hull.low or found.high == law.hull.high
    if law.case.above(found.high, found.low, found.holds_low and found.holds_high and has_atom):
        yield found


def segments(law: LawInCase, clause: Iterable[Inequality]) -> list[Segment]:
    found = [law.hull]
    for inequality in sorted(clause, key=str):
        parts = _solutions(law.case, inequality)
        found = [both for old in found for new in parts for both in _common(law, new, old)]
    return [Segment(law, interval) for interval in found]


class Gaussian:
    """With Λ quadratic, Λ*(x) + tilt·x is half a squared distance from Λ′(−tilt), less Λ(−tilt)."""

    def __init__(self, law: LawInCase) -> None:
        self.case, self.cgf, self.thetas = law.case, law.cgf, law.model.thetas
        self.covariance = sympy.hessian(self.cgf, self.thetas)

    def centre(self, tilt: Point) -> Matrix:
        at = {theta: -slope for theta, slope in zip(self.thetas, tilt, strict=True)}
        return Matrix([self.cgf.diff(theta).xreplace(at) for theta in self.thetas])

    def minimum(self, tilt: Point, pull: Matrix) -> PartMinimum:
        """Where the twist is `pull` more than at the centre."""
        at = {theta: -slope for theta, slope in zip(self.thetas, tilt, strict=True)}
        move = self.covariance * pull
        value = pull.dot(move) / 2 - self.cgf.xreplace(at)
        twist = pull - Matrix(tilt)
        point = (self.centre(tilt) + move).applyfunc(sympy.factor)
        return PartMinimum(
            tuple(point), tuple(twist.applyfunc(sympy.factor)), value, int(any(pull))
        )


@dataclass(frozen=True)
class Polyhedron:
    """normals·x + offsets ≥ 0."""

    law: Gaussian
    normals: Matrix
    offsets: Matrix
    is_convex = True

    def lowest(self, tilt: Point) -> PartMinimum:
        """The one point that meets the conditions of Karush, Kuhn and Tucker."""
        case, count = self.law.case, self.normals.rows
        margins = self.normals * self.law.centre(tilt) + self.offsets
        if all(case.above(margin, weakly=True) for margin in margins):
            return self.law.minimum(tilt, sympy.zeros(len(tilt), 1))
        gram = self.normals * self.law.covariance * self.normals.T
        for size in range(1, min(count, len(tilt)) + 1):
            for active in map(list, combinations(range(count), size)):
                if not case.above(gram[active, active].det()):
                    continue
                weights = -gram[active, active].inv() * margins[active, :]
                left = margins + gram[:, active] * weights
                needed = [*weights, *(left[k] for k in range(count) if k not in active)]
                if all(case.above(value, weakly=True) for value in needed):
                    return self.law.minimum(tilt, self.normals[active, :].T * weights)
        raise NoFormulaError("a part of the region is empty")


@dataclass(frozen=True)
class Ball:
    """The inside or the outside of a ball, in the metric of the covariance."""

    law: Gaussian
    centre: Matrix
    radius: Expr
    is_convex: bool

    def lowest(self, tilt: Point) -> PartMinimum:
        case, inverse = self.law.case, self.law.covariance.inv()
        offset = self.law.centre(tilt) - self.centre
        square = offset.dot(inverse * offset)
        distance, inward = case.sqrt(square), 1 if self.is_convex else -1
        if case.above(inward * self.radius, inward * distance, weakly=True):
            return self.law.minimum(tilt, 0 * offset)
        if not (self.is_convex or case.above(square)):
            # Every point of the sphere is as low as any other.
            axis = sympy.eye(len(tilt))[:, 0] / case.sqrt(self.law.covariance[0, 0])
            return self.law.minimum(tilt, self.radius * axis)
        direction = (inverse * offset / distance).applyfunc(sympy.cancel)
        return self.law.minimum(tilt, (self.radius - distance) * direction)


def gaussian_parts(
    law: Gaussian, clause: Iterable[Inequality], names: Sequence[Expr]
) -> Sequence[Part] | None:
    """None unless the clause is a polyhedron, or a ball of the law or its outside."""
    formulas = sorted((inequality.formula for inequality in clause), key=str)
    origin = dict.fromkeys(names, sympy.S.Zero)
    degrees = [sympy.total_degree(g, *names) if g.is_polynomial(*names) else oo for g in formulas]
    if degrees and max(degrees) == 1:
        return [
            Polyhedron(law, Matrix(formulas).jacobian(names), Matrix(formulas).xreplace(origin))
        ]
    if degrees == [2]:
        hessian = sympy.hessian(formulas[0], names)
        ratio = (hessian * law.covariance).applyfunc(sympy.cancel)
        if ratio == ratio[0] * sympy.eye(len(names)) and (bend := law.case.sign(ratio[0])):
            centre = -hessian.inv() * Matrix(formulas).jacobian(names).xreplace(origin).T
            square = -2 * formulas[0].xreplace(dict(zip(names, centre, strict=True))) / ratio[0]
            if law.case.above(square):
                return [Ball(law, centre, law.case.sqrt(square), is_convex=bend < 0)]
    return None


@dataclass(frozen=True)
class Box:
    """For independent coordinates with any laws, as is a half-space."""

    sides: tuple[Segment, ...]
    is_convex = True

    def lowest(self, tilt: Point) -> PartMinimum:
        minima = [side.lowest((slope,)) for side, slope in zip(self.sides, tilt, strict=True)]
        values = [minimum.value for minimum in minima]
        return PartMinimum(
            tuple(minimum.point[0] for minimum in minima),
            tuple(minimum.twist[0] for minimum in minima),
            -oo if -oo in values else sympy.Add(*values),
            int(any(minimum.side for minimum in minima)),
        )


@dataclass(frozen=True)
class HalfSpace:
    """normal·x ≥ level."""

    laws: tuple[LawInCase, ...]
    normal: Point
    level: Expr
    is_convex = True

    def _means(self, twist: Point) -> Point:
        return tuple(law.mean_at(theta) for law, theta in zip(self.laws, twist, strict=True))

    def _along(self, point: Point) -> Expr:
        return sympy.Add(*(n * x for n, x in zip(self.normal, point, strict=True) if n != 0))

    def lowest(self, tilt: Point) -> PartMinimum:
        """The twist there is −tilt plus a multiple of the normal."""
        first, rows = self.laws[0], list(zip(self.laws, self.normal, tilt, strict=True))
        case, twist = first.case, tuple(-slope for slope in tilt)
        if any(law.outside(-slope) if slope != 0 else law.log_mass == oo for law, _, slope in rows):
            raise NoFormulaError("the opposite twist lies outside the domain of Λ")
        pull = ZERO
        if case.above(self.level, self._along(self._means(twist))):
            ways = [case.sign(n) for n in self.normal]
            top = tuple(law.hull.end(way) for law, way in zip(self.laws, ways, strict=True))
            if not case.above(self._along(top), self.level):
                raise NoFormulaError("the half-space is at or beyond the edge of the support")
            ends = []
            for (law, n, slope), way in zip(rows, ways, strict=True):
                if way:
                    law.require_light_tail(way)
                    end = law.domain.end(way)
                    ends.append(oo if end.is_infinite else (end + slope) / n)
            total = sum(law.cgf_at(n * THETA - slope) for law, n, slope in rows)
            miss = sympy.diff(total, THETA) - self.level
            pull = first.root("pull", miss, miss, ZERO, case.least(ends, key=lambda end: end))
            twist = tuple(n * pull - slope for _, n, slope in rows)
        height = sum(law.cgf_at(theta) for law, theta in zip(self.laws, twist, strict=True))
        return PartMinimum(self._means(twist), twist, pull * self.level - height, int(pull != 0))


def product_parts(
    laws: Sequence[LawInCase], clause: Iterable[Inequality], names: Sequence[Expr]
) -> Sequence[Part] | None:
    """None unless the clause is made of boxes, or is a half-space."""
    listed = list(clause)
    if all(len(g.free_symbols & set(names)) == 1 for g, _ in listed):
        own = (
            [Inequality(g.xreplace({name: X}), strict) for g, strict in listed if g.has(name)]
            for name in names
        )
        return [Box(sides) for sides in product(*map(segments, laws, own))]
    normal = tuple(listed[0].formula.diff(name) for name in names)
    if len(listed) > 1 or sympy.Tuple(*normal).has(*names):
        return None
    level = -listed[0].formula.xreplace(dict.fromkeys(names, ZERO))
    return [HalfSpace(tuple(laws), normal, level)]


def control_value(part: Part, x: Matrix) -> PieceValue | None:
    """U and −∇U of Dupuis and Wang (2002) for one part, where they are formulas."""
    if isinstance(part, Segment):
        law, found = part.law, part.law.legendre()
        formulas = LineLaw(found[0], found[1][0], law.mean, law.hull) if found else None
        return formulas and formulas.interval(part.interval)
    if not isinstance(part, Polyhedron | Ball):
        return None
    drift, covariance = x + (1 - T) * part.law.centre((sympy.S.Zero,) * len(x)), part.law.covariance
    if isinstance(part, Ball):
        inverse, offset = covariance.inv(), x - part.centre
        goal = sympy.Ge(offset.dot(inverse * offset), part.radius**2, evaluate=False)
        return (
            None
            if part.is_convex
            else exterior_value(goal, part.radius, drift - part.centre, inverse)
        )
    if part.normals.rows > 1:
        return None
    normal, (offset,) = part.normals.T, part.offsets
    goal = sympy.Ge(normal.dot(x), -offset, evaluate=False)
    return half_space_value(goal, normal.dot(drift) + offset, normal, covariance)
