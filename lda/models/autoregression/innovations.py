"""Running an autoregression under a twist, with an exact likelihood ratio."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array, log_sum_exp
from lda.calculus.spectral.panels import gauss_rule, subdivided
from lda.calculus.spectral.transfer import Potential
from lda.models.core.increments import State
from lda.models.variates.alias import Alias
from lda.models.variates.sampling import Sampler

STATE = np.dtype([("position", float), ("correction", float)])
"""`correction` is the log-likelihood ratio so far, less that of the exact exponential twist.

`potential` includes it, so the weight of one twist is exact. A mixture uses the exact twists'
densities only to divide the event among its components, and is unbiased for any such division.
"""

_LOG_CUTOFF = 42
"""Tables leave out noise whose log-density is this far below its peak."""
_LOOKUPS = 1 << 15
_MOST_CELLS = 1_500_000


class Innovations(Protocol):
    def __call__(self, rng: Generator, u: Array) -> tuple[Array, Array | None]:
        """Noise to add to u, and its log-likelihood ratio; None if this is the ideal twist."""


@dataclass(frozen=True)
class ExactInnovations:
    """For a linear m, or no twist, the twisted noise does not depend on the state."""

    sampler: Sampler

    def __call__(self, rng: Generator, u: Array) -> tuple[Array, None]:
        return self.sampler(rng, 1, len(u))[0], None


def piecewise_linear(potential: Potential) -> Callable[[Array], Array]:
    """A fast interpolant of the potential. The state's `correction` absorbs its error."""
    low, high = potential.mesh.edges[[0, -1]]
    width = (high - low) / _LOOKUPS
    corners = low + width * np.arange(-1, _LOOKUPS + 2)
    heights = potential(corners)
    slopes = np.diff(heights) / width
    intercepts = heights[:-1] - slopes * corners[:-1]

    def at(u: Array) -> Array:
        piece = ((u - corners[0]) / width).astype(np.intp)
        found: Array = intercepts.take(piece, mode="clip") + slopes.take(piece, mode="clip") * u
        return found

    return at


class TabulatedInnovations:
    """For each bin of u, a density of the noise that is exponential on each of many cells."""

    def __init__(self, potential: Potential, fineness: int) -> None:
        strips = potential.windows(_LOG_CUTOFF)
        self._densities = [strip for strip in strips if strip.step is None]
        edges = [subdivided(potential.panels(s, 9), fineness) for s in self._densities]
        lattices = [(s.atoms(), s.log_weight(s.atoms())) for s in strips if s.step is not None]
        atoms, chances = np.hstack([potential.operator.atoms, *lattices])
        self._lows = np.concatenate([*(e[:-1] for e in edges), atoms])
        self._widths = np.concatenate([*map(np.diff, edges), 0 * atoms])
        self._owners = np.repeat(
            np.arange(len(edges) + 1), [*(len(e) - 1 for e in edges), len(atoms)]
        )
        u = self._bins(
            potential,
            min(2 * fineness, _MOST_CELLS // len(self._lows) // len(potential.mesh.edges)),
        )
        fits = [self._fit(potential, i, cuts, u) for i, cuts in enumerate(edges)]
        fits.append((chances + potential.onward(u + atoms), np.ones((len(u), len(atoms)))))
        masses, rises = (np.hstack(column) for column in zip(*fits, strict=True))
        masses -= log_sum_exp(masses, axis=1)[:, None]
        self._choose = Alias(np.repeat(np.arange(len(u)), len(self._lows)), np.exp(masses).ravel())
        spread = self._widths > 0
        # The log-density at a cell's lower end; for an atom, the whole log-likelihood ratio.
        masses[:, spread] += np.log(rises / np.expm1(rises) / self._widths)[:, spread]
        masses[:, ~spread] -= chances
        self._heights, self._rises = masses.ravel(), rises.ravel()
        self._growths = np.expm1(self._rises)

    def _bins(self, potential: Potential, parts: int) -> Array:
        """The middles of the bins, as a column. An even grid is quicker than a search."""
        edges = subdivided(potential.mesh.edges, max(1, parts))
        self._first, self._scale = edges[0], _LOOKUPS / (edges[-1] - edges[0])
        self._rows = edges[1:-1].searchsorted(edges[0] + (np.arange(_LOOKUPS) + 0.5) / self._scale)
        middles: Array = (edges[:-1, None] + edges[1:, None]) / 2
        return middles

    def _fit(self, potential: Potential, strip: int, cuts: Array, u: Array) -> tuple[Array, Array]:
        """Each cell's log-mass, and how much its log-density rises across it."""
        points, weights = gauss_rule(cuts[:-1], cuts[1:], 2)
        logs = self._densities[strip].log_weight(points) + potential.onward(u[..., None] + points)
        logs = np.nan_to_num(logs, nan=-1e300, posinf=-1e300)
        rises = np.clip(np.diff(logs)[..., 0] * np.sqrt(3), -8, 8)
        return log_sum_exp(logs + np.log(weights), axis=2), np.where(abs(rises) < 1e-9, 1e-9, rises)

    def __call__(self, rng: Generator, u: Array) -> tuple[Array, Array]:
        rows = self._rows.take(((u - self._first) * self._scale).astype(np.intp), mode="clip")
        chosen = self._choose(rng, rows)
        cells = chosen - rows * len(self._lows)
        climb = np.log1p((1 - rng.random(len(u))) * self._growths.take(chosen))
        noise = self._lows.take(cells) + self._widths.take(cells) * climb / self._rises.take(chosen)
        ratio = self._heights.take(chosen)
        if self._owners[-1] == 0 and self._densities:
            return noise, ratio + climb - self._densities[0].log_weight(noise)
        owners = self._owners.take(cells)
        for i, strip in enumerate(self._densities):
            mine = np.flatnonzero(owners == i)
            ratio[mine] += climb[mine] - strip.log_weight(noise[mine])
        return noise, ratio


@dataclass(frozen=True)
class AutoregressiveStepper:
    """Steps the chain in its own units; `scale` and `shift` convert its sums to the frame."""

    mean_function: Callable[[Array], Array]
    innovations: Innovations
    log_eigenfunction: Callable[[Array], Array]
    """Its argument is m(position)."""
    ideal: tuple[float, float]
    """θ·position − Λ of the states alone, as a slope and a constant."""
    first: float
    scale: float
    shift: float
    observations: Sampler

    def start(self, rng: Generator, size: int) -> State:
        return np.full(size, np.array((self.first, 0), dtype=STATE))

    def _run(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        position, total, ratio = state["position"], np.zeros(len(state)), np.zeros(len(state))
        own = None
        for _ in range(count):
            u = self.mean_function(position)
            noise, own = self.innovations(rng, u)
            position = u + noise
            total += position
            if own is not None:
                ratio += own
        last = state.copy()
        last["position"] = position
        if own is not None:
            rise = self.potential(last) - self.potential(state)
            last["correction"] += ratio - (self.ideal[0] * total + count * self.ideal[1] + rise)
        return last, self.scale * total + count * self.shift

    def advance(self, rng: Generator, state: State, count: int) -> tuple[State, Array]:
        last, sums = self._run(rng, state, count)
        return last, sums + self.observations(rng, count, len(state))

    def path(self, rng: Generator, state: State, steps: int) -> tuple[State, Array]:
        states = np.empty((steps, len(state)), dtype=STATE)
        increments = self.observations(rng, 1, states.size).reshape(1, *states.shape)
        for step in range(steps):
            state, moved = self._run(rng, state, 1)
            states[step] = state
            increments[0, step] += moved
        return states, increments

    def potential(self, state: State) -> Array:
        ideal = self.log_eigenfunction(self.mean_function(state["position"]))
        found: Array = ideal + state["correction"]
        return found

    def cost(self, count: float) -> float:
        return (
            3 if isinstance(self.innovations, ExactInnovations) else 12
        ) * count + self.observations.cost(count)
