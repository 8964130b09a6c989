"""Queues, in the steady state and within a window, and ruin by a date."""

from collections.abc import Callable
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Probability, Truth, Units, listed
from validation.stress.families import draws
from validation.stress.families.draws import tenths
from validation.stress.oracles import queues
from validation.stress.oracles.numerics import Mpf, derivative, mp, real, root, unimodal_minimum

_STEEPEST = mp.mpf(40)
_LEVELS = Fraction(12), Fraction(41, 2)


def _within(
    cgf: Callable[[Mpf], Mpf], ratio: Fraction, steepest: Mpf = _STEEPEST
) -> tuple[Mpf, Mpf]:
    """The rate and its twist, as the greatest θ − ratio·max(Λ(θ), 0)."""
    twist = root(lambda theta: real(ratio) * derivative(cgf, theta) - 1, mp.zero, steepest)
    if cgf(twist) > 0:
        return twist - real(ratio) * cgf(twist), twist
    gamma = root(cgf, twist, steepest)
    return gamma, gamma


def _scores(rng: Random, unit: Fraction) -> tuple[str, Callable[[Mpf], Mpf], queues.Moves]:
    """Whole scores up to 2, whose mean may have either sign, but is below 0.4."""
    values = [-rng.randint(2, 4), -1, 1, 2]
    counts = [rng.randint(3, 12), rng.randint(2, 6), rng.randint(1, 6), rng.randint(1, 4)]
    chances = [Fraction(count, sum(counts)) for count in counts]

    def cgf(theta: Mpf) -> Mpf:
        return mp.log(
            sum(real(p) * mp.exp(theta * x) for x, p in zip(values, chances, strict=True))
        )

    moves = {0: [(0, x, float(p)) for x, p in zip(values, chances, strict=True)]}
    return f"Discrete({listed([unit * x for x in values])}, {listed(chances)})", cgf, moves


def _window(
    rng: Random, units: Units, scheme: str, lengths: tuple[int, ...], levels: tuple[Fraction, ...]
) -> Case:
    unit, level = abs(units.scales[0]), rng.choice(levels)
    (law, cgf, moves), within = _scores(rng, unit), rng.choice(lengths)
    keys = {"queue": law, "within": str(within), "n": str(level * unit)}
    exact, ratio = Probability(level * unit, queues.overflow(moves, level, within)), within / level
    if real(ratio) * derivative(cgf, mp.zero) >= 1:
        return Case(keys, "plain", Truth.of(mp.zero, mp.zero), exact)
    rate, theta = _within(cgf, ratio)
    moment = 2 * rate if scheme == "mixture" else _whole_run(cgf, theta, real(ratio))
    return Case(keys, scheme, Truth.of(rate / real(unit), moment / real(unit)), exact)


def _whole_run(cgf: Callable[[Mpf], Mpf], theta: Mpf, ratio: Mpf) -> Mpf:
    """The second moment is exp(N·(Λ(θ) + Λ(−θ))) times the probability under the twist −θ."""

    def loss(mu: Mpf) -> Mpf:
        return ratio * max(cgf(mu - theta) - cgf(-theta), 0) - mu

    return -unimodal_minimum(loss, mp.zero, _STEEPEST)[0] - ratio * (cgf(theta) + cgf(-theta))


def long_window(rng: Random, units: Units) -> Case:
    return _window(
        rng,
        units,
        "mixture",
        (60, 300, 10**4, 10**6, 10**9),
        (*_LEVELS, Fraction(50), Fraction(90)),
    )


def twisted_throughout(rng: Random, units: Units) -> Case:
    return _window(rng, units, rng.choice(("twist", "sequential")), (12, 20, 60), _LEVELS)


def cyclic_source(rng: Random, units: Units) -> Case:
    """A source that goes round three states, so that its reversal is another chain."""
    unit, stays = (
        abs(units.scales[0]),
        [tenths(rng, 0.5, 0.8), *(tenths(rng, 0.1, 0.5) for _ in "ab")],
    )
    inputs, level = [-rng.randint(3, 4), 2, 1], rng.choice((15, 60))
    rows = [[{i: p, (i + 1) % 3: 1 - p}.get(j, 0) for j in range(3)] for i, p in enumerate(stays)]
    moves = {i: [(j, inputs[j], float(p)) for j, p in enumerate(row)] for i, row in enumerate(rows)}

    def cycle(theta: Mpf) -> Mpf:
        """The logarithm of E exp(θ·input of one round)."""
        pairs = zip(map(real, stays), (mp.exp(theta * x) for x in inputs), strict=True)
        return sum(mp.log((1 - p) * z / (1 - p * z)) for p, z in pairs)

    pole = min(-mp.log(real(p)) / x for p, x in zip(stays[1:], inputs[1:], strict=True))
    table, increments = listed(list(map(listed, rows))), listed([unit * x for x in inputs])
    law = f"Markov({table}, increments={increments}, start=1)"
    if derivative(cycle, mp.zero) > -mp.mpf("0.5"):
        return cyclic_source(rng, units)
    rate = root(lambda theta: cycle(theta) / theta, mp.mpf("1e-9"), pole) / real(unit)
    keys, truth = {"queue": law, "n": str(level * unit)}, Truth.of(rate, 2 * rate)
    if rng.random() < 0.5:
        exact = queues.steady_tail(moves, level, int(20 / (rate * real(unit))))
        return Case(keys, "sequential", truth, Probability(level * unit, exact))
    within = rng.choice((10**4, 10**8))
    exact = queues.overflow(moves, level, within, (0, 1, 0))
    return Case(keys | {"within": str(within)}, "mixture", truth, Probability(level * unit, exact))


def ruin_by_a_date(rng: Random, units: Units) -> Case:
    """Exponential claims. The date may be a hair before or after the most likely time of ruin."""
    money, pace = abs(units.scales[0]), abs(units.scales[1])
    premium, capital = 1 + tenths(rng, 0.2, 1), rng.choice((10, 40))
    critical = 1 / (premium * (premium - 1))
    ratio = rng.choice((critical / 10, 2 * critical, draws.near(rng, real(critical))))
    theta = 1 - 1 / mp.sqrt(real(premium + 1 / min(ratio, critical)))

    def cgf(twist: Mpf) -> Mpf:
        return twist / (1 - twist) - real(premium) * twist

    rate = (theta - real(ratio) * cgf(theta)) / real(money)
    keys = {
        "claims": f"Exponential(scale={money})",
        "premium": str(premium * money * pace),
        "arrivals": str(pace),
        "within": str(ratio * capital / pace),
        "n": str(capital * money),
    }
    exact = queues.exponential_ruin(float(1 / premium), capital, float(ratio * capital * premium))
    return Case(keys, "sequential", Truth.of(rate, 2 * rate), Probability(capital * money, exact))


def ruin_with_renewals(rng: Random, units: Units) -> Case:
    """Whole claims after one or two units of time, at a premium of 1."""
    money, pace = abs(units.scales[0]), abs(units.scales[1])
    soon, large = tenths(rng, 0.2, 0.8), tenths(rng, 0.1, 0.3)
    capital, date = rng.choice((6, 12)), rng.choice((5, 9, 80))

    def cgf(theta: Mpf) -> Mpf:
        """z = exp(−θ − Λ) solves a quadratic equation."""
        claim, p = 1 + real(large) * mp.expm1(4 * theta), real(soon)
        return -theta - mp.log((mp.sqrt(p**2 + 4 * (1 - p) / claim) - p) / (2 * (1 - p)))

    rate = _within(cgf, Fraction(date, capital), mp.mpf(10))[0] / real(money)
    keys = {
        "claims": f"Discrete([0, {4 * money}], [{1 - large}, {large}])",
        "arrivals": f"Discrete([{1 / pace}, {2 / pace}], [{soon}, {1 - soon}])",
        "premium": str(money * pace),
        "within": str(date / pace),
        "n": str(capital * money),
    }
    claims, waits = {0: 1 - large, 4: large}, {1: soon, 2: 1 - soon}
    exact = Probability(capital * money, queues.lattice_ruin(claims, waits, capital, date))
    return Case(keys, "sequential", Truth.of(rate, 2 * rate), exact)


AIMS = (long_window, twisted_throughout, cyclic_source, ruin_by_a_date, ruin_with_renewals)
