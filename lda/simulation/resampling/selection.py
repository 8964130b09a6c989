"""Choosing parents within many groups at once. A group's particles lie side by side."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array, Indices

_SLOTS = 2**30
"""A particle's chance is rounded up or down to whole slots, by where its bars happen to fall."""


@dataclass(frozen=True, eq=False)
class Groups:
    sizes: Indices

    @cached_property
    def starts(self) -> Indices:
        return np.cumsum(self.sizes) - self.sizes

    @cached_property
    def positions(self) -> Indices:
        return np.arange(int(self.sizes.sum()))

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
    # Whole numbers add up four times as quickly. The slot is in the upper 32 of their 64 bits.
    bars = (expected.reshape(-1, size) * (_SLOTS * 2.0**32 / size)).astype(np.int64)
    bars[:, 0] += 2**31
    np.cumsum(bars, axis=1, out=bars)
    bars >>= 32
    darts = rng.integers(2**64, size=(bars.size + 1) // 2, dtype=np.uint64).view(np.uint32)
    darts >>= 1
    darts |= 1
    # Sorting bars (even) and darts (odd) together is twice as quick as searching for each dart.
    keys = np.empty((len(bars), 2 * size), dtype=np.uint32)
    bars <<= 1
    keys[:, :size] = bars
    keys[:, size:] = darts[: bars.size].reshape(bars.shape)
    keys.sort(axis=1)
    keys &= 1
    parents = np.flatnonzero(keys.astype(bool))
    parents -= groups.positions
    return parents, groups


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
