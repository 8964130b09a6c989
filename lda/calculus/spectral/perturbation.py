"""Derivatives of a principal eigenvalue, to any order and in any arithmetic.

With φ the logarithm of the eigenfunction, the equation is, at every state,

    Σ over its moves of exp(ψ(θ) + φ(destination) − φ(state) − Λ) = 1,

where ψ is the logarithm of the move's weight. Each Taylor coefficient of it is a Poisson equation
of the twisted chain, with the lower coefficients on the right.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from lda.calculus.spectral.graphs import Values

Order = tuple[int, ...]


@dataclass(frozen=True)
class Term:
    """One Taylor coefficient: of Λ, of φ, and on each move of the exponent and its exponential."""

    root: Any
    potential: Values
    exponent: Values
    exponential: Values


@dataclass
class Expansion:
    tilt: Callable[[Order], Values]
    """A derivative of ψ, on each move."""
    average: Callable[[Values], Values]
    """From moves to states, under the twisted chain."""
    rise: Callable[[Values], Values]
    """From states to moves: the value at the destination less that at the source."""
    solve: Callable[[Values], tuple[Any, Values]]
    """The constant c and the function h with h − Qh + c equal to the given function."""
    _terms: dict[Order, Term] = field(default_factory=dict)

    def term(self, order: Order) -> Term:
        if order not in self._terms:
            tilt, products = self.tilt(order) / factorial(order), self._products(order)
            root, potential = self.solve(self.average(tilt + products))
            exponent = tilt + self.rise(potential) - root
            self._terms[order] = Term(root, potential, exponent, exponent + products)
        return self._terms[order]

    def _products(self, order: Order) -> Any:
        """What lower terms add to the exponential, from (exp E)′ = E′ · exp E along one axis."""
        axis = next(i for i, k in enumerate(order) if k)
        total: Any = 0
        for lower in itertools.product(*(range(k + 1) for k in order)):
            if lower[axis] and lower != order:
                rest = tuple(k - j for k, j in zip(order, lower, strict=True))
                product = self.term(lower).exponent * self.term(rest).exponential
                total = total + product * lower[axis] / order[axis]
        return total


def factorial(order: Order) -> int:
    return math.prod(map(math.factorial, order))


def raised(order: Order, axis: int) -> Order:
    return tuple(k + (i == axis) for i, k in enumerate(order))
