"""Long sums of continuous draws, from tables of the laws of sums of 16, 64, 256, … draws.

Each table inverts a power of the characteristic function, which is integrated from the quantile
function of one draw. So it does not use Λ. A law that is too rough or too heavy-tailed for a
table is added up draw by draw.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array
from lda.models.variates.sampling import Atoms, Counts, Termwise

_LENGTHS = [4**k for k in range(20, 1, -1)]
_WORTHWHILE = 100
"""A shorter sum takes less time than its tables would."""
_DEPTH = 30.0
"""Tails, and the characteristic function, are cut off at exp(−depth)."""
_CELLS = 1 << 15
_MOST_FREQUENCIES = 200
_QUADRATURE_ERROR = 1e-10
"""The two trapezoidal rules must agree to this, times the square root of the length."""
_STEP = 0.25
_SCAN = np.concatenate([2 ** np.arange(-20, 0, 0.25), np.arange(1, 50, _STEP)])


@dataclass(frozen=True)
class _Table:
    """Cells of one width, each with its lower edge and the tilt of its linear density."""

    cells: Atoms
    width: float

    def __call__(self, rng: Generator, size: int) -> Array:
        edge, tilt = self.cells.draw(rng, size)
        u = rng.random(size)
        return np.asarray(edge + self.width * (u + tilt * u * (1 - u)))[None]


class _Summand:
    """One draw, standardised, as the nodes of a trapezoidal rule in the log-odds of its level."""

    def __init__(self, quantile: Callable[[Array], Array]) -> None:
        odds = np.arange(-34, 34, 1 / 48)
        values, weights = quantile(1 / (1 + np.exp(-odds))), 1 / (1 + np.cosh(odds))
        self.weights = weights / weights.sum()
        coarse = weights * (np.arange(len(odds)) % 2)
        self.rules = np.array([self.weights, coarse / coarse.sum()]).T
        self.mean = float(self.weights @ values)
        self.deviation = math.sqrt(self.weights @ (values - self.mean) ** 2)
        self.values = (values - self.mean) / self.deviation
        # Between two frequencies of the scan, |φ|² can rise by no more than this margin.
        squares = np.exp(2 * self.logarithm(_SCAN)[:, 0].real) + (_SCAN >= 1) * _STEP**2 / 4
        self.envelope = np.log(np.maximum.accumulate(squares[::-1])[::-1]) / 2

    def logarithm(self, frequencies: Array) -> Array:
        """log φ by both rules, with all its digits even where φ is nearly 1."""
        angles = np.outer(frequencies, self.values)
        real, imaginary = -2 * np.sin(angles / 2) ** 2 @ self.rules, np.sin(angles) @ self.rules
        modulus = np.log1p(np.maximum(2 * real + real**2 + imaginary**2, 1e-15 - 1)) / 2
        return np.asarray(modulus + 1j * np.arctan2(imaginary, 1 + real))

    def reach(self, length: int, side: int) -> float:
        """Chernoff's bound on how far from 0 a sum can lie."""
        slopes = 2 ** np.arange(-4, 4, 0.5) / math.sqrt(length)
        cgf = np.log1p(np.expm1(side * np.outer(slopes, self.values)) @ self.weights)
        return float(np.min((length * cgf + _DEPTH) / slopes))

    def table(self, length: int) -> _Table | None:
        low, high = -self.reach(length, -1), self.reach(length, 1)
        spacing = 2 * math.pi / (high - low)
        highest = _SCAN[length * self.envelope < -_DEPTH].min(initial=np.inf)
        if not highest < _MOST_FREQUENCIES * spacing:
            return None
        t = spacing * np.arange(math.ceil(highest / spacing) + 1)
        fine, coarse = np.exp(length * self.logarithm(t).T - 1j * t * low)
        if not np.abs(fine - coarse).max() < _QUADRATURE_ERROR * math.sqrt(length):
            return None
        width = (high - low) / _CELLS
        over_a_cell = np.exp(0.5j * t * width) * np.sinc(t * width / (2 * math.pi))
        masses = np.fft.irfft(fine.conj() * over_a_cell, _CELLS).clip(1e-300)
        before, after = np.roll(masses, 1), np.roll(masses, -1)
        tilts = (after - before) / (after + 2 * masses + before)
        edges = length * self.mean + self.deviation * (low + width * np.arange(_CELLS))
        cells = Atoms(np.array([edges, tilts]), masses / masses.sum())
        return _Table(cells, self.deviation * width)


class LongSums:
    """A sum takes as many of the longest blocks as it can, then shorter ones, then single draws."""

    def __init__(self, single: Termwise, quantile: Callable[[Array], Array]) -> None:
        self._single, self._quantile = single, quantile
        self._tables: dict[int, _Table | None] = {}

    @cached_property
    def _summand(self) -> _Summand:
        return _Summand(self._quantile)

    def _blocks(self, count: float) -> list[tuple[int, _Table]]:
        lengths = [length for length in _LENGTHS if length <= count >= _WORTHWHILE]
        for length in set(lengths) - self._tables.keys():
            with np.errstate(all="ignore"):  # An overflow or a nan fails the table's own tests.
                self._tables[length] = self._summand.table(length)
        return [(length, table) for length in lengths if (table := self._tables[length])]

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        blocks = self._blocks(count if isinstance(count, int) else count.max(initial=0))
        if not blocks:
            return self._single(rng, count, size)
        sums = np.zeros((1, size))
        for length, table in blocks:
            sums += Termwise(table, 1)(rng, count // length, size)
            count = count % length
        return sums + self._single(rng, count, size)

    def cost(self, count: float) -> float:
        lengths = [length for length, _ in self._blocks(count)]
        return 10 * len(lengths) + self._single.cost(lengths[-1] / 2 if lengths else count)
