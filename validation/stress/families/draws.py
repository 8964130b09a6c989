"""Random laws, levels and near ties, and the case for a union of boxes."""

from collections.abc import Sequence
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Probability, Truth, Units
from validation.stress.oracles import boxes, laws
from validation.stress.oracles.boxes import Box, Interval
from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import Mpf, mp, real, rounded

# A smaller probability would come close to underflow in SciPy's tails.
_LARGEST_EXPONENT = 200


def tenths(rng: Random, low: float, high: float) -> Fraction:
    return Fraction(rng.randint(round(10 * low), round(10 * high)), 10)


def near(rng: Random, tie: Mpf) -> Fraction:
    """A number on either side of the tie, at a relative distance from 1e-3 down to 1e-30."""
    digits = rng.choice((3, 6, 9, 12, 16, 20, 25, 30))
    return rounded(tie * (1 + rng.choice((1, -1)) * mp.mpf(10) ** -digits), digits + 3)


def normal(rng: Random) -> Law:
    return laws.normal(tenths(rng, -1, 1), tenths(rng, 0.5, 2))


def gamma(rng: Random) -> Law:
    return laws.gamma(Fraction(rng.choice((1, 1, 2, 3))), Fraction(rng.choice((1, 2))))


def poisson(rng: Random) -> Law:
    return laws.poisson(Fraction(rng.randint(1, 6), 2))


def binomial(rng: Random) -> Law:
    return laws.binomial(rng.choice((1, 1, 3)), tenths(rng, 0.2, 0.7))


def laplace(rng: Random) -> Law:
    return laws.laplace(tenths(rng, 0.5, 2))


def any_law(rng: Random) -> Law:
    return rng.choice((normal, gamma, poisson, binomial, laplace))(rng)


def level(rng: Random, law: Law, side: int) -> Fraction:
    """A point strictly between the mean and the upper (1) or lower (−1) end of the support."""
    room = min(side * (law.support[side > 0] - law.mean), 3)
    return law.mean + side * Fraction(room) * tenths(rng, 0.2, 0.9)


def tail(i: int, side: int, end: Fraction, strict: bool = False) -> tuple[str, Box]:
    """The inequality for one tail of coordinate i, and its box."""
    sign = (">" if side > 0 else "<") + ("" if strict else "=")
    interval = Interval(low=end, strict=strict) if side > 0 else Interval(high=end, strict=strict)
    return f"{{{i}}} {sign} {end}", {i: interval}


def union_case(
    rng: Random,
    units: Units,
    parts: Sequence[Law],
    clauses: Sequence[str],
    pieces: Sequence[Box],
    *,
    estimate: bool = False,
    twist_digits: int | None = None,
) -> Case:
    """The event that one of the clauses holds, which is the union of the pieces.

    The scheme is the minimiser's twist, cut to `twist_digits` if they are given. Where that twist
    is infinite or not unique, the scheme is a small fixed twist.
    """
    rate, twist = boxes.rate(parts, pieces), boxes.dominant_twist(parts, pieces)
    scheme = "twist"
    if twist is None or twist_digits:
        given = [rounded(theta, twist_digits or 1) for theta in twist or []]
        given = given or [tenths(rng, -0.3, 0.3) for _ in parts]
        scheme, twist = units.twist(given), [real(theta) for theta in given]
    n, exact = rng.choice((10, 20, 30, 50)), None
    summable = all(part.sum_of for part in parts)
    if estimate and summable and (rate == mp.inf or n * rate < _LARGEST_EXPONENT):
        exact = Probability(n, boxes.probability(parts, pieces, n))
    keys = {
        "law": units.law([part.text for part in parts]),
        "mean": units.formula(" or ".join(units.permuted(clauses)), len(parts)),
    }
    return Case(keys, scheme, Truth.of(rate, boxes.moment_rate(parts, pieces, twist)), exact)
