"""The moment rate of a control, by three routes that use no subsolution and no Riccati equation."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import Legendre, legendre
from scipy import integrate, optimize, special
from scipy.optimize import elementwise

from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import mp

_NODES, _WEIGHTS = legendre.leggauss(60)
_TIMES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2
_BASIS = [Legendre.basis(k, [0, 1]) for k in range(24)]
_SPEEDS = np.array([f(_TIMES) for f in _BASIS])
_PLACES = np.array([f.integ(lbnd=0)(_TIMES) for f in _BASIS])
_MOMENTA = np.linspace(-40, 40, 4001)
_STEP = 1e-30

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


def _extremals(chance: float, control: Callable, first: np.ndarray) -> np.ndarray:
    """The end, the last momentum and the cost of the paths that start with these momenta.

    They solve Hamilton's equations for Λ(p − θ) + Λ(θ). The control is analytic, so a complex step
    gives its slope.
    """
    log_odds = special.logit(chance)

    def cgf(twist: np.ndarray) -> np.ndarray:
        return math.log1p(-chance) + np.logaddexp(0, log_odds + twist)

    def motion(t: float, state: np.ndarray) -> np.ndarray:
        x, momentum, _ = state.reshape(3, -1)
        theta = control(x + 1j * _STEP, t)
        theta, slope = theta.real, theta.imag / _STEP
        speed, drawn = special.expit([log_odds + momentum - theta, log_odds + theta])
        cost = momentum * speed - cgf(momentum - theta) - cgf(theta)
        return np.concatenate([speed, slope * (speed - drawn), cost])

    start = np.concatenate([0 * first, first, 0 * first])
    solved = integrate.solve_ivp(motion, (0, 1), start, "DOP853", rtol=1e-11, atol=1e-12)
    return solved.y[:, -1].reshape(3, -1)


def coin_rate(chance: float, control: Callable, level: float) -> float:
    """For coin tosses and an upper tail, by shooting: the cheapest extremal that ends at the level,
    or beyond it with no momentum.

    A fit to exact moments cannot stand in for this. Under strong feedback, several paths cost
    nearly the same, and their shares of the moment still shift at n in the thousands.
    """

    def misses(first: np.ndarray) -> np.ndarray:
        end, momentum, _ = _extremals(chance, control, first)
        return np.minimum(end - level, momentum)

    (places,) = np.diff(misses(_MOMENTA) > 0).nonzero()
    roots = elementwise.find_root(
        misses, (_MOMENTA[places], _MOMENTA[places + 1]), tolerances={"xatol": 1e-12}
    )
    end, momentum, cost = _extremals(chance, control, roots.x)
    return float((cost - momentum * (end - level)).min())
