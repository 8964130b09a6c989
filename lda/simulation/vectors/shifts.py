"""A large mixture of twists of a normal law, all drawn and weighed as one array."""

import math

import numpy as np
from numpy.random import Generator

from lda.calculus.constants import to_float
from lda.calculus.floats import Array
from lda.errors import InputError
from lda.problems.events import Event
from lda.problems.mean import SampleMean
from lda.problems.plans import Size
from lda.problems.vector_plans import Shifts
from lda.simulation.experiment import Experiment, experiment
from lda.simulation.means import LARGEST_N

_CHUNK = 1 << 15


class Shell:
    """Standard normal vectors beyond a radius, or a law close to that with a known density.

    The excess of |z|²/2 over its least value is exponential, at the rate that suits the χ² tail.
    """

    def __init__(self, dimension: int, radius: float) -> None:
        self.dimension, self.floor, half = dimension, radius**2 / 2, dimension / 2
        # Dagpunar's (1978) envelope for the tail of a gamma law.
        root = math.sqrt((self.floor - half) ** 2 + 4 * self.floor)
        self.rate = min(
            1,
            2 / (root + half - self.floor)
            if half > self.floor
            else (self.floor - half + root) / (2 * self.floor),
        )
        self.constant = math.log(self.rate) + math.lgamma(half) + self.rate * self.floor

    def draw(self, rng: Generator, size: int) -> Array:
        points = rng.standard_normal((self.dimension, size))
        squares = 2 * (self.floor + rng.standard_exponential(size) / self.rate)
        points *= np.sqrt(squares / np.einsum("ij,ij->j", points, points))
        return points

    def log_density(self, energies: Array) -> Array:
        """Against the normal law, at points with these values of |z|²/2."""
        values = self.constant + (1 - self.rate) * energies
        if self.dimension != 2:
            values -= (self.dimension / 2 - 1) * np.log(energies)
        return np.where(energies >= self.floor, values, -np.inf)


class ShiftedSums(Experiment):
    """The sum is its mean plus factor·Z, and each twist shifts the standard normal vector Z."""

    def __init__(self, plan: Shifts, problem: SampleMean, size: Size) -> None:
        law, count = problem.law, int(size.n)
        if count * max(plan.level, 1) > LARGEST_N:
            raise InputError(f"n · rate is past the limit of {LARGEST_N:.0e}. Use analyze.")
        spreads = np.sqrt(np.diag(plan.covariance))
        spreads[spreads == 0] = 1
        sizes, axes = np.linalg.eigh(plan.covariance / np.outer(spreads, spreads))
        kept = sizes > 1e-14
        factor = spreads[:, None] * axes[:, kept] * np.sqrt(count * sizes[kept])
        self.factor = np.zeros((law.dimension, factor.shape[1]))
        self.factor[list(plan.coordinates)] = factor
        frames = enumerate(law.frames)
        self.centre = np.array([[to_float(count * f(law.marginal(i).mean))] for i, f in frames])
        self.shifts = plan.thetas @ factor
        self.spare = max(1 - float(plan.weights.sum()), 0.0)
        self.spare *= self.spare > 1e-9
        self.weights = np.append(plan.weights, self.spare) / (plan.weights.sum() + self.spare)
        self.constants = np.log(self.weights[:-1]) - (self.shifts**2).sum(axis=1) / 2
        self.shell = Shell(factor.shape[1], math.sqrt(2 * count * plan.level))
        self.event = Event(problem.region, problem.variables, law, size.n)
        self.cost, self.width = factor.shape[1] + len(self.shifts) / 4, 2 * law.dimension + 2

    def _draw(self, rng: Generator, size: int) -> Array:
        *shares, spare = rng.multinomial(size, self.weights).tolist()
        points = rng.standard_normal((self.shifts.shape[1], size - spare))
        points += np.repeat(self.shifts.T, shares, axis=1)
        return np.hstack([points, self.shell.draw(rng, spare)]) if spare else points

    def _log_density(self, points: Array) -> Array:
        """Of the mixture, against the normal law."""
        terms = self.shifts @ points
        terms += self.constants[:, None]
        top = terms.max(axis=0)
        if self.spare:
            energies = np.einsum("ij,ij->j", points, points) / 2
            outer = self.shell.log_density(energies) + math.log(self.spare)
            np.maximum(top, outer, out=top)
        terms -= top
        total = np.exp(np.maximum(terms, -60, out=terms), out=terms).sum(axis=0)
        if self.spare:
            total += np.exp(outer - top)
        return np.asarray(top + np.log(total))

    def __call__(self, rng: Generator, size: int) -> Array:
        points = self._draw(rng, size)
        hits = points.compress(self.event(self.factor @ points + self.centre), axis=1)
        values, step = np.full(size, -math.inf), max(64, _CHUNK // len(self.shifts))
        for first in range(0, hits.shape[1], step):
            found = self._log_density(hits[:, first : first + step])
            values[first : first + len(found)] = -found
        return values


@experiment.register
def _shifts(plan: Shifts, problem: SampleMean, size: Size) -> Experiment:
    return ShiftedSums(plan, problem, size)
