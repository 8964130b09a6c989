"""Problems with a free parameter `a`, whose formulas and conditions are tested at sample values."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Truth, Units, listed
from validation.stress.families import draws
from validation.stress.families.draws import tail
from validation.stress.oracles import boxes, laws
from validation.stress.oracles.boxes import Box
from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import Mpf, mp, real
from validation.stress.oracles.paths import Segments, first_crossing

_SAMPLE_VALUES = 24
_CROSSING_VALUES = 4
"""Each costs the oracle two minimisations."""


def _free_lower_tail(rng: Random, units: Units, parts: Sequence[Law]) -> Case:
    """The first coordinate is at most `a`, or the last is above a fixed level."""
    clause, piece = tail(len(parts) - 1, 1, draws.level(rng, parts[-1], 1))
    high = parts[0].mean
    low = Fraction(max(parts[0].support[0], high - 8))
    at = {}
    for a in _values(low, high):
        pieces = [tail(0, -1, a)[1], piece]
        if twist := boxes.dominant_twist(parts, pieces):
            at[a] = Truth.of(boxes.rate(parts, pieces), boxes.moment_rate(parts, pieces, twist))
    keys = {
        "law": units.law([part.text for part in parts]),
        "mean": units.formula(f"{{0}} <= a or {clause}", len(parts)),
        "assume": f"{low} < a < {high}",
    }
    return Case(keys, "twist", None, at=at)


def on_the_line(rng: Random, units: Units) -> Case:
    return _free_lower_tail(
        rng, units, [rng.choice((draws.normal, draws.gamma, draws.poisson))(rng)]
    )


def in_the_plane(rng: Random, units: Units) -> Case:
    """The twist for a small `a` may leave the domain of Λ, which a condition must allow for."""
    first = rng.choice((draws.gamma, draws.gamma, draws.normal))(rng)
    return _free_lower_tail(rng, units, [first, draws.normal(rng)])


def _values(low: Fraction, high: Fraction, count: int = _SAMPLE_VALUES) -> list[Fraction]:
    """A prime denominator keeps them off the boundaries of the cases."""
    return [low + (high - low) * Fraction(96 * k // count + 3, 101) for k in range(count)]


def _free_scheme(keys: dict[str, str], scheme: str, rate: Mpf, rates: dict[Fraction, Mpf]) -> Case:
    """A constant with no closed form is published as a decimal of 30 digits."""
    at = {a: replace(Truth.of(rate, moment), accuracy=1e-25) for a, moment in rates.items()}
    return Case(keys, scheme, None, at=at)


def _twists(law: Law) -> list[Fraction]:
    """On both sides of 0, and so far out that the opposite twist may have no Λ."""
    return _values(Fraction(max(law.domain[0], -3)), Fraction(min(law.domain[1], 3)))


def _tails(rng: Random, units: Units, parts: Sequence[Law]) -> tuple[dict[str, str], list[Box]]:
    """A tail of the first coordinate, or perhaps the opposite tail of the last."""
    side = rng.choice((-1, 1))
    ends = [(0, side), (len(parts) - 1, -side)][: rng.choice((1, 2))]
    clauses, pieces = zip(
        *(tail(i, s, draws.level(rng, parts[i], s)) for i, s in ends), strict=True
    )
    region = units.formula(" or ".join(clauses), len(parts))
    return {"law": units.law([part.text for part in parts]), "mean": region}, list(pieces)


def free_twist(rng: Random, units: Units) -> Case:
    """Of the first coordinate, on the line or in the plane."""
    parts = [draws.any_law(rng), draws.normal(rng)][: rng.choice((1, 1, 2))]
    keys, pieces = _tails(rng, units, parts)
    thetas = units.permuted([f"a/({units.scales[0]})", "0"][: len(parts)])
    rates = {a: boxes.moment_rate(parts, pieces, [real(a), mp.zero]) for a in _twists(parts[0])}
    return _free_scheme(keys, f"twist({listed(thetas)})", boxes.rate(parts, pieces), rates)


def free_proposal(rng: Random, units: Units) -> Case:
    """A Poisson law with another mean is a twist of it, which the oracle uses and lda does not."""
    law = draws.poisson(rng)
    keys, pieces = _tails(rng, units, [law])
    rates = {
        a: boxes.moment_rate([law], pieces, [mp.log(real(a / law.mean))])
        for a in _values(Fraction(0), Fraction(8))
    }
    scheme = f"proposal({units.law(['Poisson(a)'])})"
    return _free_scheme(keys, scheme, boxes.rate([law], pieces), rates)


def free_sequential_twist(rng: Random, units: Units) -> Case:
    """Against a straight line; for a normal law with no drift, as a slope of Brownian motion."""
    law, units = rng.choice((draws.normal, draws.gamma, draws.poisson))(rng), units.upward()
    line = draws.tenths(rng, 0.5, 1.2), draws.tenths(rng, 0, 3)
    boundary, height = Segments(line, Fraction(1, 2), line), f"({line[0]} + {line[1]}*t)"
    keys = {"law": units.law([law.text]), "boundary": units.boundary(height, law.mean)}
    scheme = f"sequential(a/({units.scales[0]}))"
    if rng.random() < 1 / 4:
        law, scheme = laws.normal(Fraction(0), Fraction(1)), "linear(a)"
        keys = {"process": "BrownianMotion()", "boundary": height}
    twists = _values(Fraction(0), Fraction(min(law.domain[1], 6)), _CROSSING_VALUES)
    rate, *rates = (first_crossing(law, boundary, real(a))[0] for a in (Fraction(0), *twists))
    return _free_scheme(keys, scheme, rate, dict(zip(twists, rates, strict=True)))


AIMS = (on_the_line, in_the_plane, free_twist, free_proposal, free_sequential_twist)
