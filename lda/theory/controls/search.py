"""The search, in floats, for the path that contributes most to a control's r-th moment.

A path is straight between the times of a mesh, and each segment is given by the twist α whose mean
is its velocity v. Then Λ*(v) = α·v − Λ(α) needs no inversion. All is in standardised coordinates.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.budget import attempt
from lda.calculus.arithmetic.constants import ONE, ZERO, to_float
from lda.calculus.arithmetic.floats import Array, FloatFunction
from lda.calculus.arithmetic.implicit import Measured, variables
from lda.calculus.formulas.normal_form import clauses
from lda.calculus.univariate.solution_sets import stretches
from lda.problems.controls import Formula, T
from lda.problems.mean import SampleMean
from lda.theory.standardised import Standardised

_SEGMENTS, _SEGMENTS_IN_TIME = 17, 251
"""On the first mesh: primes, with which a periodic control is unlikely to keep step. One in t alone
has one unknown for each coordinate, on any mesh."""
_MOST_STRETCHES = 16
_MOST_COORDINATES = 8
_AMPLITUDES, _NORMAL_AMPLITUDES = (1, 5), (1, 30, 1000)
"""The starts bend away from a straight path by so many times the size of its twist. Floats cannot
evaluate most Λ as far out as a normal one."""
_FURTHEST = 100
"""A twist so many times the largest bend has run away, and the cost is then no minimum."""
_BENDS = np.sinh(np.linspace(-8, 8, 65)) / 4
"""The twists that dynamic programming tries, as changes against the size of the straight one."""
_CELL = 0.03
"""It keeps one path in each cell, of this width against that size or the distance from straight."""
_STEP = 1e-6
"""For the derivatives of the control and of the region, which may have kinks."""
_MARGIN = 1e-7
"""A path ends so far inside the event, so that the checker can see that it does."""
_PENALTY = 1e30
_ITERATIONS = 150
_INWARD = 1 / 16
"""A start outside the domain of Λ is moved inside by this share of the size of a twist."""
_CONVERGED = (0, 8)
"""The statuses of SLSQP at a minimum. With the second, rounding has ended its line search."""
_ROUNDING = 1e-10
"""The error of a minimum, against the size of its terms."""
_COARSEST = 1e-2
"""With a larger error, the mesh does not resolve the control, and no digit is given."""


def time_mesh(control: Formula, segments: int) -> Array:
    """Times from 0 to 1, which include the kinks and jumps of the control in t."""
    nodes = (node for part in control.theta for node in sympy.preorder_traversal(part))
    in_time = [
        node for node in nodes if isinstance(node, Expr | sympy.Rel) and variables(node) == {T}
    ]
    found = attempt(lambda: stretches(in_time, T, ZERO, ONE)) or []
    ends = [to_float(part.high) for part in found] if 0 < len(found) <= _MOST_STRETCHES else [1.0]
    spans = pairwise([0.0, *ends])
    parts = (np.linspace(a, b, 1 + math.ceil(segments * (b - a))) for a, b in spans)
    return np.unique(np.concatenate(list(parts)))


@dataclass(frozen=True, eq=False)
class Path:
    times: Array
    twists: Array
    """(coordinate, segment)."""
    region: FloatFunction
    """The constraints of the piece of the event in which it ends."""
    cost: float = math.inf
    end: Array | None = None
    is_minimum: bool = False

    def halved(self) -> Path:
        times = np.union1d(self.times, (self.times[1:] + self.times[:-1]) / 2)
        return Path(times, self.twists.repeat(2, axis=1), self.region)


def _jet(function: FloatFunction, x: Array) -> tuple[Array, Array]:
    """The values and the Jacobian."""
    steps = np.diag(_STEP * (1 + np.abs(x)))
    values = np.array(function(x[:, None] + np.hstack([steps, -steps, 0 * steps[:, :1]])), float)
    slopes = (values[:, : len(x)] - values[:, len(x) : -1]) / (2 * steps.diagonal())
    return np.nan_to_num(values[:, -1], nan=-_PENALTY), np.nan_to_num(slopes)


class PathSearch:
    def __init__(self, problem: SampleMean, control: Formula, moment: Expr) -> None:
        self.standard = standard = Standardised(problem.law, rational=True)
        self.control, self.power = control, to_float(moment - 1)
        self.is_in_time = not sympy.Tuple(*control.theta).has(*problem.variables)
        is_normal = standard.conjugate.function.is_quadratic
        self.amplitudes: Sequence[int] = _NORMAL_AMPLITUDES if is_normal else _AMPLITUDES
        self.furthest = _FURTHEST * self.amplitudes[-1]
        self._feedback = control.feedback(problem)
        self.shifts, self.scales = (part[:, None] for part in standard.to_samplers)
        self._regions = [
            standard.floats(*(g.formula for g in clause), *[ONE] * (not clause))
            for clause in clauses(problem.region, problem.variables)
        ]
        pairs = list(zip(standard.marginals, standard.units, strict=True))
        ends = [[[to_float(m.domain.end(way) * unit)] for m, unit in pairs] for way in (-1, 1)]
        self.domain = np.array(ends) * (1 - _ROUNDING)

    def twists(self, x: Array, times: Array) -> Array:
        return self.scales * self._feedback(self.shifts * times + self.scales * x, times)

    def gains(self, x: Array, times: Array) -> Array:
        """The control's Jacobian in x, as (twist, coordinate, time)."""
        gains = np.zeros((len(x), *x.shape))
        for i in () if self.is_in_time else range(len(x)):
            step = _STEP * (1 + np.abs(x)) * (np.arange(len(x)) == i)[:, None]
            rise = self.twists(x + step, times) - self.twists(x - step, times)
            gains[:, i] = np.nan_to_num(rise / (2 * step[i]), posinf=0, neginf=0)
        return gains

    def admitted(self, x: Array, times: Array) -> tuple[Array, Array, Array]:
        """The twists that are drawn there, with Λ and its gradient."""
        theta = self.twists(x, times)
        values, means, _ = self.standard.jets(theta)
        inside = np.isfinite(values) & np.isfinite(means).all(axis=0)
        return (
            np.where(inside, theta, 0),
            np.where(inside, values, 0),
            np.where(inside, means, np.nan),
        )

    def cost(self, times: Array, alpha: Array) -> tuple[float, Array, Array, Array]:
        """By the midpoint rule: the cost and its gradient, and the end and its Jacobian."""
        widths, middles = np.diff(times), (times[1:] + times[:-1]) / 2
        values, speeds, hessians = self.standard.jets(alpha)
        moves = widths * speeds
        x = moves.cumsum(axis=1) - moves / 2
        theta, heights, means = self.admitted(x, middles)
        pulls = np.einsum("ijk,ik->jk", self.gains(x, middles), np.nan_to_num(speeds - means))
        pulls *= self.power * widths
        momenta = alpha + self.power * theta
        cost = (momenta * moves).sum() - widths @ (values + self.power * heights)
        momenta = momenta + pulls[:, ::-1].cumsum(axis=1)[:, ::-1] - pulls / 2
        jacobian = widths * hessians
        return float(cost), np.einsum("ijk,ik->jk", jacobian, momenta), moves.sum(axis=1), jacobian

    def minimum(self, start: Path, size: float, margin: float = 0.0) -> Path:
        """A local minimum, by SLSQP. `size` is that of the twists that matter."""
        with np.errstate(all="ignore"):
            task = _Programme(self, start, size, margin)
            if (task.bounds[:, 0] >= task.bounds[:, 1]).any() or task.cost(task.first)[
                0
            ] == _PENALTY:
                return start
            u, is_converged = task.solved(task.first)
            if not task.is_feasible(u):  # SLSQP can stall just outside a constraint.
                u, is_converged = task.solved(task.projected(u))
            if not task.is_feasible(u):
                u, is_converged = task.lowest[1], False
            if not task.is_feasible(u):
                return start
            cost, _, end, _ = task.at(u)
        is_free = not np.isclose(u[:, None], task.bounds, rtol=_STEP, atol=0).any()
        return Path(start.times, task.twists(u), start.region, cost, end, is_converged and is_free)

    def region_at(self, x: Array) -> FloatFunction:
        """The piece of the event that holds a point, or comes nearest to."""

        def depth(region: FloatFunction) -> float:
            values, normals = _jet(region, x)
            return float((values / (np.linalg.norm(normals, axis=1) + 1e-300)).min())

        with np.errstate(all="ignore"):
            return max(self._regions, key=depth)

    def normals(self, x: Array) -> Array:
        """The inward unit normals, in rows, of the faces of the event on which a point lies."""
        values, normals = _jet(self.region_at(x), x)
        lengths = np.linalg.norm(normals, axis=1)
        tight = values < _STEP * (1 + np.abs(x).max()) * lengths
        return np.asarray(normals[tight] / lengths[tight, None])

    def inward(self, x: Array, twist: Array) -> Array:
        """A change of the twist that moves its mean x into the interior of the event."""
        rows = np.nan_to_num(self.normals(x) @ self.standard.jets(twist[:, None])[2][..., 0])
        return np.asarray(np.linalg.lstsq(rows, np.ones(len(rows)))[0] if len(rows) else 0 * x)

    def _detour(self, straight: Path, axis: Array, size: float) -> Path:
        """The cheapest path that bends along one axis, by dynamic programming. It finds a place far
        from the straight path where the control is large, which no local search would.
        """
        twists = straight.twists[:, :1] + size * np.outer(axis, _BENDS)
        values, speeds, _ = self.standard.jets(twists)
        own, aim = (twists * speeds).sum(axis=0) - values, speeds[:, len(_BENDS) // 2]
        ends, costs, choices = np.zeros((len(axis), 1)), np.zeros(1), np.zeros((0, 1), dtype=int)
        for start, stop in pairwise(straight.times):
            old, bend = np.indices((len(costs), len(own))).reshape(2, -1)
            moves = (stop - start) * speeds[:, bend]
            middles = np.full(len(old), (start + stop) / 2)
            theta, heights, _ = self.admitted(ends[:, old] + moves / 2, middles)
            costs = costs[old] + (stop - start) * (own[bend] - self.power * heights)
            costs += self.power * (theta * moves).sum(axis=0)
            ends = ends[:, old] + moves
            cells = np.rint(np.arcsinh((axis @ ends - stop * axis @ aim) / size) / _CELL)
            rising = np.argsort(costs)
            rising = rising[np.isfinite(costs + cells)[rising]]
            kept = rising[np.unique(cells[rising], return_index=True)[1]]
            ends, costs = ends[:, kept], costs[kept]
            choices = np.vstack([choices[:, old[kept]], bend[kept]])
        is_allowed = cells[kept] == 0
        for region in self._regions:
            is_allowed |= (np.array(region(ends), dtype=float) >= 0).all(axis=0)
        if not is_allowed.any():
            return straight
        best = np.where(is_allowed, costs, np.inf).argmin()
        return Path(straight.times, twists[:, choices[:, best]], self.region_at(ends[:, best]))

    def _starts(self, aims: Sequence[tuple[Array, Array]], size: float) -> Iterator[Path]:
        is_slow = self.standard.conjugate.numeric
        times = time_mesh(
            self.control, _SEGMENTS_IN_TIME if self.is_in_time and not is_slow else _SEGMENTS
        )
        middles = (times[1:] + times[:-1]) / 2
        for k, (x, twist) in enumerate(aims):
            straight = np.repeat(twist[:, None], len(middles), axis=1)
            yield Path(times, straight, region := self.region_at(x))
            amplitudes = () if self.is_in_time or is_slow or k > 1 else self.amplitudes
            for axis, amplitude, way, turns in product(
                np.eye(len(x)), amplitudes, (-1, 1), (0.5, 1)
            ):
                bend = way * amplitude * size * np.outer(axis, np.cos(math.pi * turns * middles))
                yield Path(times, straight + bend, region)
            for axis in np.eye(len(x)) if amplitudes and not k else ():
                with np.errstate(all="ignore"):
                    detour = self._detour(Path(times, straight, region), axis, size)
                yield detour

    def minima(self, aims: Sequence[tuple[Array, Array]], size: float) -> Iterator[Path]:
        """From starts near the straight paths to some points, which come with their twists."""
        for start in (
            self._starts(aims, size) if self.standard.dimension <= _MOST_COORDINATES else ()
        ):
            if (found := self.minimum(start, size, _MARGIN)).end is not None:
                yield found

    def refined(self, path: Path, size: float) -> tuple[Path, Expr | None]:
        """On finer meshes, with Richardson's limit of the cost if its error falls as it should."""
        paths = [self.minimum(path, size)]
        for _ in range(2):
            paths.append(self.minimum(paths[-1].halved(), size))
        if not all(each.is_minimum for each in paths):
            return path, None
        coarse, fine = np.diff([each.cost for each in paths])
        noise = _ROUNDING * (size**2 + abs(path.cost))
        error = abs(coarse - 4 * fine) + noise
        if error > min(abs(fine) + 4 * noise, _COARSEST * (size**2 + abs(path.cost))):
            return paths[-1], None
        return paths[-1], Measured(paths[-1].cost + fine / 3, error)


class _Programme:
    """One minimisation, scaled to be of order 1. The twists are base + unit · u for unknowns u.

    For a control in t alone, α + (r − 1)θ is the same on every segment of the best path.
    """

    def __init__(self, search: PathSearch, start: Path, size: float, margin: float) -> None:
        self.search, self.start, self.size, self.margin = search, start, size, margin
        widths = np.diff(start.times)
        self.base, self.unit = np.zeros_like(start.twists), size / np.sqrt(widths)
        if search.is_in_time:
            theta = search.admitted(self.base, start.times[:-1] + widths / 2)[0]
            self.base, self.unit = -search.power * theta, np.array([size])
        furthest = search.furthest * max(size, np.abs(self.base).max())
        low, high = (np.clip(search.domain, -furthest, furthest) - self.base) / self.unit
        first = (start.twists - self.base) / self.unit
        if search.is_in_time:
            low, high = low.max(axis=1, keepdims=True), high.min(axis=1, keepdims=True)
            first = (first @ widths)[:, None]
        inward = np.minimum(high - low, size / self.unit) * _INWARD
        inside = (low < first) & (first < high)
        self.first = np.where(inside, first, first.clip(low + inward, high - inward)).ravel()
        self.bounds = np.transpose([low.ravel(), high.ravel()])
        self.lowest: tuple[float, Array] = math.inf, self.first
        """The best point that was met inside the event, for a search that runs away."""
        self._last: dict[bytes, tuple[float, Array, Array, Array]] = {}
        lengths = np.linalg.norm(_jet(start.region, self.at(self.first)[2])[1], axis=1)
        self.lengths = size * np.where(lengths > 0, lengths, 1)

    def twists(self, u: Array) -> Array:
        return self.base + self.unit * u.reshape(len(self.base), -1)

    def at(self, u: Array) -> tuple[float, Array, Array, Array]:
        if (key := u.tobytes()) not in self._last:
            self._last = {key: self.search.cost(self.start.times, self.twists(u))}
        return self._last[key]

    def _in_unknowns(self, slopes: Array) -> Array:
        scaled = np.nan_to_num(slopes) * self.unit
        return np.asarray(scaled.sum(axis=-1) if self.search.is_in_time else scaled)

    def is_feasible(self, u: Array) -> bool:
        allowed = max(self.margin / 2, _ROUNDING / 10)
        return math.isfinite(self.at(u)[0]) and bool(self.slack(u).min() > -allowed)

    def cost(self, u: Array) -> tuple[float, Array]:
        cost, slopes, _, _ = self.at(u)
        if cost < self.lowest[0] and self.is_feasible(u):
            self.lowest = cost, u.copy()
        value = cost / self.size**2 if math.isfinite(cost) else _PENALTY
        return value, self._in_unknowns(slopes).ravel() / self.size**2

    def slack(self, u: Array) -> Array:
        return np.asarray(_jet(self.start.region, self.at(u)[2])[0] / self.lengths - self.margin)

    def normals(self, u: Array) -> Array:
        _, _, end, jacobian = self.at(u)
        rows = _jet(self.start.region, end)[1] / self.lengths[:, None]
        return rows @ self._in_unknowns(jacobian).reshape(len(end), -1)

    def projected(self, u: Array) -> Array:
        """By one step of Newton's method, onto the constraints that it breaks."""
        broken = (slack := self.slack(u)) < 0
        if not (broken.any() and np.isfinite(slack).all()):
            return u
        step = np.linalg.lstsq(np.nan_to_num(self.normals(u)[broken]), -slack[broken])[0]
        return np.asarray((u + step).clip(*self.bounds.T))

    def solved(self, first: Array) -> tuple[Array, bool]:
        """Where SLSQP ends, and whether it has converged."""
        from scipy.optimize import minimize

        found = minimize(
            self.cost,
            first,
            jac=True,
            method="SLSQP",
            bounds=self.bounds,
            constraints={"type": "ineq", "fun": self.slack, "jac": self.normals},
            options={"ftol": _ROUNDING / 1000, "maxiter": _ITERATIONS},
        )
        return found.x, found.status in _CONVERGED
