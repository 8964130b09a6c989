"""A mixture of twists that covers an event, as finely as one n calls for.

Each point of the event has a twist of its own, which gives it the smallest likelihood ratio. Under
another point's twist the logarithm of that ratio is larger by a *loss*. A point's *excess* is how
much less likely it is than the minimisers, as a logarithm, and an unlikely point can afford a
larger loss. Twists are added, the likeliest point first, until every point can afford its loss.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lda.calculus.arithmetic.floats import Array, Indices

DEFENSIVE = 0.02
"""The usual weight of the untwisted law, whose reciprocal then bounds every likelihood ratio."""
_FLATTENING = 0.85
"""The weights follow this power of each point's probability, since far twists cover more points."""
_COARSE = 6.0
"""Past this loss, the largest likelihood ratios may be too rare to show in a sample."""
_RELAXATION = 1.5
"""The factor by which the loss allowed grows, each time that the twists are too many."""


@dataclass(frozen=True)
class Cover:
    thetas: Array
    """One standardised twist in each row, infinite in a coordinate that is pinned to an end."""
    weights: Array
    defensive: float = 0.0
    """The weight that is left for a law that bounds the likelihood ratio everywhere."""
    is_coarse: bool = False
    dimension: int = 0
    """For a sample mean, the most coordinates in which a piece with no dominating point varies."""

    def with_untwisted(self) -> tuple[Array, list[float]]:
        """The twists and their weights, where the twist 0 takes the defensive weight."""
        if not self.defensive:
            return self.thetas, self.weights.tolist()
        return np.pad(self.thetas, ((0, 1), (0, 0))), [*self.weights.tolist(), self.defensive]


@dataclass(frozen=True)
class EventPoints:
    """Points of one piece of an event, likeliest first."""

    thetas: Array
    """The twist of each point, in rows."""
    excesses: Array
    allowances: Array
    """The loss that each can afford, on top of that which is allowed to all."""
    losses: Callable[[int, Indices], Array]
    """Under the twist of one point, the losses at some others."""
    untwisted_losses: Array | float = math.inf

    def centres(self, loss: float, most: int) -> list[int]:
        """The points whose twists cover all the others. It gives up after one more than `most`."""
        allowed = loss + self.allowances
        uncovered = np.union1d([0], np.flatnonzero(self.untwisted_losses > allowed))
        centres: list[int] = []
        while len(uncovered) and len(centres) <= most:
            k, rest = int(uncovered[0]), uncovered[1:]
            centres.append(k)
            uncovered = rest[self.losses(k, rest) + _FLATTENING * self.excesses[k] > allowed[rest]]
        return centres


def greedy_cover(
    pieces: Sequence[EventPoints], loss: float, most: int, floor: float, defensive: float
) -> Cover:
    """At most so many twists, or two for each piece. If that is too few, a larger loss is allowed.

    `floor` is as in `shares`.
    """
    most = max(most, 2 * len(pieces))
    while sum(map(len, centres := [piece.centres(loss, most) for piece in pieces])) > most:
        loss *= _RELAXATION
    chosen = list(zip(pieces, centres, strict=True))
    thetas = np.vstack([piece.thetas[k] for piece, k in chosen])
    excesses = np.concatenate([piece.excesses[k] for piece, k in chosen])
    weights = (1 - defensive) * shares(_FLATTENING * excesses, floor)
    return Cover(thetas, weights, defensive, loss > _COARSE)


def shares(excesses: ArrayLike, floor: float) -> Array:
    """Weights like exp(−excess), of which the part `floor` is spread evenly so that none is tiny.

    >>> shares([0, math.inf], 0.5).tolist()
    [0.75, 0.25]
    """
    values = np.asarray(excesses, dtype=float)
    chances = np.exp(values.min() - values)
    return np.asarray((1 - floor) * chances / chances.sum() + floor / len(chances))
