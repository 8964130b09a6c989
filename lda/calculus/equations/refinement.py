"""A solution of a system of equations, to any precision, from a start in floats."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import numpy as np
import sympy
from flint import arb, arb_mat, fmpz_mat
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, fraction, precision
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import Unknown, is_closed
from lda.errors import PrecisionError

System = Callable[[Sequence[arb], int], tuple[list[arb], list[list[arb]]]]
"""The residuals and the rows of the Jacobian at a point, to so many bits."""

_FIRST_BITS = 160
_GUESS_BITS = 256
_SINGULAR = 1e-7


class Coordinate(Unknown):
    def __init__(self, solution: Solution, index: int) -> None:
        self._solution, self._index = solution, index
        self.certified = solution.certified

    def enclose(self, bits: int) -> arb:
        return self._solution.balls(bits)[self._index]


def _independent(matrix: Array) -> tuple[list[int], list[int]]:
    """Rows and columns that make a regular square matrix of full rank. Short columns are left
    out first: the equations say least about their unknowns.
    """
    from scipy.linalg import qr

    for axis in (1, 0):
        norms = np.linalg.norm(matrix, axis=axis, keepdims=True)
        scaled, matrix = matrix, matrix / np.where(norms > 1e-9 * norms.max(), norms, np.inf)
    rank = int(np.linalg.matrix_rank(matrix, _SINGULAR))
    rows = sorted(qr(matrix.T, pivoting=True)[2][:rank].tolist())
    return rows, sorted(qr(scaled[rows], pivoting=True)[2][:rank].tolist())


class Solution:
    """Newton's method in balls. Where solutions form a continuum, some unknowns are held at round
    numbers and as many equations are only checked. With `rigorous`, an interval Newton step proves
    that the balls hold a solution.
    """

    def __init__(
        self, system: System, start: Array, rigorous: bool, hold: float | None = 0.0
    ) -> None:
        """`hold` moves one held unknown by that fraction of the start; with None none is held."""
        self._system, self._rigorous = system, rigorous
        self._centre = [arb(value) for value in start.tolist()]
        self._rows = self._columns = list(range(len(start)))
        if hold is not None:
            jacobian = np.array([list(map(float, row)) for row in self._evaluate(64)[1]])
            if not np.isfinite(jacobian).all():
                raise _lost()
            self._rows, self._columns = _independent(jacobian)
        size = float(np.abs(start).max()) or 1.0
        unit = sympy.Integer(10) ** (math.floor(math.log10(size)) - 2)
        spare = [i for i in range(len(start)) if i not in self._columns]
        self.held: dict[int, Expr] = {
            i: round((start[i] + (hold or 0) * size * (i == spare[0])) / float(unit)) * unit
            for i in spare
        }
        self._bits, self._balls = 0, self._centre
        self.certified = rigorous and not self.held
        self.balls(_FIRST_BITS)
        self.values = [
            self.held[i] if i in self.held else Coordinate(self, i) for i in range(len(start))
        ]

    def _evaluate(
        self, bits: int, point: Sequence[arb] | None = None
    ) -> tuple[list[arb], list[list[arb]]]:
        with precision(bits):
            return self._system(point or self._centre, bits)

    def _step(self, residuals: list[arb], jacobian: list[list[arb]], rough: bool) -> list[arb]:
        matrix = arb_mat([[jacobian[i][j] for j in self._columns] for i in self._rows])
        right = arb_mat([[residuals[i]] for i in self._rows])
        try:
            solved = matrix.solve(right, algorithm="approx" if rough else "precond")
        except ZeroDivisionError:
            raise _lost() from None
        return list(solved.entries())

    def _refine(self, bits: int) -> None:
        working = bits + 32
        for i, value in self.held.items():
            self._centre[i] = ball(value, working).mid()
        for _ in range(30):
            residuals, jacobian = self._evaluate(working)
            step = self._step(residuals, jacobian, rough=True)
            if not all(value.is_finite() for value in (*step, *residuals)):
                raise _lost()
            size = max(abs(value) for value in self._centre).mid() + arb(2) ** -200
            length = max(abs(value.mid()) for value in step)
            if length <= size * arb(2) ** -bits:
                break
            for j, move in zip(self._columns, step, strict=True):
                self._centre[j] = (self._centre[j] - move).mid()
        else:
            raise _lost()
        radius = size * arb(2) ** (2 - bits)
        for row, residual in zip(jacobian, residuals, strict=True):
            if abs(residual) > 2**24 * radius * (1 + sum(map(abs, row))):
                raise _lost()
        self._balls = [value + arb(0, radius) for value in self._centre]
        self._bits = bits
        if self.certified and not self._contracts(residuals, radius, working):
            self.certified = False

    def _contracts(self, residuals: list[arb], radius: arb, bits: int) -> bool:
        try:
            step = self._step(residuals, self._evaluate(bits, self._balls)[1], rough=False)
        except PrecisionError:
            return False
        return all(abs(move) < radius for move in step)

    def balls(self, bits: int) -> list[arb]:
        if bits > self._bits:
            with precision(bits + 32):
                self._refine(bits)
        return self._balls


def _lost() -> PrecisionError:
    return PrecisionError(
        "A minimiser could not be refined: the problem is degenerate there. Ask for fewer digits, "
        "or move a boundary of the region slightly."
    )


def surd(number: arb) -> Expr | None:
    """A rational number or a quadratic irrational that fits a tight ball: a guess, to be proved."""
    if abs(number) < arb(2) ** (40 - _GUESS_BITS):
        return sympy.S.Zero
    middle = fraction(number)
    value = Fraction(int(middle.p), int(middle.q))
    near = value.limit_denominator(2**90)
    if abs(near - value) < max(abs(value), 1) / 2 ** (_GUESS_BITS - 30):
        return sympy.Rational(near.numerator, near.denominator)
    weight = 2 ** (_GUESS_BITS - 30) / max(value**2, Fraction(1))
    rows = [[int(i == k) for i in range(3)] + [round(weight * value**k)] for k in range(3)]
    c, b, a, _ = map(int, fmpz_mat(rows).lll().entries()[:4])
    if not a or max(abs(a), abs(b), abs(c)) > 2**58 or b * b <= 4 * a * c:
        return None
    side = 1 if 2 * a * value + b > 0 else -1
    return (side * sympy.sqrt(b * b - 4 * a * c) - b) / (2 * a)


def recognised(constant: Expr) -> Expr | None:
    """A surd or the logarithm of one that matches some 70 digits: a guess, to be proved."""
    if is_closed(constant):
        return constant
    number = ball(constant, _GUESS_BITS)
    with precision(_GUESS_BITS):
        found = surd(number)
        if found is not None or abs(number) > 100:
            return found
        found = surd(number.exp())
        return None if found is None or found == 0 else sympy.log(found)
