"""The global infimum of a function of one variable, with every point that attains it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import TypeVar

import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import between, is_zero, order, sign
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.infimum import Infimum, Point
from lda.calculus.univariate.solution_sets import evaluate, is_defined, stretches, tendency
from lda.calculus.univariate.zeros import zeros
from lda.errors import PrecisionError

_HIGHEST_ROOT = 10


@dataclass(frozen=True)
class PointValue:
    """A value that a function takes at a point, or tends to there."""

    at: Expr
    value: Expr

    @property
    def point(self) -> Point:
        return (self.at,)


N = TypeVar("N", bound=PointValue)


def along_line(valleys: Iterable[tuple[N, N]]) -> Infimum[N]:
    """From the first and the last node of each local minimum, which differ if it is flat."""
    lasts = dict(valleys)
    found = Infimum.among(lasts)
    ends = [(first, lasts[first]) for first in found.minimisers]
    distinct: dict[Expr, N] = {}
    for node in chain(*ends):
        distinct.setdefault(node.at, node)
    return Infimum(list(distinct.values()), found.others, [(a, b) for a, b in ends if a.at != b.at])


def among(nodes: Sequence[N]) -> Infimum[N]:
    """From nodes in their order along the line, between which the function is monotone."""
    slopes = [-1, *(order(b.value, a.value) for a, b in pairwise(nodes)), 1] if nodes else []
    changes = [i for i, slope in enumerate(slopes) if slope]
    return along_line(
        (nodes[i], nodes[j - 1]) for i, j in pairwise(changes) if slopes[i] < 0 < slopes[j]
    )


def end_value(formula: Expr, variable: Expr, end: Expr, side: int) -> Expr:
    """The limit of a smooth formula at an end of its stretch, which lies to that side of it."""
    if not formula.has(variable):
        return formula
    if not end.is_infinite:
        value = formula.xreplace({variable: end})
        if not value.has(oo, -oo, sympy.AccumBounds) and is_defined(value):
            return value
    found = tendency(formula, variable, end, side)
    if found is None:
        raise PrecisionError(
            f"Cannot find the limit of {formula} as {variable} tends to {end}. "
            "Write the formula in a simpler form, or give a finite horizon."
        )
    return found


def _turns(slope: Expr, variable: Expr, low: Expr, high: Expr) -> list[Expr]:
    """The zeros of a slope. In a root of the variable it may be a rational function."""
    powers = [p.exp for p in slope.atoms(sympy.Pow) if p.base == variable and p.exp.is_Rational]
    index = math.lcm(*(power.q for power in powers))
    if 1 < index <= _HIGHEST_ROOT and order(low, sympy.S.Zero) >= 0:
        root = sympy.Dummy(positive=True)
        rational = slope.xreplace({variable: root**index})
        if rational.is_rational_function(root):
            ends = (end ** sympy.Rational(1, index) for end in (low, high))
            return [zero**index for zero in zeros(rational, root, *ends)]
    # Terms that cancel would keep intervals from settling the sign.
    return zeros(attempt(lambda: sympy.factor(slope), 0.3) or slope, variable, low, high)


def smooth_nodes(formula: Expr, variable: Expr, low: Expr, high: Expr) -> list[PointValue]:
    """The limits at both ends of a stretch, and the stationary points between them."""
    if formula.has(sympy.nan) or formula.is_infinite:
        return [PointValue(end, -oo if formula == -oo else oo) for end in (low, high)]
    slope = formula.diff(variable)
    inside = {variable: between(low, high)}
    if not sign(slope.xreplace(inside)) and is_zero(slope):
        return [PointValue(end, formula.xreplace(inside)) for end in (low, high)]
    turns = _turns(slope, variable, low, high)
    return [
        PointValue(low, end_value(formula, variable, low, 1)),
        *(PointValue(turn, formula.xreplace({variable: turn})) for turn in turns),
        PointValue(high, end_value(formula, variable, high, -1)),
    ]


def minimise(formula: Expr, variable: Expr, within: Interval) -> Infimum[PointValue]:
    """The infimum of a formula, which counts as +∞ wherever it is undefined.

    It is global: the interval is cut at every kink and jump, and interval arithmetic isolates
    every stationary point. A minimiser may be a limit that is not attained, such as ∞.

    >>> t = sympy.Symbol("t", real=True)
    >>> found = minimise((1 + abs(t - 2)) ** 2 / t, t, Interval(sympy.S.Zero, oo))
    >>> found.value, found.points
    (1/2, [(2,)])
    """

    def at(point: Expr) -> Iterator[PointValue]:
        if not point.is_infinite and point in within:
            value = evaluate(formula, {variable: point})
            yield PointValue(point, value if is_defined(value) else oo)

    nodes = list(at(within.low))
    if not within.is_point:
        for stretch in stretches([formula], variable, within.low, within.high):
            nodes += smooth_nodes(stretch.formulas[0], variable, stretch.low, stretch.high)
            nodes += at(stretch.high)
    return among(nodes)
