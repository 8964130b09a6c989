"""The interval Newton step of Krawczyk, which proves that a ball holds exactly one solution."""

from collections.abc import Sequence

import sympy
from flint import arb, arb_mat
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.implicit import ImplicitConstant
from lda.calculus.formulas.curvature import partials
from lda.certificates.exact import BITS
from lda.certificates.records import NotShownError

_INFLATIONS = 5
_BITS_PER_STEP = 8
"""A step gains far more than this. The number only keeps the narrowing finite."""


def _column(entries: Sequence[arb]) -> arb_mat:
    return arb_mat(len(entries), 1, list(entries))


class Solution:
    """The zero of some equations that lies beside a rational centre.

    With C near the inverse of the Jacobian J, the map x → x − C·f(x) takes a ball X around m into
    m − C·f(m) + (I − C·J(X))·(X − m). If that lies inside X, then X holds exactly one zero, and J
    is regular there. The same map then narrows the ball to any precision.
    """

    def __init__(self, equations: Sequence[Expr], centre: dict[Expr, Expr]) -> None:
        names, size = list(centre), len(centre)
        entries = {
            (i, j): d for i, f in enumerate(equations) for j, d in partials(f, names).items()
        }
        self._function, slopes = (
            BallFunction(equations, names),
            BallFunction(list(entries.values()), names),
        )
        self._bits = bits = BITS + max(int(value.p).bit_length() for value in centre.values())

        def jacobian(point: Sequence[arb]) -> arb_mat:
            matrix = arb_mat(size, size)
            for place, value in zip(entries, slopes(point, bits), strict=True):
                matrix[place] = value
            return matrix

        with precision(bits):
            middle = [ball(value, bits).mid() for value in centre.values()]
            identity = arb_mat(size, size)
            for i in range(size):
                identity[i, i] = 1
            try:
                self._inverse = jacobian(middle).mid().solve(identity, algorithm="approx").mid()
            except ZeroDivisionError:
                raise NotShownError("a minimiser is degenerate") from None
            moves = step = -self._inverse * _column(self._function(middle, bits))
            for _ in range(_INFLATIONS):
                radii = [arb(0, 4 * m.abs_upper() + arb(2) ** (-8 * bits)) for m in moves.entries()]
                self._balls = [m + r for m, r in zip(middle, radii, strict=True)]
                self._contraction = identity - self._inverse * jacobian(self._balls)
                moves = step + self._contraction * _column(radii)
                pairs = zip(radii, moves.entries(), strict=True)
                if all(
                    move.is_finite() and radius.contains_interior(move) for radius, move in pairs
                ):
                    break
            else:
                raise NotShownError("the interval Newton step does not map a ball into itself")
        self._narrowed = 0
        self.values = {name: _Coordinate(self, i) for i, name in enumerate(names)}

    def balls(self, bits: int) -> list[arb]:
        working = bits + self._bits - BITS + 32
        with precision(working):
            for _ in range(working // _BITS_PER_STEP if bits > self._narrowed else 0):
                old, middle = self._balls, [value.mid() for value in self._balls]
                if all(value.rel_accuracy_bits() >= bits for value in old):
                    break
                image = _column(middle) - self._inverse * _column(self._function(middle, working))
                image += self._contraction * (_column(old) - _column(middle))
                pairs = list(zip(old, image.entries(), strict=True))
                self._balls = [new if was.contains(new) else was for was, new in pairs]
                if not any(was.contains(new) and new.rad() < was.rad() / 2 for was, new in pairs):
                    break
        self._narrowed = max(bits, self._narrowed)
        return self._balls


class _Coordinate(ImplicitConstant):
    def __init__(self, solution: Solution, index: int) -> None:
        self._solution, self._index = solution, index

    def enclose(self, bits: int) -> arb:
        return self._solution.balls(bits)[self._index]


def unknowns(count: int) -> list[Expr]:
    return [sympy.Dummy(real=True) for _ in range(count)]
