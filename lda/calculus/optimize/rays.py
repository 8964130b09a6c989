"""The boundary of a branch along a fixed set of rays from its unconstrained minimum."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.calculus.optimize.branch import Branch, whitening
from lda.calculus.univariate.bisection import bisect
from lda.errors import PrecisionError

_RUNS = (1e-12, 1e-3, 10), (2e-3, 0.1, 12), (0.11, 30, 64), (40, 1e12, 30)
_RADII = np.concatenate([np.geomspace(*run) for run in _RUNS])
"""Where each ray is tested, in standard deviations: most finely where events usually begin."""
_AXIS_STEPS = np.concatenate([np.geomspace(1e-2, 1e9, 4000), np.geomspace(1e9, 1e300, 300)])
"""Where an axis is tested, as far as floats go."""
_BISECTIONS = 22
_BATCH = 1 << 20
_PRIMES = [k for k in range(2, 1300) if all(k % j for j in range(2, math.isqrt(k) + 1))]


@functools.lru_cache(maxsize=8)
def normal_points(dimension: int, count: int) -> Array:
    """Columns that are spread like a sample of the standard normal law (Weyl's sequence)."""
    from scipy.special import ndtri

    uniform = np.outer(np.sqrt(_PRIMES[:dimension]), np.arange(1, count + 1) ** 2) % 1
    return np.asarray(ndtri(uniform.clip(1e-9, 1 - 1e-9)))


@functools.lru_cache(maxsize=64)
def directions(dimension: int, count: int) -> Array:
    """Unit columns that are spread evenly over the sphere, with the axes first."""
    axes = np.concatenate([np.eye(dimension), -np.eye(dimension)], axis=1)
    if dimension == 1:
        return axes
    if dimension == 2:
        angles = np.arange(count) * math.tau / count
        return np.concatenate(
            [axes, np.array([np.cos(angles), np.sin(angles)])[:, angles % (math.pi / 2) > 1e-9]],
            axis=1,
        )
    normal = np.concatenate([np.ones((dimension, 1)), normal_points(dimension, count // 2)], axis=1)
    normal /= np.linalg.norm(normal, axis=0)
    return np.concatenate([axes, normal, -normal], axis=1)


@dataclass(frozen=True)
class Entries:
    """Points of a branch in columns: the free coordinates, θ, the objective and the ray."""

    points: Array
    thetas: Array
    values: Array
    rays: Array


class Rays:
    def __init__(self, branch: Branch) -> None:
        self.branch = branch
        state = branch.state(branch.start)
        if state is None:
            raise PrecisionError(
                "The search has no point to start from, as the twist lies on the edge of the "
                "domain of Λ. Move the twist or the region slightly."
            )
        free, conjugate = branch.free, branch.conjugate
        self.origin = state.x[free]
        hessian = state.hessian[branch.square]
        if conjugate.has_theta_limits:  # A heavy tail has no variance to speak of.
            scales = np.minimum(1, 4 / np.sqrt(np.diag(hessian)))
            hessian = hessian * np.outer(scales, scales)
        self.frame = whitening(hessian)[0]
        self.dimension = self.frame.shape[1]
        self._rooms = self.origin - conjugate.lows[free], conjugate.highs[free] - self.origin

    def towards(self, x: Array) -> Array:
        """The direction whose ray passes through a point of all the coordinates."""
        move = x[self.branch.free] - self.origin
        room = np.where(move < 0, *self._rooms)
        unbent = np.where(np.isinf(room), move, move / np.maximum(1 - np.abs(move) / room, 1e-12))
        ray = np.linalg.lstsq(self.frame, unbent)[0]
        return np.asarray(ray / (np.linalg.norm(ray) or 1))

    def _points(self, moves: Array) -> Array:
        """Rays bend so as to near a finite end of the domain without ever passing it."""
        shape = (-1,) + (1,) * (moves.ndim - 1)
        if np.isfinite(self._rooms).any():
            room = np.where(moves < 0, *(room.reshape(shape) for room in self._rooms))
            moves = moves / (1 + np.abs(moves) / (room + 1e-300))
        return self.origin.reshape(shape) + moves

    def distances(self, moves: Array) -> Array:
        """The least multiple of each move that enters the branch; ∞ if none was seen to."""
        width = max(1, _BATCH // (len(_RADII) * self.branch.conjugate.dimension))
        inside = np.concatenate(
            [
                self.branch.margins(self._points(moves[:, k : k + width, None] * _RADII)) >= 0
                for k in range(0, moves.shape[1], width)
            ]
        )
        hit = inside.any(axis=1)
        moves, first = moves[:, hit], inside[hit].argmax(axis=1)
        near, far = np.where(first > 0, _RADII[first - 1], 0), _RADII[first]
        if hit.any():
            _, far = bisect(
                lambda radii: ~(self.branch.margins(self._points(moves * radii)) >= 0),
                near,
                far,
                _BISECTIONS,
            )
        found = np.full(len(inside), np.inf)
        found[hit] = far
        return found

    def entries(self, rays: Array, most: int | None = None) -> Entries:
        """Where the rays enter. With `most`, only so many, each nearer than its neighbours."""
        radii = self.distances(self.frame @ rays)
        rays, radii = rays[:, np.isfinite(radii)], radii[np.isfinite(radii)]
        points = self._points(self.frame @ rays * radii)
        if most is not None:
            chosen = lowest(rays, radii, most)
            rays, points = rays[:, chosen], points[:, chosen]
        starts = np.repeat(self.branch.start[:, None], points.shape[1], axis=1)
        thetas, values, done = self.branch.values(points, starts, 40)
        return Entries(points[:, done], thetas[:, done], values[done], rays[:, done])


def has_room(branch: Branch, x: Array) -> bool:
    """Whether some point near x satisfies every constraint with room to spare."""
    free = branch.free
    moves = directions(len(free), 600)[:, :, None] * np.geomspace(1e-6, 0.3, 30)
    return bool((branch.margins(x[free, None, None] + moves) > 1e-14).any())


def is_unreachable(branch: Branch, x: Array) -> bool:
    """Whether a point only meets a strict inequality that nothing near it satisfies."""
    piece = branch.piece
    is_curved = not all(constraint.is_linear for constraint in piece.constraints)
    return bool(piece.strict) and is_curved and not piece.thin and not has_room(branch, x)


def is_entered_along(branch: Branch, bases: Array, index: int, direction: int) -> bool:
    """Whether moving one coordinate, however far, takes one of these columns into the branch."""
    points = np.repeat(bases[:, :, None], len(_AXIS_STEPS), axis=2)
    points[index] += direction * _AXIS_STEPS
    with np.errstate(all="ignore"):
        return bool((branch.margins(points[branch.free]) > 0).any())


def lowest(rays: Array, values: Array, most: int) -> list[int]:
    """The rays whose values no neighbour undercuts, lowest first."""
    order = np.argsort(
        np.round(values / (np.abs(values).min(initial=np.inf) + 1e-300), 5), kind="stable"
    )[:400]
    if not len(order):
        return []
    closeness = rays[:, order].T @ rays[:, order]
    nearest = np.sort(closeness, axis=1)[:, -min(len(order), 2 * len(rays) - 1 or 1)]
    reach = np.maximum(nearest, 0.95 if len(rays) <= 3 else 0.5)
    undercut = np.tril(closeness >= reach[:, None] - 1e-9, -1).any(axis=1)
    return list(order[~undercut][:most].tolist())
