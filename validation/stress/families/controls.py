"""Twists that depend on the time and on the sum so far."""

import math
from fractions import Fraction
from random import Random

import numpy as np

from validation.stress.cases import Case, Probability, Truth, Units
from validation.stress.families import draws
from validation.stress.families.draws import tail, tenths
from validation.stress.oracles import controls, laws
from validation.stress.oracles.numerics import Mpf, mp, real

# The relative errors of the oracles. A gap below ten times its error is not resolved.
_RITZ, _QUADRATURE, _SHOOTING = 1e-9, 1e-8, 1e-8


def _scheme(units: Units, theta: str) -> str:
    """For a formula in t and {0}, the sum so far in the original units."""
    scale, shift = units.scales[0], units.shifts[0]
    return f"control(({theta.format(f'((x - ({shift})*t)/({scale}))')})/({scale}))"


def _keys(units: Units, law: str, region: str) -> dict[str, str]:
    return {"law": units.law([law]), "mean": units.formula(region)}


def _truth(rate: Mpf, moment_rate: float, accuracy: float) -> Truth:
    gap = float(2 * rate - moment_rate) / float(rate) / accuracy
    is_tied = gap < 1 and accuracy == _RITZ
    verdict = "inefficient" if gap > 10 else "efficient" if is_tied else None
    return Truth(rate, mp.mpf(moment_rate), verdict, accuracy)


def _affine(rng: Random, units: Units, is_off: bool, bend: Fraction) -> Case:
    level, width = tenths(rng, 0.5, 2), tenths(rng, 0.1, 3)
    b, far = float(level), float(level + width)
    region, intervals = rng.choice(
        (
            (f"{{0}} >= {level}", [(b, math.inf)]),
            (f"{level} <= {{0}} <= {level + width}", [(b, far)]),
            (f"{{0}} >= {level} or {{0}} <= {-level - width}", [(b, math.inf), (-math.inf, -far)]),
        )
    )
    borderline = Fraction(f"{rng.choice((1, -3, 4)) * math.pi / 4:.{rng.choice((2, 4))}f}")
    gain, miss = (
        rng.choice((tenths(rng, -3.5, 3.5), tenths(rng, -1, 1), borderline)),
        is_off * tenths(rng, -1, 1),
    )

    def pull(t: np.ndarray) -> np.ndarray:
        return float(gain) + float(bend) * np.sin(t)

    exponent = controls.affine_exponent(
        lambda t: b + float(miss) * t**2 + pull(t) * b * t, lambda t: -pull(t)
    )
    theta = f"{level} + ({miss})*t**2 + ({gain} + ({bend})*sin(t))*({level}*t - {{0}})"
    truth = _truth(real(level**2 / 2), controls.least(exponent, intervals), _RITZ)
    return Case(_keys(units, "Normal(0, 1)", region), _scheme(units, theta), truth)


def constant_gain(rng: Random, units: Units) -> Case:
    return _affine(rng, units, rng.random() < 0.3, Fraction(0))


def varying_gain(rng: Random, units: Units) -> Case:
    return _affine(rng, units, rng.random() < 0.3, tenths(rng, -2, 2))


def in_time(rng: Random, units: Units) -> Case:
    """The minimiser's twist is approached from below, so the control stays in the domain of Λ."""
    law, side = draws.any_law(rng), rng.choice((1, -1))
    level, drop = draws.level(rng, law, side), tenths(rng, 0.1, 0.9)
    top = Fraction(f"{float(law.twist(real(level))):.3g}")
    moment_rate = controls.rate_in_time(
        law, lambda t: float(top) * (1 - float(drop) * t**2), float(level), side
    )
    truth = _truth(law.rate(real(level)), moment_rate, _QUADRATURE)
    return Case(
        _keys(units, law.text, tail(0, side, level)[0]),
        _scheme(units, f"({top})*(1 - {drop}*t**2)"),
        truth,
    )


def curved_feedback(rng: Random, units: Units) -> Case:
    chance, level = tenths(rng, 0.2, 0.4), tenths(rng, 0.5, 0.7)
    law, gain, miss = laws.binomial(1, chance), rng.randint(-4, 12), tenths(rng, -0.5, 0.5)
    odds = level * (1 - chance) / (chance * (1 - level))

    def control(x: np.ndarray, t: float) -> np.ndarray:
        return math.log(odds) + float(miss) + 2 * np.tanh(gain * (float(level) * t - x))

    rate = law.rate(real(level))
    truth = _truth(rate, controls.coin_rate(float(chance), control, float(level)), _SHOOTING)
    theta = f"log({odds}) + ({miss}) + 2*tanh(({gain})*({level}*t - {{0}}))"
    return Case(_keys(units, law.text, f"{{0}} >= {level}"), _scheme(units, theta), truth)


def value_gradient(rng: Random, units: Units) -> Case:
    """Dupuis and Wang's own control, which is run too."""
    law = rng.choice((draws.normal, draws.gamma, draws.poisson, draws.binomial))(rng)
    side, n = rng.choice((1, -1)), rng.choice((7, 20, 50))
    level = draws.level(rng, law, side)
    assert law.sum_of is not None
    total, end = law.sum_of(n), float(n * level)
    exact = total.cdf(end) if side < 0 else total.sf(math.ceil(n * level) - 1 if law.whole else end)
    rate, keys = law.rate(real(level)), _keys(units, law.text, tail(0, side, level)[0])
    return Case(keys, "control", Truth.of(rate, 2 * rate), Probability(n, float(exact), "control"))


AIMS = (constant_gain, varying_gain, in_time, curved_feedback, value_gradient)
