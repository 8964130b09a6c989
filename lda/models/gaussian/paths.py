"""Exact draws of a centred Gaussian process at finitely many times."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.random import Generator

from lda.calculus.arithmetic.floats import Array, Indices
from lda.errors import InputError

LARGEST_MATRIX = 4096
LONGEST_PATH = 2**20
NOISE = 1e-12
"""The share of each variance that is added as white noise, so that a singular matrix factors."""
_ZERO_VARIANCE = 1e-15
"""Below this share of the largest variance, the process counts as not random."""
_CACHED = 2**15
"""How many floats to transform at a time, so that they stay in the processor's cache."""

Covariance = Callable[[Array, Array], Array]


def cholesky(matrix: Array, noise: float = NOISE) -> Array:
    """The lower factor, in the order of time: column j is what time j reveals."""
    for share in (noise, max(100 * noise, NOISE)):
        try:
            factor = np.linalg.cholesky(matrix + np.diag(share * matrix.diagonal()))
        except np.linalg.LinAlgError:
            continue
        if np.isfinite(factor).all():
            return np.asarray(factor, dtype=float)
    raise InputError(
        "The covariance is not positive semi-definite on this grid, or floating point cannot "
        "evaluate it there. Check the formula, or use fewer steps."
    )


def require_steps(steps: int, limit: int, what: str) -> None:
    if steps > limit:
        raise InputError(f"{steps} steps are past the limit of {limit} for {what}. Use fewer.")


class Paths:
    """The process at those of the given times where it is random, by a Cholesky factor."""

    noise = NOISE

    def __init__(self, covariance: Covariance, times: Array) -> None:
        self._covariance = covariance
        variances = covariance(times, times)
        self.indices = np.flatnonzero(variances > _ZERO_VARIANCE * np.nanmax(variances))
        """Where the random times stand among the given ones."""
        self.times, self.variances = times[self.indices], variances[self.indices]

    @cached_property
    def _matrix(self) -> Array:
        require_steps(int(self.indices[-1]), LARGEST_MATRIX, "a covariance matrix")
        return self._covariance(self.times[:, None], self.times[None, :])

    @cached_property
    def factor(self) -> Array:
        return cholesky(self._matrix, self.noise)

    def prepare(self) -> None:
        """Do the work that draws share, before threads begin them."""
        _ = self.factor

    def rows(self, chosen: Indices) -> Array:
        """The covariances of the chosen times with every time."""
        return self._matrix[chosen]

    def draw(self, rng: Generator, size: int) -> Array:
        """One path a row."""
        return rng.standard_normal((size, len(self.times))) @ self.factor.T


class FractionalPaths(Paths):
    """Fractional Brownian motion at the times 0, δ, 2δ, …, by circulant embedding of its noise."""

    noise = 0.0

    def __init__(self, covariance: Covariance, times: Array, hurst: float) -> None:
        from scipy.fft import next_fast_len

        self._covariance = covariance
        self.indices = np.arange(1, len(times))
        self.times = times[1:]
        powers = times ** (2 * hurst)
        self.variances = powers[1:]
        # Row k holds |tⱼ − tₖ|^2H. As a view, this matrix takes no memory.
        mirrored = np.concatenate([powers[-2:0:-1], powers[:-1]])
        self._apart = sliding_window_view(mirrored, len(self.times))[::-1]
        half = next_fast_len(len(self.times), real=True)
        lags = _noise_correlations(hurst, half) * self.variances[0]
        # The embedding of fractional noise has no negative eigenvalue, but for rounding.
        spectrum = np.fft.rfft(np.concatenate([lags, lags[-2:0:-1]])).real.clip(0)
        amplitudes = np.sqrt(spectrum * half)
        amplitudes[[0, -1]] *= np.sqrt(2)  # These two coefficients are real.
        # Summing the noise divides each wave by |exp(iω) − 1|, and turns the constant into a line.
        amplitudes[1:] /= 2 * np.sin(np.arange(1, half + 1) * np.pi / (2 * half))
        self._line = self.indices / (2 * half)
        self._amplitudes = np.repeat(amplitudes, 2)

    def prepare(self) -> None:
        return

    def rows(self, chosen: Indices) -> Array:
        rows: Array = self._apart[chosen]
        rows -= self.variances
        rows -= self.variances[chosen, None]
        rows *= -0.5
        return rows

    def draw(self, rng: Generator, size: int) -> Array:
        from scipy.fft import irfft

        paths = np.empty((size, len(self.times)))
        batch = max(1, _CACHED // len(self._amplitudes))
        for start in range(0, size, batch):
            rows = paths[start : start + batch]
            normals = rng.standard_normal((len(rows), len(self._amplitudes)))
            normals *= self._amplitudes
            np.multiply(normals[:, :1], self._line, out=rows)
            normals[:, 0] = 0
            waves = irfft(normals.view(np.complex128), overwrite_x=True)
            rows += waves[:, 1 : len(self.times) + 1]
            rows -= waves[:, :1]
        return paths


def _noise_correlations(hurst: float, last: int) -> Array:
    """½(|k + 1|^2H − 2k^2H + |k − 1|^2H) for k = 0, …, last, without its cancellation."""
    lags = np.arange(1.0, last + 1)
    with np.errstate(divide="ignore"):
        up, down = (np.expm1(2 * hurst * np.log1p(side / lags)) for side in (1, -1))
    return np.concatenate([[1.0], lags ** (2 * hurst) * (up + down) / 2])
