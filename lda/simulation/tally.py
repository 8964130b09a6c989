"""Sums of weights that are far outside the range of floats, and the error bars that they give."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from lda.calculus.arithmetic.floats import Array
from lda.errors import PrecisionError

_TAIL = 0.025


@dataclass(frozen=True)
class Tally:
    """Σw, Σw² and Σw⁴, each in units of the largest weight, exp(top)."""

    count: int = 0
    hits: int = 0
    top: float = -math.inf
    first: float = 0.0
    second: float = 0.0
    fourth: float = 0.0
    heaviest: float = -math.inf
    """A log-weight that a hit can have, whether or not any sample had it."""

    @classmethod
    def of(cls, log_weights: Array, heaviest: float = -math.inf) -> Tally:
        top = float(log_weights.max())
        if top == -math.inf:
            return cls(len(log_weights))
        if not math.isfinite(top):
            raise PrecisionError(
                "A sample has an infinite or undefined weight, so floating point cannot carry "
                "this simulation. Rescale the problem, or choose another scheme."
            )
        weights = log_weights.compress(log_weights > -math.inf)
        weights -= top
        np.exp(weights, out=weights)
        sums = [float(weights.sum())]
        for _ in range(2):
            weights *= weights
            sums.append(float(weights.sum()))
        return cls(len(log_weights), len(weights), top, sums[0], sums[1], sums[2], heaviest)

    def __add__(self, other: Tally) -> Tally:
        low, high = sorted((self, other), key=lambda tally: tally.top)
        ratio = math.exp(low.top - high.top) if low.hits else 0.0
        return Tally(
            self.count + other.count,
            self.hits + other.hits,
            high.top,
            high.first + ratio * low.first,
            high.second + ratio**2 * low.second,
            high.fourth + ratio**4 * low.fourth,
            max(self.heaviest, other.heaviest),
        )

    @property
    def squared(self) -> Tally:
        """The tally of the squared weights, whose mean is the second moment."""
        return Tally(self.count, self.hits, 2 * self.top, self.second, self.fourth)

    @property
    def log_mean(self) -> float:
        return self.top + math.log(self.first / self.count) if self.hits else -math.inf

    @property
    def effective_size(self) -> float:
        """Kish's (Σw)²/Σw²: how many equal weights would be worth as much."""
        return self.first**2 / self.second if self.hits else 0.0

    @property
    def largest_share(self) -> float:
        return 1 / self.first if self.hits else 0.0

    @property
    def unseen_share(self) -> float:
        """What one more hit of the heaviest kind would add, against the total."""
        return math.exp(min(self.heaviest - self.top, 300)) / self.first if self.hits else 0.0

    @property
    def relative_error(self) -> float:
        """The standard error over the mean. N samples cannot rule out one more heavy hit."""
        return max(self.sample_error, self.unseen_share)

    @property
    def sample_error(self) -> float:
        """From the weights seen. N equal ones do not rule out a miss, so it is never 0."""
        if not self.hits:
            return math.inf
        variance = (self.count / self.effective_size - 1) / max(self.count - 1, 1)
        return max(math.sqrt(max(variance, 0)), 1 / self.count)

    @property
    def log_interval(self) -> tuple[float, float]:
        """95 %, from the gamma law with this mean and variance (Fay and Feuer, 1997).

        That is the normal interval for many hits, and the exact Poisson one for few.
        """
        from scipy.special import gammaincinv, ndtri, stdtrit

        widening = stdtrit(max(self.count - 1, 1), _TAIL) / ndtri(_TAIL)
        shape = (self.sample_error * widening) ** -2
        low, high = gammaincinv(shape, _TAIL), gammaincinv(shape + 1, 1 - _TAIL)
        below = math.log(low / shape) if low > 0 else -math.inf
        unseen = self.heaviest + math.log(-math.log(_TAIL) / self.count)
        above = max(self.log_mean + math.log(high / shape), np.logaddexp(self.log_mean, unseen))
        return self.log_mean + below, float(above)
