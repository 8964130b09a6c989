"""A weight on an interval or a lattice: what gets integrated or summed."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball_at
from lda.calculus.arithmetic.constants import order
from lda.calculus.arithmetic.implicit import ImplicitConstant, is_certified, is_costly
from lda.calculus.formulas.building import symbol

X = symbol("x")
_LARGEST_COUNT = 500


class Height(ImplicitConstant):
    """A formula in x at a point, which only Arb evaluates."""

    def __init__(self, formula: Expr, point: Expr) -> None:
        self.formula, self.point = formula, point
        parts = sympy.Tuple(formula, point)
        self.certified, self.costly = is_certified(parts), is_costly(parts)

    def enclose(self, bits: int) -> arb:
        return ball_at(self.formula, {X: self.point}, bits + 64)


@dataclass(frozen=True)
class Piece:
    """exp(log_weight), smooth in x, on (low, high); or with a step, on that lattice, ends included.

    `centre` is where to anchor a piece that covers the whole line.
    """

    log_weight: Expr
    low: Expr
    high: Expr
    step: Expr | None = None
    centre: Expr = sympy.S.Zero

    @classmethod
    def atom(cls, point: Expr, log_weight: Expr) -> Piece:
        return cls(log_weight, point, point, sympy.S.One)

    @property
    def is_atom(self) -> bool:
        return self.step is not None and self.low == self.high

    @property
    def anchor(self) -> tuple[Expr, int]:
        """A finite end, and the direction in which the piece extends from it."""
        return (self.high, -1) if self.low.is_infinite else (self.low, 1)

    def height(self, point: Expr) -> Expr:
        """The log-weight at a point; left to Arb where SymPy would write out a huge number."""
        sizes = (
            point,
            *(g.args[0].xreplace({X: point}) for g in self.log_weight.atoms(sympy.loggamma)),
        )
        if self.log_weight.has(X) and any(s.is_Rational and abs(s) > _LARGEST_COUNT for s in sizes):
            return Height(self.log_weight, point)
        return self.log_weight.xreplace({X: point})

    def times(self, log_factor: Expr) -> Piece:
        return replace(self, log_weight=self.log_weight + log_factor)

    def tilted(self, statistics: Sequence[Expr], point: Sequence[Expr]) -> Piece:
        """Times exp(point · statistics), expanded so that equal and opposite terms cancel."""
        terms = (sympy.expand_mul(a * g) for a, g in zip(point, statistics, strict=True))
        return replace(self, log_weight=sympy.expand_mul(self.log_weight, deep=False) + sum(terms))

    def mapped(self, factor: Expr, shift: Expr) -> Piece:
        """The image under x → factor·x + shift."""
        direction = order(factor, sympy.S.Zero)
        size = direction * factor
        low, high = (
            direction * end if end.is_infinite else factor * end + shift
            for end in (self.low, self.high)[::direction]
        )
        weight = self.log_weight.xreplace({X: (X - shift) / factor})
        if self.step is None:
            return Piece(weight - sympy.log(size), low, high, None, factor * self.centre + shift)
        return Piece(weight, low, high, size * self.step)

    def halves(self) -> list[Piece]:
        """The same weight, in parts that each have a finite end."""
        if self.low.is_infinite and self.high.is_infinite:
            return [replace(self, high=self.centre), replace(self, low=self.centre)]
        return [self]

    def written(self, factor: Expr) -> Expr:
        """The unevaluated integral or sum of the weight times a factor."""
        term = factor * sympy.exp(self.log_weight)
        if self.step is None:
            return sympy.Integral(term, (X, self.low, self.high))
        start, direction = self.anchor
        k = sympy.Symbol("k", integer=True, nonnegative=True)
        last = (self.high - self.low) / self.step
        return sympy.Sum(term.xreplace({X: start + direction * self.step * k}), (k, 0, last))
