"""Laws to draw from in place of a standard normal vector, each with its density against that law.

Points are columns.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array

_CHUNK = 1 << 15


def energies(points: Array) -> Array:
    """|z|²/2."""
    return np.asarray(np.einsum("ij,ij->j", points, points) / 2)


class Component(Protocol):
    def draw(self, rng: Generator, size: int) -> Array:
        """At most so many points. A draw that fails is left out, and counts as a miss."""

    def log_density(self, points: Array) -> Array:
        """The log of the density relative to the standard normal law."""


class Shell:
    """The normal law given that |z|²/2 is at least a floor, or a law close to that.

    The excess over the floor is exponential, at the rate that suits the χ² tail.
    """

    def __init__(self, dimension: int, floor: float) -> None:
        self.dimension, self.floor, half = dimension, floor, dimension / 2
        # Dagpunar's (1978) envelope for the tail of a gamma law.
        root = math.sqrt((floor - half) ** 2 + 4 * floor)
        self.rate = min(
            1, 2 / (root + half - floor) if half > floor else (floor - half + root) / (2 * floor)
        )
        self.constant = math.log(self.rate) + math.lgamma(half) + self.rate * floor

    def draw(self, rng: Generator, size: int) -> Array:
        points = rng.standard_normal((self.dimension, size))
        wanted = self.floor + rng.standard_exponential(size) / self.rate
        points *= np.sqrt(wanted / energies(points))
        return points

    def log_density(self, points: Array) -> Array:
        heights = energies(points)
        values = self.constant + (1 - self.rate) * heights
        if self.dimension != 2:
            values -= (self.dimension / 2 - 1) * np.log(heights)
        return np.where(heights >= self.floor, values, -np.inf)


@dataclass(frozen=True, eq=False)
class Sectors:
    """In the plane: the normal law given that |z|²/2 is above a floor that varies by sector.

    The sectors are equal, and run anticlockwise from the angle −π.
    """

    floors: Array

    @cached_property
    def _chances(self) -> tuple[Array, float]:
        """The probability of each sector, and the log-density that all sectors share."""
        lowest = float(self.floors.min())
        masses = np.exp(lowest - self.floors)
        return masses / masses.sum(), lowest - math.log(masses.mean())

    def draw(self, rng: Generator, size: int) -> Array:
        counts = rng.multinomial(size, self._chances[0])
        angles = np.repeat(np.arange(len(counts)) - len(counts) / 2, counts) + rng.random(size)
        # The tangent of half the angle gives the cosine and the sine at the price of one.
        half = np.tan(angles * (math.pi / len(counts)))
        radii = np.sqrt(2 * (np.repeat(self.floors, counts) + rng.standard_exponential(size)))
        square = half * half
        radii /= 1 + square
        return np.array([radii * (1 - square), 2 * radii * half])

    def log_density(self, points: Array) -> Array:
        turns = (np.arctan2(points[1], points[0]) + math.pi) * (len(self.floors) / math.tau)
        floors = self.floors.take(turns.astype(np.intp), mode="clip")
        return np.where(energies(points) >= floors, self._chances[1], -np.inf)


@dataclass(frozen=True, eq=False)
class Shifted:
    """A mixture of standard normal laws, with one mean in each row."""

    means: Array
    weights: Array

    def draw(self, rng: Generator, size: int) -> Array:
        points = rng.standard_normal((self.means.shape[1], size))
        points += np.repeat(self.means.T, rng.multinomial(size, self.weights), axis=1)
        return points

    def log_density(self, points: Array) -> Array:
        constants = (np.log(self.weights) - energies(self.means.T))[:, None]
        values, step = np.empty(points.shape[1]), max(64, _CHUNK // len(self.means))
        for first in range(0, len(values), step):
            terms = self.means @ points[:, first : first + step]
            terms += constants
            values[first : first + step] = _log_total(terms)
        return values


@dataclass(frozen=True, eq=False)
class Truncated:
    """z = centre + factor·w, where each coordinate of w is normal with variance 1, given the bounds
    that it and the earlier ones must satisfy (Genz, 1992; shifted, as in Botev, 2017).

    `bounds[j]` has rows (c, a₀, …, aⱼ) that stand for c + a·w ≥ 0, with aⱼ = ±1. The coordinates
    that have bounds have the means `shifts`, and the others 0.
    """

    centre: Array
    factor: Array
    bounds: Sequence[Array]
    shifts: Array

    @cached_property
    def _inverse(self) -> tuple[Array, float]:
        inverse = np.asarray(np.linalg.inv(self.factor), dtype=float)
        return inverse, float(np.linalg.slogdet(self.factor)[1])

    def _range(self, w: Array, j: int) -> tuple[Array, Array, Array, Array]:
        """The range of wⱼ less its mean, mirrored where that puts it in the lower tail: the sign
        of the mirror, the ends, and the logarithm of its chance (nan or −∞ if it is empty).
        """
        from scipy.special import log_ndtr

        rows = self.bounds[j]
        rooms, up = rows[:, :1] + rows[:, 1:-1] @ w[:j], rows[:, -1] > 0
        low = (-rooms[up]).max(axis=0, initial=-np.inf) - self.shifts[j]
        high = rooms[~up].min(axis=0, initial=np.inf) - self.shifts[j]
        signs = np.where(low > -high, -1.0, 1.0)
        low, high = np.minimum(low, -high), np.minimum(high, -low)
        chance = log_ndtr(high)
        if up.any() and not up.all():
            chance += np.log(-np.expm1(log_ndtr(low) - chance))
        return signs, low, high, chance

    def mapped(self, normals: Array) -> Array:
        """The points that these standard normal vectors stand for."""
        from scipy.special import log_ndtr, ndtri_exp

        w = normals.copy()
        with np.errstate(all="ignore"):
            for j in range(len(self.bounds)):
                signs, low, _, chance = self._range(w, j)
                below = np.logaddexp(log_ndtr(low), chance + log_ndtr(w[j]))
                w[j] = np.where(chance > -np.inf, self.shifts[j] + signs * ndtri_exp(below), np.nan)
        return self.centre[:, None] + self.factor @ w[:, np.isfinite(w).all(axis=0)]

    def draw(self, rng: Generator, size: int) -> Array:
        return self.mapped(rng.standard_normal((len(self.centre), size)))

    def log_density(self, points: Array) -> Array:
        inverse, log_volume = self._inverse
        w = inverse @ (points - self.centre[:, None])
        moved = w.copy()
        moved[: len(self.shifts)] -= self.shifts[:, None]
        values = energies(points) - energies(moved) - log_volume
        with np.errstate(all="ignore"):
            for j in range(len(self.bounds)):
                signs, low, high, chance = self._range(w, j)
                own = signs * moved[j]
                values = np.where((low < own) & (own < high), values - chance, -np.inf)
        return values


@dataclass(frozen=True, eq=False)
class ComponentMixture:
    """A mixture of components, by weights that add up to 1."""

    parts: Sequence[tuple[float, Component]]

    def draw(self, rng: Generator, size: int) -> Array:
        counts = rng.multinomial(size, [weight for weight, _ in self.parts]).tolist()
        return np.hstack(
            [part.draw(rng, k) for (_, part), k in zip(self.parts, counts, strict=True)]
        )

    def log_density(self, points: Array) -> Array:
        terms = [part.log_density(points) + math.log(weight) for weight, part in self.parts]
        return _log_total(np.array(terms))


def _log_total(terms: Array) -> Array:
    """log Σ exp down each column, in place, to about 1e-7.

    Single precision is several times as quick. An exp that underflows is slow, so none does.
    """
    if len(terms) == 1:
        return np.asarray(terms[0])
    top = terms.max(axis=0)
    terms -= np.maximum(top, -1e300)
    with np.errstate(over="ignore"):
        shares = terms.astype(np.float32)
    np.maximum(shares, -60, out=shares)
    return np.asarray(top + np.log(np.exp(shares, out=shares).sum(axis=0)))
