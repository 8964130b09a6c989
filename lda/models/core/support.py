"""Where a law lives: the ends of its support, and the lattice that holds its atoms."""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.constants import ONE, ZERO, is_finite, order
from lda.calculus.arithmetic.interval import Interval


def _common_span(first: Expr | None, second: Expr | None) -> Expr | None:
    if first is None or second is None:
        return None
    if first == 0 or second == 0:
        return first + second
    if not (ratio := second / first).is_Rational:
        logarithms = (sympy.expand_log(span, factor=True) for span in (second, first))
        ratio = sympy.expand(operator.truediv(*logarithms))
    return first / ratio.q if ratio.is_Rational else None


@dataclass(frozen=True)
class Lattice:
    """The points origin + k·span. The span is 0 for one point, and None if no lattice fits."""

    origin: Expr
    span: Expr | None

    @classmethod
    def through(cls, points: Iterable[Expr]) -> Lattice:
        return functools.reduce(cls.__or__, (cls(point, ZERO) for point in points))

    def __or__(self, other: Lattice) -> Lattice:
        if self.span is None or other.span is None:
            return Lattice(self.origin, None)
        offset = order(other.origin, self.origin) * (other.origin - self.origin)
        return Lattice(self.origin, _common_span(_common_span(self.span, other.span), offset))

    def __add__(self, other: Lattice) -> Lattice:
        return Lattice(self.origin + other.origin, _common_span(self.span, other.span))

    def period(self, point: Expr) -> int | None:
        """The least n for which a mean of n lattice points can equal this point."""
        if not self.span:
            return None
        steps = sympy.expand(sympy.expand_log((point - self.origin) / self.span, factor=True))
        return int(steps.q) if steps.is_Rational else None


@dataclass(frozen=True)
class Support:
    """The hull of a law, the mass at each of its ends, and the lattice of all its atoms."""

    low: Expr = -oo
    high: Expr = oo
    low_mass: Expr = ZERO
    high_mass: Expr = ZERO
    atoms: Lattice | None = None
    discrete: bool = False

    @classmethod
    def point(cls, value: Expr) -> Support:
        return cls(value, value, ONE, ONE, Lattice(value, ZERO), True)

    def end(self, side: int) -> Expr:
        return self.high if side > 0 else self.low

    def mass(self, side: int) -> Expr:
        return self.high_mass if side > 0 else self.low_mass

    @property
    def span(self) -> Expr | None:
        """The step of the lattice, if one holds the whole law. It is 0 for a constant."""
        return self.atoms.span if self.discrete and self.atoms else None

    @property
    def means(self) -> Interval:
        """Where a sample mean can lie."""
        return Interval(self.low, self.high, self.low_mass != 0, self.high_mass != 0)

    def mapped(self, factor: Expr, shift: Expr) -> Support:
        direction = order(factor, ZERO)
        hull = self.means.mapped(factor, shift)
        atoms = self.atoms and Lattice(
            factor * self.atoms.origin + shift,
            self.atoms.span and direction * factor * self.atoms.span,
        )
        masses = self.mass(-direction), self.mass(direction)
        return Support(hull.low, hull.high, *masses, atoms, self.discrete)

    def __add__(self, other: Support) -> Support:
        low, high = (extended_sum(self.end(side), other.end(side)) for side in (-1, 1))
        masses = self.low_mass * other.low_mass, self.high_mass * other.high_mass
        atoms = self.atoms + other.atoms if self.atoms and other.atoms else None
        return Support(low, high, *masses, atoms, self.discrete and other.discrete)

    @classmethod
    def mixed(cls, parts: Sequence[Support], weights: Sequence[Expr]) -> Support:
        def edge(side: int) -> tuple[Expr, Expr]:
            end, mass = -side * oo, ZERO
            for part, weight in zip(parts, weights, strict=True):
                beyond = side * order(part.end(side), end)
                if beyond > 0:
                    end, mass = part.end(side), ZERO
                if beyond >= 0 and part.mass(side) != 0:
                    mass += weight * part.mass(side)
            return end, mass

        (low, low_mass), (high, high_mass) = edge(-1), edge(1)
        lattices = [part.atoms for part in parts if part.atoms]
        atoms = functools.reduce(Lattice.__or__, lattices) if lattices else None
        return cls(low, high, low_mass, high_mass, atoms, all(part.discrete for part in parts))


def extended_sum(*terms: Expr) -> Expr:
    """A sum that drops its finite terms if any term is infinite or undefined."""
    return sympy.Add(*([t for t in terms if not is_finite(t)] or terms))
