"""One suite for every law: each route to a quantity against another, and against SciPy."""

import functools
import itertools
import math
import pickle

import numpy as np
import pytest
import sympy
from scipy import integrate, special, stats
from sympy import Rational

from lda.calculus.arithmetic.constants import to_float, to_rational
from lda.errors import InputError, UnsupportedError
from lda.models.core.law import as_law


def integral(pdf, low, high, g=lambda x: x, cuts=()):
    """log E exp(θ·g) by QUADPACK, for a density that need not be normalised."""

    pdf = functools.cache(pdf)

    @functools.cache
    def mass(theta):
        def weight(x):
            with np.errstate(all="ignore"):
                density = pdf(x)
            return math.exp(theta * g(x) + math.log(density)) if density > 0 else 0.0

        ends = [low, *cuts, high]
        parts = itertools.pairwise(ends)
        return sum(integrate.quad(weight, a, b, epsabs=0, epsrel=1e-10)[0] for a, b in parts)

    return lambda theta: math.log(mass(theta) / mass(0))


def continuous(frozen, g=lambda x: x, cuts=()):
    return integral(frozen.pdf, *frozen.support(), g, cuts or [frozen.median()])


def discrete(frozen, g=lambda k: k):
    k = np.arange(400)
    return lambda theta: special.logsumexp(theta * g(k) + frozen.logpmf(k))


def atoms(values, weights):
    return lambda theta: special.logsumexp(theta * np.array(values), b=weights)


EXPONENTIAL, POISSON = continuous(stats.expon()), discrete(stats.poisson(3))
DATA = [k * k % 37 / 4 for k in range(60)]
LAWS = {
    "Normal(1, 2)": continuous(stats.norm(1, 2)),
    "Exponential(rate=2)": continuous(stats.expon(scale=0.5)),
    "Gamma(2.5, scale=3)": continuous(stats.gamma(2.5, scale=3)),
    "ChiSquared(3)": continuous(stats.chi2(3)),
    "Laplace(1, 2)": continuous(stats.laplace(1, 2)),
    "Uniform(-1, 3)": continuous(stats.uniform(-1, 4)),
    "Logistic(1, 2)": continuous(stats.logistic(1, 2)),
    "Gumbel(1, 2)": continuous(stats.gumbel_r(1, 2)),
    "Beta(0.5, 2)": continuous(stats.beta(0.5, 2)),
    "InverseGaussian(2, 3)": continuous(stats.invgauss(2 / 3, scale=3)),
    "Weibull(shape=1.7345678901234567, scale=40)": continuous(
        stats.weibull_min(1.7345678901234567, scale=40)
    ),
    "LogNormal(0, 0.5)": continuous(stats.lognorm(0.5)),
    "Pareto(shape=3, scale=2)": continuous(stats.pareto(3, scale=2)),
    "Bernoulli(0.3)": discrete(stats.bernoulli(0.3)),
    "Binomial(12, 0.8)": discrete(stats.binom(12, 0.8)),
    "Poisson(3)": POISSON,
    "Geometric(0.4)": discrete(stats.geom(0.4)),
    "NegativeBinomial(2.5, 0.4)": discrete(stats.nbinom(2.5, 0.4)),
    "Discrete([-1, 0.5, 4], [0.2, 0.7, 0.1])": atoms([-1, 0.5, 4], [0.2, 0.7, 0.1]),
    f"Empirical({DATA})": atoms(DATA, 1 / 60),
    'Density("exp(-abs(x) - abs(x - 1))")': integral(
        lambda x: math.exp(-abs(x) - abs(x - 1)), -math.inf, math.inf, cuts=[0, 1]
    ),
    'Density("exp(-x)/(1 + x)**4", 0, inf)': integral(
        lambda x: math.exp(-x) / (1 + x) ** 4, 0, math.inf
    ),
    "1 - 2*Exponential(rate=1)": lambda t: t + EXPONENTIAL(-2 * t),
    "Poisson(3) - Exponential(rate=1)": lambda t: POISSON(t) + EXPONENTIAL(-t),
    "Mixture([Exponential(rate=1), 2], weights=[0.25, 0.75])": lambda t: math.log(
        0.25 * math.exp(EXPONENTIAL(t)) + 0.75 * math.exp(2 * t)
    ),
    "Compound(Geometric(0.4), Exponential(rate=1))": continuous(stats.expon(scale=2.5)),
    "Compound(Poisson(3), Exponential(rate=1))": lambda t: POISSON(EXPONENTIAL(t)),
    "Twisted(Uniform(0, 1), theta=-2)": continuous(stats.truncexpon(2, scale=0.5)),
    'Statistic(Normal(1, 1), "x**2")': continuous(stats.ncx2(1, 1)),
    'Statistic(Normal(1, 1), "abs(x)")': continuous(stats.foldnorm(1)),
    'Statistic(Normal(0, 1), "x > 1")': discrete(stats.bernoulli(stats.norm.sf(1))),
    'Statistic(Uniform(0, 1), "log(x)")': lambda t: EXPONENTIAL(-t),
    'Statistic(Exponential(rate=1), "clip(x, 1, 2)")': continuous(
        stats.expon(), lambda x: min(max(x, 1), 2), [1, 2]
    ),
    'Statistic(Poisson(3), "min(x, 5)")': discrete(stats.poisson(3), lambda k: np.minimum(k, 5)),
    'Statistic(Poisson(3), "sqrt(x)")': discrete(stats.poisson(3), np.sqrt),
}
EXTREME = [
    "Normal(1e9, 1e-6)",
    "Exponential(scale=1e-12)",
    "Poisson(1e6)",
    "Binomial(10**6, 1e-4)",
    "Gamma(shape=1e-3, rate=1)",
    "Gumbel(1e6, 1e-3)",
]


@pytest.fixture(scope="module", params=[*LAWS, *EXTREME], ids=lambda text: text[:40])
def case(request):
    return as_law(request.param), request.param


def twist(law, side, share):
    """That share of the way to the end of the domain, or to two standard deviations."""
    end = law.domain.end(side)
    return share * (2 * side / law.spread if end.is_infinite else to_rational(end, 20))


def moderate(law):
    return twist(law, 1 if law.domain.high != 0 else -1, Rational(1, 8))


@pytest.mark.parametrize("text", LAWS, ids=lambda text: text[:40])
def test_cgf_and_moments_match_an_independent_computation(text):
    law, reference = as_law(text), LAWS[text]
    theta = moderate(law)
    assert to_float(law.cgf_at(theta)) == pytest.approx(reference(float(theta)), rel=1e-7)
    if law.domain.surrounds(sympy.S.Zero):
        step = float(theta) / 100
        up, down = reference(step), reference(-step)
        spread = float(law.spread)
        assert to_float(law.mean) == pytest.approx((up - down) / (2 * step), abs=1e-3 * spread)
        assert to_float(law.variance) == pytest.approx((up + down) / step**2, rel=1e-2)


def test_the_legendre_transform_gives_back_the_cgf(case):
    law, _ = case
    theta = moderate(law)
    x = to_rational(law.mean_at(theta), 100 if law.spread < 1e-2 else 50)
    assert to_float(law.twist_at(x)) == pytest.approx(float(theta), rel=1e-9)
    assert to_float(theta * x - law.rate_at(x)) == pytest.approx(
        to_float(law.cgf_at(theta)), rel=1e-11
    )


def test_the_twisted_law_has_the_slope_as_its_mean(case):
    law, _ = case
    theta = moderate(law)
    assert to_float(law.twisted(theta).mean) == pytest.approx(to_float(law.mean_at(theta)))


@pytest.mark.parametrize(("side", "count"), [(-1, 1), (1, 7)])
def test_sums_are_unbiased_near_the_ends_of_the_domain(case, side, count):
    law, text = case
    theta = twist(law, side, Rational(19, 20))
    twisted, (frame,) = law.twisted(theta), law.frames
    stepper, rng, size = law.stepper([theta], law.frames), np.random.default_rng(5), 40_000
    sums = stepper.advance(rng, stepper.start(rng, size), count)[1][0]
    mean = count * to_float(frame(twisted.mean))
    variance = count * to_float(twisted.variance / frame.unit**2)
    assert abs(sums.mean() - mean) < 4.5 * math.sqrt(variance / size)
    squares = (sums - mean) ** 2
    if "Pareto" not in text and "1e-3, rate" not in text:  # Their squares are too skewed for this.
        assert abs(squares.mean() - variance) < 4.5 * squares.std() / math.sqrt(size)


def test_text_and_pickle_give_the_law_back(case):
    law, _ = case
    assert as_law(repr(law)) == law
    assert pickle.loads(pickle.dumps(law)) == law


@pytest.mark.parametrize(
    ("text", "coefficient"),
    [
        ("Discrete([-1, 1], [0.6, 0.4])", sympy.log(Rational(3, 2))),
        ("Exponential(rate=5) - Exponential(rate=3)", 2),
        ("Poisson(1) - Poisson(2)", sympy.log(2)),
        ("Normal(-1, 2)", Rational(1, 2)),
        ("InverseGaussian(1, 5) - 1.2", Rational(25, 18)),
    ],
)
def test_adjustment_coefficients_are_exact(text, coefficient):
    assert as_law(text).level(sympy.S.Zero, 1) == coefficient


def test_a_compound_domain_ends_exactly():
    assert as_law("Compound(Geometric(0.5), Gamma(2, rate=1))").domain.high == 1 - sympy.sqrt(2) / 2


def test_a_numerical_root_serves_as_a_twist():
    law = as_law("Weibull(shape=0.5, scale=1)")
    draws = law.sample(40_000, theta=law.twist_at(sympy.S.One), rng=1)
    assert abs(draws.mean() - 1) < 4.5 * draws.std() / 200 < 0.05


def test_the_rate_at_the_ends_of_the_support():
    law = as_law("Binomial(3, 0.25)")
    assert to_float(law.rate_at(sympy.S(3))) == pytest.approx(3 * math.log(4))
    many = as_law("Binomial(10**9, 0.25) + Poisson(1)")
    assert to_float(many.rate_at(sympy.S.Zero)) == pytest.approx(
        1 - 1e9 * math.log(0.75), rel=1e-14
    )
    assert law.rate_at(sympy.S(4)) == as_law("Uniform(0, 1)").rate_at(sympy.S.One) == sympy.oo


def test_a_law_known_by_its_cgf_is_analysed_but_not_sampled():
    law = as_law('CGF("1 - sqrt(1 - 2*theta)", -inf, 0.5)')
    assert law.rate_at(sympy.S(2)) == as_law("InverseGaussian(1, 1)").rate_at(sympy.S(2))
    with pytest.raises(UnsupportedError, match="analysis only"):
        law.sample(1)


@pytest.mark.parametrize(
    ("statistic", "low"),
    [
        ("tanh(x)", -1),
        ("erf(x)", -1),
        ("1/(1 + exp(-x))", 0),
        ("x/(1 + abs(x))", -1),
        ("x/sqrt(1 + x**2)", -1),
    ],
)
def test_a_saturating_statistic_tames_heavy_tails(statistic, low):
    law = as_law("StudentT(3)").map(statistic)
    assert (law.support.low, law.support.high, law.domain.high) == (low, 1, sympy.oo)


@pytest.mark.parametrize(
    ("text", "end", "held"),
    [
        ('Density("1/cosh(x)")', 1, False),
        ('Density("x**2/(exp(x) - 1)", 0, inf)', 1, False),
        ('Density("erfc(sqrt(x))/x", 1, inf)', 1, True),
        ('Statistic(Density("1 + cos(x)", 0, pi), "-log(pi - x)")', 3, False),
        ('Statistic(Poisson(3), "x*log(x + 1)")', 1, False),
        ('Statistic(StudentT(3), "log(1 + x**2)")', Rational(3, 2), False),
    ],
)
def test_the_domain_is_read_from_the_tail(text, end, held):
    domain = as_law(text).domain
    assert (domain.high, domain.holds_high) == (end, held)


def test_student_has_two_heavy_tails():
    law = as_law("StudentT(5)")
    assert law.domain.is_point
    assert stats.kstest(law.sample(5000, rng=2), stats.t(5).cdf).pvalue > 1e-4


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("Poisson(theta)", "name is taken"),
        ("Normal(x, 1)", "name is taken"),
        ("Exponential(2)", "keywords"),
        ("Normal(0, -1)", "positive"),
        ("Discrete([1, 2], [0.5, 0.6])", "sum to 1"),
        ('Density("1/x", 1, inf)', "infinite"),
        ('Density("x", -1, 2)', "negative"),
        ('Density("exp(-t)", 0, inf)', "Write it in x"),
        ('CGF("t**2/2")', "Write it in theta"),
        ('CGF("-theta**2")', "convex"),
        ('Statistic(Normal(0, 1), "log(x)")', "undefined"),
        ("Compound(Normal(0, 1), Poisson(1))", "count"),
    ],
)
def test_bad_laws_are_refused_with_the_cause(text, words):
    with pytest.raises(InputError, match=words):
        _ = as_law(text).cgf
