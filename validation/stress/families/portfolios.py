"""Portfolios, as tables in the text of the law, against a convolution or partial fractions.

Their sizes lie on both sides of each change of route: written out, row by row, and on columns.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Digits, Probability, Truth, Units, listed
from validation.stress.oracles.books import Row, convolved_tails, exponentials_tail
from validation.stress.oracles.numerics import Mpf, mp, real, root

_SIZES = (3, 8, 20, 36, 37, 60, 150)
_CONVOLUTION_ACCURACY = 1e-13
"""It holds even where NumPy's longest float is a double."""


def _keys(
    units: Units, table: Sequence[Sequence[object]], term: str, level: Fraction
) -> dict[str, str]:
    law = f'Portfolio({listed([listed(row) for row in table])}, "{term}")'
    return {"law": units.law([law]), "mean": units.formula(f"{{0}} > {level}")}


def _lattice_case(
    rng: Random, units: Units, table: Sequence[Sequence[object]], term: str, rows: Sequence[Row]
) -> Case:
    """The level is an atom, so that its tie must be decided exactly."""
    least, tails = convolved_tails(rows)
    mean = sum(x * p for row in rows for x, p in row.items())
    wanted = 10.0 ** -rng.choice((2, 5, 12, 30))
    steps = max(min(int((tails > wanted).sum()), len(tails) - 2), math.floor(mean - least) + 1)
    level, atoms = least + steps, [[(x, real(p)) for x, p in row.items()] for row in rows]

    def total(term: Callable[[list[tuple[int, Mpf]]], Mpf], theta: Mpf) -> Mpf:
        return mp.fsum(term([(x, p * mp.exp(theta * x)) for x, p in row]) for row in atoms)

    def excess(theta: Mpf) -> Mpf:
        return total(lambda row: mp.fdot(row) / mp.fsum(w for _, w in row), theta) - level

    truth = None
    if steps < len(tails) - 1:
        reach = 1 / mp.mpf(len(tails))
        while excess(reach) < 0:
            reach *= 3
        theta = root(excess, mp.zero, reach)
        rate = theta * level - total(lambda row: mp.log(mp.fsum(w for _, w in row)), theta)
        truth = Truth.of(rate, 2 * rate)

    def survival(x: Fraction) -> Mpf:
        above = math.floor(x) - least
        return mp.mpf(str(tails[min(above, len(tails) - 1)])) if above >= 0 else mp.one

    value, tail = (
        survival(Fraction(level)),
        Fraction(f"{wanted / 7:.6g}") if units == Units() else None,
    )
    digits = Digits(1, value, tail, survival, _CONVOLUTION_ACCURACY)
    keys = _keys(units, table, term, Fraction(level))
    return Case(keys, "twist", truth, Probability(1, float(value)), digits=digits)


def _row(*atoms: tuple[int, Fraction]) -> Row:
    return {x: sum(q for y, q in atoms if y == x) for x, p in atoms if p}


def _loans(rng: Random, units: Units, amounts: Sequence[int]) -> Case:
    """Some loans are sure to default, and some never do."""
    scale = rng.choice((10, 1000, 100_000))
    chances = [Fraction(rng.randint(1, 9), scale) for _ in amounts]
    chances[3:] = [rng.choices((p, Fraction(0), Fraction(1)), (20, 1, 1))[0] for p in chances[3:]]
    pairs = list(zip(amounts, chances, strict=True))
    rows = [_row((0, 1 - p), (a, p)) for a, p in pairs]
    return _lattice_case(rng, units, [('"a"', '"p"'), *pairs], "a * Bernoulli(p)", rows)


def loans(rng: Random, units: Units) -> Case:
    """Some amounts are 0 or negative."""
    others = [rng.randint(rng.choice((-5, 1)), 60) for _ in range(rng.choice(_SIZES) - 1)]
    return _loans(rng, units, [7, *others])


def nearly_round_loans(rng: Random, units: Units) -> Case:
    """All but two amounts are round, so the transform returns at high frequencies."""
    unit = rng.choice((100, 1000, 1237))
    amounts = [unit * rng.randint(1, 12) for _ in range(rng.choice(_SIZES))]
    return _loans(rng, units, [amounts[0] + 1, amounts[1] + unit // 3, *amounts[2:]])


def signed_ranks(rng: Random, units: Units) -> Case:
    ranks = range(1, rng.choice(_SIZES) + 3)
    rows = [{-r: Fraction(1, 2), r: Fraction(1, 2)} for r in ranks]
    return _lattice_case(rng, units, [('"r"',), *zip(ranks)], "r * Discrete([-1, 1])", rows)


def partial_losses(rng: Random, units: Units) -> Case:
    pairs = [
        (rng.randint(1, 30), Fraction(rng.randint(1, 40), 200)) for _ in range(rng.choice(_SIZES))
    ]
    rows = [{0: 1 - p, a: p / 2, 4 * a: p / 2} for a, p in pairs]
    term = rng.choice(
        ("Compound(Bernoulli(p), a * Discrete([1, 4]))", "Discrete([0, a, 4*a], [1 - p, p/2, p/2])")
    )
    return _lattice_case(rng, units, [('"a"', '"p"'), *pairs], term, rows)


def weighted_chi_squares(rng: Random, units: Units) -> Case:
    weights = [Fraction(w, 100) for w in rng.sample(range(1, 1000), rng.choice(_SIZES))]
    means = [2 * w for w in weights]
    level = sum(means) + rng.choice((5, 30, 200)) * max(means)
    sizes, top = list(map(real, means)), 1 / real(max(means))
    theta = root(
        lambda t: mp.fsum(a / (1 - a * t) for a in sizes) - real(level), mp.zero, top * 0.9999
    )
    rate = theta * real(level) + mp.fsum(mp.log(1 - a * theta) for a in sizes)
    keys = _keys(units, [('"w"',), *zip(weights)], "w * ChiSquared(2)", level)
    value = exponentials_tail(means, level)
    truth, digits = Truth.of(rate, 2 * rate), Digits(1, value)
    return Case(keys, "twist", truth, Probability(1, float(value)), digits=digits)


def gamma_claims(rng: Random, units: Units) -> Case:
    """An atom and a density: given the total of the shapes, the loss is a gamma variable."""
    size = rng.choice(_SIZES)
    pairs = [(rng.randint(1, 6), Fraction(rng.randint(1, 99), 1000)) for _ in range(size)]
    level = sum(k * p for k, p in pairs) + rng.choice((5, 40, 150))
    _, tails = convolved_tails([{0: 1 - p, k: p} for k, p in pairs])
    value = mp.fsum(
        mp.mpf(str(tail)) * real(level) ** k / mp.factorial(k) for k, tail in enumerate(tails)
    )
    value *= mp.exp(-real(level))
    term = "Compound(Bernoulli(p), Gamma(k, scale=1))"
    keys, digits = (
        _keys(units, [('"k"', '"p"'), *pairs], term, level),
        Digits(1, value, accuracy=_CONVOLUTION_ACCURACY),
    )
    return Case(keys, "", None, Probability(1, float(value)), digits=digits)


AIMS = (loans, nearly_round_loans, signed_ranks, partial_losses, weighted_chi_squares, gamma_claims)
