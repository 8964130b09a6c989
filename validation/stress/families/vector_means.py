"""Means of vectors: unions of boxes, curved regions, and half-spaces in many dimensions."""

from fractions import Fraction
from random import Random

from scipy import stats

from validation.stress.cases import Case, Probability, Truth, Units
from validation.stress.families import draws
from validation.stress.families.draws import tail, tenths, union_case
from validation.stress.families.scalar_means import contaminated_normal
from validation.stress.oracles import laws
from validation.stress.oracles.boxes import Interval
from validation.stress.oracles.numerics import (
    Mpf,
    derivative,
    grid_minimum,
    mp,
    real,
    root,
    rounded,
)

_STANDARD = laws.normal(Fraction(0), Fraction(1))


def _keys(units: Units, parts: list[str], region: str) -> dict[str, str]:
    return {"law": units.law(parts), "mean": units.formula(region, len(parts))}


def union_of_corners(rng: Random, units: Units) -> Case:
    parts = [draws.any_law(rng) for _ in range(rng.randint(2, 4))]
    clauses, pieces = [], []
    for _ in range(2):
        sides = {i: rng.choice((1, -1)) for i in rng.sample(range(len(parts)), rng.randint(1, 2))}
        tails = [
            tail(i, side, draws.level(rng, parts[i], side), rng.random() < 0.5)
            for i, side in sides.items()
        ]
        clauses.append(f"({' and '.join(text for text, _ in tails)})")
        pieces.append({i: interval for _, box in tails for i, interval in box.items()})
    return union_case(rng, units, parts, clauses, pieces, estimate=True)


def overflowing_piece(rng: Random, units: Units) -> Case:
    """x − exp(x)/K ≤ c holds near 0, and again from about log K on."""
    parts = [laws.gamma(Fraction(1), Fraction(1)), draws.normal(rng)]
    c, power = tenths(rng, 0.2, 0.8), rng.choice((3, 6, 30, 400))

    def excess(x: Mpf) -> Mpf:
        return x - mp.exp(x) / mp.mpf(10) ** power - real(c)

    peak = power * mp.log(10)
    near, far = root(excess, mp.zero, peak), root(excess, peak, peak + 10)
    clause = f"{{0}} - exp({{0}})/1e{power} <= {c}"
    return union_case(rng, units, parts, [clause], [{0: Interval(high=near)}, {0: Interval(far)}])


def piece_on_the_edge(rng: Random, units: Units) -> Case:
    """A product of counts is 0 on a set with no interior, which may dominate the event."""
    parts = [draws.poisson(rng), rng.choice((draws.poisson, draws.binomial, draws.gamma))(rng)]
    sign = rng.choice(("<=", "==", "<"))
    clause, piece = tail(0, 1, parts[0].mean + rng.randint(2, 4))
    edges = [{i: Interval(high=0, strict=sign == "<")} for i in (0, 1)]
    clauses = [f"{{0}}*{{1}} {sign} 0", clause]
    return union_case(rng, units, parts, clauses, [*edges, piece], estimate=True)


def unreachable_piece(rng: Random, units: Units) -> Case:
    """A strict inequality whose closure touches the support, but which no mean satisfies."""
    parts = [laws.binomial(1, tenths(rng, 0.3, 0.7)) for _ in range(2)]
    empty = rng.choice(
        ("{0}*(1 - {0}) > 1/4", "{0} + {1} > 2", "({0} - {1})**2 < 0", "{0}*{1} < 0", "{0} > 1")
    )
    clause, piece = tail(1, 1, Fraction(rng.choice(("0.9", "0.95", "1"))))
    return union_case(rng, units, parts, [empty, clause], [piece], estimate=True)


def tied_half_planes(rng: Random, units: Units) -> Case:
    """Two half-planes nearly tie in rate, or in the exponent of the second moment."""
    parts = [rng.choice((draws.normal, draws.poisson, draws.gamma))(rng), _STANDARD]
    level = draws.level(rng, parts[0], 1)
    theta, rate = parts[0].twist(real(level)), parts[0].rate(real(level))
    # Under the first half-plane's twist, the second has the exponent b²/2 − Λ(θ) − Λ(−θ).
    cost = rng.choice((rate, 2 * rate + parts[0].cgf(theta) + parts[0].cgf(-theta)))
    tails = (tail(0, 1, level), tail(1, 1, draws.near(rng, mp.sqrt(2 * cost))))
    clauses, pieces = [text for text, _ in tails], [box for _, box in tails]
    return union_case(rng, units, parts, clauses, pieces)


def rare_way_in(rng: Random, units: Units) -> Case:
    n, level = rng.choice((20, 50)), tenths(rng, 0.6, 1.2)
    law, exact = contaminated_normal(rng, n, level)
    rate = law.rate(real(level))
    keys = _keys(units, [law.text, _STANDARD.text], f"{{0}} >= {level} and {{1}} >= 0")
    return Case(keys, "twist", Truth.of(rate, 2 * rate), Probability(n, exact / 2))


def outside_a_ball(rng: Random, units: Units) -> Case:
    """The centre is a hair from the mean, so that the whole sphere nearly ties."""
    dimension, radius, n = rng.randint(2, 4), tenths(rng, 0.5, 1.5), rng.choice((20, 50))
    offset = Fraction(1, 10 ** rng.choice((1, 3, 6, 12, 30)))
    squares = [f"({{0}} + {offset})**2", *(f"{{{i}}}**2" for i in range(1, dimension))]
    keys = _keys(units, [_STANDARD.text] * dimension, f"{' + '.join(squares)} >= {radius**2}")
    # The exponent is |x + θ|²/2 − θ², and −θ lies inside the ball, at 2·offset from its sphere.
    theta = real(radius - offset)
    truth = Truth.of(theta**2 / 2, real(2 * offset) ** 2 / 2 - theta**2)
    exact = stats.ncx2.sf(n * float(radius**2), dimension, n * float(offset**2))
    return Case(keys, "twist", truth, Probability(n, float(exact)))


def above_a_curve(rng: Random, units: Units) -> Case:
    """The boundary has many local minima, or one narrow spike towards the mean."""
    height, centre = tenths(rng, 2, 3), tenths(rng, 0.2, 1.2)
    frequency, width = rng.choice((3, 7)), Fraction(1, rng.choice((10, 100, 1000)))
    h, c, w = real(height), real(centre), real(width)
    wavy = rng.random() < 0.5
    dip = (
        f"cos({frequency}*({{0}} - {centre}))"
        if wavy
        else f"exp(-(({{0}} - {centre})/({width}))**2)"
    )
    # The minimisers of both exponents have |x1| < 8, since the curve stays below 4.
    grid = mp.linspace(-8, 8, 321)
    if not wavy:
        grid = sorted(
            [x for x in grid if abs(x - c) > 6 * w] + mp.linspace(c - 5 * w, c + 5 * w, 41)
        )

    def curve(x: Mpf) -> Mpf:
        return h - (mp.cos(frequency * (x - c)) if wavy else mp.exp(-(((x - c) / w) ** 2)))

    rate, a = grid_minimum(lambda x: (x**2 + curve(x) ** 2) / 2, grid)
    b = curve(a)
    moment, _ = grid_minimum(lambda x: ((x + a) ** 2 + (curve(x) + b) ** 2) / 2 - 2 * rate, grid)
    keys = _keys(units, [_STANDARD.text] * 2, f"{{1}} >= {height} - {dip}")
    return Case(keys, "twist", Truth.of(rate, moment))


def half_space(rng: Random, units: Units) -> Case:
    """A convex region in five to eight dimensions, planted through the mean of a chosen twist."""
    parts = [draws.any_law(rng) for _ in range(rng.randint(5, 8))]
    normal = [rng.choice((-2, -1, 1, 2)) for _ in parts]

    def cgf(theta: Mpf) -> Mpf:
        return mp.fsum(part.cgf(a * theta) for a, part in zip(normal, parts, strict=True))

    # Every domain holds (−1/2, 1/2), so θ may go up to 1/4.
    level = rounded(derivative(cgf, real(tenths(rng, 1, 2)) / 10), 6)
    theta = root(lambda theta: derivative(cgf, theta) - real(level), mp.zero, mp.mpf("0.24"))
    rate = theta * real(level) - cgf(theta)
    total = " + ".join(f"({a})*{{{i}}}" for i, a in enumerate(normal))
    keys = _keys(units, [part.text for part in parts], f"{total} >= {level}")
    return Case(keys, "twist", Truth.of(rate, 2 * rate))


AIMS = (
    union_of_corners,
    overflowing_piece,
    piece_on_the_edge,
    unreachable_piece,
    tied_half_planes,
    rare_way_in,
    outside_a_ball,
    above_a_curve,
    half_space,
)
