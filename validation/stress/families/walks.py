"""Level crossing and ruin for random walks."""

import math
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Probability, Truth, Units, listed
from validation.stress.families import draws
from validation.stress.families.draws import tenths
from validation.stress.oracles import laws
from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import Mpf, derivative, mp, real, root
from validation.stress.oracles.paths import Segments, first_crossing, stopping_probability

_FLAT = Fraction(0)


def step_boundary(rng: Random) -> Segments:
    """One step up or down. The knot is no square, so the two levels never tie for a normal law."""
    knot = Fraction(rng.choice((2, 3, 5, 7)), 10)
    return Segments((tenths(rng, 0.5, 1.2), _FLAT), knot, (tenths(rng, 0.6, 2.5), _FLAT))


def vee_boundary(rng: Random) -> Segments:
    knot, height = tenths(rng, 0.2, 0.7), tenths(rng, 0.5, 1.2)
    down, up = tenths(rng, 0, 3), tenths(rng, 0.5, 8)
    return Segments((height + down * knot, -down), knot, (height - up * knot, up))


def tied_boundary(rng: Random) -> Segments:
    """For a normal law, the ends of the two levels have nearly the same rate."""
    height, knot = tenths(rng, 0.5, 1.2), tenths(rng, 0.2, 0.7)
    return Segments(
        (height, _FLAT), knot, (draws.near(rng, real(height) / mp.sqrt(real(knot))), _FLAT)
    )


def sequential_truth(law: Law, boundary: Segments) -> Truth:
    rate, step = first_crossing(law, boundary, mp.zero)
    return Truth.of(rate, first_crossing(law, boundary, law.twist(step))[0])


def _crossing(rng: Random, units: Units, law: Law, boundary: Segments) -> Case:
    units, n, exact = units.upward(), rng.choice((10, 20)), None
    if law.whole:
        levels = [k * law.mean + n * boundary.height(Fraction(k, n)) for k in range(n + 1)]
        chance = stopping_probability(law, n, lambda k, s: s >= levels[k], math.ceil(max(levels)))
        exact = Probability(n, chance)
    keys = {"law": units.law([law.text]), "boundary": units.boundary(boundary.text("t"), law.mean)}
    return Case(keys, "sequential", sequential_truth(law, boundary), exact)


def _unbounded_law(rng: Random) -> Law:
    return rng.choice((draws.normal, draws.poisson, draws.gamma))(rng)


def earlier_crossing(rng: Random, units: Units) -> Case:
    return _crossing(rng, units, _unbounded_law(rng), step_boundary(rng))


def steep_vee(rng: Random, units: Units) -> Case:
    return _crossing(rng, units, _unbounded_law(rng), vee_boundary(rng))


def tied_times(rng: Random, units: Units) -> Case:
    return _crossing(rng, units, draws.normal(rng), tied_boundary(rng))


def largest_steps_only(rng: Random, units: Units) -> Case:
    """The boundary is met only if every step is the largest, or is a hair out of reach."""
    chance, units, n = tenths(rng, 0.2, 0.7), units.upward(), 10
    law, slope = laws.binomial(1, chance), tenths(rng, 0, 0.8)
    start = 1 - slope + rng.choice((0, 0, Fraction(1, 10**3), Fraction(1, 10**30)))
    rate = law.rate(real(start + slope))
    keys = {"law": units.law([law.text]), "boundary": units.boundary(f"({start})", slope)}
    exact = float(chance**n) if start + slope == 1 else 0.0
    return Case(keys, "plain", Truth.of(rate, rate), Probability(n, exact))


def ruin(rng: Random, units: Units) -> Case:
    """Exponential claims with a rare kind of large ones, for which ψ(u) is a sum of two residues.

    The new units are those of money and of time.
    """
    money, pace = abs(units.scales[0]), abs(units.scales[1])
    share, slow = Fraction(1, 10 ** rng.choice((1, 3, 6, 12))), Fraction(1, rng.choice((2, 5, 20)))
    mean_claim, loading = 1 - share + share / slow, tenths(rng, 0.1, 1)
    premium, capital = mean_claim * (1 + loading), rng.choice((10, 40))

    def excess(theta: Mpf) -> Mpf:
        """(E exp(θ·claim) − 1)/θ − premium, whose roots are the exponents of ψ."""
        return real(1 - share) / (1 - theta) + real(share) / (real(slow) - theta) - real(premium)

    roots = [root(excess, mp.zero, real(slow)), root(excess, real(slow), mp.one)]
    exact = mp.fsum(
        real(premium - mean_claim) / (r * derivative(excess, r)) * mp.exp(-r * capital)
        for r in roots
    )
    kinds = listed([f"Exponential(rate={rate / money})" for rate in (Fraction(1), slow)])
    keys = {
        "claims": f"Mixture({kinds}, weights=[{1 - share}, {share}])",
        "premium": str(premium * money * pace),
        "arrivals": str(pace),
    }
    rate = roots[0] / real(money)
    return Case(
        keys, "sequential", Truth.of(rate, 2 * rate), Probability(capital * money, float(exact))
    )


AIMS = (earlier_crossing, steep_vee, tied_times, largest_steps_only, ruin)
