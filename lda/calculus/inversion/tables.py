"""Finitely many weighted points in floats, and their convolution. No term is ever subtracted."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from sympy import Expr

from lda.calculus.arithmetic.constants import ZERO, to_float
from lda.calculus.arithmetic.floats import Array
from lda.calculus.inversion.nodes import EPSILON

_TIE = 2.0**-45
"""Points that agree to this share of the largest are one: rounding alone may have parted them."""
_NEGLIGIBLE = 2.0**-90
_OVERHEAD = 600
"""One step costs as much as so many points."""


class TooManyPointsError(Exception):
    """A table would take more work than is allowed."""


@dataclass
class Allowance:
    """The points that may still be formed."""

    points: float

    def spend(self, points: int) -> None:
        self.points -= points + _OVERHEAD
        if self.points < 0:
            raise TooManyPointsError


def _least_gap(points: Array) -> float:
    return float(np.diff(np.unique(points), append=math.inf).min())


@dataclass(frozen=True)
class Table:
    """The mass weight·exp(log_scale − θ·point) at each origin + point. Points rise.

    The weights sum to 1, but for a share `lost` that was left out. Each mass is within the
    relative error `rounding`. `finest` is the least gap between two values of one term.
    """

    theta: float
    origin: Expr
    points: Array
    weights: Array
    log_scale: float = 0.0
    lost: float = 0.0
    rounding: float = 0.0
    finest: float = math.inf

    @classmethod
    def unit(cls, theta: float) -> Table:
        return cls(theta, ZERO, np.zeros(1), np.ones(1))

    @classmethod
    def of(cls, theta: float, origin: Expr, points: Array, log_masses: Array) -> Table:
        heights = log_masses + theta * points
        top = float(heights.max())
        size = (np.abs(log_masses) + np.abs(heights))[heights - top > math.log(_NEGLIGIBLE)].max()
        found = cls(theta, origin, points, np.exp(heights - top), top, 0.0, EPSILON * (2 + size))
        return replace(found, finest=_least_gap(points))._tidied()

    @property
    def tie(self) -> float:
        return _TIE * float(np.abs(self.points).max())

    def _tidied(self) -> Table:
        """Sorted, merged and normalised, without the points that are negligible."""
        whole = float(self.weights.sum())
        kept = self.weights > _NEGLIGIBLE * whole
        lost = self.lost + (0 if kept.all() else _NEGLIGIBLE * len(kept))
        order = np.argsort(self.points[kept], kind="stable")
        points, weights = self.points[kept][order], self.weights[kept][order]
        starts = np.flatnonzero(np.diff(points, prepend=-math.inf) > _TIE * np.abs(points).max())
        log_scale = self.log_scale + math.log(whole)
        rounding = self.rounding + EPSILON * (4 + abs(log_scale))
        weights = np.add.reduceat(weights, starts) / whole
        merged = replace(self, points=points[starts], weights=weights, log_scale=log_scale)
        return replace(merged, lost=lost, rounding=rounding)

    def times(self, log_factor: float) -> Table:
        return replace(self, log_scale=self.log_scale + log_factor)

    def mapped(self, factor: Expr, shift: Expr) -> Table:
        scale = to_float(factor)
        order = slice(None, None, 1 if scale > 0 else -1)
        points, origin = self.points[order] * scale, self.origin * factor + shift
        moved = replace(self, origin=origin, points=points, weights=self.weights[order])
        return replace(moved, theta=self.theta / scale, finest=self.finest * abs(scale))

    def convolved(self, other: Table, allowance: Allowance) -> Table:
        allowance.spend(len(self.points) * len(other.points))
        return Table(
            self.theta,
            self.origin + other.origin,
            np.add.outer(other.points, self.points).ravel(),
            np.outer(other.weights, self.weights).ravel(),
            self.log_scale + other.log_scale,
            self.lost + other.lost,
            self.rounding + other.rounding,
            min(self.finest, other.finest),
        )._tidied()

    def power(self, count: int, allowance: Allowance) -> Table:
        """By squaring, or one factor at a time where that forms fewer points."""
        if count <= 1:
            return self if count else Table.unit(self.theta)
        found = self.power(half := count // 2, allowance)
        if len(found.points) ** 2 < half * (len(found.points) * len(self.points) + _OVERHEAD):
            found, half = found.convolved(found, allowance), 2 * half
        for _ in range(count - half):
            found = found.convolved(self, allowance)
        return found

    @staticmethod
    def added(tables: Sequence[Table], allowance: Allowance) -> Table:
        allowance.spend(sum(len(table.points) for table in tables))
        first = tables[0]
        moves = np.array([to_float(table.origin - first.origin) for table in tables])
        scales = np.array([table.log_scale for table in tables]) + first.theta * moves
        shares = np.exp(scales - scales.max())
        return Table(
            first.theta,
            first.origin,
            np.concatenate([t.points + move for t, move in zip(tables, moves, strict=True)]),
            np.concatenate([t.weights * share for t, share in zip(tables, shares, strict=True)]),
            float(scales.max()),
            max(table.lost for table in tables),
            max(table.rounding for table in tables) + EPSILON * abs(first.theta * moves).max(),
            min(*(t.finest for t in tables), _least_gap(moves)),
        )._tidied()

    def beyond(self, cuts: Array, levels: Array, power: int) -> Array:
        """log Σ (point − level)ᵖᵒʷᵉʳ·weight·exp(−θ·point) over the points above each cut."""

        def from_the_top(logarithms: Array) -> Array:
            wide = logarithms[::-1].astype(np.longdouble)
            return np.append(np.logaddexp.accumulate(wide)[::-1].astype(float), -math.inf)

        firsts = np.searchsorted(self.points, cuts, side="right")
        tails = from_the_top(np.log(self.weights) - self.theta * self.points)
        if not power:
            return tails[firsts]
        areas = np.append(from_the_top(tails[1:-1] + np.log(np.diff(self.points))), -math.inf)
        gaps = (np.append(self.points, 0)[firsts] - levels).clip(0)
        return np.asarray(np.logaddexp(areas[firsts], tails[firsts] + np.log(gaps)))
