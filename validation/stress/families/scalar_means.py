"""Sample means on the line."""

from fractions import Fraction
from random import Random

import numpy as np
from scipy import stats

from validation.stress.cases import Case, Probability, Truth, Units
from validation.stress.families import draws
from validation.stress.families.draws import tail, tenths, union_case
from validation.stress.oracles.boxes import Interval
from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import Mpf, mp, real, root


def _two_tails(
    rng: Random, units: Units, law: Law, low: Fraction, high: Fraction, estimate: bool = False
) -> Case:
    ends = (tail(0, -1, low, rng.random() < 0.5), tail(0, 1, high, rng.random() < 0.5))
    clauses, pieces = [text for text, _ in ends], [box for _, box in ends]
    return union_case(rng, units, [law], clauses, pieces, estimate=estimate)


def strict_inequalities(rng: Random, units: Units) -> Case:
    """The thresholds are values that the mean of a lattice law can take."""
    law = rng.choice((draws.poisson, draws.binomial))(rng)
    low, high = (Fraction(round(10 * draws.level(rng, law, side)), 10) for side in (-1, 1))
    tenth = Fraction(1, 10)
    return _two_tails(
        rng, units, law, min(low, law.mean - tenth), max(high, law.mean + tenth), True
    )


def edge_of_the_support(rng: Random, units: Units) -> Case:
    """A tail ends at the edge of the support, or a hair to either side of it."""
    law = rng.choice((draws.poisson, draws.binomial, draws.gamma))(rng)
    low = rng.choice((0, 0, 1, -1)) * Fraction(1, 10 ** rng.choice((3, 12, 30)))
    high = Fraction(min(law.support[1], 4 * law.mean))
    return _two_tails(rng, units, law, low, high, estimate=law.whole)


def tied_rates(rng: Random, units: Units) -> Case:
    """The two tails have nearly the same rate, and the twist must aim at the right one."""
    law = rng.choice((draws.normal, draws.gamma, draws.poisson, draws.laplace))(rng)
    low = draws.level(rng, law, -1)
    tie = root(lambda x: law.rate(x) - law.rate(real(low)), real(law.mean), mp.mpf(100))
    return _two_tails(rng, units, law, low, draws.near(rng, tie))


def tied_verdict(rng: Random, units: Units) -> Case:
    """The far tail begins very near to the point at which the twist stops being efficient."""
    law = rng.choice((draws.normal, draws.poisson, draws.gamma))(rng)
    low = law.mean - (law.mean - draws.level(rng, law, -1)) / 2
    theta, bound = law.twist(real(low)), 2 * law.rate(real(low))

    def excess(x: Mpf) -> Mpf:
        return law.rate(x) + theta * x - law.cgf(theta) - bound

    tie = root(excess, law.twisted_mean(-theta), mp.mpf(10_000))
    return _two_tails(rng, units, law, low, draws.near(rng, tie))


def rounded_twist(rng: Random, units: Units) -> Case:
    """The efficient twist is typed to a few digits or to many."""
    law, side = draws.any_law(rng), rng.choice((1, -1))
    clause, piece = tail(0, side, draws.level(rng, law, side))
    return union_case(rng, units, [law], [clause], [piece], twist_digits=rng.choice((3, 8, 15, 22)))


def far_piece(rng: Random, units: Units) -> Case:
    """A thin or endless piece lies far out, where the twist's weights may be huge."""
    law = rng.choice((draws.gamma, draws.laplace, draws.normal, draws.poisson))(rng)
    clause, piece = tail(0, -1, draws.level(rng, law, -1))
    start = Fraction(10 ** rng.choice((1, 2, 3, 6, 20)))
    end = start + Fraction(1, 10 ** rng.choice((0, 3, 12)))
    far, beyond = rng.choice(
        (tail(0, 1, start), (f"{start} <= {{0}} <= {end}", {0: Interval(start, end)}))
    )
    return union_case(rng, units, [law], [clause, far], [piece, beyond])


def contaminated_normal(rng: Random, n: int, level: Fraction) -> tuple[Law, float]:
    """A normal law with a rare, far component, and the chance that its mean reaches the level."""
    far, share = rng.choice((10, 30, 100)), Fraction(1, 10 ** rng.choice((5, 7, 9, 12)))
    law = Law(
        f"Mixture([Normal(0, 1), Normal({far}, 1)], weights=[{1 - share}, {share}])",
        lambda theta: theta**2 / 2 + mp.log(1 + real(share) * mp.expm1(far * theta)),
        far * share,
    )
    counts = np.arange(n + 1)
    tails = stats.norm.sf(n * float(level), far * counts, n**0.5)
    return law, float(stats.binom.pmf(counts, n, float(share)) @ tails)


def rare_way_in(rng: Random, units: Units) -> Case:
    n, level = rng.choice((20, 50)), tenths(rng, 0.6, 1.2)
    law, exact = contaminated_normal(rng, n, level)
    rate = law.rate(real(level))
    keys = {"law": units.law([law.text]), "mean": units.formula(f"{{0}} >= {level}")}
    return Case(keys, "twist", Truth.of(rate, 2 * rate), Probability(n, exact))


AIMS = (
    strict_inequalities,
    edge_of_the_support,
    tied_rates,
    tied_verdict,
    rounded_twist,
    far_piece,
    rare_way_in,
)
