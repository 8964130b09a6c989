"""The sum over the rows, drawn row by row where terms are common, and hit by hit where rare."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array, Indices
from lda.models.portfolio.draws import Draws
from lda.models.variates.sampling import CHUNK, Counts

_RARE = 0.2
"""Skipping to the next hit costs about as much as drawing five rows outright."""
_LEAST_CHANCE = 2.0**-60
"""Rarer rows share the band of this chance, so that the gaps between hits stay finite."""
_MOST_CELLS = 2**52
"""Floats count the cells of a grid exactly up to here."""
_ROUNDING = 1e-13
"""A sum this near to an atom, in proportion to its size, is that atom."""


@dataclass(frozen=True)
class _Band:
    """Rows, with their repeats, whose chances of a hit are within a factor of 2 of the highest."""

    rows: Indices
    highest: float
    shares: Array

    def hits(self, rng: Generator, cells: int) -> Iterator[tuple[Indices, Indices]]:
        """The repetition and the row of each hit. Geometric gaps lead from one candidate to the
        next, and each is kept with its own share of the highest chance.
        """
        place, rate = -1.0, -math.log1p(-self.highest)
        while (left := (cells - 1 - place) * self.highest) > 0:
            gaps = rng.standard_exponential(min(CHUNK, int(left + 4 * math.sqrt(left)) + 4))
            places = place + np.cumsum(np.floor(gaps / rate) + 1)
            place = float(places[-1])
            inside = places[: places.searchsorted(cells)].astype(np.intp)
            repetitions = inside // len(self.rows)
            own = inside - repetitions * len(self.rows)
            kept = np.flatnonzero(rng.random(len(own)) < self.shares[own])
            yield repetitions[kept], self.rows[own[kept]]


@dataclass(frozen=True)
class RowSampler:
    """It returns factor·(sum − count·origin)/step + count·shift, for atoms at origin + k·step."""

    draws: Draws
    repeats: Indices
    origin: float
    step: float
    factor: float
    shift: float
    atoms: bool
    """Whether there are such atoms, on which rounding errors must be undone."""
    discrete: bool
    _plans: dict[int, tuple[Indices, list[_Band]]] = field(default_factory=dict)

    def _plan(self, count: int) -> tuple[Indices, list[_Band]]:
        """The rows to draw outright, and bands of the others. A count that varies is given as 0."""
        if count not in self._plans:
            chance, bands = self.draws.chance, []
            is_rare = np.zeros(len(self.repeats), dtype=bool)
            if chance is not None and 0 < count * int(self.repeats.sum()) * CHUNK < _MOST_CELLS:
                is_rare = (chance < _RARE) & (chance * self.repeats * count < 1)
                rows = np.repeat(np.flatnonzero(is_rare), self.repeats[is_rare])
                levels = np.ceil(np.log2(np.maximum(chance[rows], _LEAST_CHANCE)))
                for level in np.unique(levels):
                    own = rows[levels == level]
                    highest = max(float(chance[own].max()), _LEAST_CHANCE)
                    bands.append(_Band(own, highest, chance[own] / highest))
            self._plans[count] = np.flatnonzero(~is_rare), bands
        return self._plans[count]

    def _add(self, rng: Generator, count: Counts, sums: Array) -> None:
        fixed = count if isinstance(count, int) else 0
        (common, bands), size = self._plan(fixed), len(sums)
        counts, width = np.broadcast_to(count, size)[:, None], max(CHUNK // size, 1)
        for first in range(0, len(common), width):
            rows = common[first : first + width]
            sums += self.draws.draw(rng, rows, counts * self.repeats[rows]).sum(axis=1)
        for band in bands:
            assert self.draws.given_hit is not None
            for repetitions, rows in band.hits(rng, size * fixed * len(band.rows)):
                if len(rows):
                    owners = repetitions // fixed
                    found = np.bincount(owners - owners[0], self.draws.given_hit(rng, rows))
                    sums[owners[0] : owners[-1] + 1] += found

    def __call__(self, rng: Generator, count: Counts, size: int) -> Array:
        sums = np.zeros(size)
        for first in range(0, size, CHUNK):
            block = slice(first, first + CHUNK)
            self._add(rng, count if isinstance(count, int) else count[block], sums[block])
        steps = (sums - self.origin * count) / self.step
        if self.atoms:
            whole, sizes = np.rint(steps), (np.abs(sums) + abs(self.origin) * count) / self.step
            is_atom = self.discrete | (np.abs(steps - whole) <= _ROUNDING * sizes)
            steps = np.where(is_atom, whole, steps)
        return np.asarray(self.factor * steps + self.shift * count)[None]

    def cost(self, count: float) -> float:
        common, bands = self._plan(round(count))
        hits = sum(3 * count * band.highest * len(band.rows) for band in bands)
        return len(common) + hits + count * float(np.sum(self.draws.cost * self.repeats))
