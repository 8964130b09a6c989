"""Finite-n predictions against exact probabilities and exact second moments."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats
from scipy.special import logsumexp

import lda
from lda.theory.finite.forecast import Forecast

EXP, ON_OFF = "Exponential(rate=1)", "Markov([[0.9, 0.1], [0.2, 0.8]], increments=[0, 1], start=0)"
PLANE = "Independent(Normal(0, 1), Normal(0, 1))"


def predicted(law, region, n, scheme="plain"):
    return lda.check(lda.SampleMean(law, region), scheme, n=n, relative_error=0.001)


def variance(result):
    return float(result.samples_needed) * 1e-6


@pytest.mark.parametrize(
    ("law", "region", "n", "truth", "tolerance"),
    [
        (EXP, "x >= 2", 50, stats.gamma(50).logsf(100), 2e-4),
        (EXP, "x <= 0.5", 20, stats.gamma(20).logcdf(10), 1e-3),
        (EXP, "x >= 1", 20, stats.gamma(20).logsf(20), 1e-3),
        (EXP, "0.5 < x < 1.2", 10, np.log(np.diff(stats.gamma(10).cdf([5, 12]))), 1e-3),
        (EXP, "2 < x < 2 + 1e-12", 50, stats.gamma(50).logpdf(100) + np.log(5e-11), 3e-3),
        ("Normal(1e9, 1e-6)", "x >= 1e9 + 1e-6", 40, stats.norm.logsf(40**0.5), 1e-9),
        ("Bernoulli(0.1)", "x >= 0.4", 100, stats.binom(100, 0.1).logsf(39), 2e-3),
        ("Bernoulli(0.1)", "x > 0.4", 100, stats.binom(100, 0.1).logsf(40), 2e-3),
        ("Bernoulli(0.01)", "x >= 0.07", 100, stats.binom(100, 0.01).logsf(6), 1e-2),
        ("Bernoulli(0.3)", "x > 0.99", 30, 30 * math.log(0.3), 1e-12),
        ("Poisson(2)", "x == 3", 30, stats.poisson(60).logpmf(90), 2e-3),
        ("3*Poisson(2) + 1/2", "x < 3.4", 30, stats.poisson(60).logcdf(28), 2e-3),
        ("Normal(0, 1)", "sin(x) > 0.5", 40, stats.norm.logsf(math.pi / 6 * 40**0.5), 1e-2),
        (PLANE, "x1 + x2 >= 1", 30, stats.norm.logsf(15**0.5), 1e-9),
        (PLANE, "x1 >= 1 and x2 >= 0.5", 30, stats.norm.logsf([30**0.5, 7.5**0.5]).sum(), 3e-2),
        (PLANE, "x1**2 + x2**2 >= 1", 30, -15, 2e-2),
        (PLANE, "(x1 + 0.05)**2 + x2**2 >= 0.25", 120, stats.ncx2(2, 0.3).logsf(30), 2e-2),
        (PLANE, "(x1 + 0.3)**2 + x2**2 >= 0.25", 5000, stats.ncx2(2, 450).logsf(1250), 5e-3),
        ("Independent(Poisson(1), Poisson(2))", "x1+x2>=5", 30, stats.poisson(90).logsf(149), 2e-2),
    ],
)  # fmt: skip
def test_the_approximation_is_near_the_truth_and_the_bound_above_it(
    law, region, n, truth, tolerance
):
    found, truth = predicted(law, region, n).approximation, np.sum(truth)
    assert found.log_probability == pytest.approx(truth, abs=tolerance)
    assert found.log_chernoff_bound >= truth - 1e-12


def test_the_curvature_term_is_used_once_it_is_sharp():
    found = predicted(PLANE, "(x1 + 0.3)**2 + x2**2 >= 0.25", 5000).approximation
    assert "curvature" in found.method


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.integers(1, 6), st.integers(40, 400), st.integers(5, 25), st.sampled_from([">", ">="]))
def test_binomial_tails_and_twisted_variances(tenths, n, excess, relation):
    p, percent = tenths / 10, 10 * tenths + excess
    result = predicted(f"Bernoulli({p})", f"x {relation} {percent}/100", n, "twist")
    k = np.arange(n + 1)
    k = k[100 * k > percent * n if relation == ">" else 100 * k >= percent * n]
    own, twisted = stats.binom.logpmf(k, n, p), stats.binom.logpmf(k, n, percent / 100)
    assert result.approximation.log_probability == pytest.approx(logsumexp(own), abs=0.02)
    exact = math.expm1(logsumexp(2 * own - twisted) - 2 * logsumexp(own))
    assert variance(result) == pytest.approx(exact, rel=0.03)


@pytest.mark.parametrize("theta", [0.2, -0.1, 0.05])
def test_an_inefficient_twist_needs_the_samples_that_its_hidden_variance_demands(theta):
    def chance(mean):
        sums = stats.norm(mean, 60**-0.5)
        return sums.cdf(0.75) + sums.sf(1.2)

    exact = math.exp(60 * theta**2) * chance(1 - theta) / chance(1) ** 2 - 1
    result = predicted("Normal(1, 1)", "x <= 0.75 or x >= 1.2", 60, f"twist({theta})")
    assert variance(result) == pytest.approx(exact, rel=0.01)


def test_a_proposal_that_is_no_twist():
    # p²/q is a multiple of a normal density.
    mass = integrate.quad(lambda x: stats.norm.pdf(x) ** 2 / stats.norm(1, 1.2).pdf(x), -20, 20)[0]
    precision = 2 - 1 / 1.44
    tail = stats.norm(-1 / 1.44 / precision, (20 * precision) ** -0.5).sf(1)
    exact = mass**20 * tail / stats.norm.sf(20**0.5) ** 2 - 1
    result = predicted("Normal(0, 1)", "x >= 1", 20, "proposal(Normal(1, 1.2))")
    assert variance(result) == pytest.approx(exact, rel=1e-4)


@pytest.mark.parametrize(
    ("problem", "n", "scheme"),
    [
        (lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2"), 500, "mixture"),
        (lda.SampleMean("Weibull(shape=2, scale=1)", "x > 1.3"), 40, "twist"),
        (lda.SampleMean(PLANE, "(x1 + 0.05)**2 + x2**2 >= 0.25"), 120, "adaptive"),
        (lda.SampleMean(f"Independent({EXP}, Gamma(2, rate=2))", "x1*x2 >= 3"), 30, "twist"),
        (lda.SampleMean(ON_OFF, "x >= 0.7"), 200, "twist"),
        (lda.SampleMean("Laplace(-1, 1)", "x >= 0", statistic="clip(x, -1, 1)"), 40, "twist"),
        (lda.Ruin("Gamma(2, scale=1)", loading=0.5), 30, "sequential"),
    ],
)  # fmt: skip
def test_the_samples_predicted_give_the_error_asked_for(problem, n, scheme):
    result = lda.check(problem, scheme, n=n, relative_error=0.008)
    run = lda.estimate(problem, n, scheme, samples=result.samples_needed, rng=1)
    assert run.relative_error == pytest.approx(0.008, rel=0.08)
    assert run.log_probability == pytest.approx(result.approximation.log_probability, abs=0.03)


def test_a_chain_against_dynamic_programming():
    matrix, n = np.array([[0.9, 0.1], [0.2, 0.8]]), 150
    table = np.zeros((2, n + 1))
    table[0, 0] = 1
    for _ in range(n):
        table = matrix.T @ table
        table[1] = np.roll(table[1], 1)
    found = predicted(ON_OFF, "x >= 0.7", n).approximation
    assert found.log_probability == pytest.approx(math.log(table[:, 105:].sum()), abs=0.02)


def test_cramer_and_lundberg_are_exact_for_exponential_claims():
    found = lda.check(lda.Ruin("Exponential(rate=1)", loading=0.25), n=7.5).approximation
    assert found.log_probability == pytest.approx(math.log(0.8) - 1.5, abs=1e-12)
    assert found.log_chernoff_bound == pytest.approx(-1.5)


def test_counts_and_probabilities_beyond_floats_survive_in_strict_json():
    result = lda.analyze(lda.SampleMean("Exponential(rate=1)", "x >= 2"), n=10_000)
    saved = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert saved["approximation"]["probability"].endswith("e-1336")
    assert saved["schemes"]["plain"]["samples_needed"].endswith("e+1339")
    assert predicted("Exponential(rate=1)", "x >= 2", 5, "twist(-2)").samples_needed == "inf"


def test_an_event_that_no_sum_of_this_length_can_meet_has_probability_zero():
    found = predicted("Bernoulli(0.1)", "0.41 < x < 0.49", 10).approximation
    assert (found.probability, found.log_probability) == ("0", None)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (lda.Crossing("Normal(0, 1)", "1 + t"), "overshoot"),
        (lda.Crossing("BrownianMotion()", "1 + t"), "this kind of problem"),
    ],
)
def test_it_says_when_no_sharp_formula_applies(problem, cause):
    result = lda.check(problem, "plain", n=20)
    assert (result.approximation.log_probability, result.samples_needed) == (None, None)
    assert any("No sharp formula" in note and cause in note for note in result.notes)


@pytest.fixture
def without_inversion(monkeypatch):
    monkeypatch.setattr(Forecast, "exact", None)


def is_flagged(result):
    return any("unreliable" in note for note in result.notes)


@pytest.mark.parametrize(
    ("law", "total", "deviation", "is_off"),
    [
        ("Poisson(3) + Normal(0, 0.001)", "x", 0.001, True),
        ("Poisson(3) + Normal(0, 0.2)", "x", 0.2, False),
        ("Independent(Poisson(3) + Normal(0, 0.003), Normal(0, 0.004))", "x1 + x2", 0.005, True),
    ],
)
def test_a_sum_close_to_a_lattice_is_flagged(without_inversion, law, total, deviation, is_off):
    result = predicted(law, f"{total} > 5.01", 10)
    scale = deviation * math.sqrt(10)
    counts = np.arange(200)
    truth = stats.poisson.pmf(counts, 30) @ stats.norm.sf(50.1, counts, scale)
    error = abs(float(result.approximation.probability) / truth - 1)
    assert is_flagged(result) == (error > 0.1) == is_off


def test_a_twist_at_the_end_of_the_domain_has_no_saddlepoint_formula(without_inversion):
    result = predicted('Density("exp(-x)/(1 + x)**4", 0, inf)', "x >= 3", 20)
    assert (result.approximation.log_probability, result.samples_needed) == (None, None)
    assert any("No sharp formula" in note and "inside the domain" in note for note in result.notes)


def test_where_the_transform_is_dear_it_is_inverted_only_in_doubt():
    law = 'Statistic(Logistic(0, 1), "log(1 + exp(x))")'
    assert "Lugannani" in predicted(law, "x >= 3", 100).approximation.method
    found = predicted(law, "x >= 3", 1).approximation
    assert (found.method, found.log_probability) == ("exact", pytest.approx(-3))


def test_hessians_that_overflow_are_not_integrated():
    square = "Independent(Uniform(0, 1), Uniform(0, 1))"
    found = predicted(square, "(x1 - 0.5)**2 + (x2 - 0.5)**2 >= 0.49", 1).approximation
    edge = math.sqrt(0.49 - 0.25)
    truth = 4 * integrate.quad(lambda x: 0.5 - math.sqrt(0.49 - x * x), edge, 0.5)[0]
    assert float(found.probability) == pytest.approx(truth, rel=0.05)


def test_the_exact_value_is_used_where_it_is_cheap():
    found = predicted("Compound(Poisson(0.5), Discrete([62254, 500000]))", "x >= 3000000", 1)
    large, small = np.arange(30)[:, None], np.arange(60)
    chances = stats.poisson.pmf(large, 0.25) * stats.poisson.pmf(small, 0.25)
    truth = chances[500000 * large + 62254 * small >= 3000000].sum()
    assert found.approximation.method == "exact" and not is_flagged(found)
    assert found.approximation.log_probability == pytest.approx(math.log(truth), abs=1e-9)


@pytest.mark.parametrize(
    ("law", "region", "n", "truth"),
    [
        (EXP, "x >= 2", 50, stats.gamma(50).logsf(100)),
        (EXP, "2 < x < 2 + 1e-12", 50, stats.gamma(50).logpdf(100) + np.log(5e-11)),
        ("Bernoulli(0.1)", "x > 0.4", 100, stats.binom(100, 0.1).logsf(40)),
        ("Bernoulli(0.3)", "x > 0.99", 30, 30 * math.log(0.3)),
        ("Poisson(2)", "x == 3", 30, stats.poisson(60).logpmf(90)),
    ],
)
def test_the_saddlepoint_formula_serves_elsewhere(law, region, n, truth, without_inversion):
    found = predicted(law, region, n)
    assert found.approximation.log_probability == pytest.approx(truth, abs=3e-3)
    assert not is_flagged(found)


@pytest.mark.parametrize(
    ("law", "region", "n"),
    [
        ("Gamma(0.2, scale=1)", "x >= 3", 2),
        ("Compound(Poisson(0.5), Discrete([7, 50]))", "x >= 300", 1),
        (f'Compound(Poisson(1), Statistic({EXP}, "min(x, 1)"))', "x > 8", 1),
        (f"Independent({EXP}, {EXP})", "x1*x2 >= 9", 1),
    ],
)
def test_a_figure_that_may_be_far_off_is_flagged(law, region, n, without_inversion):
    assert is_flagged(predicted(law, region, n))


def test_validate_shows_the_predicted_variance_beside_the_measured_one():
    problem = lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")
    for row in lda.validate(problem, "twist", rng=1).rows:
        assert row.predicted_relative_variance == pytest.approx(row.relative_variance, rel=0.15)
        sums = stats.norm(1, row.n**-0.5)
        assert float(row.exact_probability) == pytest.approx(sums.cdf(0.75) + sums.sf(1.2), 1e-3)


def test_a_relative_error_without_n_is_refused():
    with pytest.raises(lda.InputError, match="needs an n"):
        lda.analyze(lda.SampleMean("Normal(0, 1)", "x >= 1"), relative_error=0.1)
