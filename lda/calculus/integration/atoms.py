"""The kernel Σ weight · gᵏ · exp(θ·g) over many atoms whose values g are not fractions.

As a formula, such a sum would be differentiated and rebuilt term by term, many times over.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.implicit import is_certified

_PRECISION_STEP = 128
"""The values are evaluated at multiples of this precision only, since that is the dear part."""


class Atoms:
    """Constant values, with the logarithms of their weights."""

    def __init__(self, values: Sequence[Expr], log_weights: Sequence[Expr]) -> None:
        self.values, self.log_weights = values, log_weights
        self.certified = all(map(is_certified, (*values, *log_weights)))
        self.balls = functools.cache(self._balls)

    def _balls(self, bits: int) -> list[tuple[arb, arb]]:
        pairs = zip(self.values, self.log_weights, strict=True)
        return [(ball(value, bits), ball(weight, bits)) for value, weight in pairs]


@dataclass(frozen=True, eq=False)
class AtomSum:
    atoms: Atoms
    shift: Expr = sympy.S.Zero
    costly = True

    @property
    def certified(self) -> bool:
        return self.atoms.certified and is_certified(self.shift)

    def enclose(self, order: tuple[int, ...], point: Sequence[arb], bits: int) -> arb:
        balls = self.atoms.balls((bits // _PRECISION_STEP + 2) * _PRECISION_STEP)
        with precision(bits + 32):
            theta = point[0] + ball(self.shift, bits + 32)
            terms = [(theta * value + weight).exp() for value, weight in balls]
            for _ in range(order[0]):
                terms = [term * value for term, (value, _) in zip(terms, balls, strict=True)]
            return sum(terms, arb(0))

    def shifted(self, point: tuple[Expr, ...]) -> AtomSum:
        return AtomSum(self.atoms, self.shift + point[0])

    def integral(self, order: tuple[int, ...], point: Sequence[Expr]) -> Expr:
        i = sympy.Symbol("i")
        x, weight = sympy.Function("x")(i), sympy.Function("p")(i)
        term = weight * x ** order[0] * sympy.exp((point[0] + self.shift) * x)
        return sympy.Sum(term, (i, 1, len(self.atoms.values)))
