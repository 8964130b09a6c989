"""Brownian motion, fractional Brownian motion and typed covariances.

A process is centred and has no order, so its new units are a scale of the boundary and of time.
"""

from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Probability, Truth, Units
from validation.stress.families import walks
from validation.stress.families.draws import tenths
from validation.stress.oracles import laws
from validation.stress.oracles.numerics import (
    Function,
    Mpf,
    grid_minimum,
    mp,
    real,
    unimodal_minimum,
)
from validation.stress.oracles.paths import Segments

_BROWNIAN = "BrownianMotion()"
_STANDARD = laws.normal(Fraction(0), Fraction(1))


def _scales(units: Units) -> tuple[Fraction, Fraction, str]:
    """The factor on the boundary, the horizon, and the original time in terms of the new."""
    horizon = abs(units.scales[1])
    return abs(units.scales[0]), horizon, "t" if horizon == 1 else f"(t/({horizon}))"


def _keys(process: str, boundary: str, units: Units) -> dict[str, str]:
    height, horizon, _ = _scales(units)
    return {"process": process, "boundary": f"{height}*{boundary}", "horizon": str(horizon)}


def _brownian(units: Units, boundary: Segments, scheme: str, truth: Truth) -> Case:
    height, horizon, t = _scales(units)
    factor = real(height**2 / horizon)
    scaled = Truth(factor * truth.rate, factor * truth.moment_rate, truth.verdict)
    return Case(_keys(_BROWNIAN, boundary.text(t), units), scheme, scaled)


def broken_line(rng: Random, units: Units) -> Case:
    """Brownian motion has the exponents of a normal walk."""
    boundary = rng.choice((walks.step_boundary, walks.vee_boundary, walks.tied_boundary))(rng)
    return _brownian(units, boundary, "sequential", walks.sequential_truth(_STANDARD, boundary))


def shift_after_a_step(rng: Random, units: Units) -> Case:
    """The path behind the master function's infimum may have crossed the low level already."""
    low, knot, drift = tenths(rng, 0.5, 1.2), tenths(rng, 0.3, 0.7), rng.randint(1, 16)
    high = low * tenths(rng, 2, 4)
    a, b, tau = real(low), real(high), real(knot)
    theta, rate = a / tau, a**2 / (2 * tau)

    def exponent(u: Mpf) -> Mpf:
        """For a first crossing at u after the knot, from the best height y below the low level."""
        y = min(a, (b / u + drift - theta) / (1 / tau + 1 / u))
        before = y**2 / (2 * tau) + theta * y - theta**2 * tau / 2
        return before + (b - y) ** 2 / (2 * u) + drift * (b - y) - drift**2 * u / 2

    moment = min(2 * rate, unimodal_minimum(exponent, mp.zero, 1 - tau)[0])
    height, horizon, _ = _scales(units)
    boundary = Segments((low, Fraction(0)), knot, (high, Fraction(0)))
    scheme = f"shift(after={drift * height / horizon})"
    return _brownian(units, boundary, scheme, Truth.of(rate, moment))


def straight_line(rng: Random, units: Units) -> Case:
    """Bachelier and Lévy's formula gives the probability."""
    start, slope, n = tenths(rng, 0.5, 1.5), tenths(rng, -0.3, 2), rng.choice((4, 16, 40))
    height, horizon, t = _scales(units)
    a, b, factor = real(start), real(slope), height**2 / horizon
    rate = real(factor) * (2 * a * b if b > a else (a + b) ** 2 / 2)
    exact = mp.ncdf(-(a + b) * mp.sqrt(n)) + mp.exp(-2 * n * a * b) * mp.ncdf((b - a) * mp.sqrt(n))
    keys = _keys(_BROWNIAN, f"({start} + ({slope})*{t})", units)
    return Case(keys, "sequential", Truth.of(rate, 2 * rate), Probability(n / factor, float(exact)))


def _dipping(rng: Random, units: Units, process: str, variance: Function) -> Case:
    """The boundary has several local minima, or one narrow dip. `variance` is in the new time."""
    height, horizon, t = _scales(units)
    centre, frequency = tenths(rng, 0.2, 0.8), rng.choice((10, 25))
    width, wavy = Fraction(1, rng.choice((50, 1000, 100_000))), rng.random() < 0.5
    c, w = real(centre), real(width)
    dip = f"cos({frequency}*{t})" if wavy else f"exp(-(({t} - {centre})/({width}))**2)"
    grid = mp.linspace(mp.mpf("1e-60"), 1, 201)
    if not wavy:
        grid = sorted(
            [s for s in grid if abs(s - c) > 6 * w] + mp.linspace(c - 5 * w, c + 5 * w, 41)
        )

    def exponent(s: Mpf) -> Mpf:
        depth = mp.cos(frequency * s) if wavy else mp.exp(-(((s - c) / w) ** 2))
        return (real(height) * (2 + s - depth)) ** 2 / (2 * variance(s * real(horizon)))

    rate, _ = grid_minimum(exponent, grid)
    return Case(_keys(process, f"(2 + {t} - {dip})", units), "mixture", Truth.of(rate, 2 * rate))


def fractional(rng: Random, units: Units) -> Case:
    hurst = tenths(rng, 0.1, 0.9)
    return _dipping(
        rng, units, f"FractionalBrownianMotion({hurst})", lambda t: t ** real(2 * hurst)
    )


def typed_covariance(rng: Random, units: Units) -> Case:
    """A Brownian bridge that ends after the horizon, or an Ornstein-Uhlenbeck process from 0."""
    end = _scales(units)[1] * tenths(rng, 1.1, 2)
    if rng.random() < 0.5:
        bridge = f'GaussianProcess("min(s, t) - s*t/({end})")'
        return _dipping(rng, units, bridge, lambda t: t - t**2 / real(end))
    reverting = f'GaussianProcess("exp(-abs(s - t)/({end})) - exp(-(s + t)/({end}))")'
    return _dipping(rng, units, reverting, lambda t: -mp.expm1(-2 * t / real(end)))


AIMS = (broken_line, shift_after_a_step, straight_line, fractional, typed_covariance)
