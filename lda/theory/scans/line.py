"""The local minima of the exponent of a scan of scalar increments."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.balls import ball
from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import (
    ONE,
    ZERO,
    between,
    greatest,
    least,
    order,
    simple_fraction,
    ties,
    to_float,
    to_rational,
)
from lda.calculus.arithmetic.floats import Array
from lda.calculus.arithmetic.implicit import is_closed
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.formulas.curvature import is_convex
from lda.calculus.infimum import Infimum
from lda.calculus.integration.piece import X
from lda.calculus.univariate import minima
from lda.calculus.univariate.roots import Root, root
from lda.calculus.univariate.solution_sets import evaluate, is_defined, stretches
from lda.calculus.univariate.zeros import distinct, zeros
from lda.models.core.cumulant import THETA
from lda.problems.scan import Scan
from lda.theory.scans.stops import Stop
from lda.theory.standardised import Standardised

_SHORT = 60
"""The most operations in a slope whose zeros interval arithmetic isolates in good time."""
_MOST_MINIMA = 12
_CANCELLED = 1e-9
"""A difference of floats below this share of its terms has no reliable sign."""
_EDGE = sympy.Rational(1, 10**12)


@dataclass(frozen=True)
class Span:
    """An interval of means that stop the scan, on which the time that it takes is smooth."""

    low: Expr
    high: Expr
    time: Expr
    times: tuple[Expr, Expr]
    """At its two ends."""

    def within(self, low: Expr, high: Expr) -> Span | None:
        low, high = greatest(self.low, low), least(self.high, high)
        if order(low, high) > 0 or (order(low, high) == 0 and self.low != self.high):
            return None
        return Span(low, high, self.time, (self.time_at(low), self.time_at(high)))

    def time_at(self, x: Expr) -> Expr:
        ends = dict(zip((self.low, self.high), self.times, strict=True))
        return ends[x] if x in ends else self.time.xreplace({X: x})


def _stop(x: Expr, value: Expr, theta: Expr = ZERO, time: Expr = ZERO) -> Stop:
    return Stop(value, (x,), (theta,), time)


def _crossings(formula: Expr, low: Expr, high: Expr) -> list[Expr]:
    """Its zeros. Intervals cannot bound x·log x next to 0, so such an end is kept at a distance."""
    margin = _EDGE * (1 if (high - low).is_infinite else to_rational(high - low))
    low, high = (
        end + side * margin
        if not end.is_infinite and formula.xreplace({X: end}).has(sympy.nan)
        else end
        for end, side in ((low, 1), (high, -1))
    )
    return zeros(formula, X, low, high)


def _smooth_spans(g: Expr, low: Expr, high: Expr, window: tuple[Expr, Expr]) -> Iterator[Span]:
    first, last = window
    known = {x: time for time in window for x in _crossings(g - 1 / time, low, high)}
    for ends in pairwise([low, *distinct(list(known)), high]):
        inside = g.xreplace({X: between(*ends)})
        if order(inside, 1 / first) >= 0:
            yield Span(*ends, first, (first, first))
        elif order(inside, 1 / last) >= 0:
            a, b = (
                known.get(x, last)
                if x in known or x.is_infinite
                else 1 / minima.end_value(g, X, x, side)
                for x, side in zip(ends, (1, -1), strict=True)
            )
            yield Span(*ends, 1 / g, (a, b))


def spans(problem: Scan, hull: Interval) -> list[Span]:
    """Rising. A lone point counts only if it is an atom at an end of the support."""
    first, last = problem.window

    def atom(side: int) -> list[Span]:
        end = problem.law.support.end(side)
        if problem.law.support.mass(side) == 0 or end != hull.end(side):
            return []
        g = evaluate(problem.continued, {X: end})
        if not is_defined(g) or order(g, 1 / last) < 0:
            return []
        time = first if order(g, 1 / first) >= 0 else 1 / g
        return [Span(end, end, time, (time, time))]

    found = atom(-1)
    if order(hull.low, hull.high) < 0:
        for stretch in stretches([problem.g], X, hull.low, hull.high):
            if not stretch.formulas[0].has(sympy.nan):
                found += _smooth_spans(
                    stretch.formulas[0], stretch.low, stretch.high, (first, last)
                )
        found += atom(1)
    return found


def with_late_entries(region: Sequence[Span], hull: Interval, last: Expr) -> list[Span]:
    """Where g jumps or ends, a path can stay just outside the region and enter it as the window
    closes. That matters for a moment, whose exponent falls with time where it is negative.
    """

    def entry(span: Span, side: int) -> list[Span]:
        x, time = (span.low, span.times[0]) if side < 0 else (span.high, span.times[1])
        is_joined = any(x in (other.low, other.high) for other in region if other is not span)
        is_open = not (is_joined or x.is_infinite or x in (hull.low, hull.high))
        return [Span(x, x, last, (last, last))] if is_open and time != last else []

    return [part for span in region for part in (*entry(span, -1), span, *entry(span, 1))]


class _Search:
    """τ(x) · F(x), where F = Λ*(x) + power · (θ·x − Λ(θ)) for one θ, which is convex."""

    def __init__(
        self, standard: Standardised, theta: Expr, power: Expr, known: Sequence[Stop]
    ) -> None:
        self.standard, self.law = standard, standard.law
        self.tilt, self.offset = power * theta, -power * self.law.cgf_at(theta)
        # Where the scheme holds a minimiser's own twist, the value is r·rate with no arithmetic.
        own = (stop for stop in known if stop.theta[0] == theta)
        self.covered = [replace(stop, value=(1 + power) * stop.value) for stop in own]

    @cached_property
    def free(self) -> Expr:
        """Where F is least."""
        return self.law.mean_at(-self.tilt) if self.tilt != 0 else self.law.mean

    def at(self, x: Expr, time: Expr) -> Stop:
        for point in self.covered:
            if point.at == x and ties(point.time, time):
                return point
        if x.is_infinite:
            return _stop(x, -oo if x == self.free else oo, x, time)
        if x == self.law.mean:
            return _stop(x, time * (self.tilt * x + self.offset), ZERO, time)
        if x == self.free and self.law.domain.surrounds(-self.tilt):
            return _stop(x, time * (self.offset - self.law.cgf_at(-self.tilt)), -self.tilt, time)
        rate = self.law.rate_at(x)
        value = oo if rate == oo else time * (rate + self.tilt * x + self.offset)
        return _stop(x, value, self.law.twist_at(x), time)

    def points(self, span: Span) -> Iterator[Stop]:
        if not span.time.has(X):
            yield self.at(Interval(span.low, span.high).nearest(self.free), span.time)
            return
        low, high = (self.law.mean_at(self.law.domain.end(side)) for side in (-1, 1))
        for ends, side in (((-oo, low), -1), ((low, high), 0), ((high, oo), 1)):
            if part := span.within(*ends):
                yield from self._straight(part, side) if side else self._curved(part)

    def _straight(self, span: Span, side: int) -> Iterator[Stop]:
        """Beyond the means of all twists, where Λ* is linear."""
        theta = self.law.domain.end(side)
        cost = (theta + self.tilt) * X - self.law.cgf_at(theta) + self.offset
        for point in minima.critical_points(span.time * cost, X, span.low, span.high):
            yield self.at(point.at, span.time_at(point.at))

    def _curved(self, span: Span) -> list[Stop]:
        ends = [self.at(x, time) for x, time in zip((span.low, span.high), span.times, strict=True)]
        twists = (end.theta[0] for end in ends)
        low, high = (self.law.domain.nearest(t) if t.is_infinite else t for t in twists)
        g, mean = 1 / span.time, self.law.slope
        cost = (THETA + self.tilt) * mean - self.law.cgf + self.offset
        slope = ((THETA + self.tilt) * g - cost * g.diff(X)).xreplace({X: mean})

        def point(theta: Expr) -> Stop:
            for known in self.covered:
                if ties(known.theta[0], theta):
                    return known
            x = self.law.mean_at(theta)
            time = span.time.xreplace({X: x})
            value = (theta + self.tilt) * x - self.law.cgf_at(theta) + self.offset
            return _stop(x, time * value, theta, time)

        middle = between(low, high)
        inside = [theta for theta in (between(low, middle), between(middle, high)) if theta != 0]
        if all(ties(slope.xreplace({THETA: theta})) for theta in inside):
            return self._flat(ends, point(inside[0]))
        return [ends[0], *self._inside(slope, g, low, high, point), ends[1]]

    def _flat(self, ends: list[Stop], middle: Stop) -> list[Stop]:
        """As for a likelihood-ratio scan, where g is Λ* itself."""
        value, guess = middle.value, simple_fraction(middle.value)
        if guess is not None and ties(value - guess):
            value = guess
        return [replace(end, value=value) for end in ends]

    def _inside(
        self, slope: Expr, g: Expr, low: Expr, high: Expr, point: Callable[[Expr], Stop]
    ) -> list[Stop]:
        """Where F/g is stationary between two twists; from samples, only its minima."""
        # A positive convex function over a concave one has a single local minimum.
        single = self.tilt == 0 and is_convex(-g, {X: Interval()})
        simple = is_closed(slope) and slope.count_ops() < _SHORT
        if simple and not single:
            found = attempt(lambda: zeros(slope, THETA, low, high), 0.5)
            if found is not None:
                return list(map(point, found))
        twists = self._grid(low, high)
        cgfs, (means,), _ = self.standard.jets(twists[None])
        tilted = twists + self.standard.float_twist([self.tilt])
        values, rises = self.standard.floats(g, g.diff(X) * self.law.spread)([means])
        with np.errstate(all="ignore"):
            costs = tilted * means - cgfs + to_float(self.offset + self.tilt * self.law.mean)
            slopes = tilted * values - costs * rises
            slopes[np.abs(slopes) <= _CANCELLED * np.abs(tilted * values)] = 0
            exponents = costs / values

        def refine(i: int, j: int) -> Stop | None:
            a, b = (sympy.Rational(twists[k]) / self.law.spread for k in (i, j))
            if known := [n for n in self.covered if Interval(a, b).surrounds(n.theta[0])]:
                return known[0]
            below, above = (ball(slope.xreplace({THETA: end}), 128) for end in (a, b))
            if not below < 0 < above:  # Far out in a tail, floats see minima that are not there.
                return None
            return point((root if simple else Root)(slope, THETA, a, b, ONE))

        return minima.sampled_minima(slopes, refine, exponents, _MOST_MINIMA)

    def _grid(self, low: Expr, high: Expr) -> Array:
        """Even in the middle, and ever closer to each end."""
        count = 24 if self.standard.conjugate.slow else 1000
        a, b = (to_float(end * self.law.spread) for end in (low, high))
        scale = 30 * max([1.0, *(abs(end) for end in (a, b) if np.isfinite(end))])
        width = b - a if np.isfinite(b - a) else scale * (1 if self.standard.conjugate.slow else 30)
        start = a if np.isfinite(a) else b - width if np.isfinite(b) else -width / 2
        edge = np.geomspace(1e-9, 0.5, count // 2)
        shares = [edge, 1 - edge, np.linspace(0, 1, count + 2)[1:-1]]
        return np.unique(start + width * np.concatenate(shares))


def line_infimum(
    standard: Standardised,
    region: Sequence[Span],
    thetas: Sequence[Expr] = (ZERO,),
    power: Expr = ZERO,
    known: Sequence[Stop] = (),
) -> Infimum[Stop]:
    """Each θ·x − Λ(θ) is a tangent of Λ*, so each is the highest somewhere, in the order of θ."""
    cgf, rising = standard.law.cgf_at, distinct(list(thetas))
    kinks = [-oo, *((cgf(b) - cgf(a)) / (b - a) for a, b in pairwise(rising)), oo]
    searches = [_Search(standard, theta, power, known) for theta in rising]
    points: list[Stop] = []
    for before, span in pairwise([None, *region]):
        assert span is not None
        if before and before.high != span.low:
            points.append(_stop(before.high, oo))
        for search, ends in zip(searches, pairwise(kinks), strict=True):
            if part := span.within(*ends):
                points += search.points(part)
    return minima.infimum(minima.monotone(points))
