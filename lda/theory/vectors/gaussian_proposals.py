"""Normal laws fitted to the pieces of a region at one n.

A twist moves the sum but keeps its spread, so it seldom hits a needle, a sharp corner or a convex
piece in many dimensions. A fit also takes the piece's shape: it is tilted by the curved
constraints and truncated by the linear ones.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.optimize.branch import Branch
from lda.calculus.optimize.chernoff import Quadrics, best_tilt, tilted
from lda.calculus.optimize.rays import normal_points
from lda.calculus.optimize.sqp import FloatMinimum, whitening
from lda.models.proposals.vector_normal import Component, Shifted, Truncated

MOST_FITS = 64
_NODES = 512
_ROUNDS = 5
_NARROW = 6
"""The logarithm of how much less a narrow piece holds than a half-space at its distance."""
_MOST_WALLS = 256


@dataclass(frozen=True)
class Chart:
    """The mean is origin + frame·z, where z is standard normal, or is so near one point."""

    origin: Array
    frame: Array

    def standard(self, means: Array, coordinates: Sequence[int]) -> Array:
        """z for each column, which gives these coordinates of the mean."""
        rows = list(coordinates)
        return np.asarray(np.linalg.pinv(self.frame[rows]) @ (means - self.origin[rows, None]))

    def margins(self, branch: Branch, points: Array) -> Array:
        return branch.margins((self.origin[:, None] + self.frame @ points)[branch.free])


@dataclass(frozen=True)
class Fit:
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


def _quadrics(minimum: FloatMinimum, chart: Chart, point: Array) -> tuple[Quadrics, list[int]]:
    """Of a constraint that is not quadratic, only the bends that narrow the piece are kept, and
    only if it is active: the rest of its expansion would invent a far side.
    """
    values, gradients, hessians = minimum.branch.jets(minimum.state.x)
    constraints = minimum.branch.constraints
    kept = [k for k, c in enumerate(constraints) if c.is_quadratic or minimum.multipliers[k]]
    curvatures = {}
    for row, k in enumerate(kept):
        if k in hessians:
            curvatures[row] = chart.frame.T @ hessians[k] @ chart.frame
            if not constraints[k].is_quadratic:
                sizes, axes = np.linalg.eigh(curvatures[row])
                curvatures[row] = (axes * np.minimum(sizes, 0)) @ axes.T
    return Quadrics(point, values[kept], gradients[kept] @ chart.frame, curvatures), kept


def _staircase(slopes: Array) -> Array:
    """Orthonormal columns, in which each row uses at most one more than those before it."""
    axes = np.zeros((slopes.shape[1], 0))
    for row in slopes:
        left = row - axes @ (axes.T @ row)
        if np.linalg.norm(left) > 1e-9:
            axes = np.column_stack([axes, left / np.linalg.norm(left)])
    return axes


def _walls(rows: Array, pulls: Array) -> tuple[list[Array], Array]:
    """Each row (c, a) goes to its last coordinate, and pulls on the earlier ones. Opposite walls
    imply one on the earlier coordinates (Fourier and Motzkin), so that few ranges are empty.
    """
    walls, shifts = [], np.zeros(rows.shape[1] - 1)
    for j in reversed(range(len(shifts))):
        own = np.abs(rows[:, -1]) > 1e-9 * np.linalg.norm(rows[:, 1:], axis=1) + 1e-13
        wall = rows[own] / np.abs(rows[own, -1:])
        shifts[:j] += pulls[own] @ rows[own, 1:-1]
        lower, upper = (wall[side * wall[:, -1] > 0, :-1] for side in (1, -1))
        implied = (lower[:, None] + upper[None]).reshape(-1, j + 1)
        rows = np.vstack([rows[~own, :-1], implied])[: max(_MOST_WALLS, len(pulls))]
        pulls = np.concatenate([pulls[~own], np.zeros(len(implied))])[: len(rows)]
        walls.append(wall)
    return walls[::-1], shifts


def _law(quadrics: Quadrics, start: Array) -> Truncated:
    multipliers = best_tilt(quadrics, start).multipliers
    curved = np.array([k in quadrics.curvatures for k in range(len(start))], dtype=bool)
    tilt = tilted(quadrics, multipliers * curved)
    assert tilt is not None
    slopes = quadrics.slopes @ tilt.root
    norms = np.linalg.norm(slopes, axis=1)
    flat = np.flatnonzero(~curved & (norms > 0))
    rooms = (quadrics.values + quadrics.slopes @ tilt.mean)[flat] / norms[flat]
    pulls = (multipliers * norms)[flat]
    order = np.lexsort((rooms, -pulls))
    slopes = (slopes[flat] / norms[flat, None])[order]
    axes = _staircase(slopes)
    walls, shifts = _walls(np.column_stack([rooms[order], slopes @ axes]), pulls[order])
    others = np.linalg.svd(axes.T)[2][axes.shape[1] :].T
    return Truncated(
        quadrics.point + tilt.mean, tilt.root @ np.hstack([axes, others]), walls, shifts
    )


def _tried(law: Truncated, branch: Branch, chart: Chart, count: int = _NODES) -> Fit | None:
    nodes = law.mapped(normal_points(len(law.centre), count))
    densities = law.log_density(nodes)
    inside = (chart.margins(branch, nodes) >= 0) & np.isfinite(densities)
    return (
        Fit(law, nodes[:, inside], -densities[inside] - math.log(count)) if inside.any() else None
    )


def _matched(found: Fit) -> Truncated:
    """A normal law a little wider than the piece, as the nodes see it. The fewer of them count,
    the more it keeps of the shape of the law that they came from.
    """
    old, weights = found.law, np.exp(found.log_weights - found.log_mass)
    centre = found.nodes @ weights
    moves = np.linalg.solve(old.factor, found.nodes - centre[:, None])
    seen, size = (moves * weights) @ moves.T, len(centre)
    trust = found.effective_size / (found.effective_size + size)
    shrunk = trust * seen + (1 - trust) * np.eye(size) * max(np.trace(seen) / size, 0.25)
    root = np.linalg.cholesky((1 + 1 / math.sqrt(size)) * shrunk)
    return Truncated(centre, old.factor @ root, [], np.zeros(0))


def fit(minimum: FloatMinimum, chart: Chart, n: float) -> Fit | None:
    """The fit around one point of a piece; None if it never hits the piece.

    An expansion can misjudge a constraint that is not quadratic. Its fit then gives way to one
    that matches moments, if that sees more of the piece or weighs it more evenly.
    """
    point, branch = n * chart.frame.T @ minimum.state.theta, minimum.branch
    with np.errstate(all="ignore"):
        quadrics, kept = _quadrics(minimum, chart, point)
        parts = quadrics.values, quadrics.slopes, *quadrics.curvatures.values()
        if not math.isfinite(sum(part.sum() for part in parts)):
            return None
        law = _law(quadrics, n * minimum.multipliers[kept])
        if is_quadratic(branch):
            return _tried(law, branch, chart)
        first = last = _tried(law, branch, chart, 8 * _NODES)
        for _ in range(_ROUNDS):
            last = last and _tried(_matched(last), branch, chart, 8 * _NODES)
    if first is None or last is None:
        return first
    wider = last.log_mass > first.log_mass + 0.2
    return last if wider or last.effective_size > first.effective_size else first


def neglected(minima: Sequence[FloatMinimum], n: float) -> list[tuple[FloatMinimum, float]]:
    """For any law with a density: the minima whose pieces matter, though their own twists seldom
    hit them. With each comes the weight that it needs against 1 for all the other twists.

    Weights that follow the root of each piece's second moment balance the errors, so the run
    cannot reach a small error before it has seen these pieces. Each fit is local, to a normal law.
    """
    surveyed = []
    for minimum in minima[:MOST_FITS]:
        branch, state = minimum.branch, minimum.state
        root = whitening(state.hessian[branch.square])[0] / math.sqrt(n)
        frame = np.zeros((len(state.x), root.shape[1]))
        frame[branch.free] = root
        point = n * frame.T @ state.theta
        if found := fit(minimum, Chart(state.x - frame @ point, frame), n):
            offset, own = point @ point / 2 - n * minimum.value, Shifted(point[None], np.ones(1))
            surveyed.append((minimum, found.log_mass + offset, found.log_moment(own) / 2 + offset))
    total = np.logaddexp.reduce([mass for _, mass, _ in surveyed])
    usual = math.log(4 + 2.5 * math.sqrt(2 * n * minima[0].value)) / 2
    narrow = [
        (minimum, root - total - usual)
        for minimum, mass, root in surveyed
        if mass + n * minimum.value < -2 * usual - _NARROW
    ]
    if len(narrow) == len(surveyed):
        return []
    return [(minimum, math.exp(min(weight, 20))) for minimum, weight in narrow if weight > 0]
