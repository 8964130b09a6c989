"""Branch and bound, which builds a cover: it halves boxes until a bound settles each."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import sympy
from flint import arb
from sympy import Expr

from lda.calculus.arithmetic.balls import BallFunction, ball, precision
from lda.calculus.arithmetic.bounds import Bounds
from lda.calculus.arithmetic.constants import ZERO
from lda.calculus.arithmetic.floats import Array
from lda.calculus.formulas.curvature import gradient
from lda.calculus.formulas.printing import notation
from lda.certificates.convexity import Curvature
from lda.certificates.cover import (
    DEEPEST_TREE,
    Enclosed,
    Integers,
    Lagrangian,
    halved,
    has_strict,
    is_inside,
    lower_bounds,
)
from lda.certificates.exact import BITS
from lda.certificates.exponent import Piece
from lda.certificates.minimiser import Stationary
from lda.certificates.newton import unknowns
from lda.certificates.records import Bound, Cover, Neighbourhood, NotShownError, require
from lda.theory.certifying.minimisers import Guess

Frames = Mapping[Expr, tuple[Expr, Expr]]
"""For each variable a rational origin and unit, in which its values of interest are of order 1."""

_FEWEST_IN_A_ROUND = 24
"""A round costs the same for any few boxes, so fewer than this are halved again at once."""
_MOST_BOXES = (0, 4000, 20_000, 80_000, 200_000, 200_000)
"""By the number of axes."""
_MOST_NEWTON_STEPS = 12
_HUGE = 1e100
"""It stands for ∞ while a bound is being chosen, so that 0 · ∞ is 0."""
_SMALLEST_RADIUS = 2.0**-22
"""Outside a smaller neighbourhood, the exponent has not risen by more than floats round."""
_ROUNDING = 1e-12
_SEEDS = (0.3, 1.5, 8.0)
"""Duals of these sizes along each axis bound the exponent far out."""


@dataclass(frozen=True)
class MissedError(NotShownError):
    """A point of the piece lies below the level."""

    guess: Guess


def _short(values: Array, digits: int = 4) -> tuple[float, ...]:
    return tuple(float(f"{value:.{digits}g}") for value in values)


def neighbourhood(at: Stationary, frames: Frames) -> Neighbourhood | None:
    """The widest that is found. The duals follow the point as the best ones do, and the multipliers
    fall away from each active constraint, which adds curvature across it.
    """
    piece, curvature, size = at.piece, Curvature(at), len(at.point)
    units = np.array([float(frames[z][1]) for z in piece.variables])
    others = [ball(value, BITS) for value in (*at.duals, *at.multipliers)]
    found = curvature.hessian([ball(z, BITS) for z in at.point.values()], others)
    hessian = np.array([list(map(float, row)) for row in found.tolist()])
    if not np.isfinite(hessian).all():
        return None
    count = sum(curvature.moving[: len(at.duals)])
    duals, cross = hessian[size : size + count, size : size + count], hessian[size:, :size]
    scales = np.sqrt(np.abs(np.diag(duals))) + 1 / _HUGE
    follow = np.linalg.solve(1e-4 * np.diag(scales**2) - duals, cross[:count])
    normals = cross[count:] * units
    across = cross[count:] / (normals**2).sum(axis=1, keepdims=True)
    weights = np.array(
        [float(weight) for weight in others[len(at.duals) :] if not weight.is_zero()]
    )
    radius = 1.0
    while radius > _SMALLEST_RADIUS:
        room = weights / (np.abs(across) @ (radius * units))
        for share in (0.9, 0.1) if len(weights) else (0,):
            slopes = np.zeros((len(others), size))
            slopes[curvature.moving] = np.vstack([follow, share * room[:, None] * across])
            rows = [_short(row) for row in slopes]
            record = Neighbourhood(
                at.record,
                _short(radius * units),
                tuple(rows[: len(at.duals)]),
                tuple(rows[len(at.duals) :]),
            )
            with suppress(NotShownError):
                curvature.check(record)
                return record
        radius /= 2
    return None


class Duals:
    """The best duals at a point, by Newton's method in balls. So any Λ will do."""

    def __init__(self, piece: Piece) -> None:
        self.piece, names = piece, unknowns(len(piece.levels))
        slopes = piece.dual_slopes(names)
        entries = [entry for slope in slopes for entry in gradient(slope, names)]
        self._function = BallFunction(
            [piece.lagrangian(names), *slopes, *entries], [*piece.variables, *names]
        )

    def _jet(self, point: Sequence[arb], duals: Array) -> Array | None:
        balls = list(map(arb, duals.tolist()))
        if not all(value.is_finite() for value in self.piece.cgfs(balls, BITS)):
            return None
        jet = np.array(list(map(float, self._function([*point, *balls], BITS))))
        return jet if np.isfinite(jet).all() else None

    def best(self, point: Sequence[arb], duals: Array, level: float) -> tuple[Array, float, bool]:
        """The duals, the value, and whether they converged. Far above the level, it stops."""
        size, jet = len(duals), self._jet(point, duals)
        if jet is None:
            return duals, -math.inf, False
        for _ in range(_MOST_NEWTON_STEPS if size else 0):
            slope, hessian = jet[1 : 1 + size], -jet[1 + size :].reshape(size, size)
            damping = 1e-9 * np.diag(hessian) + 1e-3 * slope**2 / (1 + abs(jet[0])) + 1 / _HUGE
            step = np.linalg.solve(hessian + np.diag(damping), slope)
            if self.piece.is_one_sided:
                step = np.maximum(step, -0.99 * duals)
            if slope @ step < 0.02 * abs(jet[0] - level):
                return duals, jet[0], True
            for share in 4.0 ** -np.arange(8):
                new = self._jet(point, duals + share * step)
                if new is not None and new[0] > jet[0]:
                    duals, jet = duals + share * step, new
                    break
            else:
                break
            if jet[0] > level + 30 * (1 + abs(level)):
                break
        return duals, jet[0], not size


def _widest(boxes: Bounds) -> Integers:
    """Lengths count for less far out, and so does an unbounded side, until the others are finer."""
    lows, highs = np.arcsinh(boxes[0]), np.arcsinh(boxes[1])
    start = np.abs(np.clip(0, lows, highs))
    unbounded = np.where(np.isinf(lows) & np.isinf(highs), _HUGE, 2 / (1 + start / 4))
    widths = np.where(np.isinf(highs - lows), unbounded, highs - lows)
    return np.asarray(widths.argmax(axis=0), dtype=np.int64)


class _Estimator:
    """Estimates in floats of what bounds would give on the boxes of one round."""

    def __init__(self, enclosed: Enclosed) -> None:
        def finite(bounds: Bounds) -> Array:
            """The lower ends above the upper ones."""
            ends = np.fmax(bounds[0], -_HUGE), np.fmin(bounds[1], _HUGE)
            return np.concatenate(ends).clip(-_HUGE, _HUGE)

        self._values, self._centres = finite(enclosed.values), finite(enclosed.at_centres)
        self._slopes, self._offsets = finite(enclosed.slopes), finite(enclosed.offsets)

    def __call__(self, table: Array, chosen: Integers) -> tuple[Array, Array]:
        """By bound and box: the lower bound, and the value at the centre."""
        up, down = np.maximum(table, 0), np.minimum(table, 0)
        lowest, highest = np.hstack([up, down]), np.hstack([down, up])
        centre = lowest @ self._centres[:, chosen]
        floor = centre.copy()
        for axis, (left, right) in enumerate(zip(*np.split(self._offsets, 2), strict=True)):
            slopes = self._slopes[:, axis, chosen]
            floor += np.minimum(
                lowest @ (slopes * right[chosen]), highest @ (slopes * left[chosen])
            )
        return np.maximum(lowest @ self._values[:, chosen], floor, out=floor), centre


class _Search:
    def __init__(
        self, piece: Piece, frames: Frames, level: float | None, starts: Sequence[Array]
    ) -> None:
        self.piece, self.level = piece, level
        self.origins, self.units = (
            tuple(notation(frames[z][k]) for z in piece.variables) for k in (0, 1)
        )
        self.lagrangian, self.duals = Lagrangian(piece, self.origins, self.units), Duals(piece)
        self.bounds: list[Bound] = []
        self.rows: list[Array] = []
        count = len(piece.constraints)
        for j in range(count):
            self._add(Bound(tuple(float(i == j) for i in range(count))))
        for duals in starts if level is not None else ():
            self._add(Bound((0.0,) * count, tuple(duals.tolist())))
        self.lasting = list(range(len(self.bounds)))

    def _add(self, bound: Bound) -> list[int]:
        row = self.lagrangian.coefficients(bound)
        if not np.isfinite(row).all():
            return []
        self.bounds.append(bound)
        self.rows.append(row)
        return [len(self.bounds) - 1]

    def _needed(self, entries: Sequence[int]) -> Array:
        return np.array([0.0 if self.bounds[k].duals is None else self.level for k in entries])

    def _settled(self, estimates: _Estimator, entries: Sequence[int], names: Integers) -> Array:
        """Gives each open box a bound that seems to settle it; returns the centres' values."""
        boxes = np.flatnonzero(names < 0)
        values = np.full((len(entries), len(names)), -_HUGE)
        if len(entries):
            table = np.array([self.rows[k][0] for k in entries])
            margins, values[:, boxes] = estimates(table, boxes)
            margins -= self._needed(entries)[:, None]
            is_strict = np.array(
                [
                    [self.bounds[k].duals is None and has_strict(self.piece, self.bounds[k])]
                    for k in entries
                ]
            )
            settles = (margins > 0) | (is_strict & (margins == 0))
            highest = np.where(settles, margins, -np.inf).argmax(axis=0)
            names[boxes] = np.where(settles.any(axis=0), np.array(entries)[highest], -1)
        return values

    def _new_bounds(self, enclosed: Enclosed, box: int, start: Sequence[float]) -> list[int]:
        """The best duals at a box's centre, alone and with the multipliers that flatten them."""
        count = len(self.piece.constraints)
        centre = enclosed.centres[:, box].tolist()
        with precision(BITS):
            point = [
                ball(a, BITS) + ball(u, BITS) * y
                for (a, u), y in zip(self.lagrangian.frames, centre, strict=True)
            ]
        assert self.level is not None
        duals, value, has_converged = self.duals.best(point, np.array(start), self.level)
        heights = enclosed.at_centres[0][self.lagrangian.size - count :, box]
        if (
            has_converged
            and (heights >= 0).all()
            and value < self.level - _ROUNDING * abs(self.level) - 0.02 * abs(value - self.level)
        ):
            raise MissedError(self._guess(centre, duals))
        alone = self._add(Bound((0.0,) * count, self._rounded(duals, value)))
        near = np.flatnonzero(enclosed.values[0][self.lagrangian.size - count :, box] < 0)
        with np.errstate(all="ignore"):
            slopes = (enclosed.slopes[0][..., box] + enclosed.slopes[1][..., box]) / 2
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0).clip(-_HUGE, _HUGE)
        if not (alone and len(near)):
            return alone
        weights, normals = np.zeros(count), slopes[self.lagrangian.size - count :]
        weights[near] = np.linalg.lstsq(normals[near].T, self.rows[-1][0] @ slopes)[0].clip(
            0, _HUGE
        )
        return alone + (
            self._add(Bound(_short(weights, 6), self.bounds[-1].duals)) if weights.any() else []
        )

    def _rounded(self, duals: Array, value: float) -> tuple[float, ...]:
        """To no more digits than the margin above the level calls for."""
        assert self.level is not None
        closeness = (abs(value - self.level) + 1 / _HUGE) / (
            abs(value) + abs(self.level) + 1 / _HUGE
        )
        return _short(duals, 5 + max(0, round(-math.log10(closeness) / 2)) if closeness > 0 else 5)

    def _guess(self, centre: Sequence[float], duals: Array) -> Guess:
        piece = self.piece
        frames = zip(piece.variables, self.lagrangian.frames, centre, strict=True)
        point = {z: origin + unit * sympy.Rational(y) for z, (origin, unit), y in frames}
        shift = piece.terms[-1].shift if piece.terms else ()
        given = {
            **dict(zip(piece.levels, map(sympy.Rational, duals.tolist()), strict=True)),
            **piece.infinite_duals,
        }
        return Guess(
            {**piece.pinned, **point}, tuple(given.get(i, ZERO) - s for i, s in enumerate(shift))
        )

    def round(self, boxes: Bounds, recent: Sequence[int]) -> Integers:
        """The bound of each box, or −1."""
        enclosed, names = self.lagrangian.enclose(boxes), np.full(boxes[0].shape[1], -1)
        entries = list(dict.fromkeys([*recent, *self.lasting]))
        estimates = _Estimator(enclosed)
        values = self._settled(estimates, entries, names)
        priced = [
            place
            for place, k in enumerate(entries)
            if self.bounds[k].duals is not None and not any(self.bounds[k].multipliers)
        ]
        waiting = np.argsort(values[priced].max(axis=0)).tolist() if priced else []
        failures = 0
        for box in (box for box in waiting if names[box] < 0):
            start = self.bounds[entries[priced[int(values[priced, box].argmax())]]].duals
            self._settled(estimates, self._new_bounds(enclosed, box, start or ()), names)
            failures += names[box] < 0
            if failures > 1 + len(names) // 100 + (names >= len(self.lasting)).sum() // 200:
                break
        return self._confirmed(enclosed, names)

    def _confirmed(self, enclosed: Enclosed, names: Integers) -> Integers:
        """Outward rounding may undo a bound that only just held."""
        if names.max() < 0:
            return names
        distinct, places = np.unique(names.clip(0), return_inverse=True)
        table = np.array([self.rows[k] for k in distinct])[places]
        margins = (
            lower_bounds(enclosed, (table[:, 0].T, table[:, 1].T))
            - self._needed(distinct.tolist())[places]
        )
        may_tie = np.array(
            [
                self.bounds[k].duals is not None or has_strict(self.piece, self.bounds[k])
                for k in distinct
            ]
        )
        return np.where((margins > 0) | ((margins == 0) & may_tie[places]), names, -1)


def _starts(piece: Piece, frames: Frames, minimisers: Sequence[Stationary]) -> list[Array]:
    shift = np.array([float(ball(piece.terms[-1].shift[i], 64)) for i in piece.levels])
    units = {z: unit for z, (_, unit) in frames.items()}
    sizes = [abs(float(ball(level.xreplace(units), 64))) for level in piece.levels.values()]
    steps = np.diag([1 / size if 0 < size < math.inf else 1.0 for size in sizes])
    centres = [shift + 1e-6 * np.diag(steps), np.zeros(len(shift))]
    seeds = [
        c + way * size * step
        for c in centres
        for step in steps
        for way in (1, -1)
        for size in _SEEDS
    ]
    own = [np.array([float(ball(dual, 64)) for dual in at.duals]) for at in minimisers]
    return (
        [*own, *centres, *(np.array(_short(seed)) for seed in seeds)] if len(shift) else centres[:1]
    )


def cover(
    piece: Piece, frames: Frames, level: float | None, minimisers: Sequence[Stationary]
) -> Cover:
    """It raises `MissedError` on meeting a point below the level."""
    search = _Search(piece, frames, level, _starts(piece, frames, minimisers))
    pairs = [(at, neighbourhood(at, frames)) for at in minimisers]
    nearby = [(near, search.lagrangian.around(at, near.radii)) for at, near in pairs if near]
    is_short = any(near is None and not ball(at.value, BITS) > (level or 0) for at, near in pairs)
    require(not is_short, "the exponent is too flat at a minimiser")
    boxes, axes, tokens = search.lagrangian.whole(), len(piece.ranges), []
    recent: list[int] = []
    for depth in range(DEEPEST_TREE):
        names = np.full(boxes[0].shape[1], -1)
        for k, (_, box) in enumerate(nearby):
            names[is_inside(boxes, box)] = k
        rest = np.flatnonzero(names < 0)
        if len(rest) >= _FEWEST_IN_A_ROUND or (len(rest) and depth == 0):
            known = len(search.bounds)
            found = search.round((boxes[0][:, rest], boxes[1][:, rest]), recent)
            names[rest] = np.where(found < 0, -1, found + len(nearby))
            recent = [*np.unique(found[found >= 0]).tolist(), *range(known, len(search.bounds))]
        widest, cut = _widest(boxes), names < 0
        tokens.append(np.where(cut, widest, names + axes))
        if not cut.any():
            return _written(search, np.concatenate(tokens), [near for near, _ in nearby])
        require(sum(map(len, tokens)) < _MOST_BOXES[axes], "a cover would need too many boxes")
        boxes = halved((boxes[0][:, cut], boxes[1][:, cut]), widest[cut])
    raise NotShownError("a cover would need boxes that are too small or too far out")


def _written(search: _Search, tokens: Integers, nearby: Sequence[Neighbourhood]) -> Cover:
    """With only the bounds that some box uses."""
    first = len(search.piece.ranges) + len(nearby)
    used, places = np.unique(tokens[tokens >= first], return_inverse=True)
    tokens[tokens >= first] = places + first
    bounds = tuple(search.bounds[k - first] for k in used.tolist())
    level = search.level if any(bound.duals is not None for bound in bounds) else None
    return Cover(
        " ".join(map(str, tokens.tolist())),
        search.origins,
        search.units,
        bounds,
        level,
        tuple(nearby),
    )
