"""Where a positive function vanishes, from its values on one side of that point.

It may vanish to any small whole order p. Then the point is a smooth function of the p-th root of
the value, and can be extrapolated as a polynomial in that root.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy
from mpmath import mpf
from sympy import Expr

from lda.calculus.arithmetic.balls import context

_ORDERS = (1, 2, 3, 4)
_MOST_POINTS = 5
_BITS = 256


@dataclass(frozen=True)
class Zero:
    at: Expr
    error: Expr
    """How far the estimate moves when the furthest value is left out."""


def _at_zero(xs: Sequence[mpf], ys: Sequence[mpf]) -> mpf:
    """Neville's scheme for x as a polynomial in y."""
    table = list(xs)
    for span in range(1, len(xs)):
        table = [
            (table[i] * ys[i + span] - table[i + 1] * ys[i]) / (ys[i + span] - ys[i])
            for i in range(len(table) - 1)
        ]
    return table[0]


def vanishing_point(values: Sequence[tuple[Expr, Expr]]) -> Zero | None:
    """From rational pairs (x, value), nearest first. None unless three or more fall towards it.

    >>> vanishing_point([(sympy.S(x), sympy.S(x - 1) ** 2) for x in (2, 3, 5)]).at
    1
    """
    mp, used = context(_BITS), list(values[:1])
    for x, value in values[1:_MOST_POINTS]:
        if not value > used[-1][1] > 0:
            break
        used.append((x, value))
    xs, ys = ([mp.mpf(pair[k].p) / pair[k].q for pair in used] for k in (0, 1))
    found = []
    for count in range(3, len(used) + 1):
        for order in _ORDERS:
            roots = [mp.root(y, order) for y in ys]
            full, fewer = (_at_zero(xs[:k], roots[:k]) for k in (count, count - 1))
            if (full - xs[0]) * (xs[0] - xs[1]) > 0:
                found.append((abs(full - fewer), full))
    if not found:
        return None
    error, at = (sympy.Rational(mp.nstr(number, 50)) for number in min(found))
    return Zero(at, error)
