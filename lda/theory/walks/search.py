"""The minima of an exponent along a curved boundary, where the exponent is not a formula.

Any one μ bounds the exponent from below by a formula in t. So branch and bound needs Λ only at
points, which it takes from the spline.
"""

from __future__ import annotations

import math

import numpy as np
import sympy
from sympy import oo

from lda.calculus.arithmetic.bounds import BoundFunction
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction, Mask
from lda.calculus.arithmetic.implicit import Measured
from lda.calculus.arithmetic.interval import Interval
from lda.calculus.equations.systems import solved
from lda.calculus.univariate.bisection import bisect
from lda.calculus.univariate.minima import Segment, sampled_minima, sampled_segment
from lda.calculus.univariate.solution_sets import tendency
from lda.calculus.univariate.subdivision import cuts, open_boxes
from lda.errors import PrecisionError
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.theory.standardised import Standardised
from lda.theory.walks.exponent import MU, Exponent, Passage
from lda.theory.walks.float_exponents import exponents, standard_level, standard_shape

_MOST_BOXES, _MOST_ROUNDS, _MOST_MINIMA = 4000, 80, 16
_ROUNDING = 1e-13
_SAME = 1e-9
"""Floats that agree to this share stand for one exact number."""
_STRAYED = 0.2
"""A solution whose time moved by more than this share belongs to another minimum."""


class Search:
    """One exponent on one section of the boundary, in the standard units."""

    def __init__(self, exponent: Exponent, standard: Standardised, section: Section) -> None:
        self.exponent, self.standard, self.section = exponent, standard, section
        self.spline, self.shape = standard.spline(), standard_shape(standard, exponent.shape)
        level = standard_level(standard, section.formula)
        self._floats = FloatFunction([level, level.diff(T)], [T])
        self._bounds = BoundFunction([level, level.diff(T)], [T])
        self._ratio = BoundFunction([sympy.expand_mul(level / T, deep=False)], [T])
        self._times = Interval.closed(section.low, section.high)
        self.low, self.high = to_float(section.low), to_float(section.high)
        if math.isinf(self.high):
            self._edges = np.r_[self.low, self.low + 2.0 ** np.arange(-40, 80), math.inf]
        else:
            self._edges = np.linspace(self.low, self.high, 65)

    def _at(self, times: Array, ceiling: float = math.inf) -> tuple[Array, Array]:
        return exponents(self.spline, self.shape, times, self._floats([times])[0], ceiling)

    def _slopes(self, times: Array) -> Array:
        mu, slopes = self._at(times)[1], self._floats([times])[1]
        with np.errstate(all="ignore"):
            return np.asarray(mu * slopes - self.shape.hamiltonian(self.spline, mu))

    def _floor(self, lows: Array, highs: Array, mu: Array) -> Array:
        """Below the exponent on each box: from the boundary's range, or from its slope's."""
        ends = np.concatenate([lows, lows, highs]), np.concatenate([highs, lows, highs])
        levels, slopes = self._bounds([ends])
        whole, left, right = np.split(levels[0], 3)
        with np.errstate(all="ignore"):
            hamiltonian = self.shape.hamiltonian(self.spline, mu)
            fixed = -self.shape.value(self.spline, mu, 0.0, 0.0)

            def value(level: Array, time: Array) -> Array:
                parts = mu * level, -hamiltonian * time, -fixed
                return np.asarray(sum(parts) - _ROUNDING * sum(map(np.abs, parts)))

            least, most = (mu * slope[: len(lows)] - hamiltonian for slope in slopes)
            falls = np.where(least >= 0, 0, least * (highs - lows))
            rises = np.where(most <= 0, 0, most * (highs - lows))
            floors = [value(left, lows) + falls, value(right, highs) - rises]
            floors.append(np.minimum(value(whole, lows), value(whole, highs)))
            if np.isinf(highs).any():  # Far out, only the boundary's ratio to time is bounded.
                ratio = self._ratio([(lows, highs)])[0][0]
                grows = mu * ratio >= hamiltonian
                floors.append(np.where(grows, value(ratio * lows, lows), -math.inf))
        return np.asarray(np.fmax.reduce([*floors, np.full(len(lows), -math.inf)]))

    def _samples(self) -> Array:
        """Times that are dense wherever the exponent may be near its least value."""
        edges = self._edges[np.isfinite(self._edges)]
        seen = [edges[1:-1], edges[[0, -1]] + (edges[[1, -2]] - edges[[0, -1]]) * _SAME]
        best = math.inf

        def is_open(lows: Array, highs: Array) -> Mask:
            nonlocal best
            seen.append(cuts(lows, highs))
            values, mu = self._at(seen[-1], best)
            best = min(best, values.min())
            floors = self._floor(lows, highs, mu)
            slack = 10 * self.standard.tolerance * abs(best)
            return (floors < best + slack) & (values - floors > slack)

        open_boxes(edges, is_open, _MOST_BOXES, _MOST_ROUNDS)
        times = np.unique(np.concatenate(seen))
        return times[(self.low < times) & (times < self.high)]

    def _exact_growth(self, end: Passage, side: int) -> int | None:
        if end.at in (0, oo) or end.multiplier == oo:
            return None
        slope = self.section.slope.xreplace({T: end.at})
        if not slope.is_finite:
            slope = tendency(self.section.slope, T, end.at, side)
        return None if slope is None else self.exponent.growth(end.multiplier, slope)

    def segment(self) -> Segment[Passage]:
        """Both ends, and the local minima that are within a quarter of the least value."""
        ends = self.exponent.start(self.section), self.exponent.finish(self.section)
        times = self._samples()
        values, slopes = self._at(times)[0], np.where(self._slopes(times) > 0, 1.0, -1.0)
        for index, side in ((0, 1), (-1, -1)):
            if (growth := self._exact_growth(ends[index], side)) is not None:
                slopes[index] = growth or side
        ceiling = values.min() + abs(values.min()) / 4
        inside = sampled_minima(
            slopes, lambda i, j: self._refined(times[i], times[j]), values, _MOST_MINIMA, ceiling
        )
        return sampled_segment(ends, slopes, inside)

    def _refined(self, low: float, high: float) -> Passage | None:
        """The minimum between two times, unless it turns out to lie outside the section."""
        low = float(bisect(lambda t: ~(self._slopes(t) > 0), [low], [high], steps=20)[0][0])
        close = self.standard.tolerance**0.5
        if known := self._known(low, close):
            return known
        try:
            passage = self._solved(low, float(self._at(np.array([low]))[1][0]))
        except PrecisionError:
            passage = self._bisected(low * (1 - close), low * (1 + close))
        passage = self._known(to_float(passage.at), _SAME) or passage
        return passage if self._times.surrounds(passage.at) else None

    def _known(self, time: float, share: float) -> Passage | None:
        known = self.exponent.stationary_in(self.section)
        return next((p for p in known if math.isclose(to_float(p.at), time, rel_tol=share)), None)

    def _solved(self, time: float, twist: float) -> Passage:
        """Solve the optimality equations in t and μ, or in t alone if μ is held at an end."""
        exponent, section, shape = self.exponent, self.section, self.exponent.shape
        stationary = MU * section.slope - shape.hamiltonian(exponent.cgf, MU)
        guess, span = {T: sympy.Rational(time)}, exponent.range
        for end in (end for end in (span.low, span.high) if end in span):
            if math.isclose(self.standard.twist(end), twist, rel_tol=_SAME):
                held = end * section.slope - shape.hamiltonian(exponent.cgf, end)
                return exponent.stationary_at(solved([held], guess)[T], section)
        meets = section.formula - shape.mean(exponent.slope, MU, T)
        at = solved([stationary, meets], guess | {MU: self.standard.original(twist)})
        t, mu, level = at[T], at[MU], section.level(at[T])
        if mu not in span or not math.isclose(to_float(t), time, rel_tol=_STRAYED):
            raise PrecisionError("Newton's method left the minimum that it was to refine.")
        return Passage(t, shape.value(exponent.cgf, mu, t, level), level, mu, section)

    def _bisected(self, low: float, high: float) -> Passage:
        """A minimum too flat for Newton's method, or a Λ known to few digits: so is the result."""
        seen: list[Passage] = []

        def falls(middle: Array) -> bool:
            time = sympy.Rational(float(middle))
            seen.append(self.exponent.at(time, self.section.level(time)))
            return self.exponent.growth(seen[-1].multiplier, self.section.slope.subs(T, time)) <= 0

        low, high = map(float, bisect(falls, max(low, self.low), min(high, self.high), steps=14))
        passage, values = seen[-1], [to_float(each.value) for each in seen]
        error = max(values[-3:]) - min(values) + _ROUNDING * abs(values[-1])
        rough = Measured(1, 100 * (high - low) / high)
        value, mu = passage.value + Measured(0, error), passage.multiplier * rough
        return Passage(passage.at * rough, value, passage.level, mu, self.section)
