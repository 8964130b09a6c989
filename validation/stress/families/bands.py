"""A lower boundary, alone or with an upper one. A negative scale makes the two change places."""

from collections.abc import Callable
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Probability, Truth, Units, listed
from validation.stress.families.draws import tenths
from validation.stress.oracles import bands
from validation.stress.oracles.numerics import Mpf, derivative, mp, real, root, unimodal_minimum

Cgf = Callable[[Mpf], Mpf]
Lines = dict[int, tuple[Fraction, Fraction]]
"""By its sign, the start and the slope of each boundary."""
_STEEPEST = mp.mpf(30)


def _least(cgf: Cgf, sign: int, line: tuple[Fraction, Fraction], theta: Mpf) -> tuple[Mpf, Mpf]:
    """The least exponent of the second moment on a line up to time 1, and the twist of its path.
    With θ = 0 that is the rate.
    """
    start, slope = map(real, line)
    if sign * (derivative(cgf, sign * _STEEPEST) - start - slope) <= 0:
        return mp.inf, mp.zero

    def exponent(size: Mpf) -> Mpf:
        velocity = derivative(cgf, eta := sign * size)
        return start / (velocity - slope) * ((eta + theta) * velocity - cgf(eta) - cgf(theta))

    last = root(lambda size: derivative(cgf, sign * size) - start - slope, mp.zero, _STEEPEST)
    value, size = unimodal_minimum(exponent, last, _STEEPEST)
    return value, sign * size


def _keys(units: Units, lines: Lines) -> dict[str, str]:
    return {
        "boundary" if sign * units.scales[0] > 0 else "lower": units.boundary(f"({start})", slope)
        for sign, (start, slope) in lines.items()
    }


def _lines(rng: Random, mean: Fraction, signs: tuple[int, ...]) -> Lines:
    """The mean path stays at least a tenth away from each."""
    slope = Fraction(round(4 * mean), 4)
    return {
        s: (s * tenths(rng, 0.5, 1.5), slope + s * Fraction(rng.randint(-1, 2), 4)) for s in signs
    }


def _case(rng: Random, units: Units, law: str, cgf: Cgf, moves: bands.Moves, lines: Lines) -> Case:
    n = rng.choice((20, 40, 60))
    exact = bands.lattice_exit(
        moves, n, lambda k, x: any(s * (x - n * a - k * c) >= 0 for s, (a, c) in lines.items())
    )
    rate, alpha = min(_least(cgf, sign, line, mp.zero) for sign, line in lines.items())
    keys = {"law": law, **_keys(units, lines)}
    if rate == mp.inf or rng.random() < 0.3:
        return Case(keys, "mixture", Truth.of(rate, 2 * rate), Probability(n, exact))
    theta = Fraction(round(100 * float(alpha)) + 1, 100)
    moment = min(_least(cgf, sign, line, real(theta))[0] for sign, line in lines.items())
    scheme = f"sequential({theta / units.scales[0]})"
    return Case(keys, scheme, Truth.of(rate, moment), Probability(n, exact))


def _walk(rng: Random, units: Units, signs: tuple[int, ...]) -> Case:
    values = [-rng.randint(2, 4), -1, 1, rng.randint(2, 4)]
    counts = [rng.randint(1, 6) for _ in values]
    pairs = [(x, Fraction(count, sum(counts))) for x, count in zip(values, counts, strict=True)]

    def cgf(theta: Mpf) -> Mpf:
        return mp.log(sum(real(p) * mp.exp(theta * x) for x, p in pairs))

    law = units.stated(f"Discrete({listed(values)}, {listed([p for _, p in pairs])})")
    lines = _lines(rng, sum(x * p for x, p in pairs), signs)
    if any(a + c in (values[0], values[-1]) for a, c in lines.values()):
        return _walk(rng, units, signs)
    return _case(rng, units, law, cgf, {0: [(0, x, float(p)) for x, p in pairs]}, lines)


def lower_alone(rng: Random, units: Units) -> Case:
    return _walk(rng, units, (-1,))


def two_lines(rng: Random, units: Units) -> Case:
    return _walk(rng, units, (1, -1))


def chain_in_a_band(rng: Random, units: Units) -> Case:
    """Two states, whose Perron root solves a quadratic equation."""
    p, q, steps = tenths(rng, 0.3, 0.7), tenths(rng, 0.3, 0.7), (-4, 4)

    def cgf(theta: Mpf) -> Mpf:
        down, up = (mp.exp(theta * x) for x in steps)
        trace, determinant = real(1 - p) * down + real(1 - q) * up, real(1 - p - q) * down * up
        return mp.log((trace + mp.sqrt(trace**2 - 4 * determinant)) / 2)

    rows = [[1 - p, p], [q, 1 - q]]
    moves = {i: [(j, steps[j], float(c)) for j, c in enumerate(row)] for i, row in enumerate(rows)}
    increments = listed([units.scales[0] * x + units.shifts[0] for x in steps])
    law = f"Markov({listed(list(map(listed, rows)))}, increments={increments}, start=0)"
    lines = _lines(rng, (q * steps[0] + p * steps[1]) / (p + q), rng.choice(((1, -1), (-1,))))
    return _case(rng, units, law, cgf, moves, lines)


def brownian_band(rng: Random, units: Units) -> Case:
    """The far side may be a hair nearer or further than three times the near one."""
    near = tenths(rng, 0.5, 1.5)
    far = near * rng.choice((1, Fraction(11, 10), Fraction(2999, 1000), Fraction(3001, 1000), 5))
    sign, scale = rng.choice((1, -1)), abs(units.scales[0])
    lower, upper = sorted((sign * near, -sign * far))
    keys = {
        "process": "BrownianMotion()",
        "boundary": str(upper * scale),
        "lower": str(lower * scale),
        "horizon": str(scale**2),
    }
    n, theta = rng.choice((1, 16, 100)), sign * near
    moment = min(x**2 / 2 + theta * x - theta**2 / 2 for x in (lower, upper))
    exact = Probability(n, bands.brownian_exit(upper * n**0.5, lower * n**0.5))
    truth = Truth.of(real(near**2 / 2), real(moment))
    return Case(keys, f"linear({theta / scale})", truth, exact)


AIMS = (lower_alone, two_lines, chain_in_a_band, brownian_band)
