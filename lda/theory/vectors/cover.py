"""The points on the boundary of a region that a mixture of twists has to cover.

At a point x, the twist θ of another point has the loss n·(Λ*(x) − θ·x + Λ(θ)).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lda.calculus.arithmetic.floats import Array, Indices
from lda.calculus.optimize.branch import Branch
from lda.calculus.optimize.convexity import is_dominant
from lda.calculus.optimize.rays import Rays, directions
from lda.calculus.optimize.sqp import FloatMinimum
from lda.theory.covering import DEFENSIVE, Cover, EventPoints, greedy_cover

_LOSS, _FLOOR = 1.0, 0.01
_SPENT = 0.4
"""The part of a point's excess that its loss may use up in the moment."""
_MOST_TWISTS = {"quadratic": 400, "closed": 120, "numeric": 24}
"""By the form of Λ, which decides what each twist costs to set up and to draw from."""


def _directions(rays: Rays, minima: list[FloatMinimum], width: float) -> Array:
    """All directions, and cones around each minimum whose angles shrink down to the width."""
    size, slow = rays.dimension, rays.branch.conjugate.slow
    count = int(np.clip(24 / width, 256, 4096)) if size == 2 else min(3000, 60_000 // size)
    found = [directions(size, 32 if slow else count)]
    offsets = directions(size, 8 if size == 2 else 60)[:, -4 if slow else -100 :]
    angles = np.geomspace(min(width / 2, 0.25), 1, 4 if slow else 14)
    for minimum in minima[: 2 if slow else 16] if size > 1 else []:
        around = rays.towards(minimum.state.x)[:, None] + np.kron(angles, offsets)
        lengths = np.linalg.norm(around, axis=0)
        found.append(around[:, lengths > 0.01] / lengths[lengths > 0.01])
    return np.hstack(found)


def _boundary(branch: Branch, found: list[FloatMinimum], width: float) -> list[Array]:
    """Points in columns, their twists and their values, lowest first.

    A dominating point stands for its whole piece.
    """
    dominant = [minimum for minimum in found if is_dominant(minimum)][:1]
    minima = dominant or sorted(found, key=lambda minimum: minimum.value)
    points = np.array([m.state.x[branch.free] for m in minima]).T
    thetas = np.array([m.state.theta for m in minima]).T
    values = np.array([m.value for m in minima])
    if not dominant and (rays := Rays(branch)).dimension:
        entries = rays.entries(_directions(rays, minima, width))
        points, thetas = np.hstack([points, entries.points]), np.hstack([thetas, entries.thetas])
        values = np.concatenate([values, entries.values])
    order = np.argsort(values, kind="stable")
    return [points[:, order], thetas[:, order], values[order]]


def boundary_cover(
    minima: Sequence[FloatMinimum],
    n: float,
    moment: float,
    most: int | None = None,
    gaps: bool = False,
) -> Cover:
    """The cover for the r-th moment, around the local minima of an exponent, lowest first.

    `gaps` says that some piece has no minimum, so that only a defensive weight can cover it.
    """
    rate, state, conjugate = minima[0].value, minima[0].state, minima[0].branch.conjugate
    length = max(2 * rate, float(state.theta @ state.hessian @ state.theta))
    width = 1 / math.sqrt(n * length + 1e-300)  # The angle of one standard deviation of the mean.

    def event_points(branch: Branch) -> EventPoints:
        points, thetas, values = _boundary(branch, [m for m in minima if m.branch is branch], width)

        def losses(k: int, rest: Indices) -> Array:
            slope = (thetas[:, k] + branch.slopes)[branch.free]
            tangent = values[k] + slope @ points[:, rest] - slope @ points[:, k]
            return np.asarray(n * (values[rest] - tangent))

        excesses = n * (values - rate)
        allowances = (1 + _SPENT / (moment - 1)) * excesses
        untwisted = math.inf if branch.slopes.any() else n * values - math.log(DEFENSIVE)
        return EventPoints(branch.twists(thetas).T, excesses, allowances, losses, untwisted)

    pieces = {branch: event_points(branch) for branch in dict.fromkeys(m.branch for m in minima)}
    dimension = max((len(b.free) for b, p in pieces.items() if len(p.thetas) > 1), default=0)
    normal = conjugate.is_quadratic_in({i for branch in pieces for i in branch.free})
    most = (
        most
        or _MOST_TWISTS["quadratic" if normal else "numeric" if conjugate.numeric else "closed"]
    )
    defensive = DEFENSIVE if dimension or gaps else 0.0
    cover = greedy_cover(list(pieces.values()), _LOSS, most, _FLOOR, defensive)
    # For a normal law, the defensive mixture makes up for a coarse cover.
    return replace(cover, dimension=dimension, is_coarse=cover.is_coarse and not normal)
