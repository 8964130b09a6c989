"""The global infimum of a function of one variable, with every point that attains it.

A search cuts the line into segments, and finds the local minima inside each: exactly, from the
zeros of the slope, or by sampling the slope. `infimum` then joins the segments.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from typing import Generic, Protocol, TypeVar

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ascending, between, is_zero, order, sign
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.infimum import Infimum, LocalMinimum, Point
from lda.calculus.univariate.limits import value_at
from lda.calculus.univariate.solution_sets import evaluate, is_defined, stretches, tendency
from lda.calculus.univariate.zeros import zeros

_HIGHEST_ROOT = 10
"""A slope in higher roots of the variable would become a polynomial of too high a degree."""
_FALLS, _RISES = -1, 1


@dataclass(frozen=True)
class PointValue:
    """A value that a function takes at a point, or tends to there."""

    at: Expr
    value: Expr

    @property
    def point(self) -> Point:
        return (self.at,)


class OnLine(LocalMinimum, Protocol):
    @property
    def at(self) -> Expr: ...


P = TypeVar("P", bound=OnLine)


@dataclass(frozen=True)
class Segment(Generic[P]):
    """A function on an interval: its limits at both ends, and the local minima between them."""

    ends: tuple[P, P]
    inside: Sequence[P] = ()
    rises: tuple[bool, bool] | None = None
    """Whether the function rises inward from each end. None if it is constant."""


def monotone(points: Sequence[P]) -> list[Segment[P]]:
    """The segments between points in rising order, where the function is monotone on each."""
    if len(points) == 1:
        return [Segment((points[0], points[0]))]
    steps = (((a, b), order(b.value, a.value)) for a, b in pairwise(points))
    return [Segment(ends, (), (step > 0, step < 0) if step else None) for ends, step in steps]


def sampled_minima(
    slopes: Array,
    refine: Callable[[int, int], P | None],
    values: Array | None = None,
    most: int | None = None,
    ceiling: float = math.inf,
) -> list[P]:
    """The minima between the samples at which the slope turns upward. A slope of 0 is unknown.

    `refine` takes the indices of two such samples. Given the values, only the `most` lowest
    minima are refined, and above the ceiling only the very lowest.
    """
    known = np.flatnonzero(np.abs(slopes) > 0).tolist()
    brackets = [(i, j) for i, j in pairwise(known) if slopes[i] < 0 < slopes[j]]
    if values is not None:
        brackets.sort(key=lambda bracket: values[bracket[0]])
        brackets = brackets[:1] + [(i, j) for i, j in brackets[1:most] if not values[i] >= ceiling]
    refined = filter(None, (refine(*bracket) for bracket in sorted(brackets)))
    found = ascending(refined, key=lambda minimum: minimum.at)
    return found[:1] + [b for a, b in pairwise(found) if order(a.at, b.at)]


def sampled_segment(ends: tuple[P, P], slopes: Array, inside: Sequence[P]) -> Segment[P]:
    """An end that is lower than its neighbour is a minimum, even if the samples stop short."""

    def is_lower(end: P, neighbour: P) -> bool:
        return order(end.value, neighbour.value) < (0 if inside else 1)

    known, points = slopes[np.abs(slopes) > 0], [ends[0], *inside, ends[1]]
    if not len(known):
        return monotone(ends)[0]
    first = known[0] > 0 or is_lower(points[0], points[1])
    last = known[-1] < 0 or is_lower(points[-1], points[-2])
    return Segment(ends, inside, (bool(first), bool(last)))


def _course(segments: Sequence[Segment[P]]) -> Iterator[P | int]:
    """The points from left to right, and between them where the function falls or rises.

    It is +∞ outside the segments.
    """
    before: P | None = None
    for segment in segments:
        first, last = segment.ends
        if before is None or order(before.at, first.at):
            yield from (_RISES, _FALLS)
        elif jump := order(first.value, before.value):
            yield jump
        yield first
        if segment.rises:
            yield _RISES if segment.rises[0] else _FALLS
            for minimum in segment.inside:
                yield from (_FALLS, minimum, _RISES)
            yield _FALLS if segment.rises[1] else _RISES
        yield (before := last)
    yield _RISES


def infimum(segments: Sequence[Segment[P]]) -> Infimum[P]:
    """Over segments in rising order. A local minimum is a level run after a fall, before a rise."""

    def simplest(run: Sequence[P], end: P) -> P:
        """Segments that meet give their common end twice, perhaps by different formulas."""
        twins = [point for point in run if not order(point.at, end.at)]
        is_unique = all(twin.value == end.value for twin in twins)
        return twins[0] if is_unique else min(twins, key=lambda twin: twin.value.count_ops())

    groups = groupby(_course(segments), key=lambda item: isinstance(item, int))
    course = [list(group) for _, group in groups]
    lasts: dict[P, P] = {}
    for before, level, after in zip(course[::2], course[1::2], course[2::2], strict=False):
        if before[-1] == _FALLS and after[0] == _RISES:
            run = [point for point in level if not isinstance(point, int)]
            lasts[simplest(run, run[0])] = simplest(run, run[-1])
    found = Infimum.among(lasts)
    ends = [(first, lasts[first]) for first in found.minimisers]
    minimisers = {point.at: point for pair in ends for point in pair}
    return Infimum(list(minimisers.values()), found.others, [(a, b) for a, b in ends if a != b])


def end_value(formula: Expr, variable: Expr, end: Expr, side: int) -> Expr:
    """The limit of a smooth formula at an end of its stretch, which lies to that side of it."""
    if not formula.has(variable):
        return formula
    return value_at(formula, variable, end, side, tendency, is_defined)


def _stationary(slope: Expr, variable: Expr, low: Expr, high: Expr) -> list[Expr]:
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


def critical_points(formula: Expr, variable: Expr, low: Expr, high: Expr) -> list[PointValue]:
    """The limits at both ends of a stretch, and the stationary points between them."""
    if formula.has(sympy.nan) or formula.is_infinite:
        return [PointValue(end, -oo if formula == -oo else oo) for end in (low, high)]
    slope = formula.diff(variable)
    inside = {variable: between(low, high)}
    if not sign(slope.xreplace(inside)) and is_zero(slope):
        return [PointValue(end, formula.xreplace(inside)) for end in (low, high)]
    turns = _stationary(slope, variable, low, high)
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

    points = list(at(within.low))
    if not within.is_point:
        for stretch in stretches([formula], variable, within.low, within.high):
            points += critical_points(stretch.formulas[0], variable, stretch.low, stretch.high)
            points += at(stretch.high)
    return infimum(monotone(points))
