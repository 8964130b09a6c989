"""The minima of an exponent along a curved boundary, where the exponent is not a formula.

Any one μ bounds the exponent from below by a formula in t. So branch and bound needs Λ only at
points: first from the sketch, to find the minima, and then enclosed, to rule out all other times.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import sympy
from sympy import Expr, oo

from lda.calculus.arithmetic.bounds import BoundFunction
from lda.calculus.arithmetic.constants import ascending, order, to_float, to_rational
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import Measured, is_certified
from lda.calculus.equations.systems import solved
from lda.calculus.univariate.solution_sets import tendency
from lda.errors import PrecisionError
from lda.models.core.cumulant import THETA
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.theory.standardised import Standardised
from lda.theory.walks.exponent import MU, Exponent, Passage
from lda.theory.walks.float_exponents import exponents, standard_level, standard_shape

_MOST_BOXES, _MOST_ROUNDS, _MOST_DIPS = 4000, 80, 16
_ROUNDING = 1e-13


def _middles(lows: Array, highs: Array) -> Array:
    """In the logarithm, where the ends are orders of magnitude apart."""
    with np.errstate(all="ignore"):
        far = np.where(lows > 0, np.sqrt(lows) * np.sqrt(highs), highs / 16)
        middles = np.where(highs > 16 * lows, far, (lows + highs) / 2)
    return np.where(np.isinf(highs), 16 * lows, middles)


class Search:
    def __init__(self, exponent: Exponent, standard: Standardised, section: Section) -> None:
        self.exponent, self.standard, self.section = exponent, standard, section
        self.sketch, self.shape = standard.spline(), standard_shape(standard, exponent.shape)
        level = standard_level(standard, section.formula)
        self._floats = FloatFunction([level, level.diff(T)], [T])
        self._bounds = BoundFunction([level, level.diff(T)], [T])
        self._ratio = BoundFunction([sympy.expand_mul(level / T, deep=False)], [T])
        self.low, self.high = to_float(section.low), to_float(section.high)
        if math.isinf(self.high):
            self._edges = np.r_[self.low, self.low + 2.0 ** np.arange(-40, 80), math.inf]
        else:
            self._edges = np.linspace(self.low, self.high, 65)

    def _at(self, times: Array, ceiling: float = math.inf) -> tuple[Array, Array]:
        return exponents(self.sketch, self.shape, times, self._floats([times])[0], ceiling)

    def _slopes(self, times: Array) -> Array:
        mu = self._at(times)[1]
        with np.errstate(all="ignore"):
            return np.asarray(
                mu * self._floats([times])[1] - self.shape.hamiltonian(self.sketch, mu)
            )

    def _floor(self, lows: Array, highs: Array, mu: Array, cgf: Callable[[Array], Array]) -> Array:
        """Below the exponent on each box: from the boundary's range, or from its slope's."""
        ends = np.concatenate([lows, lows, highs]), np.concatenate([highs, lows, highs])
        levels, slopes = self._bounds([ends])
        whole, left, right = np.split(levels[0], 3)
        with np.errstate(all="ignore"):
            price = self.shape.hamiltonian(cgf, mu)
            fixed = -self.shape.value(cgf, mu, 0.0, 0.0)

            def value(level: Array, time: Array) -> Array:
                parts = mu * level, -price * time, -fixed
                return np.asarray(sum(parts) - _ROUNDING * sum(map(np.abs, parts)))

            least, most = (mu * slope[: len(lows)] - price for slope in slopes)
            falls = np.where(least >= 0, 0, least * (highs - lows))
            rises = np.where(most <= 0, 0, most * (highs - lows))
            floors = [
                value(left, lows) + falls,
                value(right, highs) - rises,
            ]
            floors.append(np.minimum(value(whole, lows), value(whole, highs)))
            if np.isinf(highs).any():  # Far out, only the boundary's ratio to time is bounded.
                ratio = self._ratio([(lows, highs)])[0][0]
                floors.append(np.where(mu * ratio >= price, value(ratio * lows, lows), -math.inf))
        return np.asarray(np.fmax.reduce([*floors, np.full(len(lows), -math.inf)]))

    def _samples(self) -> Array:
        """Times that are dense wherever the exponent may be near its least value."""
        edges = self._edges[np.isfinite(self._edges)]
        lows, highs, best = edges[:-1], edges[1:], math.inf
        seen = [edges[1:-1], edges[[0, -1]] + (edges[[1, -2]] - edges[[0, -1]]) * 1e-9]
        for _ in range(_MOST_ROUNDS):
            middles = _middles(lows, highs)
            values, mu = self._at(middles, best)
            best = min(best, values.min())
            seen.append(middles)
            floors = self._floor(lows, highs, mu, self.sketch)
            slack = 10 * self.standard.tolerance * abs(best)
            split = (floors < best + slack) & (values - floors > slack) & (lows < middles)
            if not 0 < split.sum() < _MOST_BOXES:
                break
            lows, highs = np.r_[lows[split], middles[split]], np.r_[middles[split], highs[split]]
        times = np.unique(np.concatenate(seen))
        return times[(self.low < times) & (times < self.high)]

    def _exact_growth(self, end: Passage, side: int) -> int | None:
        if end.at in (0, oo) or end.multiplier == oo:
            return None
        slope = self.section.slope.xreplace({T: end.at})
        if not slope.is_finite:
            slope = tendency(self.section.slope, T, end.at, side)
        return None if slope is None else self.exponent.growth(end.multiplier, slope)

    def passages(self) -> list[Passage]:
        """Both ends and the lowest dips, with a mark at +∞ for each hump between them."""
        first, last = self.exponent.start(self.section), self.exponent.finish(self.section)
        times = self._samples()
        values, rising = self._at(times)[0], self._slopes(times) > 0
        for end, side, index in ((first, 1, 0), (last, -1, -1)):
            growth = self._exact_growth(end, side)
            if growth is not None:
                rising[index] = growth > 0 or (growth == 0 and side > 0)
        dips = sorted(np.flatnonzero(~rising[:-1] & rising[1:]).tolist(), key=lambda i: values[i])
        least = values.min()
        near = [i for i in dips[:_MOST_DIPS] if i == dips[0] or values[i] < least + abs(least) / 4]
        found: list[Passage] = []
        for dip in filter(None, (self._dip(times[i], times[i + 1]) for i in near)):
            if not any(
                math.isclose(to_float(dip.at), to_float(f.at), rel_tol=1e-12) for f in found
            ):
                found.append(dip)
        hump = Passage(oo, oo)
        inner = [t for dip in ascending(found, key=lambda t: t.at) for t in (hump, dip)] + [hump]
        # An end from which the exponent falls is no local minimum, so no hump stands beside it.
        return [first, *inner[int(not rising[0]) : len(inner) - int(rising[-1])], last]

    def _dip(self, low: float, high: float) -> Passage | None:
        for _ in range(4):
            times = np.linspace(low, high, 33)
            i = int(np.clip(np.argmax(np.r_[self._slopes(times) > 0, True]), 1, 32))
            low, high = times[i - 1], times[i]
        known = {to_float(t.at): t for t in self.exponent.stationary_in(self.section)}
        close = self.standard.tolerance**0.5
        for time, passage in known.items():
            if math.isclose(time, low, rel_tol=close):
                return passage
        try:
            passage = self._polished(low, float(self._at(np.array([low]))[1][0]))
        except PrecisionError:
            passage = self._bisected(low * (1 - close), low * (1 + close))
        for time, same in known.items():
            if math.isclose(time, to_float(passage.at), rel_tol=1e-9):
                return same
        inside = order(self.section.low, passage.at) < 0 < order(self.section.high, passage.at)
        return passage if inside else None

    def _polished(self, time: float, twist: float) -> Passage:
        exponent, section = self.exponent, self.section
        shape, mu = exponent.shape, self.standard.original(twist)
        ends = (end for end in (exponent.range.low, exponent.range.high) if end in exponent.range)
        held = [e for e in ends if math.isclose(self.standard.twist(e), twist, rel_tol=1e-9)]
        if held:
            slope = held[0] * section.slope - shape.hamiltonian(exponent.cgf, held[0])
            return exponent.turn(solved([slope], {T: sympy.Rational(time)})[T], section)
        equations = [
            MU * section.slope - shape.hamiltonian(exponent.cgf, MU),
            section.formula - shape.mean(exponent.slope, MU, T),
        ]
        at = solved(equations, {T: sympy.Rational(time), MU: mu})
        if at[MU] not in exponent.range or not math.isclose(to_float(at[T]), time, rel_tol=0.2):
            raise PrecisionError("Newton's method left the minimum that it was to refine.")
        level = section.level(at[T])
        return Passage(
            at[T], shape.value(exponent.cgf, at[MU], at[T], level), level, at[MU], section
        )

    def _bisected(self, low: float, high: float) -> Passage:
        """A minimum too flat for Newton's method, or a Λ known to few digits: so is the result."""
        low, high = max(low, self.low), min(high, self.high)
        values = []
        for _ in range(14):
            time = sympy.Rational((low + high) / 2)
            passage = self.exponent.at(time, self.section.level(time))
            values.append(to_float(passage.value))
            rising = self.exponent.growth(passage.multiplier, self.section.slope.subs(T, time)) > 0
            low, high = (low, float(time)) if rising else (float(time), high)
        error = max(values[-3:]) - min(values) + _ROUNDING * abs(values[-1])
        blur = Measured(1, 100 * (high - low) / high)
        value, mu = passage.value + Measured(0, error), passage.multiplier * blur
        return replace(passage, at=time * blur, value=value, multiplier=mu, section=self.section)

    def _basin(self, passage: Passage) -> tuple[float, float] | None:
        """Times around a minimum at which a formula below the exponent stays above that minimum."""
        exponent, time, mu = self.exponent, passage.at, passage.multiplier
        if time.is_infinite or mu not in exponent.range:
            return None
        objective, centre, turning = exponent.objective(self.section.formula), to_float(time), 0
        radii = (centre or self._edges[1]) * 2.0 ** -np.arange(1, 24)
        if passage.section and exponent.range.surrounds(mu):
            bend = -objective.diff(MU, T) / objective.diff(MU, 2)
            turning = to_rational(bend.xreplace({MU: mu, T: time}), 40)
            room = min(to_float(mu - exponent.range.low), to_float(exponent.range.high - mu))
            radii = radii[radii * abs(float(turning)) < room / 2]
        below = exponent.shape.value(
            exponent.cgf, mu + turning * (T - time), T, self.section.formula
        )
        lows, highs = np.maximum(centre - radii, self.low), np.minimum(centre + radii, self.high)
        inward = 1 if order(time, self.section.low) == 0 else -1
        test = below.diff(T, 2) if passage.section else inward * below.diff(T)
        proved = np.flatnonzero(BoundFunction([test], [T])([(lows, highs)])[0][0] >= 0)
        return (lows[proved[0]], highs[proved[0]]) if len(proved) else None

    def encloses(self, floor: Expr, lowest: Sequence[Passage]) -> bool:
        """Whether intervals prove the exponent to be above the floor, but at these passages."""
        if not is_certified(self.standard.cgf):
            return False
        own = (
            t
            for t in lowest
            if order(self.section.low, t.at) <= 0 <= order(self.section.high, t.at)
        )
        basins = list(filter(None, map(self._basin, own)))
        enclosed = BoundFunction([self.standard.cgf], [THETA])

        def cgf(z: Array) -> Array:
            return np.where(z == 0, 0.0, enclosed([(z, z)])[0][1])

        edges, target = np.unique(np.r_[self._edges, np.ravel(basins)]), to_float(floor)
        lows, highs = edges[:-1], edges[1:]
        for _ in range(_MOST_ROUNDS):
            middles = _middles(lows, highs)
            mu = self._at(np.where(np.isinf(highs), lows, middles), target)[1]
            split = ~(self._floor(lows, highs, mu, cgf) > target + _ROUNDING * abs(target))
            for low, high in basins:
                split &= (lows < low) | (highs > high)
            if not 0 < split.sum() < _MOST_BOXES:
                return not split.any()
            lows, highs = np.r_[lows[split], middles[split]], np.r_[middles[split], highs[split]]
        return False
