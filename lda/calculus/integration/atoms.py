"""The kernel Σ weight · gᵏ · exp(θ·g) over many atoms that are not one table of fractions.

As a formula, such a sum would be differentiated and rebuilt term by term, many times over.
"""

from __future__ import annotations

import functools
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_certified

Rows = Sequence[Sequence[arb]]
_LARGEST = 1e250
_PRECISION_STEP = 128
"""The values are evaluated at multiples of this precision only, since that is the dear part."""


def exponentials(heights: Iterable[arb], values: Rows, thetas: Sequence[arb]) -> Iterator[arb]:
    """exp(H + θ·g) at each point."""
    for theta, row in zip(thetas, values, strict=True):
        heights = map(operator.add, heights, map(theta.__mul__, row))
    return map(arb.exp, heights)


def weighted_moment(weights: Iterable[arb], values: Rows, order: Sequence[int]) -> arb:
    """Σ weight · gᵏ."""
    for row, power in zip(values, order, strict=True):
        for _ in range(power):
            weights = map(operator.mul, weights, row)
    return sum(weights, arb(0))


class Atoms:
    """Constant values, with one row for each statistic, and the logarithms of their weights."""

    def __init__(self, values: Sequence[Sequence[Expr]], log_weights: Sequence[Expr]) -> None:
        self.values, self.log_weights = values, log_weights
        self.certified = all(is_certified(c) for row in (log_weights, *values) for c in row)
        self.balls = functools.cache(self._balls)

    def _balls(self, bits: int) -> list[list[arb]]:
        return [[ball(c, bits) for c in row] for row in (self.log_weights, *self.values)]


@dataclass(frozen=True, eq=False)
class AtomSum:
    atoms: Atoms
    shift: tuple[Expr, ...]
    costly = True

    @property
    def certified(self) -> bool:
        return self.atoms.certified and all(map(is_certified, self.shift))

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        heights, *values = self.atoms.balls((bits // _PRECISION_STEP + 2) * _PRECISION_STEP)
        with precision(bits + 32):
            thetas = [p + ball(a, bits + 32) for p, a in zip(point, self.shift, strict=True)]
            return weighted_moment(exponentials(heights, values, thetas), values, order)

    def in_floats(self, order: tuple[int, ...], thetas: Array) -> Array:
        """At each column; nan where floats overflow or underflow."""
        table = self._floats
        terms = np.exp(table[0][:, None] + table[1:].T @ thetas)
        mass = terms.sum(axis=0)
        found = np.prod(table[1:] ** np.array(order)[:, None], axis=0) @ terms
        return np.where((mass > 1 / _LARGEST) & (mass < _LARGEST), found, np.nan)

    @functools.cached_property
    def _floats(self) -> Array:
        table = np.array([list(map(float, row)) for row in self.atoms.balls(2 * _PRECISION_STEP)])
        table[0] += np.array(list(map(to_float, self.shift))) @ table[1:]
        return table

    def shifted(self, point: tuple[Expr, ...]) -> AtomSum:
        return AtomSum(self.atoms, tuple(map(operator.add, self.shift, point)))

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        i = sympy.Symbol("i")
        names = ["x"] if len(order) == 1 else [f"x{k + 1}" for k in range(len(order))]
        xs = [sympy.Function(name)(i) for name in names]
        tilt = sum((p + a) * x for p, a, x in zip(point, self.shift, xs, strict=True))
        term = sympy.Function("p")(i) * sympy.Mul(*map(operator.pow, xs, order)) * sympy.exp(tilt)
        return sympy.Sum(term, (i, 1, len(self.atoms.log_weights)))
