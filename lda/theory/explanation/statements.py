"""The notation of a derivation, and its statements as SymPy objects and as text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from sympy import Expr, Function, Symbol
from sympy.printing.str import StrPrinter

CGF, CONJUGATE = Function("Λ"), Function("Λ_star")
RATE, TIME = Symbol("I_star"), Symbol("t_star")
S, T, X = sympy.symbols("s t x")
INFIMUM, SUPREMUM = Function("Inf"), Function("Sup")
"""Their arguments are a formula, a tuple of variables and a condition on those."""
EXPECTATION, SPECTRAL_RADIUS = Function("Expectation"), Function("rho")


def names(stem: str, dimension: int, mark: str = "") -> tuple[Expr, ...]:
    """Such as x_star on the line, and x1_star, x2_star, … otherwise."""
    indices = [""] if dimension == 1 else range(1, dimension + 1)
    return tuple(Symbol(f"{stem}{index}{mark}") for index in indices)


def dot(first: Sequence[Expr], second: Sequence[Expr]) -> Expr:
    return sympy.Add(*(a * b for a, b in zip(first, second, strict=True)))


def vector(coordinates: Sequence[Expr]) -> Expr:
    return coordinates[0] if len(coordinates) == 1 else sympy.Tuple(*coordinates)


def rows(matrix: Expr) -> Expr:
    """A matrix as a tuple of rows, since SymPy takes a symbol = a Matrix to be false."""
    return sympy.Tuple(*(sympy.Tuple(*row) for row in matrix.tolist()))


def gradient(thetas: Sequence[Expr]) -> Expr:
    return vector([sympy.Derivative(CGF(*thetas), theta) for theta in thetas])


def infimum(formula: Expr, variables: Sequence[Expr], condition: Expr) -> Expr:
    return INFIMUM(formula, sympy.Tuple(*variables), condition)


def supremum(formula: Expr, variables: Sequence[Expr], condition: Expr = sympy.true) -> Expr:
    return SUPREMUM(formula, sympy.Tuple(*variables), condition)


class _Printer(StrPrinter):  # type: ignore[misc]
    def _as_ordered_terms(self, total: Expr, order: str | None = None) -> list[Expr]:
        """As by hand: the cost comes first, and a sum does not start with a minus."""
        terms = super()._as_ordered_terms(total, order)
        first = min(terms, key=lambda t: (t.could_extract_minus_sign(), not t.has(CONJUGATE)))
        return sorted(terms, key=lambda term: term is not first)

    def _print_Float(self, number: Expr) -> str:
        return str(number)


def written(formula: Expr) -> str:
    return str(_Printer().doprint(formula))


@dataclass(frozen=True)
class Statement:
    """Relations that all hold; or with `iff`, that hold exactly when that does.

    They keep their order, in which those with one left side read as a chain a = b = c.
    """

    relations: tuple[Expr, ...]
    where: Expr = sympy.true
    iff: Expr | None = None

    def __and__(self, other: Statement) -> Statement:
        return Statement(self.relations + other.relations)

    @property
    def expression(self) -> Expr:
        whole = sympy.And(*self.relations)
        if self.iff is not None:
            whole = sympy.Equivalent(whole, self.iff, evaluate=False)
        return sympy.Implies(self.where, whole)

    def __str__(self) -> str:
        """Text that SymPy reads back."""
        is_bare = len(self.relations) == 1
        parts = ((written(r), is_bare or isinstance(r, sympy.Eq)) for r in self.relations)
        text = " & ".join(part if bare else f"({part})" for part, bare in parts)
        if self.iff is not None:
            text = f"Equivalent({text}, {written(self.iff)})"
        return text if self.where == sympy.true else f"Implies({written(self.where)}, {text})"


def equal(left: Expr, *others: Expr | None) -> Statement:
    """left = each of the others that is known."""
    known = dict.fromkeys(other for other in others if other is not None and other != left)
    return Statement(tuple(sympy.Eq(left, other, evaluate=False) for other in known))


def related(left: Expr, sign: str, right: Expr) -> Statement:
    return Statement((sympy.Rel(left, right, sign, evaluate=False),))
