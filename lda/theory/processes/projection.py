"""vₜ for any covariance: the variance of Z given the path up to t, from ever finer grids."""

import functools
import math
from collections.abc import Callable

import numpy as np
import sympy
from sympy import Expr

from lda.calculus.arithmetic.floats import Array
from lda.calculus.univariate.sampled import BEST_EFFORT, Sampled, extrapolated
from lda.models.gaussian.paths import NOISE, cholesky
from lda.models.gaussian.processes import Process

_SIZES = (32, 96)
_REFINED = (64, 128, 256, 512)


def clustered(low: float, high: float, count: int, powers: tuple[float, float] = (2, 2)) -> Array:
    """Points that crowd at each end by a power; spaced in the logarithm unless low is 0."""
    even, (left, right) = np.linspace(0, 1, count + 1), powers
    if min(powers) > 1:
        shares = even**left / (even**left + (1 - even) ** right)
    else:
        shares = even**left if left > 1 else 1 - (1 - even) ** right
    points: Array = high * shares if low == 0 else low * (high / low) ** shares
    points[-1] = high
    return points


def random_times(process: Process, times: Array) -> Array:
    variances = process.covariances(times, times)
    return times[variances > (0 if process.hurst else 1e-12 * np.nanmax(variances))]


def factor_at(process: Process, times: Array, noise: float = 1) -> Array:
    """The Cholesky factor, with so many times the usual white noise."""
    matrix = process.covariances(times[:, None], times[None, :])
    return cholesky(matrix, noise * NOISE / (1000 if process.hurst else 10))


def projected_energy(process: Process, path: Callable[[Array], Array]) -> Sampled:
    """γᵀK⁻¹γ on a grid that ends at t. It rises to vₜ as the grid is refined."""
    from scipy.linalg import solve_triangular

    def on_grid(t: float, size: int, noise: float = 1) -> float:
        times = random_times(process, clustered(0, t, size if t else 1)[: None if t else 1])
        if not len(times):
            return 0.0
        factor = factor_at(process, times, noise)
        innovations = solve_triangular(factor, path(times), lower=True, check_finite=False)
        return float(innovations @ innovations)

    def rough(times: Array, effort: int) -> Array:
        is_best = effort == BEST_EFFORT
        values = [converged(t)[0] if is_best else on_grid(t, _SIZES[effort]) for t in times.flat]
        return np.reshape(values, times.shape)

    @functools.lru_cache(maxsize=256)
    def converged(t: float) -> tuple[float, float]:
        values = [on_grid(t, size) for size in _REFINED]
        value, error = extrapolated(values)
        return value, error + abs(values[-1] - on_grid(t, _REFINED[-1], 100))

    def evaluated(call: Expr, bits: int) -> Expr | None:
        if not call.args[0].is_number:
            return None
        value, error = converged(float(call.args[0]))
        digits = int(math.log10(abs(value) / (2 * error))) if value and error else 15
        return sympy.Float(value, max(digits, 1))

    return Sampled(rough, converged, type("v", (sympy.Function,), {"_eval_evalf": evaluated}))
