"""Densities and statistics with many peaks, where Λ is an integral.

The oracle is the trapezoidal rule, which converges geometrically for these analytic integrands.
It states as its accuracy the change when every other node is dropped.
"""

from collections.abc import Sequence
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Truth, Units
from validation.stress.families.draws import tenths
from validation.stress.oracles.laws import Law, quadrature_rate
from validation.stress.oracles.numerics import Mpf, mp, real

_NODES = 256


def _upper_tail(values: Sequence[Mpf], weights: Sequence[Mpf], level: Fraction) -> Truth:
    fine, coarse = (quadrature_rate(values[::k], weights[::k], level) for k in (1, 2))
    return Truth(fine, 2 * fine, "efficient", max(float(abs(coarse / fine - 1)), Truth.accuracy))


def periodic_statistic(rng: Random, units: Units) -> Case:
    """The cosine of a wide normal law, which is wrapped onto one period."""
    sigma, level = rng.choice((2, 5, 10, 20)), Fraction(rng.choice(("0.5", "0.9", "0.99")))
    angles = mp.linspace(0, 2 * mp.pi, _NODES, endpoint=False)
    harmonics = [(k, mp.exp(-(mp.mpf(k * sigma) ** 2) / 2)) for k in range(1, 2 + 16 // sigma)]
    weights = [1 + 2 * mp.fsum(size * mp.cos(k * x) for k, size in harmonics) for x in angles]
    keys = {
        "law": f"Normal(0, {sigma})",
        "statistic": units.stated("cos(x)"),
        "mean": units.formula(f"{{0}} >= {level}"),
    }
    return Case(keys, "twist", _upper_tail([mp.cos(x) for x in angles], weights, level))


def two_wells(rng: Random, units: Units) -> Case:
    """Two narrow modes, far from the origin."""
    left, distance = rng.choice((10, 40, 300)), rng.choice((3, 5, 8))
    right = left + distance
    level = left + distance * tenths(rng, 0.6, 0.9)
    nodes = mp.linspace(left - 3, right + 3, 3 * _NODES)
    weights = [mp.exp(-(((x - left) * (x - right)) ** 2)) for x in nodes]
    keys = {
        "law": units.law([f'Density("exp(-(x - {left})**2 * (x - {right})**2)", 0, inf)']),
        "mean": units.formula(f"{{0}} >= {level}"),
    }
    return Case(keys, "twist", _upper_tail(nodes, weights, level))


def rippled_density(rng: Random, units: Units) -> Case:
    """A normal density times 1 + cos(kx), whose Λ the oracle has in closed form."""
    k, level = rng.choice((3, 10, 25)), tenths(rng, 0.5, 3)
    damping = mp.exp(-(mp.mpf(k) ** 2) / 2)
    law = Law(
        f'Density("exp(-x**2/2) * (1 + cos({k}*x))", -inf, inf)',
        lambda theta: theta**2 / 2 + mp.log((1 + damping * mp.cos(k * theta)) / (1 + damping)),
        Fraction(0),
    )
    rate = law.rate(real(level))
    keys = {"law": units.law([law.text]), "mean": units.formula(f"{{0}} >= {level}")}
    return Case(keys, "twist", Truth.of(rate, 2 * rate))


AIMS = (periodic_statistic, two_wells, rippled_density)
