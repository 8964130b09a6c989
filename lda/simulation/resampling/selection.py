"""Choosing parents within many groups at once. A group's particles lie side by side."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from lda.calculus.floats import Array

Indices = NDArray[np.intp]


@dataclass(frozen=True, eq=False)
class Groups:
    sizes: Indices

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def positions(self) -> Array:
        """0, 1, …, up to the number of particles."""
        return np.arange(self.sizes.sum() + 1, dtype=float)

    def totals(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts)

    def spread(self, values: Array) -> Array:
        """Each group's value, for each of its particles."""
        return np.repeat(values, self.sizes)

    def log_totals(self, logs: Array) -> Array:
        top = np.maximum.reduceat(logs, self.starts)
        top[top == -np.inf] = 0
        with np.errstate(divide="ignore"):
            return np.log(self.totals(np.exp(logs - self.spread(top)))) + top


def bootstrap(rng: Generator, expected: Array, groups: Groups) -> tuple[Indices, Groups]:
    """Independent choices within each group, given how many copies each particle expects."""
    size = int(groups.sizes[0])
    bars = np.zeros(len(expected) + 1)
    np.cumsum(expected, out=bars[1:])
    darts = rng.random((len(groups.sizes), size))
    darts.sort(axis=1)
    darts *= size
    darts += groups.starts[:, None]
    # On sorted points `interp` resumes where it stopped, and so beats `searchsorted`.
    parents = np.interp(darts, bars, groups.positions).astype(np.intp)
    # Rounding in the cumulative sum must not let a particle change its group.
    np.maximum(parents[:, 0], groups.starts, out=parents[:, 0])
    np.minimum(parents[:, -1], groups.starts + (size - 1), out=parents[:, -1])
    return parents.ravel(), groups


def residual(rng: Generator, expected: Array, groups: Groups) -> tuple[Indices, Groups]:
    """The whole part of the expected copies, and one more with the chance of the fraction.

    That is the scheme of Crisan, Del Moral and Lyons. A group's size varies, but some particle
    always expects a whole copy, so it never dies out.
    """
    copies = rng.random(len(expected))
    copies += expected
    copies += 1e-15  # So that rounding cannot leave equal weights with no copy at all.
    counts = copies.astype(np.intp)
    sizes = np.add.reduceat(counts, groups.starts)
    return np.repeat(np.arange(len(counts)), counts), Groups(sizes)
