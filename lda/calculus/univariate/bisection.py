"""Bisection in floats, on one interval or on many at once."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from lda.calculus.arithmetic.floats import Array


def bisect(
    is_below: Callable[[Array], ArrayLike], low: ArrayLike, high: ArrayLike, steps: int = 60
) -> tuple[Array, Array]:
    """Brackets around the points at which a test turns from true to false, halved so often.

    To bisect across many orders of magnitude, give the logarithms.

    >>> [float(end) for end in bisect(lambda x: x * x < 2, 0, 2, steps=4)]
    [1.375, 1.5]
    """
    lows, highs = np.broadcast_arrays(np.asarray(low, dtype=float), np.asarray(high, dtype=float))
    for _ in range(steps):
        middles = (lows + highs) / 2
        below = np.asarray(is_below(middles), dtype=bool)
        lows, highs = np.where(below, middles, lows), np.where(below, highs, middles)
    return lows, highs
