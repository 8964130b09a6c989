"""The digits of `probability` and `quantile`: at atoms and kinks, next to them, and far out."""

from collections.abc import Sequence
from fractions import Fraction
from random import Random

from validation.stress.cases import Case, Digits, Units, listed
from validation.stress.families import chains as chain_family
from validation.stress.families.draws import tenths
from validation.stress.oracles import tails
from validation.stress.oracles.numerics import mp, real
from validation.stress.oracles.tails import Survival

_OFFSETS = (0, 0, 0, *map(Fraction, ("1/3", "1/2", "1/100", "-1/1000", "1/1000000", "-1e-10")))


def _case(
    rng: Random, units: Units, law: str, n: int, survival: Survival, levels: Sequence[Fraction]
) -> Case:
    """A tail, a band or a point, with strict and weak ends. `law` is in the new units."""
    low, high = sorted(rng.choice(levels) + rng.choice(_OFFSETS) for _ in range(2))
    above, under = (rng.random() < 0.5 for _ in range(2))
    lower, upper = f"{{0}} >{'=' * above} {low / n}", f"{{0}} <{'=' * under} {high / n}"
    first, second = survival(low, above), survival(high, not under)
    region, value = rng.choice(
        [
            (lower, first),
            (lower, first),
            (upper, 1 - second),
            (f"{lower} and {upper}", max(first - second, 0)),
            (f"{{0}} == {low / n}", survival(low, True) - survival(low, False)),
        ]
    )
    keys = {"law": law, "mean": units.formula(region)}
    tail = Fraction(rng.choice(("0.9", "0.3", "0.005", "1e-6", "1e-15")))
    if units != Units() or rng.random() < 0.7:
        return Case(keys, "", None, digits=Digits(n, value))
    return Case(keys, "", None, digits=Digits(n, value, tail, lambda q: survival(n * q, False)))


def _steps(low: float, high: float) -> list[Fraction]:
    return [*map(Fraction, range(int(low), int(high) + 1))]


def _masses(rng: Random, values: Sequence[Fraction | int]) -> tuple[dict, str]:
    counts = [rng.choice((1, 1, 5, 100)) for _ in values]
    masses = {x: Fraction(count, sum(counts)) for x, count in zip(values, counts, strict=True)}
    return masses, f"Discrete({listed(values)}, {listed(list(masses.values()))})"


def lattice_claims(rng: Random, units: Units) -> Case:
    sizes = rng.sample((1, 2, 3, 7, 10, 25), rng.randint(1, 3))
    claims, text = _masses(rng, sizes)
    rate, p, n = tenths(rng, 0.1, 4), tenths(rng, 0.3, 0.8), rng.choice((1, 1, 3))
    count, a, b, none = rng.choice(
        [
            (f"Poisson({rate})", Fraction(0), n * rate, mp.exp(-real(n * rate))),
            (
                f"NegativeBinomial({rate}, {p})",
                1 - p,
                (n * rate - 1) * (1 - p),
                real(p) ** real(n * rate),
            ),
        ]
    )
    law, survival = units.stated(f"Compound({count}, {text})"), tails.panjer(a, b, none, claims)
    return _case(rng, units, law, n, survival, _steps(0, 20 * max(sizes)))


def few_values(rng: Random, units: Units) -> Case:
    """Amounts in currency, whose lattice is far too fine to be written out."""
    values = [Fraction(rng.randrange(10**8), 100) for _ in range(rng.randint(2, 4))]
    (masses, text), n = _masses(rng, values), rng.randint(1, 12)
    sums = [sum(rng.choices(values, k=n)) for _ in range(5)] + [n * max(values), n * min(values)]
    return _case(rng, units, units.stated(text), n, tails.convolution(masses, n), sums)


def gammas(rng: Random, units: Units) -> Case:
    """One law by many routes: its name, its density, its Λ, and statistics of other laws."""
    shape, n = rng.choice((Fraction(3, 10), Fraction(5, 2))), rng.choice((1, 2, 5, 300))
    law, shape = rng.choice(
        [
            (f"Gamma({shape}, rate=1)", shape),
            (f'Density("x**({shape} - 1)*exp(-x)", 0, inf)', shape),
            (f'CGF("-{shape}*log(1 - theta)", -inf, 1)', shape),
            ('Statistic(Normal(0, 1), "x**2/2")', Fraction(1, 2)),
            ('Statistic(Weibull(shape=3, scale=1), "x**3")', Fraction(1)),
            ('Statistic(Logistic(0, 1), "log(1 + exp(x))")', Fraction(1)),
        ]
    )
    levels = [n * shape * Fraction(factor) for factor in ("0.8", "1", "1.5", "3", "40")]
    return _case(rng, units, units.stated(law), n, tails.gamma(n * shape), levels)


def gamma_claims(rng: Random, units: Units) -> Case:
    rate, shape = (Fraction(rng.choice(c)) for c in (("0.01", "1", "8"), ("0.3", "1", "5", "60")))
    law = units.stated(f"Compound(Poisson({rate}), Gamma({shape}, rate=1))")
    survival = tails.poisson_many(rate, lambda k: tails.gamma(k * shape))
    return _case(rng, units, law, 1, survival, [k * shape for k in (0, 1, 3, 10, 25)])


def kinks(rng: Random, units: Units) -> Case:
    n = rng.choice((1, 2, 3, 4, 7, 20))
    if rng.random() < 0.3:
        law, levels = units.stated("Laplace(0, 1)"), [*map(Fraction, (-30, -1, 0, 0, 2, 90))]
        return _case(rng, units, law, n, tails.laplace(n), levels)
    return _case(rng, units, units.stated("Uniform(0, 1)"), n, tails.irwin_hall(n), _steps(0, n))


def policy_limits(rng: Random, units: Units) -> Case:
    limit, rate, n = tenths(rng, 0.3, 4), tenths(rng, 0.2, 2), rng.randint(1, 8)
    claim, sums = (
        f'Statistic(Exponential(rate=1), "min(x, {limit})")',
        tails.limited_exponentials(limit),
    )
    if rng.random() < 0.4:
        return _case(rng, units, units.stated(claim), n, sums(n), [k * limit for k in range(n + 1)])
    law, levels = units.stated(f"Compound(Poisson({rate}), {claim})"), _steps(0, 9)
    return _case(rng, units, law, 1, tails.poisson_many(rate, sums), [k * limit for k in levels])


def chain(rng: Random, units: Units) -> Case:
    drawn, n = chain_family.drawn_chain(rng, rng.randint(2, 4)), rng.choice((1, 2, 9, 30))
    law, levels = chain_family.chain_text(drawn, units), _steps(-n, n * max(drawn.increments))
    return _case(rng, units, law, n, tails.chain_sum(drawn, n), levels)


def ruin(rng: Random, units: Units) -> Case:
    scale, load = abs(units.scales[0]), tenths(rng, 0.2, 0.9)
    capital = rng.choice((1, 2, 5, 20)) + rng.choice(_OFFSETS)
    claims, value = "Discrete([1])", tails.ruin_by_unit_claims(load, capital)
    if rng.random() < 0.5:
        rates, capital = (1, rng.choice((2, 30))), capital * rng.choice((1, 100))
        claims = f"Mixture({listed([f'Exponential(rate={rate})' for rate in rates])})"
        value = tails.ruin_by_exponential_mixture(load, rates, capital)
    keys = {"claims": f"{scale}*{claims}", "loading": str(1 / load - 1)}
    return Case(keys, "", None, digits=Digits(scale * capital, value))


AIMS = (lattice_claims, few_values, gammas, gamma_claims, kinks, policy_limits, chain, ruin)
