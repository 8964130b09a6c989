"""Branch and bound on the positive half-line, in floats, for many boxes at once."""

from collections.abc import Callable, Sequence

import numpy as np

from lda.calculus.arithmetic.floats import Array, Mask

_WIDE = 16
"""A box whose ends are further apart than this factor is cut in the logarithm."""
_NARROWEST = 1e-13
"""A box of this relative width holds only a few hundred floats."""


def cuts(lows: Array, highs: Array, share: float = 0.5) -> Array:
    """The point at this share of each box. A box may start at 0, or end at ∞."""
    lows, highs = (
        np.where(lows > 0, lows, highs / _WIDE**2),
        np.where(np.isinf(highs), lows * _WIDE**2, highs),
    )
    geometric = lows ** (1 - share) * highs**share
    return np.where(highs > _WIDE * lows, geometric, lows + share * (highs - lows))


def open_boxes(
    edges: Array,
    is_open: Callable[[Array, Array], Mask],
    most_boxes: int,
    most_rounds: int,
    shares: Sequence[float] = (0.5,),
    is_hopeless: Callable[[Array], bool] = lambda _: False,
) -> Array:
    """The ends of the boxes that a lower bound still leaves open after repeated cutting.

    The first boxes lie between the edges, and each open one is cut at the given shares.

    >>> open_boxes(np.array([1.0, 9.0]), lambda a, b: (a < 2.5) & (2.5 < b), 10, 4)
    array([2., 3.])
    """
    lows, highs = edges[:-1], edges[1:]
    for _ in range(most_rounds):
        kept = is_open(lows, highs)
        lows, highs = lows[kept], highs[kept]
        ends = np.append(lows, highs)
        if len(lows) > most_boxes or (highs - lows < _NARROWEST * highs).all() or is_hopeless(ends):
            break
        inner = [cuts(lows, highs, share) for share in shares]
        lows, highs = np.append(lows, inner), np.append(inner, highs)
    return ends
