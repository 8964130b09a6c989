"""Fitting the decay rate of simulated values: log y = −n · rate + b · log n + c + d/n."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array

FEWEST_SIZES = 6
"""The fit has four terms, and its check leaves out two sizes."""


@dataclass(frozen=True)
class Decay:
    rate: float
    standard_error: float
    """From sampling, inflated where the points scatter more than their error bars allow."""
    model_error: float
    """How far the rate moves when the two smallest n and the term d/n are left out."""


def _least_squares(n: Array, values: Array, errors: Array, terms: int) -> tuple[float, float]:
    scaled = n / n[-1]
    columns = np.array([-scaled, np.log(scaled), np.ones_like(n), 1 / scaled][:terms]).T
    design, target = columns / errors[:, None], values / errors
    inverse = np.linalg.pinv(design)
    coefficients = inverse @ target
    misfit = float(np.sum((design @ coefficients - target) ** 2)) / max(len(n) - terms, 1)
    error = np.linalg.norm(inverse[0]) * max(1.0, misfit) ** 0.5
    return float(coefficients[0] / n[-1]), float(error / n[-1])


def fit_decay(n: Sequence[float], logarithms: Sequence[float], errors: Sequence[float]) -> Decay:
    """A straight line would be biased by the term in log n. The n must rise."""
    data = [np.array(column, dtype=float) for column in (n, logarithms, errors)]
    rate, error = _least_squares(data[0], data[1], data[2], 4)
    simpler, _ = _least_squares(data[0][2:], data[1][2:], data[2][2:], 3)
    return Decay(rate, error, abs(rate - simpler))
