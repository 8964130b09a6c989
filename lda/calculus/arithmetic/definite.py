"""Proofs that a symmetric matrix is positive definite, or semidefinite."""

from collections.abc import Sequence

from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.constants import sign
from lda.calculus.arithmetic.matrices import Rows, triangular_factors

_BITS = 128
_BITS_PER_ROW = 2
"""Elimination in balls loses about so many bits with each row."""


def is_definite(matrix: Sequence[Sequence[arb]]) -> bool:
    """Whether every symmetric matrix in these balls is: elimination meets only positive pivots."""
    rows = [list(row) for row in matrix]
    with precision(_BITS + _BITS_PER_ROW * len(rows)):
        for k, row in enumerate(rows):
            if not row[k] > 0:
                return False
            live = [j for j in range(k + 1, len(rows)) if not row[j].is_zero()]
            for position, i in enumerate(live):
                factor = row[i] / row[k]
                for j in live[position:]:
                    rows[i][j] -= factor * row[j]
    return True


def is_semidefinite(matrix: Rows) -> bool:
    """Whether balls show it to be definite, or else exact elimination to be semidefinite."""
    kept = [i for i, row in enumerate(matrix) if any(entry != 0 for entry in row)]
    rows: list[list[Expr]] = [[matrix[i][j] for j in kept] for i in kept]
    bits = _BITS + _BITS_PER_ROW * len(rows)
    if is_definite([[ball(entry, bits) for entry in row] for row in rows]):
        return True
    factors = triangular_factors(rows)
    return factors is not None and all(
        sign(rows[i][j] - sum(pivot * column[i] * column[j] for pivot, column in factors)) == 0
        for i in range(len(rows))
        for j in range(i + 1)
    )
