"""The local minima of a formula that is smooth on a stretch of the positive half-line.

Unlike `minima.minimise`, this copes with real powers at 0, with special functions, and with dips
far too narrow for floats. `doubts` then checks by interval arithmetic that none was missed.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import sympy
from flint import arb
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.bounds import BoundFunction, float_bounds
from lda.calculus.arithmetic.constants import to_float, to_rational
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import Measured, Numeric, is_closed
from lda.calculus.univariate.minima import PointValue, end_value
from lda.calculus.univariate.power_sums import PowerSum, inert
from lda.calculus.univariate.roots import Root, root
from lda.calculus.univariate.sampled import on_floats
from lda.calculus.univariate.solution_sets import is_defined

_DISTANCE = sympy.Dummy("distance", positive=True)
_OCTAVES = (*range(7, 20), *range(20, 64, 4), 64, 96, 128, 192, 256, 384, 512, 768, 1024)
_MOST_BOXES, _MOST_ROUNDS = 300, 30
_TOWARDS_POLE = np.geomspace(1e-9, 0.7, 60)
_CUTS = np.array([[0.0613], [0.2871], [0.4871], [0.7129], [0.9387]])


@dataclass(frozen=True)
class Relief:
    """The minima inside a stretch, and whether the formula rises inward from each end."""

    inside: Sequence[PointValue]
    rises: tuple[bool, bool]
    is_flat: bool = False
    is_complete: bool = False
    """Whether it is proved that there are no other minima."""


def limit_at(formula: Expr, variable: Expr, end: Expr, side: int) -> Expr:
    """As `minima.end_value`, but quick where the formula plainly grows without bound."""
    powers = PowerSum.of(formula, variable)
    if powers is not None:
        return powers.at(end)
    if not end.is_infinite:
        value = formula.xreplace({variable: inert(end, formula)})
        if not value.has(oo, -oo) and is_defined(value):
            return value
    function = BallFunction([formula], [variable])
    for octaves in ((128, 512, 2048), (16, 32, 64), (3, 6, 9)):
        values = []
        for k in octaves:
            with precision(3 * k + 64):
                step = arb(2) ** -k
                point = 1 / step if end.is_infinite else ball(end, 3 * k + 64) + side * step
            values.append(function([point], 3 * k + 64)[0])
        if all(b / a > 2 for a, b in pairwise(values)):
            return oo if values[-1] > 0 else -oo
        if all(value.is_finite() for value in values):
            break
    return end_value(formula, variable, end, side)


def spread(low: float, high: float, count: int) -> Array:
    """Points inside a stretch: evenly spaced, and also geometrically if it spans many octaves."""
    if high == math.inf:
        return low + (low or 1.0) * np.geomspace(2.0**-6, 2.0**60, 2 * count)
    even = low + (high - low) * (np.arange(count) + 0.4871) / count
    if not 0 < 8 * low < high:
        return even
    return np.sort(np.concatenate([even, np.geomspace(low, high, count)[1:-1] * 1.000137]))


def relief(
    formula: Expr, variable: Expr, ends: tuple[PointValue, PointValue], extra: Sequence[float] = ()
) -> Relief:
    """Between two ends whose values are known. A search also looks at the extra points."""
    low, high = (end.at for end in ends)
    if formula.has(Numeric):
        return _sampled_relief(formula, variable, ends)
    powers = PowerSum.of(formula, variable)
    if powers is None:
        return _scanned_relief(formula, variable, ends, extra)
    turns, signs = powers.slope.signs(low, high)
    inside = [
        PointValue(t, powers.at(t)) for t, after in zip(turns, signs[1:], strict=True) if after > 0
    ]
    return Relief(inside, (signs[0] >= 0, signs[-1] <= 0), signs == [0], is_complete=True)


@dataclass(frozen=True)
class _Probe:
    """The point origin + offset, kept apart so that a tiny offset is not lost."""

    origin: Expr
    offset: Expr
    sign: int = 0


def _probes(
    ends: tuple[PointValue, PointValue], extra: Sequence[float]
) -> Iterator[tuple[Expr, Expr, int]]:
    """Origins and offsets from left to right, each with the bits that it takes."""
    low, high = (end.at for end in ends)
    first, last = to_float(low), to_float(high)
    width = (first or 1.0) if high.is_infinite else to_float(high - low)
    units = min(width, first or width), width
    near, far = first + units[0] / 127, last - width / 127

    def ladder(end: PointValue, unit: float) -> list[tuple[Expr, Expr, int]]:
        octaves = [k for k in _OCTAVES if k <= 64 or not end.value.is_infinite]
        return [(end.at, sympy.Rational(unit) / 2**k, 64 + 3 * k) for k in octaves]

    yield from reversed(ladder(ends[0], units[0]))
    for point in np.union1d(spread(first, last, 96), extra):
        if near < point < far:
            yield sympy.S.Zero, sympy.Rational(point), 64 + 2 * max(0, int(math.log2(point / near)))
    if not high.is_infinite:
        yield from ladder(ends[1], -units[1])


def _scanned_relief(
    formula: Expr, variable: Expr, ends: tuple[PointValue, PointValue], extra: Sequence[float]
) -> Relief:
    slope = formula.diff(variable)
    function, probes = BallFunction([slope], [variable]), []
    for origin, offset, wanted in _probes(ends, extra):
        bits = 64 * math.ceil(wanted / 64)
        with precision(bits):
            value = function([ball(origin, bits) + ball(offset, bits)], bits)[0]
        if value > 0 or value < 0:
            probes.append(_Probe(origin, offset, 1 if value > 0 else -1))
    if not probes:
        return Relief([], (True, True), is_flat=True)
    turns = [_turn(slope, variable, a, b) for a, b in pairwise(probes) if a.sign < 0 < b.sign]
    inside = [PointValue(t, formula.xreplace({variable: inert(t, formula)})) for t in turns]
    return Relief(inside, (probes[0].sign > 0, probes[-1].sign < 0))


def _turn(slope: Expr, variable: Expr, left: _Probe, right: _Probe) -> Expr:
    """Close to an end, the unknown is the distance from it, which then keeps all its digits."""
    origin, one = left.origin, sympy.S.One
    if origin == right.origin != 0 and abs(left.offset) < 2.0**-30 * to_float(origin):
        side = sympy.sign(left.offset)
        moved = side * slope.xreplace({variable: origin + side * _DISTANCE})
        near, far = sorted((abs(left.offset), abs(right.offset)))
        return origin + side * Root(moved, _DISTANCE, near, far, one)
    low, high = (to_rational(probe.origin, 128) + probe.offset for probe in (left, right))
    is_plain = is_closed(slope) and not slope.has(sympy.hyper)
    is_plain = is_plain and all(
        not p.exp.is_Rational or p.exp.q <= 2 for p in slope.atoms(sympy.Pow)
    )
    return (root if is_plain else Root)(slope, variable, low, high, one)


def _sampled_relief(formula: Expr, variable: Expr, ends: tuple[PointValue, PointValue]) -> Relief:
    from scipy.optimize import minimize_scalar

    function = on_floats(formula, variable)
    low, high = (to_float(end.at) for end in ends)
    width = (low or 1.0) if high == math.inf else high - low
    edges = width * 2.0 ** -np.arange(6.0, 24, 2)
    points = np.union1d(spread(low, high, 32), np.concatenate([low + edges, high - edges]))
    points = points[points < 1e12 * (low + width)]
    values = np.nan_to_num(function(points, 0), nan=math.inf, posinf=math.inf, neginf=-math.inf)
    inside = []
    dips = 1 + np.flatnonzero((values[1:-1] < values[:-2]) & (values[1:-1] <= values[2:]))
    for i in dips[np.argsort(values[dips])[:3]]:
        a, b = points[max(i - 2, 0)], points[min(i + 2, len(points) - 1)]
        search = {"bounds": (0, 1), "method": "bounded", "options": {"xatol": 1e-7}}
        rough, fine = (
            a
            + (b - a)
            * minimize_scalar(
                lambda x, e=e, a=a, b=b: function([a + (b - a) * x], e)[0], **search
            ).x
            for e in (0, 1)
        )
        value = BallFunction([formula], [variable])([arb(fine)], 64)[0]
        moved = abs(np.diff(function([rough, fine], 1))[0])
        place = Measured(fine, 2 * abs(fine - rough) + 1e-6 * fine)
        inside.append(PointValue(place, Measured(float(value), float(value.rad()) + moved)))
    return Relief(inside, (values[1] >= values[0], values[-2] >= values[-1]))


def is_far(ends: tuple[PointValue, PointValue], points: Array) -> bool:
    """Whether all these points lie hard by an end at which the function is infinite."""
    low, high = (to_float(end.at) for end in ends)
    width = (low or 1.0) if high == math.inf else high - low
    by_high = points > 1e9 * width if high == math.inf else high - points < 1e-9 * width
    by_low = points - low < 1e-9 * width
    return bool(((by_low & (ends[0].value == oo)) | (by_high & (ends[1].value == oo))).all())


def doubts(
    formula: Expr,
    variable: Expr,
    ends: tuple[PointValue, PointValue],
    level: Expr,
    turns: Sequence[Expr],
    taken: Callable[[Array], Array] | None = None,
) -> Array:
    """The ends of boxes that may hide a minimum at or below the level, other than at these turns.

    The function is the formula less `taken`, which bounds from above something that never falls.
    """
    slope = formula.diff(variable)
    bends = [slope.diff(variable)] if taken is None else []
    bound = BoundFunction([formula, slope, *bends], [variable])
    first, last = float_bounds(ends[0].at)[0], float_bounds(ends[1].at)[1]
    edges = np.concatenate([[first], spread(first, last, 16), [last]])
    for end, outer, inner in ((ends[0], first, edges[1]), (ends[1], last, edges[-2])):
        if end.value == oo and outer < math.inf:  # One round costs the same for any few boxes.
            edges = np.union1d(edges, outer + (inner - outer) * _TOWARDS_POLE)
    lows, highs, floor = edges[:-1], edges[1:], float_bounds(level)[1]
    known = np.array([to_float(turn) for turn in turns])[:, None]
    for _ in range(_MOST_ROUNDS):
        value, rise, *bend = bound([(lows, highs)])
        if taken is None:
            is_convex = ((lows <= known) & (known <= highs)).any(axis=0) & (bend[0][0] > 0)
            clear = (value[0] > floor) | (rise[0] > 0) | (bend[0][1] < 0) | is_convex
        else:
            clear = value[0] - taken(highs) > floor
        open_ = ~(clear | (rise[1] < 0))
        lows, highs = lows[open_], highs[open_]
        is_narrow = (highs - lows < 1e-13 * highs).all()
        if is_narrow or len(lows) > _MOST_BOXES or is_far(ends, np.append(lows, highs)):
            break
        with np.errstate(all="ignore"):
            cuts = np.where(highs == math.inf, lows / _CUTS[::-1], lows + _CUTS * (highs - lows))
        lows, highs = np.append(lows, cuts), np.append(cuts, highs)
    return np.append(lows, highs)
