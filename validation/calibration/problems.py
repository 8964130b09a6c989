"""Problems whose probabilities are known exactly, by routes that share nothing with lda."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import integrate, stats

import lda
from lda.problems.problem import Problem
from validation.stress.oracles import bands, queues

Q = stats.norm.sf
PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
ON_OFF = "Markov([[0.9, 0.1], [0.4, 0.6]], increments=[0, 1], start=0)"
SWITCHING = "Markov([[0.9, 0.1], [0.4, 0.6]], increments=[-1, 2], start=0)"
BURSTS = "Markov([[0.6, 0.4, 0], [0, 0, 1], [1, 0, 0]], increments=[1, 10, -80], start=0)"
STEPS = "Discrete([-2, 0, 1, 3], [0.3, 0.25, 0.375, 0.075])"


@dataclass(frozen=True)
class Known:
    name: str
    problem: Problem
    n: float
    scheme: str | None
    truth: float
    steps: int | None = None


def first_passage(moves: dict, count: int, stops: Callable[[int, int], bool]) -> float:
    """By dynamic programming. `moves` gives each state's (next state, increment, chance)."""
    alive, total = {(0, 0): 1.0}, 0.0
    for k in range(1, count + 1):
        before, alive = alive, defaultdict(float)
        for (state, position), mass in before.items():
            for entered, increment, chance in moves[state]:
                if stops(k, position + increment):
                    total += mass * chance
                else:
                    alive[entered, position + increment] += mass * chance
    return total


def _chain(low: int, high: int) -> dict:
    return {0: [(0, low, 0.9), (1, high, 0.1)], 1: [(0, low, 0.4), (1, high, 0.6)]}


def _both_above(first: float, second: float, correlation: float) -> float:
    def density(x):
        return stats.norm.pdf(x) * Q((second - correlation * x) / (1 - correlation**2) ** 0.5)

    return integrate.quad(density, first, first + 15, epsabs=0)[0]


def _scalar_means() -> Iterator[Known]:
    mean = lda.SampleMean
    two_sided = mean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")
    yield Known(
        "exponential", mean("Exponential(rate=1)", "x >= 2"), 50, None, stats.gamma.sf(100, 50)
    )
    for n, scheme in ((60, "mixture"), (500, "adaptive")):
        yield Known("two-sided normal", two_sided, n, scheme, Q(0.2 * n**0.5) + Q(0.25 * n**0.5))
    yield Known(
        "Bernoulli",
        mean("Bernoulli(0.1)", "x >= 0.4"),
        100,
        "best_twist",
        stats.binom.sf(39, 100, 0.1),
    )
    tail = mean("Normal(0, 1)", "x >= 1")
    yield Known("normal, feedback", tail, 40, "control(1 + (t - x)/2)", Q(40**0.5))
    yield Known("Poisson", mean("Poisson(1)", "x >= 2"), 20, "control", stats.poisson.sf(39, 20))
    yield Known("uniform", mean("Uniform(0, 1)", "x >= 0.9"), 10, None, 1 / math.factorial(10))
    squares = mean("Normal(0, 1)", "x >= 4", statistic="x**2")
    yield Known("normal squares", squares, 10, "proposal(Normal(0, 2))", stats.chi2.sf(40, 10))
    claims = np.arange(1, 400)
    compound = stats.poisson.pmf(claims, 20) @ stats.gamma.sf(80, claims)
    yield Known(
        "compound Poisson",
        mean("Compound(Poisson(2), Exponential(rate=1))", "x >= 8"),
        10,
        None,
        compound,
    )
    yield Known("not rare", mean("Poisson(3)", "x < 3.2"), 10, None, stats.poisson.cdf(31, 30))


def _vector_means() -> Iterator[Known]:
    mean = lda.SampleMean
    a, b = Q(1.5 * 10**0.5), Q(10**0.5)
    yield Known("two half-planes", mean(PLANE, "x1 >= 3/2 or x2 >= 1"), 10, None, a + b - a * b)
    disc = mean(PLANE, "(x1 + 0.05)**2 + x2**2 >= 0.25")
    yield Known("outside a disc", disc, 120, None, stats.ncx2.sf(30, 2, 0.3))
    orthant = mean("MultivariateNormal([0, 0], [[1, 0.5], [0.5, 1]])", "x1 >= 1 and x2 >= 1")
    yield Known("correlated orthant", orthant, 9, None, _both_above(3, 3, 0.5))
    parabola = integrate.quad(lambda x: stats.norm.pdf(x) * Q(4 - x**2 / 10), -12, 12, epsabs=0)[0]
    yield Known("above a parabola", mean(PLANE, "x2 >= 4 - x1**2/10"), 1, None, parabola)


def _walks() -> Iterator[Known]:
    moves = {0: [(0, -2, 0.3), (0, 0, 0.25), (0, 1, 0.375), (0, 3, 0.075)]}
    for name, formula, boundary, scheme in [
        ("steep vee", "0.5 + 2*abs(t - 1/2)", lambda k: 20 + 2 * abs(k - 20), "twist"),
        (
            "shallow vee",
            "0.5 + abs(t - 1/2)/2",
            lambda k: 20 + Fraction(abs(k - 20), 2),
            "sequential",
        ),
        (
            "two dips",
            "min(0.5 + 4*abs(t - 1/4), 1 + 4*abs(t - 1))",
            lambda k: min(20 + 4 * abs(k - 10), 200 - 4 * k),
            "mixture",
        ),
    ]:
        truth = first_passage(moves, 40, lambda k, s, boundary=boundary: s >= boundary(k))
        yield Known(f"walk, {name}", lda.Crossing(STEPS, formula), 40, scheme, truth)
    yield Known(
        "Cramér-Lundberg", lda.Ruin("Exponential(rate=1)", premium=2), 20, None, math.exp(-10) / 2
    )


def _processes() -> Iterator[Known]:
    line = lda.Crossing("BrownianMotion()", "1 + t/2")
    bachelier = Q(1.5 * 3) + math.exp(-9) * Q(0.5 * 3)
    for scheme in ("sequential", "linear"):
        yield Known("Brownian motion", line, 9, scheme, bachelier, 16)
    fbm = lda.Crossing("FractionalBrownianMotion(0.6)", "1 + 3*t")
    yield from (_two_points(fbm, n) for n in (4, 1))


def _two_points(fbm: Problem, n: float) -> Known:
    early, late = n**0.5 * 2.5 / 0.5**0.6, n**0.5 * 4
    either = Q(early) + Q(late) - _both_above(early, late, 0.5 / 0.5**0.6)
    return Known("fBm on two points", fbm, n, "mixture", either, 2)


def _dependent() -> Iterator[Known]:
    source = lda.SampleMean(ON_OFF, "x >= 0.6")
    yield Known(
        "on-off source",
        source,
        50,
        None,
        first_passage(_chain(0, 1), 50, lambda k, s: k == 50 and s >= 30),
    )
    truth = first_passage(_chain(-1, 2), 60, lambda k, s: s >= 30)
    yield Known("Markov walk", lda.Crossing(SWITCHING, "1", 2), 30, None, truth)
    spread = sum((2 * (1 - 0.5**k)) ** 2 for k in range(1, 11)) ** 0.5
    linear = lda.SampleMean('Autoregression("x/2", noise=Normal(0, 1))', "x >= 2")
    yield Known("autoregression", linear, 10, None, Q(20 / spread))
    coin = {0: [(0, -1, 0.5), (0, 1, 0.5)]}
    truth = first_passage(coin, 32, lambda k, s: k >= 16 and s * s >= 16 * k)
    yield Known("scan", lda.Scan("Discrete([-1, 1])", "x**2/2", [2, 4]), 8, None, truth)
    for scheme in ("resampling", "resampling(residual)"):
        yield Known(
            "normal mean", lda.SampleMean("Normal(0, 1)", "x >= 0.8"), 8, scheme, Q(0.8 * 8**0.5)
        )
    bursts = {0: [(0, 1, 0.6), (1, 10, 0.4)], 1: [(2, -80, 1)], 2: [(0, 1, 1)]}
    truth = first_passage(bursts, 40, lambda k, s: 4 * s >= 80 + k)
    yield Known("chain that bursts and crashes", lda.Crossing(BURSTS, "1/2 + t/4"), 40, None, truth)


def _queues() -> Iterator[Known]:
    moves = {0: [(0, -2, 0.4), (0, -1, 0.25), (0, 1, 0.25), (0, 2, 0.1)]}
    scores = "Discrete([-2, -1, 1, 2], [0.4, 0.25, 0.25, 0.1])"
    for name, within in (("a short window", 25), ("5,000 steps", 5000), ("1e9 steps", 10**9)):
        truth = queues.overflow(moves, 36, within)
        yield Known(f"queue, {name}", lda.Queue(scores, within=within, n=36), 36, None, truth)
    cycle = {
        0: [(0, -3, 0.1), (1, 2, 0.9)],
        1: [(1, 1, 0.2), (2, 1, 0.8)],
        2: [(0, -4, 0.7), (2, -1, 0.3)],
    }
    chain = (
        "Markov([[0.1, 0.9, 0], [0, 0.2, 0.8], [0.7, 0, 0.3]], "
        "increments=[[-3, 2, 0], [0, 1, 1], [-4, 0, -1]])"
    )
    yield Known(
        "steady queue of a chain", lda.Queue(chain), 6, None, queues.steady_tail(cycle, 6, 30)
    )
    insurer = lda.Ruin("Exponential(rate=1)", premium=1.25, within=20, n=40)
    yield Known("ruin by a date", insurer, 40, None, queues.exponential_ruin(0.8, 40, 25))


def _bands() -> Iterator[Known]:
    moves = {0: [(0, -2, 0.3), (0, 0, 0.25), (0, 1, 0.375), (0, 3, 0.075)]}
    below = bands.lattice_exit(moves, 40, lambda k, s: 4 * s <= -80 - k)
    yield Known("walk, lower", lda.Crossing(STEPS, lower="-1/2 - t/4"), 40, None, below)
    either = bands.lattice_exit(moves, 40, lambda k, s: s >= 32 or 4 * s <= -80 - k)
    yield Known("walk in a band", lda.Crossing(STEPS, 0.8, lower="-1/2 - t/4"), 40, None, either)
    either = bands.lattice_exit(_chain(-1, 2), 60, lambda k, s: s >= 18 or s <= -57)
    yield Known("chain in a band", lda.Crossing(SWITCHING, 0.3, lower=-0.95), 60, None, either)
    band = lda.Crossing("BrownianMotion()", 1, lower=-1.05)
    yield Known("Brownian band", band, 16, None, bands.brownian_exit(4, -4.2))


def known() -> list[Known]:
    return [
        k
        for part in (_scalar_means, _vector_means, _walks, _processes, _dependent, _queues, _bands)
        for k in part()
    ]
