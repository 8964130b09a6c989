"""Sums of unlike terms: by plain convolution, and by partial fractions."""

from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from validation.stress.oracles.numerics import Mpf, mp, real

Row = dict[int, Fraction]
"""The probability of each whole value."""


def convolved_tails(rows: Sequence[Row]) -> tuple[int, np.ndarray]:
    """The least sum, and the probability of exceeding it and each whole number above it.

    Nothing is subtracted, so each is right to a few roundings for each row.
    """
    least, masses = 0, np.ones(1, np.longdouble)
    for row in rows:
        low = min(row)
        grown = np.zeros(len(masses) + max(row) - low, np.longdouble)
        for value, chance in row.items():
            weight = np.longdouble(chance.numerator) / chance.denominator
            grown[value - low : value - low + len(masses)] += weight * masses
        least, masses = least + low, grown
    return least, np.append(np.cumsum(masses[::-1])[-2::-1], 0)


def exponentials_tail(means: Sequence[Fraction], level: Fraction) -> Mpf:
    """Of a sum of exponential terms with different means. The terms cancel, hence the digits."""
    with mp.workdps(mp.dps + 3 * len(means)):
        sizes = list(map(real, means))
        terms = (
            mp.exp(-real(level) / a) * mp.fprod(a / (a - b) for b in sizes if b != a) for a in sizes
        )
        return mp.fsum(terms)


def compound_gamma_tail(rate: Fraction | int, shape: int, level: Fraction | int) -> Mpf:
    """Of a Poisson number of gamma terms of scale 1, as a series over that number."""
    total, count = mp.zero, 0
    while True:
        count += 1
        chance = mp.exp(-real(rate)) * real(rate) ** count / mp.factorial(count)
        total += chance * mp.gammainc(count * shape, real(level), regularized=True)
        if count > rate and chance < total * mp.mpf("1e-40"):
            return total
