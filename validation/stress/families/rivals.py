"""Samplers that users design: rival chains, and resampling with a proposal or a drift function."""

from fractions import Fraction
from random import Random

from scipy import stats

from validation.stress.cases import Case, Probability, Truth, Units, listed
from validation.stress.families.chains import chain_text, drawn_chain
from validation.stress.families.draws import tenths
from validation.stress.oracles.chains import Chain
from validation.stress.oracles.laws import Law
from validation.stress.oracles.numerics import Mpf, derivative, mp, real, rounded

_FAR = mp.mpf(10) ** 6
_CLEAR = 10
"""A log-ratio at ±`_FAR` that is smaller than this is taken to be on the borderline."""


def _law(chain: Chain) -> Law:
    return Law("", chain.cgf, rounded(derivative(chain.cgf, mp.zero), 30))


def _proposal(rows: list[list[Fraction]], units: Units) -> str:
    return f"Markov({listed(units.permuted([listed(units.permuted(row)) for row in rows]))})"


def _rival(rng: Random, chain: Chain) -> list[list[Fraction]]:
    """Each transition is up to twice as likely as another, and some are new."""
    rows = [
        [p * rng.randint(3, 6) or Fraction(rng.random() < 0.2, 20) for p in row]
        for row in chain.transition
    ]
    return [[q / sum(row) for q in row] for row in rows]


def _two_tails(rng: Random, units: Units, wrap: str) -> Case:
    chain, n = drawn_chain(rng, rng.randint(2, 4)), 12
    law, rows = _law(chain), _rival(rng, chain)
    low, high = (
        rounded(law.twisted_mean(side * real(tenths(rng, 0.1, 0.3))), 4) for side in (-1, 1)
    )
    pairs = zip(chain.transition, rows, strict=True)
    squares = [[p and p**2 / q for p, q in zip(*pair, strict=True)] for pair in pairs]
    moments = _law(Chain(squares, chain.increments, chain.start))
    rate, moment = (min(each.rate(real(x)) for x in (low, high)) for each in (law, moments))
    if not low < moments.mean < high:
        moment = -moments.cgf(mp.zero)
    region = units.formula(f"{{0}} < {low} or {{0}} >= {high}")
    exact = chain.stopping_probability(n, lambda k, s: k == n and not n * low <= s < n * high)
    scheme = wrap.format(_proposal(rows, units))
    truth = Truth.of(rate, 2 * rate if scheme.startswith("resampling") else moment)
    keys = {"law": chain_text(chain, units), "mean": region}
    return Case(keys, scheme, truth, Probability(n, exact, scheme))


def rival_chain(rng: Random, units: Units) -> Case:
    return _two_tails(rng, units, "proposal({})")


def resampled_rival(rng: Random, units: Units) -> Case:
    return _two_tails(rng, units, "resampling(proposal={})")


def twisted_chain(rng: Random, units: Units) -> Case:
    """The eigenvector, the root 2 and exp(θ) are planted, so that the twisted chain is rational."""
    steps, tilt = [0, 2, *(rng.randint(0, 2) for _ in range(rng.randint(0, 2)))], rng.randint(2, 3)
    vector = [tenths(rng, 0.9, 1.2) for _ in steps]
    values = [r * tilt**step for r, step in zip(vector, steps, strict=True)]
    rows, twisted = [], []
    for r in vector:
        counts = [rng.randint(1, 3) for _ in steps]
        row = [Fraction(count, sum(counts)) for count in counts]
        mean = sum(p * value for p, value in zip(row, values, strict=True))
        end = int(mean < 2 * r)
        share = (2 * r - mean) / (values[end] - mean)
        rows.append([(1 - share) * p + share * (j == end) for j, p in enumerate(row)])
        twisted.append([p * value / (2 * r) for p, value in zip(rows[-1], values, strict=True)])
    chain, level, n = Chain(rows, steps, 0), Chain(twisted, steps, 0).mean, 15
    rate = real(level) * mp.log(tilt) - mp.log(2)
    keys = {"law": chain_text(chain, units), "mean": units.formula(f"{{0}} >= {level}")}
    exact = chain.stopping_probability(n, lambda k, s: k == n and s >= n * level)
    scheme = f"proposal({_proposal(twisted, units)})"
    return Case(keys, scheme, Truth.of(rate, 2 * rate), Probability(n, exact, scheme))


def resampled_normals(rng: Random, units: Units) -> Case:
    """p²/q has a finite mass under some twist only if the proposal's variance is above 1/2."""
    level, n = tenths(rng, 0.5, 3), 8
    mean, spread = level + tenths(rng, -0.5, 0.5), tenths(rng, 0.5, 1.5)
    stated = units.scales[0] * mean + units.shifts[0], abs(units.scales[0]) * spread
    scheme = "resampling(proposal=Normal({}, {}))".format(*stated)
    keys = {"law": units.law(["Normal(0, 1)"]), "mean": units.formula(f"{{0}} >= {level}")}
    rate, exact = real(level**2 / 2), stats.norm.sf(float(level) * n**0.5)
    if 2 * spread**2 < 1:
        return Case(keys, scheme, Truth(rate, None, "undecided"))
    return Case(keys, scheme, Truth.of(rate, 2 * rate), Probability(n, exact, scheme))


def drift_function(rng: Random, units: Units) -> Case:
    """For a sum of exponentials and normal noise, the mean in (U2) has a closed form."""
    a, level, scale = tenths(rng, -0.7, 0.7), tenths(rng, 0.5, 2), abs(units.scales[0])
    slopes = [Fraction(0), tenths(rng, 0, 1.5), -tenths(rng, 0, 1.5)]
    theta = real(level * (1 - a) ** 2)

    def log_ratio(x: Mpf) -> Mpf:
        terms = (theta + real(k) for k in slopes)
        mean = mp.fsum(mp.exp(k * real(a) * x + k**2 / 2) for k in terms)
        return mp.log(mean / mp.fsum(mp.exp(real(k) * x) for k in slopes))

    worst = max(log_ratio(_FAR), log_ratio(-_FAR))
    verdict = None if abs(worst) < _CLEAR else "efficient" if worst < 0 else "undecided"
    keys = {"law": f'Autoregression("{a}*x", Normal(0, {scale}))', "mean": f"x >= {level * scale}"}
    drift = " + ".join(f"exp(({k / scale})*x)" for k in slopes)
    return Case(keys, f"resampling(drift={drift})", Truth(theta * real(level) / 2, None, verdict))


AIMS = (rival_chain, twisted_chain, resampled_normals, drift_function, resampled_rival)
