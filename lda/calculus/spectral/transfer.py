"""The principal eigenvalue of the operator g → E[exp(θ·Y) · g(m(Y))], where Y = u + noise.

The unknown is φ = log g, which grows only linearly: so nothing overflows, and a polynomial on each
panel fits it well. Newton's method solves, at the nodes u,

    φ(u) + Λ = log E exp(θ·Y + φ(m(Y))),

with the integral cut wherever m or the density is not smooth. Lengths are in units of the noise.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.spectral.panels import Mesh, adaptive_edges, gauss_rule, graded_edges
from lda.calculus.spectral.perturbation import Expansion
from lda.calculus.univariate.bisection import bisect
from lda.errors import PrecisionError

Function = Callable[[Array], Array]

_SCAN = np.sinh(np.linspace(-17, 17, 1001))
_MOST_POINTS = 1_500_000
_MOST_NODES = 1300
_MOST_ATOMS = 5000
_MOST_CORNERS = 24


def not_converged() -> PrecisionError:
    return PrecisionError(
        "Λ of this autoregression did not settle within the limit on its grid. Move the threshold "
        "nearer to the mean, or use an m that varies less on the scale of the noise."
    )


@dataclass(frozen=True)
class NoisePiece:
    """A part of the noise: a smooth density between two ends, or with a step, atoms."""

    log_weight: Function
    low: float
    high: float
    step: float | None = None

    def atoms(self) -> Array:
        assert self.step is not None
        count = round((self.high - self.low) / self.step) + 1
        if count > _MOST_ATOMS:
            raise not_converged()
        return self.low + self.step * np.arange(count)

    def within(self, low: float, high: float) -> NoisePiece:
        low, high = max(low, self.low), min(high, self.high)
        if self.step is not None:
            anchor = self.low if np.isfinite(self.low) else self.high
            low, high = (anchor + self.step * round((e - anchor) / self.step) for e in (low, high))
        return replace(self, low=low, high=high)


@dataclass(frozen=True, eq=False)
class Operator:
    mean_function: Function
    kinks: Array
    gains: tuple[float, float]
    """The limits of φ′/θ at −∞ and +∞."""
    strips: Sequence[NoisePiece]
    atoms: Array
    """Single points of the noise, and the logarithms of their probabilities."""
    middle: float
    """The bulk of the noise."""
    centre: float
    """Where the chain would rest if the noise stayed there."""

    def image(self, low: float, high: float) -> tuple[float, float]:
        near = np.concatenate([self.kinks - 1e-9, self.kinks + 1e-9, self.centre + _SCAN])
        values = self.mean_function(np.append(np.linspace(low, high, 200), near.clip(low, high)))
        return float(values.min()), float(values.max())

    def reach(self, low: float, high: float) -> tuple[float, float]:
        """The values of u among which noise between low and high can keep the chain for ever."""
        rest = self.centre - self.middle
        sent = self.mean_function(rest + _SCAN[:, None] + np.linspace(low, high, 9))
        radius = 1.1 * np.abs(_SCAN[np.abs(sent - rest).max(axis=1) >= np.abs(_SCAN)]).max() + 1
        ends = rest - radius, rest + radius
        for _ in range(8):
            ends = self.image(ends[0] + low, ends[1] + high)
        margin = 1e-3 * (1 + ends[1] - ends[0])
        return ends[0] - margin, ends[1] + margin

    def _preimages(self, values: Array) -> Array:
        grid = np.union1d(self.centre + _SCAN, self.kinks)
        which, left = np.nonzero(np.diff(self.mean_function(grid) > values[:, None]))
        low, high, wanted = grid[left], grid[left + 1], values[which]
        rising = self.mean_function(high) > wanted
        return bisect(lambda y: (self.mean_function(y) > wanted) != rising, low, high)[1]

    def _corners(self, kinks: Array) -> Array:
        ends = [end for s in self.strips if s.step is None for end in (s.low, s.high)]
        points = np.concatenate([ends, self.atoms[0][:_MOST_CORNERS]])
        return _distinct(kinks[:, None] - points[np.isfinite(points)])

    @cached_property
    def singularities(self) -> tuple[Array, Array]:
        """Where φ(m(y)) and φ(u) are least smooth.

        An end of a part of the noise turns a kink of the first into a milder one of the second,
        which m passes back to the first.
        """
        kinks = self.kinks
        for _ in range(5):
            more = _distinct(np.append(kinks, self._preimages(self._corners(kinks))))
            if len(more) > _MOST_CORNERS:
                break
            kinks = more
        return kinks, self._corners(kinks)


def _distinct(points: Array) -> Array:
    rising = np.unique(points)
    return rising[np.diff(rising, prepend=-np.inf) > 1e-10]


@dataclass(frozen=True, eq=False)
class Potential:
    """φ on a mesh, continued beyond it by its asymptotic slopes."""

    operator: Operator
    theta: float
    mesh: Mesh
    values: Array

    def beyond(self, u: Array) -> Array:
        (left, right), edges = self.operator.gains, self.mesh.edges
        found: Array = left * np.minimum(u - edges[0], 0) + right * np.maximum(u - edges[-1], 0)
        return found

    def __call__(self, u: Array) -> Array:
        return self.mesh(self.values, u) + self.theta * self.beyond(u)

    def onward(self, y: Array) -> Array:
        """The logarithm of the factor by which the twist favours a step to y."""
        return self.theta * (y - self.operator.centre) + self(self.operator.mean_function(y))

    def on(self, mesh: Mesh) -> Potential:
        return replace(self, mesh=mesh, values=self(mesh.nodes))

    def windows(self, drop: float) -> list[NoisePiece]:
        """The parts of the noise where the twisted density is within exp(−drop) of its top."""
        operator = self.operator
        u = self.mesh.edges[:: 1 + len(self.mesh.edges) // 12]
        u = np.append(u, self.mesh.edges[-1])[:, None]
        found = []
        for strip in operator.strips:
            points = np.unique((operator.middle + _SCAN).clip(strip.low, strip.high))
            logs = strip.log_weight(points) + self.onward(u + points)
            logs = np.nan_to_num(logs, nan=-np.inf, posinf=-np.inf)
            kept = np.flatnonzero((logs > logs.max(axis=1, keepdims=True) - drop).any(axis=0))
            if not len(kept):
                found.append(strip)
                continue
            low, high = points[max(kept[0] - 1, 0)], points[min(kept[-1] + 1, len(points) - 1)]
            if max(abs(low - operator.middle), abs(high - operator.middle)) > 1e7:
                raise not_converged()
            found.append(strip.within(low, high))
        return found

    def panels(self, strip: NoisePiece, count: int) -> Array:
        """Edges that resolve the density under every slope that φ takes."""
        slopes = np.diff(self(self.mesh.edges)) / np.diff(self.mesh.edges)
        tilts = np.linspace(slopes.min(), slopes.max(), 5)[:, None, None, None]
        middle = self.operator.middle
        edges = graded_edges(middle, strip.low, strip.high, 2.0, 0.3)
        tolerance = 10.0 ** (-8 - count / 2.4)
        return adaptive_edges(
            lambda e: strip.log_weight(e) + tilts * (e - middle),
            edges,
            count,
            max(tolerance, 3e-15),
        )


def _rule(
    potential: Potential, noise: Sequence[tuple[NoisePiece, Array]], count: int
) -> tuple[Array, Array]:
    """For each node, values of the noise and the logarithms of their weights."""
    operator, u = potential.operator, potential.mesh.nodes[:, None]
    parts = [(operator.atoms[0] + 0 * u, operator.atoms[1] + 0 * u)]
    for strip, edges in noise:
        if strip.step is not None:
            parts.append((edges + 0 * u, strip.log_weight(edges) + 0 * u))
            continue
        kinks = operator.singularities[0] - u
        inside = (kinks > edges[0]) & (kinks < edges[-1])
        kinks = np.sort(np.where(inside, kinks, edges[-1]))[:, : inside.sum(axis=1).max()]
        cuts = np.sort(np.hstack([edges + 0 * u, kinks]))
        points, weights = (
            a.reshape(len(u), -1) for a in gauss_rule(cuts[:, :-1], cuts[:, 1:], count)
        )
        logs = strip.log_weight(points) + np.log(weights)
        parts.append((points, np.nan_to_num(logs, nan=-np.inf, posinf=-np.inf, neginf=-np.inf)))
    return np.hstack([points for points, _ in parts]), np.hstack([logs for _, logs in parts])


class Discretised:
    """The equation on one mesh and with one rule, solved from a first guess."""

    def __init__(
        self, guess: Potential, noise: Sequence[tuple[NoisePiece, Array]], count: int
    ) -> None:
        from scipy.sparse import csr_array

        operator, mesh = guess.operator, guess.mesh
        points, self._logs = _rule(guess, noise, count)
        if points.size > _MOST_POINTS:
            raise not_converged()
        y = mesh.nodes[:, None] + points
        following = operator.mean_function(y)
        self._gains = y - operator.centre + guess.beyond(following)
        columns, weights = mesh.interpolation(following.ravel())
        rows = np.arange(0, weights.size + 1, mesh.degree + 1)
        self._read = csr_array((weights.ravel(), columns.ravel(), rows), (y.size, len(y)))
        self._base = self._logs + guess.theta * self._gains
        self.potential = replace(guess, values=self._newton(guess.values))
        self.expansion = Expansion(
            lambda order: self._gains * (order == (1,)),
            lambda values: (self._moves * values).sum(axis=1),
            lambda values: self._next(values) - values[:, None],
            self._poisson,
        )

    def _next(self, values: Array) -> Array:
        found: Array = (self._read @ values).reshape(self._logs.shape)
        return found

    def _growth(self, values: Array) -> Array:
        terms = self._base + self._next(values)
        totals = log_sum_exp(terms, axis=1)
        self._moves = np.exp(terms - totals[:, None])
        return totals - values

    def _linearise(self) -> None:
        from scipy.sparse import csr_array

        size, each = self._moves.shape
        parts = self._moves.ravel(), np.arange(size * each), np.arange(size + 1) * each
        self._system = np.eye(size) - (csr_array(parts) @ self._read).toarray()
        self._system[:, 0] = 1

    def _poisson(self, right: Array, left: bool = False) -> tuple[float, Array]:
        try:
            found = np.linalg.solve(self._system.T if left else self._system, right)
        except np.linalg.LinAlgError:
            raise not_converged() from None
        return float(found[0]), np.concatenate([found[:1] * left, found[1:]])

    def _newton(self, values: Array) -> Array:
        """Where Newton's step does not help, plain iteration brings the guess nearer."""
        growth = self._growth(values)
        for _ in range(60):
            self.rounding = 4e-16 * float(8 + np.abs(values).max() + np.abs(growth).max())
            self._linearise()
            if (spread := float(np.ptp(growth))) < 4 * self.rounding:
                break
            trial = values + self._poisson(growth)[1]
            if np.ptp(after := self._growth(trial)) < spread:
                values, growth = trial, after
                continue
            for _ in range(0 if spread < 1e3 * self.rounding else 10):
                values = values + 0.8 * (growth - growth[0])
                growth = self._growth(values)
            growth = self._growth(values)
            if spread < 1e3 * self.rounding:
                break
        else:
            raise not_converged()
        self.root, self.rounding = float(np.mean(growth)), self.rounding + float(np.ptp(growth))
        return values

    @cached_property
    def visits(self) -> Array:
        """The twisted stationary law, as the weights of a rule of integration on the nodes."""
        return self._poisson(np.eye(1, len(self._system)).ravel(), left=True)[1]

    def log_end_moment(self, power: int) -> float:
        """log E exp(−power·φ) in the twisted chain; ∞ if states too rare to resolve dominate it."""
        kept = np.abs(self.visits) > 1e-13
        values = power * self.potential.values[kept]
        terms = self.visits[kept] * np.exp(values.min() - values)
        sound = terms.sum() > max(0.1 * np.abs(terms).sum(), 1e-11)
        return float(np.log(terms.sum()) - values.min()) if sound else np.inf

    def roughness(self) -> Array:
        """Each panel's error, times the share of time that the twisted chain spends there."""
        mesh, values = self.potential.mesh, self.potential.values
        slopes = self.expansion.term((1,)).potential
        tails = mesh.tails(values) + mesh.tails(slopes) / (1 + np.ptp(slopes) / 10)
        found: Array = tails * (mesh.totals(np.abs(self.visits)) + 1e-7)
        return found


def first_guess(operator: Operator, theta: float) -> Potential:
    rest = operator.centre - operator.middle
    return Potential(operator, theta, Mesh(rest + np.array([-1e-3, 1e-3]), 1), np.zeros(2))


def _covering(guess: Potential, strips: Sequence[NoisePiece], degree: int) -> Mesh:
    """The guess's mesh, cut or extended to all that this noise can reach."""
    operator = guess.operator
    ends = np.concatenate([operator.atoms[0], *([s.low, s.high] for s in strips)])
    low, high = operator.reach(ends.min(), ends.max())
    fresh = graded_edges(operator.centre - operator.middle, low, high, 2.5, 0.5)
    old = guess.mesh.edges if guess.mesh.degree > 1 else np.array([np.inf, np.inf])
    edges = np.concatenate([fresh[(fresh < old[0]) | (fresh > old[-1])], old[1:-1]])
    corners = operator.singularities[1]
    corners = corners[(corners > low) & (corners < high)]
    fixed = np.concatenate([[low, high], corners])
    apart = np.abs(edges[:, None] - fixed).min(axis=1) > 1e-4 * min(1, high - low)
    return Mesh(np.union1d(fixed, edges[apart & (edges > low) & (edges < high)]), degree)


def solved(guess: Potential, level: int) -> Discretised:
    """Each level has a longer range, a higher degree and more points than the one before."""
    degree, count, drop = 8 + 3 * level, 9 + 4 * level, 30 + 6 * level
    strips = guess.windows(drop)
    guess = guess.on(_covering(guess, strips, degree))
    noise = [(s, guess.panels(s, count) if s.step is None else s.atoms()) for s in strips]
    for _ in range(12):
        found = Discretised(guess, noise, count)
        rough = found.roughness()
        chosen = rough > max(1e-10 / 10**level * (1 + abs(found.root)), rough.max() / 1000)
        mesh = guess.mesh.halved(chosen)
        room = min(_MOST_NODES, _MOST_POINTS * len(guess.values) / found.expansion.tilt((1,)).size)
        if not chosen.any() or len(mesh.nodes) > room * (level + 2) / 5:
            break
        guess = found.potential.on(mesh)
    return found
