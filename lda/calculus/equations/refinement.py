"""A solution of a system of equations, to any precision, from a start in floats.

mpmath's `findroot` refines the solution. Arb evaluates the equations for it, and afterwards proves
by an interval Newton step that a ball around the result holds a solution.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction

import mpmath
import numpy as np
import sympy
from flint import arb, arb_mat, fmpz_mat
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, fraction, precision
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import ImplicitConstant, is_closed
from lda.errors import PrecisionError

Linearisation = tuple[list[arb], list[list[arb]]]
"""The residuals and the rows of the Jacobian."""
System = Callable[[Sequence[arb], int], Linearisation]
"""It linearises the equations at a point, to so many bits."""

_FIRST_BITS = 160
_GUESS_BITS = 256
_GUARD_BITS = 32
_SINGULAR = 1e-7
"""A singular value below this counts as 0, since a start in floats may be off by as much."""
_LEAST_SIZE = 2.0**-200
"""Errors are relative to the largest unknown, or to this if all of them vanish."""
_MOST_EVALUATIONS = 30
"""Newton's method needs more only at a multiple root, where its residuals understate the error."""
_REUSE = 4
"""An inverse Jacobian serves up to so many times the bits of the point at which it was taken."""
_LARGE = 6
"""From so many unknowns on, mpmath's own factorisation costs more than the steps it saves."""


class _Context(mpmath.MPContext):  # type: ignore[misc]
    """A private mpmath context, in which `findroot` takes a Jacobian of None for the identity."""

    def lu_solve(self, matrix: mpmath.matrix | None, right: mpmath.matrix) -> mpmath.matrix:
        return right if matrix is None else super().lu_solve(matrix, right)


_context = functools.cache(_Context)


def _size(point: Sequence[arb]) -> arb:
    return max(abs(value.mid()) for value in point).max(arb(_LEAST_SIZE))


def _solve(matrix: arb_mat, right: arb_mat, algorithm: str) -> arb_mat:
    try:
        return matrix.solve(right, algorithm=algorithm)
    except ZeroDivisionError:
        raise _lost() from None


def _root(
    system: Callable[[Sequence[arb]], tuple[arb_mat, arb_mat]],
    start: list[arb],
    inverse: arb_mat,
    bits: int,
) -> list[arb]:
    """The root to so many bits, by `findroot`. The system returns a column and its Jacobian.

    mpmath's tolerance is on the residuals, whose units are arbitrary. So they are multiplied by
    the `inverse` of a Jacobian near the root, which turns them into errors in the unknowns. A large
    system reuses that one floating-point factorisation for every step (the chord method).
    """
    mp, count, tolerance = _context(), len(start), arb(2) ** -bits
    # The chord method gains only the accuracy of its start in each step.
    budget = iter(range(_MOST_EVALUATIONS + (bits // _GUARD_BITS if count >= _LARGE else 0)))

    def scaled(part: int, point: Sequence[mpmath.mpf]) -> mpmath.matrix:
        found = inverse * system([arb(x).mid() for x in point])[part]
        if not all(entry.is_finite() for entry in found.entries()):
            raise _lost()
        return mp.matrix([[mp.mpf(entry.mid()) for entry in row] for row in found.tolist()])

    def errors(*point: mpmath.mpf) -> mpmath.matrix:
        if next(budget, None) is None:  # mpmath itself may halve a useless step for ever.
            raise _lost()
        return scaled(0, point)

    def is_root(point: list[arb]) -> bool:
        found = (inverse * system(point)[0]).entries()
        return all(abs(error.mid()) <= tolerance * _size(point) for error in found)

    if is_root(start):
        return start
    with mp.workprec(bits + _GUARD_BITS):
        found = mp.findroot(
            errors,
            [mp.mpf(x) for x in start],
            J=lambda *point: None if count >= _LARGE else scaled(1, point),
            norm=lambda vector: mp.norm(vector, mp.inf) / _LEAST_SIZE,
            tol=mp.mpf(tolerance.mid()),
            maxsteps=math.inf,
            verify=False,
        )
    if not is_root(root := [arb(x).mid() for x in found]):
        raise _lost()
    return root


class Coordinate(ImplicitConstant):
    """One unknown of a solution, as a node of a formula."""

    def __init__(self, solution: Solution, index: int) -> None:
        self._solution, self._index = solution, index
        self.certified, self.costly = solution.certified, solution.costly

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
    """The solution near a start, refined whenever more digits are asked of it.

    Where solutions form a continuum, some unknowns are held at round numbers and as many equations
    are only checked. If the system's balls are `rigorous`, the result is proved.
    """

    def __init__(
        self,
        system: System,
        start: Array,
        rigorous: bool,
        hold: float | None = 0.0,
        costly: bool = False,
    ) -> None:
        """`hold` moves one held unknown by that fraction of the start; with None none is held."""
        self._system, self._centre = system, [arb(value) for value in start.tolist()]
        self._rows = self._columns = list(range(len(start)))
        if hold is not None:
            with precision(64):
                jacobian = np.array([list(map(float, row)) for row in system(self._centre, 64)[1]])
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
        self._bits, self._inverse_bits, self._balls = 0, 0, self._centre
        self.certified, self.costly = rigorous and not self.held, costly
        self.balls(_FIRST_BITS)
        self.values = [
            self.held[i] if i in self.held else Coordinate(self, i) for i in range(len(start))
        ]

    def _square(self, residuals: list[arb], jacobian: list[list[arb]]) -> tuple[arb_mat, arb_mat]:
        """The independent equations, in the unknowns that are not held."""
        matrix = arb_mat([[jacobian[i][j] for j in self._columns] for i in self._rows])
        return arb_mat([[residuals[i]] for i in self._rows]), matrix

    def _refine(self, bits: int) -> None:
        working = bits + _GUARD_BITS
        held = {i: ball(value, working).mid() for i, value in self.held.items()}
        last: dict[tuple[object, ...], tuple[Linearisation, tuple[arb_mat, arb_mat]]] = {}

        def whole(free: Sequence[arb]) -> list[arb]:
            known = held | dict(zip(self._columns, free, strict=True))
            return [known[i] for i in sorted(known)]

        def linearised(free: Sequence[arb]) -> tuple[Linearisation, tuple[arb_mat, arb_mat]]:
            """mpmath asks for the residuals and the Jacobian in turn, and both come at once."""
            if (key := tuple(x.man_exp() for x in free)) not in last:
                last.clear()
                found = self._system(whole(free), working)
                last[key] = found, self._square(*found)
            return last[key]

        start = [self._centre[j] for j in self._columns]
        if bits > _REUSE * self._inverse_bits:
            identity = arb_mat(len(start), len(start), 1)
            self._inverse = _solve(linearised(start)[1][1], identity, "approx")
            self._inverse_bits = self._bits
        root = _root(lambda free: linearised(free)[1], start, self._inverse, bits)
        self._centre, (residuals, jacobian) = whole(root), linearised(root)[0]
        radius = _size(self._centre) * arb(2) ** (2 - bits)
        for row, residual in zip(jacobian, residuals, strict=True):
            if abs(residual) > 2**24 * radius * (1 + sum(map(abs, row))):
                raise _lost()
        self._bits, self._balls = bits, [value + arb(0, radius) for value in self._centre]
        self.certified = self.certified and self._contracts(residuals, radius, working)

    def _contracts(self, residuals: list[arb], radius: arb, bits: int) -> bool:
        """Whether the interval Newton step maps the balls into themselves."""
        try:
            right, matrix = self._square(residuals, self._system(self._balls, bits)[1])
            step = _solve(matrix, right, "precond")
        except PrecisionError:
            return False
        return all(abs(move) < radius for move in step.entries())

    def balls(self, bits: int) -> list[arb]:
        if bits > self._bits:
            with precision(bits + _GUARD_BITS):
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
