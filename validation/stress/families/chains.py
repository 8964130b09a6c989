"""Markov chains and autoregressions."""

from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Probability, Truth, Units, listed
from validation.stress.families.draws import tenths
from validation.stress.oracles.boxes import Interval, interval_minimum
from validation.stress.oracles.chains import Chain
from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import derivative, mp, real, root, rounded


def drawn_chain(rng: Random, states: int) -> Chain:
    """Many transitions are missing. A cycle through all states and one loop keep it ergodic."""
    rows = [[rng.choice((0, 0, 1, 3)) for _ in range(states)] for _ in range(states)]
    rows[0][0] += 1
    for i, row in enumerate(rows):
        row[(i + 1) % states] += 1
    increments = [-1, *(rng.randint(0, 3) for _ in range(states - 1))]
    transition = [[Fraction(count, sum(row)) for count in row] for row in rows]
    return Chain(transition, increments, rng.randrange(states))


def chain_text(chain: Chain, units: Units) -> str:
    rows = units.permuted([listed(units.permuted(row)) for row in chain.transition])
    steps = units.permuted([units.scales[0] * step + units.shifts[0] for step in chain.increments])
    start = units.permuted(range(len(steps))).index(chain.start)
    return f"Markov({listed(rows)}, {listed(steps)}, start={start})"


def two_tails(rng: Random, units: Units) -> Case:
    """Each threshold is the mean of some twist, rounded, and so lies inside the support."""
    chain, n = drawn_chain(rng, rng.randint(2, 4)), rng.choice((20, 40))
    law = Law("", chain.cgf, rounded(derivative(chain.cgf, mp.zero), 30))
    low, high = (
        rounded(law.twisted_mean(side * real(tenths(rng, 0.2, 0.6))), 4) for side in (-1, 1)
    )
    twists = [law.twist(real(x)) for x in (low, high)]
    rates = [theta * real(x) - law.cgf(theta) for theta, x in zip(twists, (low, high), strict=True)]
    keys = {
        "law": chain_text(chain, units),
        "mean": units.formula(f"{{0}} < {low} or {{0}} >= {high}"),
    }
    exact = chain.stopping_probability(n, lambda k, s: k == n and not n * low <= s < n * high)
    if abs(rates[0] - rates[1]) < 1e-40:
        return Case(keys, "mixture", Truth.of(rates[0], 2 * rates[0]), Probability(n, exact))
    theta = twists[rates.index(min(rates))]
    tails = (Interval(high=low), Interval(low=high))
    moment = min(interval_minimum(law, tail, theta)[0] for tail in tails)
    return Case(keys, "twist", Truth.of(min(rates), moment), Probability(n, exact))


def first_steps(rng: Random, units: Units) -> Case:
    """A line through the origin is crossed within a few steps, or never."""
    chain, units, n = drawn_chain(rng, rng.randint(2, 4)), units.upward(), 20
    slope = max(chain.increments) + Fraction(rng.randint(-4, 1), 4)
    keys = {"law": chain_text(chain, units), "boundary": units.boundary("0", slope)}
    truth = Truth.of(mp.zero, mp.zero) if chain.can_cross(slope) else Truth(mp.inf)
    exact = chain.stopping_probability(n, lambda k, s: s >= slope * k)
    return Case(keys, "plain", truth, Probability(n, exact))


def ruin(rng: Random, units: Units) -> Case:
    """The line rises as fast as Λ(θ)/θ for a chosen θ, which makes θ the adjustment coefficient."""
    chain, units = drawn_chain(rng, rng.randint(2, 3)), units.upward()
    planted = real(tenths(rng, 0.3, 0.8))
    slope = rounded(chain.cgf(planted) / planted, 5)
    rate = root(lambda theta: chain.cgf(theta) / theta - real(slope), planted / 2, 2 * planted)
    keys = {
        "law": chain_text(chain, units),
        "boundary": units.boundary("1", slope),
        "horizon": "inf",
    }
    return Case(keys, "sequential", Truth.of(rate, 2 * rate))


def alternating_autoregression(rng: Random, units: Units) -> Case:
    """Var Sₖ/k is greatest at k = 1, so the first step is the cheapest way across c·√t."""
    a, c, scale = tenths(rng, -0.8, -0.2), tenths(rng, 1, 3), abs(units.scales[0])
    keys = {
        "law": f'Autoregression("{a}*x", Normal(0, {scale}))',
        "boundary": f"{c * scale}*sqrt(t)",
    }
    return Case(keys, "plain", Truth.of(real(c**2 / 2), real(c**2 / 2)))


AIMS = (two_tails, first_steps, ruin, first_steps, alternating_autoregression)
