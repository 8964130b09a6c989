"""The local minima of a formula that is smooth on an interval of the positive half-line.

Intervals cannot isolate the zeros of a slope with real powers at 0 or with special functions, so
the slope is sampled in ball arithmetic. `unresolved` then shows where a minimum may be missing.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import sympy
from flint import arb
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.bounds import BoundFunction, float_bounds
from lda.calculus.arithmetic.constants import to_float, to_rational
from lda.calculus.arithmetic.floats import Array, Mask
from lda.calculus.arithmetic.implicit import ImplicitFunction, Measured, is_closed
from lda.calculus.univariate.minima import (
    PointValue,
    Segment,
    end_value,
    sampled_minima,
    sampled_segment,
)
from lda.calculus.univariate.power_sums import PowerSum, inert
from lda.calculus.univariate.roots import Root, root
from lda.calculus.univariate.sampled import on_floats
from lda.calculus.univariate.solution_sets import is_defined
from lda.calculus.univariate.subdivision import open_boxes

Ends = tuple[PointValue, PointValue]
_Probe = tuple[Expr, Expr]
"""The point origin + offset, kept apart so that a tiny offset is not lost."""

_DISTANCE = sympy.Dummy("distance", positive=True)
_OCTAVES = (*range(7, 20), *range(20, 64, 4), 64, 96, 128, 192, 256, 384, 512, 768, 1024)
"""The slope is sampled at 2⁻ᵏ from each end: real powers can put a minimum that close."""
_MOST_BOXES, _MOST_ROUNDS, _MOST_MEASURED = 300, 30, 3
_MOST_TURNS, _DENSE, _MOST_LOW = 2000, 400, 16
"""For an oscillating formula: the open boxes, the further samples, and the minima refined."""
_RANKED = 1e-5
"""In a box of this relative width, a sample has nearly the height of the minimum."""
_LOW = 0.25
"""Of its minima, only those within this share of the lowest are refined."""
_FAR = 1e-9
"""Within this share of the width from a pole, intervals overflow, and floats see no minimum."""
_SHARES = (0.0613, 0.2871, 0.4871, 0.7129, 0.9387)
"""Irregular, so that no cut lands on a round number, where a minimum is likely to be."""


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


def formula_segment(
    formula: Expr, variable: Expr, ends: Ends, extra: Sequence[float] = ()
) -> Segment[PointValue]:
    """Exact for a sum of powers. Otherwise the slope is sampled, at the extra points too."""
    if formula.has(ImplicitFunction):
        return _measured_segment(formula, variable, ends)
    if powers := PowerSum.of(formula, variable):
        zeros, signs = powers.slope.signs(ends[0].at, ends[1].at)
        rising = (t for t, after in zip(zeros, signs[1:], strict=True) if after > 0)
        rises = None if signs == [0] else (signs[0] > 0, signs[-1] < 0)
        return Segment(ends, [PointValue(t, powers.at(t)) for t in rising], rises)
    separating, ceiling = _between_turns(formula, variable, ends)
    slope, probes = formula.diff(variable), list(_probes(ends, [*extra, *separating]))
    function = BallFunction([slope, formula], [variable])
    slopes, values = np.zeros((2, len(probes)))
    for i, (origin, offset, wanted) in enumerate(probes):
        with precision(bits := 64 * math.ceil(wanted / 64)):
            rise, value = function([ball(origin, bits) + ball(offset, bits)], bits)
        slopes[i], values[i] = (rise > 0) - (rise < 0), float(value)

    def refine(i: int, j: int) -> PointValue:
        zero = _zero(slope, variable, probes[i][:2], probes[j][:2])
        return PointValue(zero, formula.xreplace({variable: inert(zero, formula)}))

    if ceiling == math.inf:
        return sampled_segment(ends, slopes, sampled_minima(slopes, refine))
    lower = np.fmin(values, np.append(values[1:], math.inf))
    return sampled_segment(ends, slopes, sampled_minima(slopes, refine, lower, _MOST_LOW, ceiling))


def _between_turns(formula: Expr, variable: Expr, ends: Ends) -> tuple[list[float], float]:
    """Points that keep the low minima of an oscillating formula apart, and the height that counts
    as low. Such a formula may have minima without end, and many between two samples.
    """
    if not any(wave.has(variable) for wave in formula.atoms(sympy.sin, sympy.cos, sympy.tan)):
        return [], math.inf
    first, last, _ = _extent(ends)
    if formula.has(sympy.hyper):  # Intervals are too wide to rule anything out, so samples must do.
        function, times = BallFunction([formula], [variable]), spread(first, last, 96)
        values = np.array([float(function([arb(t)], 192)[0]) for t in times.tolist()])
        least = np.fmin.reduce(values)
        furthest = times[values <= least + abs(least)].max(initial=first)
        return spread(first, min(2 * furthest, last), _DENSE).tolist(), least + _LOW * abs(least)
    slope = formula.diff(variable)
    bound = BoundFunction([formula, slope, slope.diff(variable)], [variable])
    seen, ceiling = [spread(first, last, 16)], math.inf

    def is_open(lows: Array, highs: Array) -> Mask:
        nonlocal ceiling
        seen.append(lows)
        least = np.fmin.reduce(bound([(lows, lows)])[0][1], initial=math.inf)
        ceiling = min(ceiling, least + _LOW * abs(least))
        value, rise, bend = bound([(lows, highs)])
        # A lone minimum is still narrowed if it may be the lowest, so that the samples rank it.
        is_ranked = (bend[0] > 0) & ((value[0] > least) | (highs - lows < _RANKED * highs))
        clear = (value[0] > ceiling) | (rise[0] > 0) | (rise[1] < 0) | (bend[1] < 0) | is_ranked
        return np.asarray(~clear)

    edges = np.concatenate([[first], seen[0], [last]])
    open_boxes(edges, is_open, _MOST_TURNS, _MOST_ROUNDS, _SHARES, partial(is_far, ends))
    points = np.unique(np.concatenate(seen))
    is_low = ~(bound([(points[:-1], points[1:])])[0][0] > ceiling)
    return np.union1d(points[:-1][is_low], points[1:][is_low]).tolist(), ceiling


def _extent(ends: Ends) -> tuple[float, float, float]:
    """Both ends in floats, and the width; of a half-line, its natural scale."""
    low, high = (to_float(end.at) for end in ends)
    return low, high, (low or 1.0) if high == math.inf else to_float(ends[1].at - ends[0].at)


def _probes(ends: Ends, extra: Sequence[float]) -> Iterator[tuple[Expr, Expr, int]]:
    """Origins and offsets from left to right, each with the bits that it takes."""
    first, last, width = _extent(ends)
    units = min(width, first or width), width
    near, far = first + units[0] / 127, last - width / 127

    def near_end(end: PointValue, unit: float) -> list[tuple[Expr, Expr, int]]:
        octaves = [k for k in _OCTAVES if k <= 64 or not end.value.is_infinite]
        return [(end.at, sympy.Rational(unit) / 2**k, 64 + 3 * k) for k in octaves]

    yield from reversed(near_end(ends[0], units[0]))
    for point in np.union1d(spread(first, last, 96), extra):
        if near < point < far:
            yield sympy.S.Zero, sympy.Rational(point), 64 + 2 * max(0, int(math.log2(point / near)))
    if last < math.inf:
        yield from near_end(ends[1], -units[1])


def _zero(slope: Expr, variable: Expr, left: _Probe, right: _Probe) -> Expr:
    """Close to an end, the unknown is the distance from it, which then keeps all its digits."""
    (origin, offset), one = left, sympy.S.One
    if origin == right[0] != 0 and abs(offset) < _FAR * to_float(origin):
        side = sympy.sign(offset)
        moved = side * slope.xreplace({variable: origin + side * _DISTANCE})
        near, far = sorted((abs(offset), abs(right[1])))
        return origin + side * Root(moved, _DISTANCE, near, far, one)
    low, high = (to_rational(origin, 128) + offset for origin, offset in (left, right))
    is_plain = is_closed(slope) and not slope.has(sympy.hyper)
    is_plain = is_plain and all(
        not p.exp.is_Rational or p.exp.q <= 2 for p in slope.atoms(sympy.Pow)
    )
    return (root if is_plain else Root)(slope, variable, low, high, one)


def _measured_segment(formula: Expr, variable: Expr, ends: Ends) -> Segment[PointValue]:
    """For a function that is known only on grids, and so has no slope to solve for."""
    from scipy.optimize import minimize_scalar

    function, (low, high, width) = on_floats(formula, variable), _extent(ends)
    edges = width * 2.0 ** -np.arange(6.0, 24, 2)
    points = np.union1d(spread(low, high, 32), np.concatenate([low + edges, high - edges]))
    points = points[points < 1e12 * (low + width)]
    values = np.nan_to_num(function(points, 0), nan=math.inf, posinf=math.inf, neginf=-math.inf)
    slopes = np.where(values[1:] >= values[:-1], 1.0, -1.0)

    def refine(_: int, i: int) -> PointValue:
        a, b = points[max(i - 2, 0)], points[min(i + 2, len(points) - 1)]

        def objective(share: float, effort: int) -> float:
            return float(function([a + (b - a) * share], effort)[0])

        search = {"bounds": (0, 1), "method": "bounded", "options": {"xatol": 1e-7}}
        rough, fine = (a + (b - a) * minimize_scalar(objective, args=e, **search).x for e in (0, 1))
        value = BallFunction([formula], [variable])([arb(fine)], 64)[0]
        moved = abs(np.diff(function([rough, fine], 1))[0])
        place = Measured(fine, 2 * abs(fine - rough) + 1e-6 * fine)
        return PointValue(place, Measured(float(value), float(value.rad()) + moved))

    return sampled_segment(ends, slopes, sampled_minima(slopes, refine, values[1:], _MOST_MEASURED))


def is_far(ends: Ends, points: Array) -> bool:
    """Whether all these points lie next to an end at which the function is infinite."""
    low, high, width = _extent(ends)
    by_high = points > width / _FAR if high == math.inf else high - points < _FAR * width
    by_low = points - low < _FAR * width
    return bool(((by_low & (ends[0].value == oo)) | (by_high & (ends[1].value == oo))).all())


def unresolved(
    formula: Expr,
    variable: Expr,
    ends: Ends,
    level: Expr,
    stationary: Sequence[Expr],
    taken: Callable[[Array], Array] | None = None,
) -> Array:
    """The ends of boxes that may hide a minimum at or below the level, but for the known ones.

    The function is the formula less `taken`, which bounds from above something that never falls.
    """
    slope = formula.diff(variable)
    bends = [slope.diff(variable)] if taken is None else []
    bound = BoundFunction([formula, slope, *bends], [variable])
    first, last = float_bounds(ends[0].at)[0], float_bounds(ends[1].at)[1]
    edges = np.concatenate([[first], spread(first, last, 16), [last]])
    for end, outer, inner in ((ends[0], first, edges[1]), (ends[1], last, edges[-2])):
        if end.value == oo and outer < math.inf:  # One round costs the same for any few boxes.
            edges = np.union1d(edges, outer + (inner - outer) * np.geomspace(_FAR, 0.7, 60))
    floor, known = float_bounds(level)[1], np.array([to_float(t) for t in stationary])[:, None]

    def is_open(lows: Array, highs: Array) -> Mask:
        value, rise, *bend = bound([(lows, highs)])
        if taken is None:
            is_convex = ((lows <= known) & (known <= highs)).any(axis=0) & (bend[0][0] > 0)
            clear = (value[0] > floor) | (rise[0] > 0) | (bend[0][1] < 0) | is_convex
        else:
            clear = value[0] - taken(highs) > floor
        return np.asarray(~(clear | (rise[1] < 0)))

    return open_boxes(edges, is_open, _MOST_BOXES, _MOST_ROUNDS, _SHARES, partial(is_far, ends))
