"""Scans whose g is the larger of two straight lines, one for each side of the mean."""

import math
from dataclasses import dataclass
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Probability, Truth, Units, listed
from validation.stress.families import draws
from validation.stress.families.draws import tenths
from validation.stress.oracles.boxes import Interval, interval_minimum
from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import Mpf, mp, real, unimodal_minimum
from validation.stress.oracles.paths import stopping_probability


@dataclass(frozen=True)
class _Scan:
    """g(x) is the greatest slope · (x − mean) − offset, and the window is [first, 1]."""

    law: Law
    slopes: tuple[Fraction, ...]
    offset: Fraction
    first: Fraction

    def side_minimum(self, slope: Fraction, theta: Mpf) -> tuple[Mpf, Mpf]:
        """The second moment's exponent on one side, and the mean at which the scan stops."""
        law, cgf = self.law, self.law.cgf(theta)

        def threshold(t: Mpf) -> Mpf:
            return real(law.mean) + (1 / t + real(self.offset)) / real(slope)

        def exponent(t: Mpf) -> Mpf:
            return t * (law.rate(threshold(t)) + theta * threshold(t) - cgf)

        value, time = unimodal_minimum(exponent, real(self.first), mp.one)
        # Only at the start of the window can the mean be beyond its threshold.
        end = law.mean + (1 / self.first + self.offset) / slope
        beyond, x = interval_minimum(law, Interval(end) if slope > 0 else Interval(high=end), theta)
        return min((value, threshold(time)), (real(self.first) * beyond, x))

    def probability(self, n: int) -> Probability:
        def stops(k: int, total: int) -> bool:
            excess = total - k * self.law.mean
            return k >= n * self.first and any(
                a * excess - k * self.offset >= n for a in self.slopes
            )

        cap = math.ceil(n * (self.law.mean + (1 + self.offset) / max(self.slopes)))
        return Probability(n, stopping_probability(self.law, n, stops, cap))

    def case(self, units: Units, n: int | None = None) -> Case:
        sides = sorted(self.side_minimum(slope, mp.zero) for slope in self.slopes)
        (rate, x), scheme = sides[0], "twist"
        if len(sides) > 1 and sides[1][0] - rate < 1e-50:
            scheme, moment = "mixture", 2 * rate
        else:
            moment = min(self.side_minimum(slope, self.law.twist(x))[0] for slope in self.slopes)
        lines = [f"({a})*({{0}} - ({self.law.mean})) - {self.offset}" for a in self.slopes]
        keys = {
            "law": units.law([self.law.text]),
            "scan": units.formula(lines[0] if len(lines) == 1 else f"max({', '.join(lines)})"),
            "window": listed([self.first, 1]),
        }
        return Case(keys, scheme, Truth.of(rate, moment), self.probability(n) if n else None)


def _drawn(rng: Random, law: Law, sides: tuple[int, ...]) -> _Scan:
    """At the end of the window, each side stops the scan at a mean inside the support."""
    offset = Fraction(rng.choice((0, 1, 3)))
    slopes = tuple((1 + offset) / (draws.level(rng, law, side) - law.mean) for side in sides)
    return _Scan(law, slopes, offset, tenths(rng, 0.2, 0.6))


def lattice_ties(rng: Random, units: Units) -> Case:
    """Whole sums often meet the threshold exactly."""
    law = rng.choice((draws.poisson, draws.binomial))(rng)
    return _drawn(rng, law, rng.choice(((1,), (1, -1)))).case(units, n=20)


def two_sides(rng: Random, units: Units) -> Case:
    return _drawn(rng, rng.choice((draws.normal, draws.gamma))(rng), (1, -1)).case(units)


def tied_sides(rng: Random, units: Units) -> Case:
    upper = _drawn(rng, draws.normal(rng), (1,))
    slopes = (*upper.slopes, -draws.near(rng, real(upper.slopes[0])))
    return _Scan(upper.law, slopes, upper.offset, upper.first).case(units)


AIMS = (lattice_ties, two_sides, tied_sides)
