"""A net of twists that covers the boundary of a region, as finely as one n calls for.

The twist θ that belongs to a boundary point serves a point x with a loss of
n·(Λ*(x) − θ·x + Λ(θ)) in the log-weight. Twists are added, the likeliest points first, until no
point of the boundary loses much more than its own unlikeliness pays for.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.calculus.optimize.branch import Branch
from lda.calculus.optimize.convexity import is_dominant
from lda.calculus.optimize.rays import Rays, directions
from lda.calculus.optimize.sqp import FloatMinimum

_LOSS = 1.0
_COARSE = 6.0
_FLATTENING = 0.85
"""The weights follow this power of each point's probability, since far twists serve more points."""
_SPENT = 0.4
"""The part of a point's unlikeliness that its loss may use up."""
_PLAIN = 0.02
_MOST_TWISTS = {"quadratic": 400, "closed": 120, "numeric": 24}


@dataclass(frozen=True)
class Net:
    thetas: Array
    """One scaled twist in each row, infinite in a coordinate that is pinned to an end."""
    weights: Array
    spare: float
    """The weight that is left for a component that bounds the weights everywhere else."""
    loss: float
    """The largest loss that was allowed."""
    dimension: int
    """The most coordinates in which one curved piece varies."""
    is_coarse: bool

    @classmethod
    def untwisted(cls, dimension: int) -> Net:
        return cls(np.zeros((1, dimension)), np.ones(1), 0.0, _LOSS, 0, is_coarse=False)


@dataclass(frozen=True)
class Boundary:
    """Points of one piece in columns, with their twists and their values of Λ*, lowest first."""

    branch: Branch
    points: Array
    thetas: Array
    values: Array

    def chosen(self, n: float, rate: float, loss: float, moment: float, most: int) -> list[int]:
        """The points whose twists cover all of them; it gives up after one more than the most."""
        excess = n * (self.values - rate)
        allowed = loss + (1 + _SPENT / (moment - 1)) * excess
        waiting = n * self.values - math.log(_PLAIN) > allowed
        waiting |= self.branch.slopes.any()
        waiting[0] = True
        chosen: list[int] = []
        while waiting.any() and len(chosen) <= most:
            k = int(waiting.argmax())
            chosen.append(k)
            slope = (self.thetas[:, k] + self.branch.slopes)[self.branch.free]
            tangent = self.values[k] + slope @ self.points - slope @ self.points[:, k]
            waiting &= n * (self.values - tangent) + _FLATTENING * excess[k] > allowed
            waiting[k] = False
        return chosen


def _aims(rays: Rays, minima: list[FloatMinimum], width: float) -> Array:
    """Rays in all directions, and fans of every size down to a width around each minimum."""
    size, slow = rays.dimension, rays.branch.conjugate.slow
    count = int(np.clip(24 / width, 256, 4096)) if size == 2 else min(3000, 60_000 // size)
    aims = [directions(size, 32 if slow else count)]
    fan = directions(size, 8 if size == 2 else 60)[:, -4 if slow else -100 :]
    spreads = np.geomspace(min(width / 2, 0.25), 1, 4 if slow else 14)
    for minimum in minima[: 2 if slow else 16] if size > 1 else []:
        around = rays.towards(minimum.state.x)[:, None] + np.kron(spreads, fan)
        lengths = np.linalg.norm(around, axis=0)
        aims.append(around[:, lengths > 0.01] / lengths[lengths > 0.01])
    return np.hstack(aims)


def _boundary(branch: Branch, found: list[FloatMinimum], width: float) -> Boundary:
    """A dominating point stands for its whole piece."""
    dominant = [minimum for minimum in found if is_dominant(minimum)][:1]
    minima = dominant or sorted(found, key=lambda minimum: minimum.value)
    points = np.array([m.state.x[branch.free] for m in minima]).T
    thetas = np.array([m.state.theta for m in minima]).T
    values = np.array([m.value for m in minima])
    if not dominant and (rays := Rays(branch)).dimension:
        cloud = rays.cloud(_aims(rays, minima, width))
        points, thetas = np.hstack([points, cloud.points]), np.hstack([thetas, cloud.thetas])
        values = np.concatenate([values, cloud.values])
    order = np.argsort(values, kind="stable")
    return Boundary(branch, points[:, order], thetas[:, order], values[order])


def cover(
    minima: Sequence[FloatMinimum],
    n: float,
    moment: float,
    most: int | None = None,
    gaps: bool = False,
) -> Net:
    """The net for the r-th moment, around the local minima of an exponent, lowest first. If that
    takes too many twists, the loss allowed is raised. `gaps` says that some piece has no minimum.
    """
    rate, state, conjugate = minima[0].value, minima[0].state, minima[0].branch.conjugate
    length = max(2 * rate, float(state.theta @ state.hessian @ state.theta))
    width = 1 / math.sqrt(n * length + 1e-300)
    branches = dict.fromkeys(minimum.branch for minimum in minima)
    pieces = [_boundary(b, [m for m in minima if m.branch is b], width) for b in branches]
    normal = conjugate.is_quadratic_in({i for branch in branches for i in branch.free})
    kind = "quadratic" if normal else "numeric" if conjugate.numeric else "closed"
    most, loss = max(most or _MOST_TWISTS[kind], 2 * len(pieces)), _LOSS
    while True:
        chosen = [piece.chosen(n, rate, loss, moment, most) for piece in pieces]
        if sum(map(len, chosen)) <= most:
            break
        loss *= 1.5
    parts = list(zip(pieces, chosen, strict=True))
    thetas = np.vstack([piece.branch.twists(piece.thetas[:, k]).T for piece, k in parts])
    values = np.concatenate([piece.values[k] for piece, k in parts])
    dimension = max((len(p.points) for p in pieces if len(p.values) > 1), default=0)
    spare = _PLAIN if dimension or gaps else 0.0
    weights = shares(_FLATTENING * n * (values - rate), 0.01) * (1 - spare)
    return Net(thetas, weights, spare, loss, dimension, loss > _COARSE and not normal)


def shares(excesses: Array, floor: float) -> Array:
    """Weights like exp(−excess), of which a part is spread evenly so that none is tiny."""
    chances = np.exp(excesses.min() - excesses)
    return np.asarray((1 - floor) * chances / chances.sum() + floor / len(chances))
