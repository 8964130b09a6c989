"""Laws and statistics that strain the numerics, against mpmath and exact answers."""

import math

import mpmath
import pytest
import sympy
from mpmath import exp, mpf, sin
from scipy import stats

import lda
from lda.calculus.arithmetic.constants import to_float

LINE = [-12, -6, -2, 0, 2, 6, 12]


def normal(x):
    return exp(-x * x / 2)


def same(x):
    return x


@pytest.mark.parametrize(
    ("law", "statistic", "level", "weight", "g", "cuts"),
    [
        ("Normal(0, 1)", "x*exp(-x**2/2)", 0.5, normal, lambda x: x * normal(x), LINE),
        (
            "Normal(0, 1)",
            "x*(1 - x**2/4)**2*(abs(x) < 2)",
            0.25,
            normal,
            lambda x: x * (1 - x * x / 4) ** 2 * (abs(x) < 2),
            LINE,
        ),
        (
            "Normal(0, 1) + Uniform(-1, 1)",
            "clip(x, -2, 2)",
            1,
            lambda x: math.erf((x + 1) / 2**0.5) - math.erf((x - 1) / 2**0.5),
            lambda x: min(max(x, -2), 2),
            LINE,
        ),
        ('Density("x**3*exp(-x**2/2)", 1, 3)', None, 2.5, lambda x: x**3 * normal(x), same, [1, 3]),
        ('Density("x**-0.99", 0, 1)', None, 0.5, lambda u: 1, lambda u: u**100, [0, 0.8, 0.95, 1]),
        (
            'Density("(x - 2)**1.5*(5 - x)**-0.5*exp(-2*x)", 2, 5)',
            None,
            4,
            lambda u: sin(mpmath.pi * u) ** 4 * exp(-6 * sin(mpmath.pi * u) ** 2),
            lambda u: 2 + 3 * sin(mpmath.pi * u) ** 2,
            [0, 0.25, 0.5],
        ),
    ],
)
def test_the_rate_and_the_twist(law, statistic, level, weight, g, cuts):
    problem = lda.SampleMean(law, f"x >= {level}", statistic=statistic)
    found = lda.check(problem, "twist", digits=14)
    theta = mpf(found.parameter[0].value)

    def moment(t, k):
        return mpmath.quad(lambda x: weight(x) * g(x) ** k * exp(t * g(x)), cuts)

    tilted = moment(theta, 0)
    assert moment(theta, 1) / tilted == pytest.approx(level, rel=1e-11)
    rate = theta * level - mpmath.log(tilted / moment(0, 0))
    assert float(found.rate) == pytest.approx(float(rate), rel=1e-11)


@pytest.mark.parametrize(
    ("law", "statistic", "cgf"),
    [
        ('Density("sqrt(1 - x**2)", -1, 1)', None, lambda t: 2 * mpmath.besseli(1, t) / t),
        (
            "Poisson(2)",
            "min(x, 2)",
            lambda t: exp(2 * t - 2) * (exp(2) - 3) + exp(-2) * (1 + 2 * exp(t)),
        ),
        ("Normal(0, 1)", "abs(x)", lambda t: 2 * exp(t * t / 2) * mpmath.ncdf(t)),
    ],
)
def test_closed_forms(law, statistic, cgf):
    formula = sympy.sympify(str(lda.derive(law, statistic=statistic).cgf))
    for theta in (-20, 3):
        found = formula.subs("theta", theta).evalf(20, maxn=400)
        assert float(found) == pytest.approx(float(mpmath.log(cgf(mpf(theta)))), rel=1e-12)


def test_a_convolution_keeps_its_digits_in_both_tails():
    law = (lda.Normal(0, 1) + lda.Laplace(0, 1)).map("x > 1")
    exact = (stats.exponnorm(1).sf(1) + stats.exponnorm(1).cdf(-1)) / 2
    assert to_float(law.mean) == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lopsided_beta_law(sign):
    law, region = ("Beta(0.5, 999)", "x >= 0.5") if sign > 0 else ("Beta(999, 0.5)", "x <= 0.5")
    found = lda.analyze(lda.SampleMean(law, region))
    theta = sign * float(found.twist[0])
    mass = mpmath.hyp1f1(0.5, 999.5, theta)
    assert mpmath.hyp1f1(1.5, 1000.5, theta) / (1999 * mass) == pytest.approx(0.5, rel=1e-12)
    assert float(found.rate) == pytest.approx(theta / 2 - float(mpmath.log(mass)), rel=1e-12)


@pytest.mark.parametrize(("sign", "exact"), [(">=", 0.03), (">", 0.01)])
def test_values_that_are_logarithms(sign, exact):
    law = "Discrete([log(2), log(3), log(5)], [0.8, 0.1, 0.1])"
    found = lda.estimate(lda.SampleMean(law, f"x {sign} log(15)/2"), 2, rng=1)
    assert abs(found.log_probability - math.log(exact)) < 4.5 * found.relative_error < 0.05


def test_a_very_rare_value():
    found = lda.analyze(lda.SampleMean("Bernoulli(1e-30)", "x >= 0.5"))
    assert float(found.rate) == pytest.approx(math.log(0.25e30) / 2)


def test_a_cgf_that_overflows_where_the_search_starts():
    problem = lda.SampleMean("Compound(Poisson(1e-4), Poisson(1e-4))", "x >= 1")
    theta = float(lda.check(problem, "twist").parameter[0])
    assert 1e-8 * math.exp(theta + 1e-4 * math.expm1(theta)) == pytest.approx(1)


@pytest.mark.parametrize(
    ("region", "impossible"),
    [("0.61 <= x <= 0.69", True), ("0.6 < x < 0.7", True), ("0.6 < x <= 0.7", False)],
)
def test_a_region_between_lattice_points(region, impossible):
    found = lda.estimate(lda.SampleMean("Bernoulli(0.5)", region), 10, samples=1000, rng=1)
    assert (found.probability == "0", found.hits == 0) == (impossible, impossible)


@pytest.mark.parametrize(
    ("law", "region", "n", "warned"),
    [
        ("Normal(0, 1)", "1 <= x <= 1 + 1e-9 or x >= 1.15", 100, True),
        ("Mixture([Normal(0, 1), Normal(1000, 1)], weights=[1 - 1e-7, 1e-7])", "x >= 1", 25, True),
        ("Normal(0, 1)", "x >= 1 or x <= -1.15", 100, False),
        ("Poisson(1e-6)", "x > 0.001", 10, False),
    ],
)
def test_heavy_weights_that_no_sample_shows_are_warned_of(law, region, n, warned):
    found = lda.estimate(lda.SampleMean(law, region), n, samples=200_000, rng=1)
    assert any("error bar is widened" in warning for warning in found.warnings) == warned


def test_a_twist_is_recognised_without_a_density():
    problem = lda.SampleMean("Compound(Poisson(2), Exponential(rate=1))", "x >= 8")
    found = lda.check(problem, "proposal(Compound(Poisson(4), Exponential(rate=0.5)))")
    assert (found.verdict, found.moment_rate.value) == ("efficient", "4")
    with pytest.raises(lda.UnsupportedError, match="no density"):
        lda.check(problem, "proposal(Compound(Poisson(8), Exponential(rate=1)))")


def test_counts_too_large_to_draw():
    with pytest.raises(lda.PrecisionError, match="limit"):
        lda.estimate(lda.SampleMean("Poisson(1e15)", "x >= 1e15 + 1e8"), 10_000)


@pytest.mark.parametrize(
    ("law", "region"),
    [("Bernoulli(0.1)", "x >= sqrt(0.5)"), ("Discrete([0, 1, sqrt(2)])", "x >= 1.2")],
)
def test_a_threshold_that_never_meets_a_lattice_is_validated(law, region):
    assert lda.validate(lda.SampleMean(law, region), rng=1).status == "agrees"


def test_the_interval_allows_for_a_sliver_that_no_sample_hits():
    problem = lda.SampleMean("Normal(0, 1)", "1 <= x <= 1 + 1e-9 or x >= 1.3")
    found = lda.estimate(problem, 100, samples=1_000_000, rng=1)
    truth = 1e-8 * math.exp(-50) / math.sqrt(math.tau)
    assert float(found.probability) < truth / 1000
    assert float(found.interval[0]) < truth < float(found.interval[1]) < math.exp(-50)
    assert found.relative_error > 1
