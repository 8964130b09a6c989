"""validate agrees with right predictions, and can fail."""

import math

import pytest

import lda
from lda.simulation.means import Sums

TWO_SIDED = lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")
EXPONENTIAL = lda.SampleMean("Exponential(rate=1)", "x >= 2")


@pytest.mark.parametrize(
    ("law", "region", "scheme"),
    [
        ("Exponential(rate=1)", "x >= 2", "plain"),
        ("Exponential(rate=1)", "x >= 2", "twist(0.3)"),
        ("Normal(1, 1)", "x <= 0.75 or x >= 1.2", "best_twist"),
        ("Normal(0, 1)", "1 <= x <= 1.01", None),
        ("Normal(0, 1)", "x >= 1", "proposal(Normal(1, 1.5))"),
        ("Normal(0, 1)", "x >= -1", None),
        ("Bernoulli(0.1)", "x > 0.37", None),
        ("Bernoulli(0.1)", "x >= 1", None),
        ("Poisson(1)", "x >= pi", None),
    ],
)
def test_right_predictions_agree(law, region, scheme):
    result = lda.validate(lda.SampleMean(law, region), scheme, rng=1)
    assert (result.rate.status, result.moment_rate.status, result.status) == ("agrees",) * 3


def test_the_hidden_variance_of_an_inefficient_twist_is_measured():
    assert lda.validate(TWO_SIDED, "twist", rng=1).moment_rate.fitted == pytest.approx(
        -0.03875, rel=0.01
    )


@pytest.mark.parametrize("factor", [0.97, 1.03])
def test_a_rate_that_is_three_percent_wrong_disagrees(factor):
    claim = factor * (1 - math.log(2))
    assert lda.validate(EXPONENTIAL, claimed_rate=claim, rng=1).status == "disagrees"


@pytest.mark.parametrize("fault", [lambda weight: 1.03 * weight, lambda weight: weight + 0.1])
def test_a_sampler_with_a_wrong_weight_disagrees(monkeypatch, fault):
    right = Sums.log_weight
    monkeypatch.setattr(
        Sums,
        "log_weight",
        lambda self, *paths: (
            fault(right(self, *paths)) if self.slopes.any() else right(self, *paths)
        ),
    )
    assert lda.validate(EXPONENTIAL, rng=1).status == "disagrees"


def test_too_little_time_is_inconclusive():
    problem = lda.SampleMean("Uniform(0, 1)", "x >= 0.503")
    assert lda.validate(problem, max_seconds=1e-6, rng=1).status == "inconclusive"
