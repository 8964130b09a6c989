"""Boxes and half-spaces, for vectors whose coordinates are independent and have any laws."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.formulas.normal_form import Inequality
from lda.calculus.infimum import Point
from lda.calculus.integration.piece import X
from lda.models.core.cumulant import THETA
from lda.theory.symbolic.laws import LawInCase
from lda.theory.symbolic.parts import Part, PartMinimum, Segment, segments
from lda.theory.symbolic.solution import NoFormulaError


@dataclass(frozen=True)
class Box:
    sides: tuple[Segment, ...]
    is_convex = True

    def lowest(self, tilt: Point) -> PartMinimum:
        minima = [side.lowest((slope,)) for side, slope in zip(self.sides, tilt, strict=True)]
        return PartMinimum(
            tuple(minimum.point[0] for minimum in minima),
            tuple(minimum.twist[0] for minimum in minima),
            sympy.Add(*(minimum.value for minimum in minima)),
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
        if any(slope != 0 and law.outside(-slope) for law, _, slope in rows):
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
) -> Sequence[Part]:
    listed = list(clause)
    if all(len(g.free_symbols & set(names)) == 1 for g, _ in listed):
        own = (
            [Inequality(g.xreplace({name: X}), strict) for g, strict in listed if g.has(name)]
            for name in names
        )
        return [Box(sides) for sides in product(*map(segments, laws, own))]
    normal = tuple(listed[0].formula.diff(name) for name in names)
    if len(listed) > 1 or sympy.Tuple(*normal).has(*names):
        raise NoFormulaError(
            "the vector is not normal, and a part is neither a box nor a half-space"
        )
    level = -listed[0].formula.xreplace(dict.fromkeys(names, ZERO))
    return [HalfSpace(tuple(laws), normal, level)]
