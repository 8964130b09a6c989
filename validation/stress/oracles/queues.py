"""Queues with whole inputs, as finite Markov chains, and ruin by a date.

The matrices have no negative entry, so their powers keep their relative accuracy.
"""

import functools
import math
from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np
from scipy import integrate

Moves = Mapping[int, Sequence[tuple[int, int, float]]]
"""For each state: the next state, the net input and the chance of each move."""


def _lindley(moves: Moves, top: int) -> np.ndarray:
    """The transitions of (length, state), with the length held to `top`."""
    size = len(moves)
    matrix = np.zeros((top + 1, size, top + 1, size))
    for length in range(top + 1):
        for state, row in moves.items():
            for entered, step, chance in row:
                matrix[length, state, min(max(length + step, 0), top), entered] += chance
    return matrix.reshape((top + 1) * size, -1)


def overflow(moves: Moves, level: float, steps: int, start: Sequence[float] = (1,)) -> float:
    """The chance that a queue, empty at first, reaches the level within so many steps."""
    matrix, size = _lindley(moves, math.ceil(level)), len(moves)
    matrix[-size:] = np.eye(len(matrix))[-size:]
    return float(start @ np.linalg.matrix_power(matrix, steps)[:size, -size:].sum(axis=1))


def steady_tail(moves: Moves, level: float, room: int) -> float:
    """P(Q ≥ level) for a buffer with so much room above the level, in the long run."""
    matrix = _lindley(moves, math.ceil(level) + room)
    matrix = (matrix + np.eye(len(matrix))) / 2
    for _ in range(40):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=1, keepdims=True)
    return float(matrix[0, math.ceil(level) * len(moves) :].sum())


def exponential_ruin(intensity: float, capital: float, time: float) -> float:
    """Ruin by a time, for claims of mean 1, a premium of 1 and Poisson arrivals.

    The time of ruin has the Laplace transform (1 − r)·exp(−r·capital), where r is the positive
    root of intensity·r/(1 − r) − r = s. It is inverted along a line in r, through the saddle point.
    """

    def cumulant(r: complex) -> complex:
        return intensity * r / (1 - r) - r

    saddle = 1 - math.sqrt(intensity / (1 + capital / time))
    least = max(1 - intensity, 0)
    r0 = max(saddle, least + min(1 / capital, (1 - least) / 2))

    def integrand(angle: float) -> float:
        """On the circle around the pole at 1, where the integrand is periodic."""
        r = 1 - (1 - r0) * np.exp(1j * angle)
        slope = intensity / (1 - r) ** 2 - 1
        exponent = time * cumulant(r) - r * capital + r0 * capital - time * cumulant(r0)
        return float(((1 - r) ** 2 * slope / cumulant(r) * np.exp(exponent)).real)

    area = integrate.quad(integrand, 0, math.pi, epsabs=0, epsrel=1e-9, limit=400)[0]
    return area / math.pi * math.exp(time * cumulant(r0).real - r0 * capital)


def lattice_ruin(
    claims: Mapping[int, Fraction], waits: Mapping[int, Fraction], capital: int, date: int
) -> float:
    """Ruin by a date for whole claims, whole waits of at least 1, and a premium of 1."""

    @functools.cache
    def chance(left: int, time: int) -> Fraction:
        return sum(
            p * q * (1 if claim >= left + wait else chance(left + wait - claim, time - wait))
            for wait, p in waits.items()
            for claim, q in claims.items()
            if wait <= time
        )

    return float(chance(capital, date))
