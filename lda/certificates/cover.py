"""Checking a cover: boxes tile the whole range of a piece, and each has its lower bound."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import sympy
from flint import arb
from numpy.typing import NDArray
from sympy import Expr

from lda.calculus.arithmetic.balls import ball, precision
from lda.calculus.arithmetic.bounds import BoundFunction, Bounds, add, float_bounds, multiply
from lda.calculus.arithmetic.floats import Array, Mask
from lda.calculus.arithmetic.implicit import is_certified
from lda.calculus.formulas.curvature import continuity, gradient
from lda.certificates.exact import BITS, finite, side
from lda.certificates.exponent import Piece
from lda.certificates.minimiser import Stationary
from lda.certificates.records import Bound, Cover, Numbers, require

MOST_AXES = 5
MOST_BOXES = 400_000
DEEPEST_TREE = 600
_BATCH = 4096
"""The boxes that are bounded at once. A whole cover could fill the memory."""

Integers = NDArray[np.int64]


def middles(lows: Array, highs: Array) -> Array:
    """Where a side is halved. One that is unbounded is cut four times as far out as it begins."""
    with np.errstate(all="ignore"):
        up, down = np.where(lows < 0, 0, 4 * lows + 1), np.where(highs > 0, 0, 4 * highs - 1)
        cut = np.where(
            highs == math.inf, up, np.where(lows == -math.inf, down, lows / 2 + highs / 2)
        )
    return np.clip(cut, lows, highs)


def halved(boxes: Bounds, axes: Integers) -> Bounds:
    """Boxes are columns. Each is replaced by its lower and its upper half along its axis."""
    lows, highs = (np.repeat(ends, 2, axis=1) for ends in boxes)
    own = np.arange(len(axes))
    highs[axes, 2 * own] = lows[axes, 2 * own + 1] = middles(
        boxes[0][axes, own], boxes[1][axes, own]
    )
    return lows, highs


def _total(terms: Bounds) -> Bounds:
    """The sum along the first axis."""
    return reduce(add, zip(*terms, strict=True))


def _outward(value: arb) -> tuple[float, float]:
    if value.is_zero() or not value.is_finite():
        return (0.0, 0.0) if value.is_zero() else (math.nan, math.nan)
    low, high = float(value.lower()), float(value.upper())
    return math.nextafter(low, -math.inf), math.nextafter(high, math.inf)


@dataclass(frozen=True)
class Enclosed:
    """Bounds on each function of a `Lagrangian`. The last axis runs over the boxes."""

    values: Bounds
    centres: Array
    at_centres: Bounds
    slopes: Bounds
    """By function and axis; unbounded where a function may not be continuous on the box."""
    offsets: Bounds
    """From the centre to the rest of the box."""


class Lagrangian:
    """For fixed duals and multipliers it is a linear combination of a few functions of the point:
    1, the rest, the levels, the durations and the constraints. Their variables are measured from
    an origin in a unit, which suits them to floats.
    """

    def __init__(self, piece: Piece, origins: Numbers, units: Numbers) -> None:
        names, self.piece = piece.variables, piece
        require(0 < len(names) <= MOST_AXES, f"a cover has from 1 to {MOST_AXES} axes")
        require(len(origins) == len(units) == len(names), "a cover has the wrong number of axes")
        self.frames = [(finite(a, {}), finite(u, {})) for a, u in zip(origins, units, strict=True)]
        require(all(side(unit) == 1 for _, unit in self.frames), "a unit is not positive")
        moved = {z: origin + unit * z for z, (origin, unit) in zip(names, self.frames, strict=True)}
        own = [piece.rest, *piece.levels.values(), *(term.duration for term in piece.terms)]
        require(
            is_certified(sympy.Tuple(*own, *(g.formula for g in piece.constraints))),
            "a formula has no proved error",
        )
        # A large constant must cancel against Λ in balls, before anything is rounded.
        parts = [f.xreplace(moved).as_independent(*names, as_Add=True) for f in own]
        self._constants = [ball(constant, BITS) for constant, _ in parts]
        functions = [
            sympy.S.One,
            *(f for _, f in parts),
            *(g.formula.xreplace(moved) for g in piece.constraints),
        ]
        conditions = [continuity(f, names) for f in functions]
        slopes = [
            slope
            for f, condition in zip(functions, conditions, strict=True)
            for slope in gradient(f * int(condition != sympy.false), names)
        ]
        self.size = len(functions)
        self._function = BoundFunction([*functions, *conditions, *slopes], names)

    def measured(self, axis: int, value: Expr) -> tuple[float, float]:
        origin, unit = self.frames[axis]
        return float_bounds(value if value.is_infinite else (value - origin) / unit)

    def whole(self) -> Bounds:
        ranges = list(enumerate(self.piece.ranges.values()))
        lows = [[self.measured(axis, held.low)[0]] for axis, held in ranges]
        return np.array(lows), np.array(
            [[self.measured(axis, held.high)[1]] for axis, held in ranges]
        )

    def around(self, at: Stationary, radii: Sequence[float]) -> Bounds:
        """A box that lies inside a neighbourhood."""
        sides = list(enumerate(zip(at.point.values(), map(sympy.Rational, radii), strict=True)))
        lows = [[self.measured(axis, z - radius)[1]] for axis, (z, radius) in sides]
        return np.array(lows), np.array(
            [[self.measured(axis, z + radius)[0]] for axis, (z, radius) in sides]
        )

    def coefficients(self, bound: Bound) -> Array:
        """Their lower and upper ends in two rows; NaN if the duals are not allowed."""
        piece = self.piece
        require(len(bound.multipliers) == len(piece.constraints), "a bound has the wrong shape")
        require(min(bound.multipliers, default=0) >= 0, "a multiplier is negative")
        own = [arb(0)] * len(self._constants)
        with precision(BITS):
            if bound.duals is not None:
                require(len(bound.duals) == len(piece.levels), "a bound has the wrong shape")
                duals = list(map(arb, bound.duals))
                own = [arb(1), *duals, *(-value for value in piece.cgfs(duals, BITS))]
            constant = sum(
                (c * k for c, k in zip(own, self._constants, strict=True) if not c.is_zero()),
                arb(0),
            )
            ends = [_outward(value) for value in (constant, *own)]
        return np.array([*ends, *((-weight, -weight) for weight in bound.multipliers)]).T

    def enclose(self, boxes: Bounds) -> Enclosed:
        (lows, highs), size = boxes, self.size
        count, nearest = lows.shape[1], np.clip(0, lows, highs)
        centres = np.where(np.isfinite(lows) & np.isfinite(highs), middles(lows, highs), nearest)
        both = zip(np.hstack([lows, centres]), np.hstack([highs, centres]), strict=True)
        low, high = (
            np.array(ends, dtype=float) for ends in zip(*self._function(list(both)), strict=True)
        )
        is_continuous = (low[size : 2 * size, :count] == 1)[:, None]
        slopes = [ends[2 * size :, :count].reshape(size, -1, count) for ends in (low, high)]
        with np.errstate(all="ignore"):
            return Enclosed(
                (low[:size, :count], high[:size, :count]),
                centres,
                (low[:size, count:], high[:size, count:]),
                (
                    np.where(is_continuous, slopes[0], -math.inf),
                    np.where(is_continuous, slopes[1], math.inf),
                ),
                add(boxes, (-centres, -centres)),
            )


def lower_bounds(enclosed: Enclosed, coefficients: Bounds) -> Array:
    """For one column of coefficients on each box: the better of the natural bound and the mean
    value form. It is NaN where neither is defined.
    """

    def combined(bounds: Bounds) -> Bounds:
        shape = (slice(None), *[None] * (bounds[0].ndim - 2))
        low, high = (ends[shape] for ends in coefficients)
        is_used = (low != 0) | (high != 0)
        terms = multiply(
            (low, high), (np.where(is_used, bounds[0], 0), np.where(is_used, bounds[1], 0))
        )
        return _total(terms)

    with np.errstate(all="ignore"):
        rise = _total(multiply(combined(enclosed.slopes), enclosed.offsets))
        return np.fmax(combined(enclosed.values)[0], add(combined(enclosed.at_centres), rise)[0])


def is_inside(boxes: Bounds, outer: Bounds) -> Mask:
    return np.asarray(((outer[0] <= boxes[0]) & (boxes[1] <= outer[1])).all(axis=0))


def _leaves(whole: Bounds, text: str) -> tuple[Bounds, Integers]:
    """The boxes that are not halved, which tile the whole, and the number that each was given."""
    words = text.split(maxsplit=MOST_BOXES)
    require(
        all(w.isascii() and w.isdigit() and len(w) < 7 for w in words),
        f"a cover is not up to {MOST_BOXES:,} numbers",
    )
    tokens, boxes, found = np.array(list(map(int, words)), dtype=np.int64), whole, []
    for _ in range(DEEPEST_TREE):
        count, axes = boxes[0].shape[1], len(boxes[0])
        own, tokens = tokens[:count], tokens[count:]
        require(len(own) == count, "the boxes do not tile the whole range")
        cut = own < axes
        found.append((boxes[0][:, ~cut], boxes[1][:, ~cut], own[~cut] - axes))
        if not cut.any():
            break
        boxes = halved((boxes[0][:, cut], boxes[1][:, cut]), own[cut])
    require(
        not cut.any() and not len(tokens), "the tree of boxes is too deep, or has boxes to spare"
    )
    lows, highs, names = (np.concatenate(part, axis=-1) for part in zip(*found, strict=True))
    return (lows, highs), names


def check_cover(piece: Piece, record: Cover, minimisers: Sequence[Stationary]) -> None:
    """The minimisers are those of the record's neighbourhoods, which are checked elsewhere."""
    lagrangian = Lagrangian(piece, record.origins, record.units)
    (lows, highs), names = _leaves(lagrangian.whole(), record.boxes)
    require(names.max() < len(minimisers) + len(record.bounds), "a box names no bound")
    for k, (at, near) in enumerate(zip(minimisers, record.neighbourhoods, strict=True)):
        own = lows[:, names == k], highs[:, names == k]
        require(
            is_inside(own, lagrangian.around(at, near.radii)).all(),
            "a box leaves its neighbourhood",
        )
    others = np.flatnonzero(names >= len(minimisers))
    if not len(others):
        return
    table = np.array([lagrangian.coefficients(bound) for bound in record.bounds])
    is_farkas = np.array([bound.duals is None for bound in record.bounds])
    is_strict = np.array([has_strict(piece, bound) for bound in record.bounds])
    for batch in np.split(others, range(_BATCH, len(others), _BATCH)):
        chosen = names[batch] - len(minimisers)
        enclosed = lagrangian.enclose((lows[:, batch], highs[:, batch]))
        floors = lower_bounds(enclosed, (table[chosen, 0].T, table[chosen, 1].T))
        is_empty = (floors > 0) | (is_strict[chosen] & (floors == 0))
        is_high = floors >= record.level if record.level is not None else False
        is_shown = np.where(is_farkas[chosen], is_empty, is_high)
        require(is_shown.all(), "a box has no lower bound that reaches the level")


def has_strict(piece: Piece, bound: Bound) -> bool:
    return any(
        w > 0 and g.strict for w, g in zip(bound.multipliers, piece.constraints, strict=True)
    )
