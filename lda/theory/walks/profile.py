"""A crossing at one n: Chernoff's bound on each step, and from it what to simulate."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.bounds import BoundFunction
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction, log_sum_exp
from lda.problems.boundary import Section
from lda.problems.crossing import T
from lda.problems.walks import Monitoring
from lda.theory.standardised import Standardised
from lda.theory.walks.float_exponents import standard_level

_NEGLIGIBLE = 1e-9
"""Steps are left out while their bounds add up to less than this share of the probability."""
_FURTHEST = 2.0**200
_MOST_BLOCKS, _MOST_ROUNDS, _MOST_TWISTS = 6000, 300, 512
_REACH = 10
_POWER = 3
"""Mixtures are fitted to the fourth moment, which decides whether error bars can be trusted."""


class Profile:
    """Blocks of steps, finest where a crossing is likely, in the standard units.

    `costs` is −log of Chernoff's bound at the middle step of a block. `floors` is the same for the
    whole block, by Doob's inequality, from exact values of Λ and intervals around the boundary.
    """

    def __init__(self, standard: Standardised, sections: Sequence[Section], n: Expr) -> None:
        self._standard, self._spline, self._n = standard, standard.spline(), to_float(n)
        formulas = [standard_level(standard, section.formula) for section in sections]
        self._floats = [FloatFunction([formula], [T]) for formula in formulas]
        self._bounds = [BoundFunction([formula], [T]) for formula in formulas]
        spans = [section.steps(n) for section in sections]
        self.is_endless = bool(spans) and math.isinf(spans[-1][1])
        rows = [(i, *block) for i, span in enumerate(spans) for block in _doubling(*span)]
        self._owners, self.firsts, self.lasts = np.array(rows, dtype=float).reshape(-1, 3).T
        self.is_empty = not rows
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ROUNDS if rows else 0):
                if not self._refined():
                    break

    def _assess(self) -> None:
        self.steps = np.floor((self.firsts + self.lasts) / 2)
        self.levels, self._least = np.empty((2, len(self.steps)))
        for i, (floats, bounds) in enumerate(zip(self._floats, self._bounds, strict=True)):
            mine = self._owners == i
            box = self.firsts[mine] / self._n, self.lasts[mine] / self._n
            self.levels[mine] = self._n * floats([self.steps[mine] / self._n])[0]
            self._least[mine] = self._n * bounds([box])[0][0]
        self.levels = np.nan_to_num(self.levels, nan=1e200).clip(-1e200, 1e200)
        self._least = np.nan_to_num(self._least, nan=-1e200).clip(-1e200, 1e200)

    def _chernoff(self, levels: Array, firsts: Array, lasts: Array) -> tuple[Array, Array]:
        """The exponent of the bound, and its twist: a knot of the spline, where Λ is exact."""
        spline = self._spline
        zero = np.searchsorted(spline.knots, 0.0)
        after = np.searchsorted(spline.slopes, levels / lasts)
        knots = np.clip([after - 1, after], zero, len(spline.knots) - 1)
        heights = spline.values[knots]
        costs = spline.knots[knots] * levels - np.maximum(firsts * heights, lasts * heights)
        # Of two twists that are as good, the smaller keeps the weights tamer.
        better = (costs[1] > costs[0] + 1e-3).astype(int), np.arange(len(levels))
        return np.maximum(costs[better], 0), knots[better]

    def _refined(self) -> bool:
        self._assess()
        for _ in range(_MOST_ROUNDS):
            self.costs, self._knots = self._chernoff(self.levels, self.steps, self.steps)
            self.best = float(self.costs.min())
            # The probability falls short of Chernoff's bound by about a factor √cost.
            self.limit = self.best + math.log(3 * math.sqrt(1 + self.best) / _NEGLIGIBLE)
            near = self.costs < self.limit + 5
            twists = np.maximum(self._spline.where_slope(self.levels / self.steps), 0)
            gaps = (0.02 + (self.costs - self.best) / 20) / self.steps
            # At the edge of the support the twist is infinite: stop where more gains nothing.
            outermost = self._knots == len(self._spline.knots) - 1
            wanted = near & ((twists < self._spline.knots[-1]) | outermost)
            if not self._spline.sharpen(twists[wanted], gaps[wanted]):
                break
        for _ in range(_MOST_ROUNDS):
            self.floors = self._chernoff(self._least, self.firsts, self.lasts)[0]
            slopes = (self._least / self.lasts)[(self.floors < self.limit + 5) & ~near]
            twists = self._spline.where_slope(slopes[slopes > 0])
            if not self._spline.sharpen(twists, twists * slopes[slopes > 0] / 8):
                break
        self.costs, self._knots = self._chernoff(self.levels, self.steps, self.steps)
        coarse = (self.floors < self.limit + 5) & (self.costs - self.floors > 0.3)
        coarse &= (self.firsts < self.lasts) & (self.lasts < 2.0**53)
        if not coarse.any() or len(coarse) + coarse.sum() > _MOST_BLOCKS:
            return False
        places = np.flatnonzero(coarse)
        self._owners = np.insert(self._owners, places, self._owners[places])
        self.firsts = np.insert(self.firsts, places + 1, self.steps[places] + 1)
        self.lasts = np.insert(self.lasts, places, self.steps[places])
        return True

    @property
    def log_bound(self) -> float:
        """Chernoff's, on a crossing at the likeliest step."""
        return -math.inf if self.is_empty else -self.best

    @property
    def _log_counts(self) -> Array:
        return np.asarray(np.log(self.lasts - self.firsts + 1))

    def monitoring(self, skipping: bool, at_least: float = 0, shortfall: float = 0) -> Monitoring:
        """The steps worth simulating: with `skipping` only those, and else all up to the last.

        A chain's poor start takes `shortfall` off the log of the probability, and delays crossings.
        """
        if self.is_empty:
            return Monitoring(())
        ranked = np.argsort(-self.floors, kind="stable")
        kept = np.ones(len(ranked), dtype=bool)
        limit = self.limit + shortfall
        kept[ranked[np.logaddexp.accumulate(-self.floors[ranked]) < -limit]] = False
        if self.is_endless and kept[-1]:
            last = math.ceil(20_000 + 50 * self._n)
            return Monitoring(((1, last),), None, last / 10)
        if not skipping:
            final = self.lasts[kept].max() if self.is_endless else math.inf
            kept = self.firsts <= max(final, at_least)
        left_out = float(np.logaddexp.reduce(-self.floors[~kept], initial=-math.inf))
        ranges = _joined(self.firsts[kept], self.lasts[kept])
        ranges = ranges if skipping else ((1, ranges[-1][1]),)
        likeliest = self.steps[np.argmin(self.costs)] if skipping else math.inf
        typical = sum(max(min(last, likeliest) - first, 0) for first, last in ranges)
        unlikeliness = np.maximum(self.costs - self.best - shortfall, 0)
        span = (self.steps / (1 + unlikeliness / 2))[kept].max(initial=0)
        return Monitoring(ranges, left_out, float(typical) + 4, float(span), self.log_bound)

    def _gains(self, knot: int) -> Array:
        """The log-density of a twist against the original law, at the boundary."""
        return np.asarray(
            self._spline.knots[knot] * self.levels - self._spline.values[knot] * self.steps
        )

    @property
    def likeliest(self) -> Expr:
        """The twist that is aimed at the most likely step."""
        return self._standard.original(self._spline.knots[self._knots[np.argmin(self.costs)]])

    def excess(self, gains: Array, power: int = _POWER) -> float:
        """By what log-factor these gains raise the bound on a moment above the least possible."""
        ideal = self._log_counts - (power + 1) * self.costs
        return float(
            log_sum_exp(self._log_counts - self.costs - power * gains) - log_sum_exp(ideal)
        )

    def waste(self, exponent: Callable[[Array, float], Array]) -> float:
        """The excess of a second moment, given its exponent as a function of time and accuracy."""
        near = self.costs < self.limit
        gains = self.costs.copy()
        moments = self._n * exponent(self.steps[near] / self._n, _REACH / self._n)
        gains[near] = np.clip(moments - self.costs[near], -1e9, self.costs[near])
        return self.excess(gains, power=1)

    def cover(self) -> tuple[list[Expr], list[float]]:
        """Twists, each aimed at the step that the earlier ones serve worst, and their weights."""
        near = self.costs < self.limit
        knots = [int(self._knots[np.argmin(self.costs)])]
        gains, servers = self._gains(knots[0]), np.zeros(len(near), dtype=int)
        while self.excess(np.where(near, gains, self.costs)) > 0.7 and len(knots) < _MOST_TWISTS:
            with np.errstate(all="ignore"):
                shortfall = np.log(-np.expm1(_POWER * np.minimum(gains - self.costs, 0)))
            harm = self._log_counts - self.costs - _POWER * gains + shortfall
            knots.append(int(self._knots[np.argmax(np.where(near, harm, -math.inf))]))
            fresh = self._gains(knots[-1])
            servers[fresh > gains] = len(knots) - 1
            gains = np.maximum(gains, fresh)
        terms = np.where(near, self._log_counts - self.costs - _POWER * gains, -math.inf)
        moments = np.bincount(servers, np.exp(terms - terms.max()), len(knots))
        weights = np.maximum(moments ** (1 / (_POWER + 1)), 0.01 / len(knots))
        twists = [self._standard.original(self._spline.knots[knot]) for knot in knots]
        return twists, (weights / weights.sum()).tolist()


def _doubling(first: int, last: float) -> list[tuple[float, float]]:
    blocks, start, last = [], float(first), min(last, _FURTHEST)
    while start <= last:
        blocks.append((start, min(2 * start - 1, last)))
        start *= 2
    return blocks


def _joined(firsts: Array, lasts: Array) -> tuple[tuple[int, int], ...]:
    """Ranges of steps. A short gap costs less to monitor than to jump."""
    breaks = np.flatnonzero(firsts[1:] > lasts[:-1] + 8)
    starts, ends = firsts[np.r_[0, breaks + 1]], lasts[np.r_[breaks, -1]]
    return tuple((int(a), int(b)) for a, b in zip(starts, ends, strict=True))
