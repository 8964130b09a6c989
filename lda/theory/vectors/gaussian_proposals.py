"""Gaussian proposals, each fitted to one piece of a region at one n.

A twist moves the sum but keeps its spread, so it seldom hits a needle, a sharp corner or a convex
piece in many dimensions. A proposal also takes the piece's shape: it is tilted by the curved
constraints and truncated by the linear ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.optimize.branch import Branch, whitening
from lda.calculus.optimize.chernoff import Quadrics, best_tilt, tilted
from lda.calculus.optimize.rays import normal_points
from lda.calculus.optimize.sqp import FloatMinimum
from lda.models.proposals.vector_normal import Component, Shifted, Truncated

MOST_PROPOSALS = 64
_NODES = 512
_ROUNDS = 5
"""Of matching moments."""
_NARROW = 6
"""The logarithm of how much less a narrow piece holds than a half-space at its distance."""
_MOST_WALLS = 256
"""Eliminating a coordinate can square the number of constraints, so only so many are kept."""
_ROUNDING = 1e-9
"""A part of a unit vector that is below this counts as 0."""
_WIDER = 0.2
"""A proposal whose logarithm of the mass is higher by this much has seen more of the piece."""


@dataclass(frozen=True)
class NormalMap:
    """The mean is origin + factor·z, where z is standard normal, or is so near one point."""

    origin: Array
    factor: Array

    def inverse(self, means: Array, coordinates: Sequence[int]) -> Array:
        """The z that gives each column of means, which holds only these coordinates."""
        rows = list(coordinates)
        return np.asarray(np.linalg.pinv(self.factor[rows]) @ (means - self.origin[rows, None]))

    def margins(self, branch: Branch, points: Array) -> Array:
        return branch.margins((self.origin[:, None] + self.factor @ points)[branch.free])


@dataclass(frozen=True)
class PieceProposal:
    law: Truncated
    nodes: Array
    """Evenly spread points of the law that lie in the piece."""
    log_weights: Array
    """With these the nodes integrate against the standard normal law."""

    @property
    def log_mass(self) -> float:
        return float(log_sum_exp(self.log_weights))

    @property
    def effective_size(self) -> float:
        return math.exp(2 * self.log_mass - float(log_sum_exp(2 * self.log_weights)))

    def log_moment(self, law: Component) -> float:
        """The second moment, on this piece, of the weights of draws from another law."""
        return float(log_sum_exp(self.log_weights - law.log_density(self.nodes)))


def is_quadratic(branch: Branch) -> bool:
    return all(constraint.is_quadratic for constraint in branch.constraints)


def _quadrics(
    minimum: FloatMinimum, normal_map: NormalMap, point: Array
) -> tuple[Quadrics, list[int]]:
    """The constraints to second order in z, and the indices of those that are kept.

    One that is not quadratic is kept only if it is active, and only with the curvature that narrows
    the piece. The rest of its expansion would invent a far side.
    """
    values, gradients, hessians = minimum.branch.jets(minimum.state.x)
    constraints = minimum.branch.constraints
    kept = [k for k, c in enumerate(constraints) if c.is_quadratic or minimum.multipliers[k]]
    curvatures = {}
    for row, k in enumerate(kept):
        if k in hessians:
            curvatures[row] = normal_map.factor.T @ hessians[k] @ normal_map.factor
            if not constraints[k].is_quadratic:
                sizes, axes = np.linalg.eigh(curvatures[row])
                curvatures[row] = (axes * np.minimum(sizes, 0)) @ axes.T
    return Quadrics(point, values[kept], gradients[kept] @ normal_map.factor, curvatures), kept


def _triangular_basis(slopes: Array) -> Array:
    """Gram and Schmidt's orthonormal columns, in which the rows are lower triangular."""
    axes = np.zeros((slopes.shape[1], 0))
    for row in slopes:
        left = row - axes @ (axes.T @ row)
        if np.linalg.norm(left) > _ROUNDING:
            axes = np.column_stack([axes, left / np.linalg.norm(left)])
    return axes


def _walls(rows: Array, multipliers: Array) -> tuple[list[Array], Array]:
    """The constraints c + a·w ≥ 0 that bound each coordinate of w, and the shift of each.

    A row (c, a) bounds the last coordinate that it mentions, and its multiplier shifts the earlier
    ones (Botev, 2017). A lower and an upper bound imply a constraint on the earlier coordinates
    (Fourier and Motzkin), which is added so that few draws meet an empty range.
    """
    walls, shifts = [], np.zeros(rows.shape[1] - 1)
    for j in reversed(range(len(shifts))):
        own = np.abs(rows[:, -1]) > _ROUNDING * np.linalg.norm(rows[:, 1:], axis=1) + 1e-13
        wall = rows[own] / np.abs(rows[own, -1:])
        shifts[:j] += multipliers[own] @ rows[own, 1:-1]
        lower, upper = (wall[side * wall[:, -1] > 0, :-1] for side in (1, -1))
        implied = (lower[:, None] + upper[None]).reshape(-1, j + 1)
        rows = np.vstack([rows[~own, :-1], implied])[: max(_MOST_WALLS, len(multipliers))]
        multipliers = np.concatenate([multipliers[~own], np.zeros(len(implied))])[: len(rows)]
        walls.append(wall)
    return walls[::-1], shifts


def _law(quadrics: Quadrics, start: Array) -> Truncated:
    """The normal law tilted as in Chernoff's best bound, then cut by the linear constraints."""
    multipliers = best_tilt(quadrics, start).multipliers
    curved = np.array([k in quadrics.curvatures for k in range(len(start))], dtype=bool)
    tilt = tilted(quadrics, multipliers * curved)
    assert tilt is not None
    slopes = quadrics.slopes @ tilt.root
    norms = np.linalg.norm(slopes, axis=1)
    linear = np.flatnonzero(~curved & (norms > 0))
    margins = (quadrics.values + quadrics.slopes @ tilt.mean)[linear] / norms[linear]
    pulls = (multipliers * norms)[linear]
    order = np.lexsort((margins, -pulls))
    slopes = (slopes[linear] / norms[linear, None])[order]
    axes = _triangular_basis(slopes)
    walls, shifts = _walls(np.column_stack([margins[order], slopes @ axes]), pulls[order])
    others = np.linalg.svd(axes.T)[2][axes.shape[1] :].T
    return Truncated(
        quadrics.point + tilt.mean, tilt.root @ np.hstack([axes, others]), walls, shifts
    )


def _integrated(
    law: Truncated, branch: Branch, normal_map: NormalMap, count: int = _NODES
) -> PieceProposal | None:
    nodes = law.mapped(normal_points(len(law.centre), count))
    densities = law.log_density(nodes)
    inside = (normal_map.margins(branch, nodes) >= 0) & np.isfinite(densities)
    return (
        PieceProposal(law, nodes[:, inside], -densities[inside] - math.log(count))
        if inside.any()
        else None
    )


def _matched(found: PieceProposal) -> Truncated:
    """A normal law with the weighted nodes' mean, and a little more than their covariance.

    The smaller their effective size, the more the covariance shrinks to that of the old law.
    """
    old, weights = found.law, np.exp(found.log_weights - found.log_mass)
    centre = found.nodes @ weights
    moves = np.linalg.solve(old.factor, found.nodes - centre[:, None])
    seen, size = (moves * weights) @ moves.T, len(centre)
    trust = found.effective_size / (found.effective_size + size)
    shrunk = trust * seen + (1 - trust) * np.eye(size) * max(np.trace(seen) / size, 0.25)
    root = np.linalg.cholesky((1 + 1 / math.sqrt(size)) * shrunk)
    return Truncated(centre, old.factor @ root, [], np.zeros(0))


def piece_proposal(minimum: FloatMinimum, normal_map: NormalMap, n: float) -> PieceProposal | None:
    """The proposal around one point of a piece; None if it never hits the piece.

    An expansion can misjudge a constraint that is not quadratic. Its proposal then gives way to
    one that matches moments, if that sees more of the piece or weighs it more evenly.
    """
    point, branch = n * normal_map.factor.T @ minimum.state.theta, minimum.branch
    with np.errstate(all="ignore"):
        quadrics, kept = _quadrics(minimum, normal_map, point)
        parts = quadrics.values, quadrics.slopes, *quadrics.curvatures.values()
        if not math.isfinite(sum(part.sum() for part in parts)):
            return None
        law = _law(quadrics, n * minimum.multipliers[kept])
        if is_quadratic(branch):
            return _integrated(law, branch, normal_map)
        first = last = _integrated(law, branch, normal_map, 8 * _NODES)
        for _ in range(_ROUNDS):
            last = last and _integrated(_matched(last), branch, normal_map, 8 * _NODES)
    if first is None or last is None:
        return first
    wider = last.log_mass > first.log_mass + _WIDER
    return last if wider or last.effective_size > first.effective_size else first


def narrow_pieces(minima: Sequence[FloatMinimum], n: float) -> list[tuple[FloatMinimum, float]]:
    """The minima whose pieces matter, though their own twists seldom hit them.

    With each comes the weight that it needs, against 1 for all the other twists. Weights like the
    root of each piece's second moment balance the errors, so a run cannot report a small error
    before it has seen these pieces. The law needs a density, which is taken as normal near each.
    """
    measured = []
    for minimum in minima[:MOST_PROPOSALS]:
        branch, state = minimum.branch, minimum.state
        root = whitening(state.hessian[branch.square])[0] / math.sqrt(n)
        factor = np.zeros((len(state.x), root.shape[1]))
        factor[branch.free] = root
        point = n * factor.T @ state.theta
        if found := piece_proposal(minimum, NormalMap(state.x - factor @ point, factor), n):
            offset, own = point @ point / 2 - n * minimum.value, Shifted(point[None], np.ones(1))
            measured.append((minimum, found.log_mass + offset, found.log_moment(own) / 2 + offset))
    total = np.logaddexp.reduce([mass for _, mass, _ in measured])
    # A half-space at the same distance holds about exp(−n·rate − 2·usual), by Mills' ratio.
    usual = math.log(4 + 2.5 * math.sqrt(2 * n * minima[0].value)) / 2
    narrow = [
        (minimum, root - total - usual)
        for minimum, mass, root in measured
        if mass + n * minimum.value < -2 * usual - _NARROW
    ]
    if len(narrow) == len(measured):
        return []
    return [(minimum, math.exp(min(weight, 20))) for minimum, weight in narrow if weight > 0]
