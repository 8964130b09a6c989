"""The moment rate of a control, by three routes that use no subsolution and no Riccati equation."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import Legendre, legendre
from scipy import optimize

from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import mp

_NODES, _WEIGHTS = legendre.leggauss(60)
_TIMES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_BASIS = [Legendre.basis(k, [0, 1]) for k in range(24)]
_SPEEDS = np.array([f(_TIMES) for f in _BASIS])
_PLACES = np.array([f.integ(lbnd=0)(_TIMES) for f in _BASIS])
_SIZES = np.array([400, 800, 1200, 1600, 2400])

Curve = Callable[[np.ndarray], np.ndarray]


def affine_exponent(offset: Curve, gain: Curve) -> np.poly1d | None:
    """The least cost of a path to x, for a unit normal and θ = offset(t) + gain(t)·x, by the method
    of Ritz. The first coefficient of the speed is the end. None if a loop gains without limit.
    """
    a, pulls = offset(_TIMES), gain(_TIMES) * _PLACES
    mixed = (pulls * _WEIGHTS) @ _SPEEDS.T
    form = (_SPEEDS * _WEIGHTS) @ _SPEEDS.T + mixed + mixed.T - (pulls * _WEIGHTS) @ pulls.T
    slopes = (_SPEEDS - pulls) @ (a * _WEIGHTS)
    if np.linalg.eigvalsh(form[1:, 1:])[0] <= 0:
        return None
    by_end, fixed = (np.linalg.solve(form[1:, 1:], part[1:]) for part in (form[0], slopes))
    bend, slope = form[0, 0] - form[0, 1:] @ by_end, slopes[0] - form[0, 1:] @ fixed
    return np.poly1d([bend / 2, slope, -(slopes[1:] @ fixed + a**2 @ _WEIGHTS) / 2])


def least(exponent: np.poly1d | None, intervals: Sequence[tuple[float, float]]) -> float:
    ends = [x for interval in intervals for x in interval]
    if exponent is None or (exponent[2] < 0 and not all(map(math.isfinite, ends))):
        return -math.inf
    (vertex,) = exponent.deriv().roots
    inside = [vertex for low, high in intervals if low < vertex < high]
    return float(min(exponent(x) for x in [*filter(math.isfinite, ends), *inside]))


def rate_in_time(law: Law, control: Curve, level: float, side: int) -> float:
    """For a tail: the supremum of η·level − ∫ Λ(η − θ) + Λ(θ) dt over η on that side of 0."""
    thetas = control(_TIMES)

    def mean_cgf(twists: np.ndarray) -> float:
        return float(_WEIGHTS @ [float(law.cgf(mp.mpf(twist))) for twist in twists.tolist()])

    def negative(eta: float) -> float:
        return mean_cgf(eta - thetas) - eta * level

    low = max(float(law.domain[0]) + thetas.max() + 1e-9, min(30 * side, 0))
    high = min(float(law.domain[1]) + thetas.min() - 1e-9, max(30 * side, 0))
    found = optimize.minimize_scalar(negative, bounds=(low, high), options={"xatol": 1e-12})
    return float(-min(found.fun, negative(low), negative(high)) - mean_cgf(thetas))


def _log_moment(chance: float, control: Callable, least_count: int, n: int) -> float:
    values = np.where(np.arange(n + 1) >= least_count, 0.0, -np.inf)
    for k in reversed(range(n)):
        theta = control(np.arange(k + 1) / n, k / n)
        steps = np.logaddexp(
            math.log1p(-chance) + values[:-1], math.log(chance) - theta + values[1:]
        )
        values = steps + np.log1p(chance * np.expm1(theta))
    return float(values[0])


def coin_rate(chance: float, control: Callable, level: float) -> float:
    """For coin tosses and an upper tail: the exact second moments, fitted in n."""
    logs = [_log_moment(chance, control, round(level * n), n) for n in _SIZES.tolist()]
    terms = [-_SIZES, np.log(_SIZES), _SIZES**0, 1 / _SIZES, 1 / _SIZES**2]
    return float(np.linalg.solve(np.transpose(terms), logs)[0])
