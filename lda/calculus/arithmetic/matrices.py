"""Linear algebra on exact constants."""

from collections.abc import Sequence

import flint
import sympy
from sympy import Expr

from lda.calculus.arithmetic.constants import sign

Rows = Sequence[Sequence[Expr]]


def multiplied_out(entry: Expr) -> Expr:
    """Multiplied out, unless a sum under a fraction bar would make that blow up."""
    if entry.is_Atom or any(p.base.is_Add and p.exp.is_negative for p in entry.atoms(sympy.Pow)):
        return entry
    return sympy.expand(entry, power_exp=False, log=False)


def is_surd(entry: Expr) -> bool:
    """Whether it is made of rational numbers and their roots."""
    return not entry.atoms(sympy.Symbol, sympy.NumberSymbol, sympy.Function)


def triangular_factors(matrix: Rows) -> list[tuple[Expr, list[Expr]]] | None:
    """A symmetric matrix as Σ pivot · column·columnᵀ with positive pivots; None if it is not
    positive semidefinite. There are as many terms as its rank.

    >>> triangular_factors(sympy.Matrix([[1, 2], [2, 4]]).tolist())
    [(1, [1, 2])]
    """
    rows = [list(row) for row in matrix]
    factors = []
    for k, row in enumerate(rows):
        pivot = row[k]
        direction = sign(pivot) or 0
        if direction < 0 or (direction == 0 and any(sign(entry) for entry in row)):
            return None
        if direction == 0:
            continue
        live = [j for j in range(k, len(row)) if row[j] != 0]
        column = [multiplied_out(entry / pivot) for entry in row]
        factors.append((pivot, column))
        for i in live[1:]:
            rows[i][k] = sympy.S.Zero
            for j in live[1:]:
                rows[i][j] = multiplied_out(rows[i][j] - column[i] * row[j])
    return factors


def solve_linear(matrix: Rows, right: Sequence[Expr]) -> list[Expr] | None:
    """The solution of a square system, or None if the matrix is singular."""
    rows = [[*row, value] for row, value in zip(matrix, right, strict=True)]
    size = len(rows)
    if rows and all(entry.is_Rational for row in rows for entry in row):
        entries = [flint.fmpq(int(e.p), int(e.q)) for row in rows for e in row]
        reduced = flint.fmpq_mat(size, size + 1, entries).rref()[0]
        if reduced[size - 1, size - 1] != 1:
            return None
        last = (reduced[i, size] for i in range(size))
        return [sympy.Rational(int(value.p), int(value.q)) for value in last]
    for k in range(size):
        chosen = next((i for i in range(k, size) if sign(rows[i][k])), None)
        if chosen is None:
            return None
        rows[k], rows[chosen] = rows[chosen], rows[k]
        inverse = sympy.radsimp(1 / rows[k][k]) if is_surd(rows[k][k]) else 1 / rows[k][k]
        rows[k] = [multiplied_out(entry * inverse) for entry in rows[k]]
        for i in range(size):
            if i != k and rows[i][k] != 0:
                rows[i] = [
                    multiplied_out(a - rows[i][k] * b)
                    for a, b in zip(rows[i], rows[k], strict=True)
                ]
    return [row[-1] for row in rows]
