"""Sums of many scaled counts: their characteristic function, a bound on it, and their tail.

Binomial, Poisson and negative binomial counts all have the transform (1 + p·(exp(it) − 1))ᵐ: the
second as a limit, and the third with p and m negative.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array, Indices, log1p
from lda.calculus.inversion.nodes import EPSILON, Complexes, fourier_sums

_FEW_NODES = 150
"""So few nodes cost less row by row than the series does."""
_LARGEST_ODDS = 0.7
"""The series in the odds takes 100 terms here."""
_CELLS = 1 << 15
_FACTORS = 32
"""So many factors are multiplied before a logarithm is taken, which is far dearer."""
_MOST_FREQUENCIES = 1 << 18
_ROUND_NUMBER = 2**7 * 3 * 5**5
"""Round amounts are multiples of its divisors."""


@dataclass(frozen=True, eq=False)
class Counts:
    """shift + Σ gap·count, with p at most 1/2. On a lattice the gaps are whole numbers."""

    shift: float
    gaps: Array
    trials: Array
    p: Array

    def log_characteristic(self, turn: float, places: Indices) -> Complexes:
        """At the frequencies 2π·k·turn, for k in these rising places."""
        odds, count = self.p / (1 - self.p), int(places[-1]) + 1
        is_dear = len(places) > _FEW_NODES and len(places) * len(odds) > _FEW_NODES * count / 10
        by_series, is_single = is_dear & (np.abs(odds) < _LARGEST_ODDS), self.trials == 1
        t = math.tau * turn * places.astype(np.float64)
        found = 1j * t * self.shift + self._series(np.flatnonzero(by_series), turn, count)[places]
        for own, single in ((is_single, True), (~is_single, False)):
            if len(rows := np.flatnonzero(own & ~by_series)):
                found += self._direct(rows, t, single)
        return np.asarray(found)

    def _series(self, rows: Indices, turn: float, count: int) -> Complexes:
        """log(1 + r·w) = −Σ (−r·w)ᵏ/k, so that all the rows make one Fourier sum."""
        gaps, places = np.unique(self.gaps[rows], return_inverse=True)
        ratio = self.p[rows] / (self.p[rows] - 1)
        terms, weights, turns = -self.trials[rows] * ratio, list[Array](), list[Array]()
        negligible = EPSILON / 16 * np.abs(terms)
        while len(terms):
            sums = np.bincount(places, terms)
            turns.append(gaps[np.flatnonzero(sums)] * (len(turns) + 1) * turn)
            weights.append(sums[sums != 0] / len(turns))
            kept = np.abs(terms := terms * ratio) > negligible
            terms, ratio, negligible = terms[kept], ratio[kept], negligible[kept]
            places = places[kept]
        if not weights:
            return np.zeros(count, complex)
        found = fourier_sums(np.concatenate(weights), np.concatenate(turns), count)
        return np.asarray(found - found[0])

    def _direct(self, rows: Indices, t: Array, single: bool) -> Complexes:
        """Factors are held as their differences from 1, which keeps their digits."""
        rows = rows[np.argsort(self.gaps[rows])]
        found, width = np.zeros(len(t), complex), max(_FACTORS, _CELLS // len(t))
        for own in (rows[first : first + width] for first in range(0, len(rows), width)):
            gaps, places = np.unique(self.gaps[own], return_inverse=True)
            changes = np.expm1(1j * np.outer(gaps, t))[places] * self.p[own, None]
            if not single:
                found += self.trials[own] @ log1p(changes)
                continue
            while len(changes) * _FACTORS > len(own) and len(changes) > 1:
                half, odd = divmod(len(changes), 2)
                first, second = changes[:half], changes[half + odd :]
                first += second + first * second
                changes = changes[: half + odd]
            found += log1p(changes).sum(axis=0)
        return found


@dataclass(frozen=True, eq=False)
class Damping:
    """The bound −Σ weight·(1 − cos(t·gap)) on the logarithm of a characteristic function."""

    gaps: Array
    weights: Array
    on_lattice: bool

    def depths(self, turn: float, count: int) -> Array:
        """That sum at the frequencies 2π·k·turn, for k below the count."""
        waves = fourier_sums(self.weights, self.gaps * turn, count).real
        return np.asarray(self.weights.sum() - waves)

    @functools.cached_property
    def _least_depths(self) -> tuple[float, Array]:
        """A step, and the least depth from each multiple of it up to π.

        It is scanned on a grid, with an allowance for its curvature. If the gaps are too long for
        the grid to reach π, then beyond it only the frequencies of round numbers are tried.
        """
        curvature = float(self.weights @ self.gaps**2)
        size = 8 * max(float(np.abs(self.gaps).max()), math.sqrt(curvature))
        size = 2.0 ** math.ceil(math.log2(size))
        count = int(min(size / 2 if self.on_lattice else math.inf, _MOST_FREQUENCIES)) + 1
        depths = self.depths(1 / size, count) - curvature * (math.tau / size) ** 2 / 8
        if self.on_lattice and count <= size / 2:
            rests = (self.gaps % _ROUND_NUMBER).astype(np.intp)
            waves = np.fft.rfft(np.bincount(rests, self.weights, _ROUND_NUMBER)).real
            beyond = waves[math.ceil(count * _ROUND_NUMBER / size) :]
            depths = np.append(depths, self.weights.sum() - beyond.max())
        return math.tau / size, np.maximum(np.minimum.accumulate(depths[::-1])[::-1], 0)

    def least_depth(self, low: float) -> float:
        step, depths = self._least_depths
        return float(depths[min(int(low / step), len(depths) - 1)])


def survival(gaps: Indices, p: Array, q: Array, length: int) -> tuple[Array, float]:
    """For S = Σ gap·Bernoulli(p): P(S > k) for each k below the length, and E (S − length)⁺.

    Each term is added in turn, and nothing is subtracted.

    >>> survival(np.array([1, 2]), np.full(2, 0.5), np.full(2, 0.5), 2)
    (array([0.75, 0.5 ]), 0.25)
    """
    tails, excess, reach = np.zeros(length), 0.0, 0
    for row in np.argsort(gaps):
        gap = int(gaps[row])
        excess += p[row] * (tails[max(length - gap, 0) : reach].sum() + max(gap - length, 0))
        reach = min(reach + gap, length)
        for high in range(reach, gap, -_CELLS):
            low = max(high - _CELLS, gap)
            moved = p[row] * tails[low - gap : high - gap]
            tails[low:high] *= q[row]
            tails[low:high] += moved
        tails[:gap] *= q[row]
        tails[:gap] += p[row]
    return tails, float(excess)
