"""Branch and bound, which finds the minima that rays miss, and the branches that are empty.

It belongs to the search, so it stops at a tolerance, and it gives no evidence.

For any θ and any λ ≥ 0, the objective on the branch is at least
(θ + tilt)·x − K(θ) + offset − Σ λ·g(x). With g in its mean-value form, this bound is off by the
square of a box's width, so only a few boxes of each size survive around a minimiser.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields

import numpy as np

from lda.calculus.arithmetic.floats import Array, Mask
from lda.calculus.optimize.branch import Branch, Constraint
from lda.calculus.optimize.sqp import FloatMinimum

MOST_DIMENSIONS = 4
TOLERANCE = 1e-9
_ROUNDING = 1e-14
_MOST_LEVELS = 200
_MOST_RESTARTS = 12
_BUDGETS = {True: 250_000, False: 60_000}
"""How many boxes may be examined, by whether K is quadratic."""
_ARB_PRICE = 25
"""How many boxes one jet of K is worth, if it needs Arb."""


@dataclass(frozen=True)
class Boxes:
    """Boxes in columns, each with the θ of its tangent plane and the bound of its parent."""

    lows: Array
    highs: Array
    thetas: Array
    floors: Array

    def __len__(self) -> int:
        return len(self.floors)

    def __getitem__(self, chosen: Mask) -> Boxes:
        return Boxes(*(getattr(self, field.name)[..., chosen] for field in fields(self)))

    @property
    def centres(self) -> Array:
        """An unbounded side is cut ever further out."""
        lows, highs = self.lows, self.highs
        inner = np.where(np.isinf(lows), highs - 1 - np.abs(highs), lows + 1 + np.abs(lows))
        middle = lows + 0.4999 * (highs - lows)  # Off the round numbers where poles lie.
        return np.where(np.isfinite(middle), middle, np.nan_to_num(inner, nan=0.0123))

    def split(self, scales: Array) -> Boxes:
        """Each in two, across its longest side."""
        centres, columns = self.centres, np.arange(len(self))
        widths = np.minimum(
            self.highs - self.lows, 1e9 * scales / (1 + np.abs(centres) / scales) ** 0.1
        )
        axis = (widths / scales).argmax(axis=0)
        lows, highs = self.lows.copy(), self.highs.copy()
        lows[axis, columns] = highs[axis, columns] = centres[axis, columns]
        return Boxes(
            np.hstack([self.lows, lows]),
            np.hstack([highs, self.highs]),
            np.tile(self.thetas, 2),
            np.tile(self.floors, 2),
        )


@dataclass(frozen=True)
class Expansion:
    """Bounds on a constraint at the centres of boxes, and on its gradient over them."""

    value: Array
    lows: Array
    highs: Array
    holds: Mask
    """Whether it holds on the whole box."""
    fails: Mask


def _rise(lows: Array, highs: Array, below: Array, above: Array) -> Array:
    """The most that slope·(x − centre) can be, for slopes between these bounds."""
    up = np.where(highs > 0, highs * above, 0)
    down = np.where(lows < 0, -lows * below, 0)
    return np.where(np.isnan(lows + highs), np.inf, np.maximum(up, down)).sum(axis=0)  # type: ignore[no-any-return]


class BranchAndBound:
    """`improve` runs SQP from a θ, and returns every local minimum that is known after that."""

    def __init__(
        self, branch: Branch, improve: Callable[[Array | None], Sequence[FloatMinimum]]
    ) -> None:
        self.branch, self.improve = branch, improve
        self.conjugate, self.free = branch.conjugate, branch.free
        self.restarts, self.lowest = 0, math.inf
        """The least value that was met at a feasible centre."""
        self._update_ceiling(None)

    def _update_ceiling(self, theta: Array | None) -> None:
        self.minima = self.improve(theta)
        self.ceiling = min((minimum.value for minimum in self.minima), default=math.inf)
        self.tolerance = (
            TOLERANCE * (abs(self.ceiling) + abs(self.branch.level)) if self.minima else 0.0
        )

    def _first(self) -> Boxes:
        """Along one axis the tangent plane bounds one coordinate of the whole level set."""
        branch = self.branch
        ends = np.array([self.conjugate.lows[self.free], self.conjugate.highs[self.free]])
        steps = 2.0 ** np.arange(-40, 30, 1.0)
        for k, i in enumerate(self.free if branch.bounded and self.minima else []):
            for row, direction in enumerate((-1, 1)):
                thetas = np.repeat(branch.start[:, None], len(steps), axis=1)
                thetas[i] += direction * steps
                room = (
                    self.ceiling
                    + 2 * self.tolerance
                    + self.conjugate.ceiling(thetas)
                    - branch.level
                )
                slack = _ROUNDING * (abs(self.ceiling) + abs(branch.level) + np.abs(room))
                reach = np.nanmin((room + slack) / np.abs(thetas[i] - branch.start[i]))
                ends[row, k] = direction * min(direction * ends[row, k], reach + 1e-6 * abs(reach))
        return Boxes(ends[0, :, None], ends[1, :, None], branch.start[:, None], np.array([-np.inf]))

    def _whole(self, lows: Array, highs: Array) -> list[tuple[Array, Array]]:
        box = [(np.zeros(lows.shape[1]),) * 2] * self.conjugate.dimension
        for i, low, high in zip(self.free, lows, highs, strict=True):
            box[i] = low, high
        return box

    def _expansion(self, constraint: Constraint, boxes: Boxes, centres: Array) -> Expansion:
        below, above = centres - boxes.lows, boxes.highs - centres
        if constraint.is_linear:
            constant, slopes, _ = constraint.coefficients
            slopes = slopes[self.free]
            slack = _ROUNDING * (abs(constant) + np.abs(slopes) @ np.abs(centres))
            value = constant + slopes @ centres + slack
            lows, highs = (
                np.repeat((slopes + s * _ROUNDING * np.abs(slopes))[:, None], len(boxes), 1)
                for s in (-1, 1)
            )
            fails = value + _rise(lows, highs, below, above) < 0
            return Expansion(value, lows, highs, value > _rise(-highs, -lows, below, above), fails)
        both = self._whole(np.hstack([boxes.lows, centres]), np.hstack([boxes.highs, centres]))
        (least, _), (most, value) = (np.split(end, 2) for end in constraint.value_bounds(both)[0])
        lows, highs = np.zeros((2, *centres.shape))
        gradient = constraint.slope_bounds(self._whole(boxes.lows, boxes.highs))
        for i, (low, high) in zip(constraint.indices, gradient, strict=True):
            lows[self.free.index(i)], highs[self.free.index(i)] = low, high
        rise = _rise(lows, highs, below, above) * (1 + _ROUNDING)
        return Expansion(value, lows, highs, least > 0, ~(most >= 0) | (value + rise < 0))

    def _multipliers(self, slopes: Array, expansions: Sequence[Expansion]) -> Array:
        """Non-negative weights on the constraints that cancel as much of the slope as they can."""
        weights, left = np.zeros((len(expansions), slopes.shape[1])), slopes.copy()
        normals = []
        for e in expansions:
            usable = ~e.holds & np.isfinite(e.value + e.lows.sum(axis=0) + e.highs.sum(axis=0))
            normals.append(np.where(usable, (e.lows + e.highs) / 2, 0))
        for _ in range(1 if len(expansions) == 1 else 12):
            for weight, normal in zip(weights, normals, strict=True):
                change = (left * normal).sum(axis=0) / ((normal**2).sum(axis=0) + 1e-300)
                change = np.maximum(change, -weight)
                weight += change
                left -= change * normal
        return weights

    def _bound(
        self, boxes: Boxes, centres: Array, thetas: Array, expansions: Sequence[Expansion]
    ) -> Array:
        branch = self.branch
        slopes = (thetas + branch.slopes[:, None])[self.free]
        heights = self.conjugate.ceiling(thetas)
        base = (slopes * centres).sum(axis=0) - heights + branch.level
        sizes = (np.abs(thetas) + np.abs(branch.slopes)[:, None])[self.free]
        base -= _ROUNDING * (
            (sizes * np.abs(centres)).sum(axis=0) + np.abs(heights) + abs(branch.level)
        )
        below, above = centres - boxes.lows, boxes.highs - centres
        choices = [np.zeros((len(expansions), 1)), self._multipliers(slopes, expansions)]
        choices += [m.multipliers[:, None] for m in self.minima[:4] if m.branch is branch]
        best = boxes.floors
        for weights in choices:
            value, lows, highs = base, -slopes - _ROUNDING * sizes, -slopes + _ROUNDING * sizes
            for weight, e in zip(weights, expansions, strict=True):
                if weight.any():
                    value = value - np.where(weight > 0, weight * e.value, 0)
                    lows = lows + np.where(weight > 0, weight * e.lows, 0)
                    highs = highs + np.where(weight > 0, weight * e.highs, 0)
            best = np.fmax(best, value - _rise(lows, highs, below, above) * (1 + 1e-9))
        return best

    def _examined(self, boxes: Boxes) -> Boxes:
        """The boxes that may hold a point at or below the ceiling, with their new bounds."""
        centres = boxes.centres
        expansions = [self._expansion(c, boxes, centres) for c in self.branch.constraints]
        live = ~np.any([np.zeros(len(boxes), dtype=bool), *(e.fails for e in expansions)], axis=0)
        if not live.any():
            return boxes[live]
        boxes, centres = boxes[live], centres[:, live]
        expansions = [
            Expansion(*(getattr(e, f.name)[..., live] for f in fields(e))) for e in expansions
        ]
        thetas, values, is_exact = self.branch.values(centres, boxes.thetas, 4)
        floors = self._bound(boxes, centres, thetas, expansions)
        if not self.conjugate.function.is_quadratic:
            # Across the edge of the domain of K*, a gentler plane than the centre's does better.
            inherited = self._bound(boxes, centres, boxes.thetas, expansions)
            thetas = np.where(inherited > floors, boxes.thetas, thetas)
            floors = np.maximum(floors, inherited)
        margins = self.branch.margins(centres)
        feasible = np.isfinite(values) & (margins >= 0)
        lower = np.flatnonzero(feasible & (values < self.ceiling - self.tolerance))
        # A margin of exactly 0 may be rounding, at a point that only touches the branch.
        self.lowest = float(values[feasible & is_exact & (margins > 0)].min(initial=self.lowest))
        if len(lower):
            self._restart(thetas[:, lower[values[lower].argmin()]])
        return Boxes(boxes.lows, boxes.highs, thetas, floors)[
            ~(floors > self.ceiling + self.tolerance)
        ]

    def _restart(self, theta: Array) -> None:
        self.restarts += 1
        if self.restarts <= _MOST_RESTARTS:
            self._update_ceiling(theta)

    def _unexplained(self, boxes: Boxes, scales: Array) -> Boxes:
        """The boxes that lie beside none of the known minimisers."""
        tied = [m for m in self.minima if m.value <= self.ceiling + 1e3 * self.tolerance]
        gaps = (np.abs(boxes.centres - m.state.x[self.free, None]) / scales for m in tied)
        return boxes[
            np.all([np.ones(len(boxes)), *(gap.max(axis=0) > 0.01 for gap in gaps)], axis=0)
        ]

    def complete(self) -> bool:
        """Whether nothing lies below the least known minimum by more than the tolerance, and all
        that comes within it lies beside a known minimiser.
        """
        with np.errstate(all="ignore"):
            boxes = self._first()
            if (boxes.lows > boxes.highs).any():
                return True
            widths = boxes.highs - boxes.lows
            scales = np.where(np.isfinite(widths) & (widths > 0), widths, 1.0)
            function, price = self.conjugate.function, 1.0
            budget = float(_BUDGETS[function.is_quadratic])
            for _ in range(_MOST_LEVELS):
                for _ in range(6):  # A level costs much the same up to a hundred boxes.
                    boxes = boxes.split(scales) if len(boxes) < 128 else boxes
                budget -= price * len(boxes)
                if budget < 0 or self.ceiling == -math.inf or self.restarts > 3 * _MOST_RESTARTS:
                    return False
                work, count, boxes = function.work, len(boxes), self._examined(boxes)
                price = 1 + _ARB_PRICE * (function.work - work) / count
                small = ((boxes.highs - boxes.lows) / scales).max(axis=0) < 1e-3
                finished = small & (boxes.floors >= self.ceiling - self.tolerance)
                while len(unexplained := self._unexplained(boxes[finished], scales)):
                    if self.restarts >= _MOST_RESTARTS:
                        return False
                    self._restart(unexplained.thetas[:, unexplained.floors.argmin()])
                boxes = boxes[~finished]
                if not len(boxes):
                    return True
                boxes = boxes.split(scales)
        return False
