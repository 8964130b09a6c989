"""Estimates of sample means, against exact probabilities."""

import json
import math
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import mpmath
import numpy as np
import pytest
from scipy import stats

import lda

TWO_SIDED = lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")
EXPONENTIAL = lda.SampleMean("Exponential(rate=1)", "x >= 2")


def two_sided(n):
    return math.log(stats.norm.sf(0.25 * n**0.5) + stats.norm.sf(0.2 * n**0.5))


def assert_near(result, log_truth, largest_error=0.01):
    assert result.relative_error <= largest_error
    assert abs(result.log_probability - log_truth) <= 4.5 * result.relative_error


@pytest.mark.parametrize(
    ("law", "region", "n", "scheme", "log_truth"),
    [
        ("Normal(1, 1)", "x <= 0.75 or x >= 1.2", 500, None, two_sided(500)),
        ("Normal(1, 1)", "x <= 0.75 or x >= 1.2", 60, "plain", two_sided(60)),
        ("Normal(1, 1)", "x <= 0.75 or x >= 1.2", 60, "best_twist", two_sided(60)),
        (
            "Normal(1, 1)",
            "x <= 0.75 or x >= 1.2",
            200,
            "mixture([-0.3, 0.1], [1, 3])",
            two_sided(200),
        ),
        ("Normal(1e9, 1e-6)", "x >= 1e9 + 1e-6", 100, None, stats.norm.logsf(10)),
        ("Normal(1e9, 1e-6)", "x**2 >= (1e9 + 1e-6)**2 and x > 0", 100, None, stats.norm.logsf(10)),
        ("Normal(0, 1)", "x >= 1e-5", 10**11, None, stats.norm.logsf(10**0.5)),
        ("Normal(0, 1)", "x < 5", 3, None, 0),
        ("Normal(0, 1)", "x >= 1", 9, "proposal(Laplace(1, 1))", stats.norm.logsf(3)),
        ("Uniform(0, 1)", "x >= 0.9", 10, None, -math.lgamma(11)),
        ("Uniform(0, 1)", "x >= 0.9", 5, "proposal(Normal(0.85, 0.2))", math.log(0.5**5 / 120)),
        ("Bernoulli(0.01)", "x >= 0.07", 100, None, stats.binom.logsf(6, 100, 0.01)),
        ("Bernoulli(0.01)", "x > 0.07", 100, None, stats.binom.logsf(7, 100, 0.01)),
        ("Bernoulli(0.01)", "x >= 0.07 + 1e-40", 100, None, stats.binom.logsf(7, 100, 0.01)),
        ("Bernoulli(0.01)", "sqrt(x) >= sqrt(0.07)", 100, None, stats.binom.logsf(6, 100, 0.01)),
        ("0.1*Poisson(1)", "x == 0.3", 10, None, stats.poisson.logpmf(30, 10)),
        ("Poisson(1)", "x >= 3", 5, "proposal(Geometric(0.25) - 1)", stats.poisson.logsf(14, 5)),
        ("Bernoulli(0.1)", "x >= 1", 50, None, 50 * math.log(0.1)),
        ("Bernoulli(0.5)", "x >= 1 or x <= 0.1", 10, None, math.log(12 / 1024)),
        ("Discrete([0, 1, sqrt(2)])", "x >= (1 + sqrt(2))/2", 2, None, math.log(3 / 9)),
    ],
)
def test_exact_probabilities(law, region, n, scheme, log_truth):
    assert_near(lda.estimate(lda.SampleMean(law, region), n, scheme, rng=1), log_truth)


def test_a_probability_below_the_range_of_floats():
    truth = mpmath.gammainc(10_000, 20_000, regularized=True)
    result = lda.estimate(EXPONENTIAL, 10_000, rng=1)
    assert_near(result, float(mpmath.log(truth)))
    low, high = map(mpmath.mpf, result.interval)
    assert low < mpmath.mpf(result.probability) < high < 1.05 * low


def test_an_inefficient_scheme_never_hides_behind_a_tight_interval():
    truth = math.exp(two_sided(100))
    for seed in range(5):
        result = lda.estimate(TWO_SIDED, 100, "twist", samples=5000, rng=seed)
        assert "inefficient" in result.warnings[0]
        assert float(result.interval[0]) < truth < float(result.interval[1])


def test_no_hits_is_not_zero():
    result = lda.estimate(EXPONENTIAL, 500, "plain", samples=1000, rng=1)
    assert (result.hits, result.probability, result.log_probability) == (0, None, None)
    assert float(result.interval[1]) == pytest.approx(stats.beta.ppf(0.975, 1, 1000), rel=1e-4)
    assert any("No sample hit" in warning for warning in result.warnings)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["relative_error"] is None


def test_an_impossible_event_is_exactly_zero():
    result = lda.estimate(lda.SampleMean("Bernoulli(0.1)", "x > 1"), 10)
    assert (result.probability, result.samples, result.stopped) == ("0", 0, "exact")


def test_dominant_weights_are_named():
    result = lda.estimate(EXPONENTIAL, 50, "twist(0.6)", samples=300, rng=1)
    assert any("few weights dominate" in warning for warning in result.warnings)


def test_each_budget_says_that_it_stopped_the_run():
    assert lda.estimate(EXPONENTIAL, 50, samples=12_345, rng=1).samples == 12_345
    short = lda.estimate(EXPONENTIAL, 50, samples=100, relative_error=0.01, rng=1)
    late = lda.estimate(EXPONENTIAL, 50, relative_error=1e-6, max_seconds=0.05, rng=1)
    assert (short.stopped, late.stopped) == ("samples", "max_seconds")
    assert "sample budget" in short.warnings[-1]
    assert "time budget" in late.warnings[-1]


def test_ctrl_c_keeps_the_estimate_so_far():
    def interrupt(done, words):
        raise KeyboardInterrupt

    with pytest.raises(lda.Interrupted) as stop:
        lda.estimate(EXPONENTIAL, 50, relative_error=1e-6, rng=1, progress=interrupt)
    assert_near(stop.value.estimate, stats.gamma.logsf(100, 50), largest_error=0.1)


def test_a_seed_gives_one_answer_wherever_the_blocks_run():
    problem = lda.SampleMean("Uniform(0, 1)", "x >= 0.8 or x <= 0.15")

    def answer(**where):
        result = lda.estimate(problem, 10, relative_error=0.004, rng=7, **where)
        return result.log_probability, result.samples

    alone = answer(workers=1)
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(1, get_context("spawn")) as processes,
    ):
        assert alone == answer(workers=5) == answer(executor=threads) == answer(executor=processes)


def test_the_recorded_seed_repeats_the_run():
    first = lda.estimate(EXPONENTIAL, 50, rng=np.random.default_rng(3))
    assert lda.estimate(EXPONENTIAL, 50, rng=first.seed).probability == first.probability
    assert lda.estimate(EXPONENTIAL, 50, rng=first.seed + 1).probability != first.probability


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "n is missing"),
        ({"n": 2.5}, "whole number"),
        ({"n": 0}, "positive"),
        ({"n": 10**13}, "limit"),
        ({"n": 5, "relative_error": 5}, "0.05"),
        ({"n": 5, "samples": 0}, "samples"),
        ({"n": 5, "rng": -1}, "seed"),
        ({"n": 5, "scheme": "twsit"}, "twist"),
        ({"n": 5, "scheme": "twist(b)"}, "no value"),
        ({"n": 5, "scheme": "sequential"}, "does not apply"),
    ],
)
def test_bad_arguments(options, words):
    with pytest.raises(lda.Error, match=words):
        lda.estimate(EXPONENTIAL, **options)
