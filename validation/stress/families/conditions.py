"""Problems with a free parameter `a`, whose formulas and conditions are tested at sample values."""

from collections.abc import Sequence
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Truth, Units
from validation.stress.families import draws
from validation.stress.families.draws import tail
from validation.stress.oracles import boxes
from validation.stress.oracles.laws import Law

_SAMPLE_VALUES = 24


def _free_lower_tail(rng: Random, units: Units, parts: Sequence[Law]) -> Case:
    """The first coordinate is at most `a`, or the last is above a fixed level."""
    clause, piece = tail(len(parts) - 1, 1, draws.level(rng, parts[-1], 1))
    high = parts[0].mean
    low = Fraction(max(parts[0].support[0], high - 8))
    at = {}
    for k in range(_SAMPLE_VALUES):
        # A prime denominator keeps the values off the boundaries of the cases.
        a = low + (high - low) * Fraction(4 * k + 3, 101)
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


AIMS = (on_the_line, in_the_plane)
