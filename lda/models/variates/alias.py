"""Walker's alias method, for many finite distributions at once."""

import numpy as np
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array, Indices


def _paired(heights: Array) -> tuple[Array, Indices]:
    """Columns of mean height 1, each topped up from one other: its own share, and that other.

    The tall columns give in turn. One that gives too much is topped up by the next.
    """
    keep, other = np.ones(len(heights)), np.arange(len(heights))
    short, tall = np.flatnonzero(heights < 1), np.flatnonzero(heights >= 1)
    if not len(short) or not len(tall):
        return keep, other
    needed = np.concatenate([[0], np.cumsum(1 - heights[short])])
    spare = np.cumsum(heights[tall] - 1)[:-1]
    keep[short], other[short] = heights[short], tall[spare.searchsorted(needed[:-1], "right")]
    given = needed[needed[:-1].searchsorted(spare, "left")]
    keep[tall[:-1]], other[tall[:-1]] = 1 - np.clip(given - spare, 0, 1), tall[1:]
    return keep, other


class Alias:
    """Draws an outcome from the distribution of each given row.

    The outcomes are listed in the order of their rows, and every row has at least one.
    """

    def __init__(self, rows: Indices, probabilities: Array) -> None:
        counts = np.bincount(rows)
        self.width = int(counts.max())
        keep = np.empty((len(counts), self.width))
        outcomes = np.empty((*keep.shape, 2), dtype=np.intp)
        for row, (first, count) in enumerate(zip(np.cumsum(counts) - counts, counts, strict=True)):
            heights = np.zeros(self.width)
            heights[:count] = probabilities[first : first + count]
            keep[row], other = _paired(heights * (self.width / heights.sum()))
            own = np.where(heights > 0, np.arange(self.width), other)
            outcomes[row] = first + np.stack([own, other], axis=1)
        # One record for each column, so that a large table misses the cache only once a draw.
        self._columns = np.empty((keep.size, 2))
        self._columns[:, 0] = (keep + np.arange(self.width)).ravel()
        self._columns.view(np.int32)[:, 2:] = outcomes.reshape(-1, 2)

    def __call__(self, rng: Generator, rows: Indices) -> Indices:
        uniform = rng.random(len(rows))
        uniform *= self.width
        column = uniform.astype(np.intp)
        column += rows * self.width
        records = self._columns.take(column, axis=0)
        place = np.arange(2, 4 * len(rows), 4)
        place += uniform >= records[:, 0]
        return records.view(np.int32).take(place).astype(np.intp)
