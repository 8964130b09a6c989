"""Proposals, against the conjugate of log ∫ exp(α·g) p²/q worked out by SciPy."""

import numpy as np
import pytest
from scipy import optimize, special, stats

import lda

LINE, POSITIVE = np.linspace(-30, 30, 60_001), np.arange(1, 600_001) / 1e4 - 5e-5


def conjugate(x, values, log_p, log_q, width):
    def loss(alpha):
        return special.logsumexp(alpha * values + 2 * log_p - log_q) + np.log(width) - alpha * x

    return -optimize.minimize_scalar(loss, bounds=(-5, 5), options={"xatol": 1e-10}).fun


@pytest.mark.parametrize(
    ("law", "proposal", "x", "p", "q", "grid"),
    [
        ("Normal(0, 1)", "Normal(1, 1.5)", 1, stats.norm(), stats.norm(1, 1.5), LINE),
        ("Normal(0, 1)", "Laplace(1, 1)", 1, stats.norm(), stats.laplace(1), LINE),
        (
            "Gamma(2, rate=1)",
            "Exponential(scale=4)",
            4,
            stats.gamma(2),
            stats.expon(0, 4),
            POSITIVE,
        ),
        (
            "Poisson(1)",
            "Geometric(0.25) - 1",
            3,
            stats.poisson(1),
            stats.geom(0.25, -1),
            np.arange(200),
        ),
        ("Binomial(4, 0.2)", "Poisson(2)", 2, stats.binom(4, 0.2), stats.poisson(2), np.arange(5)),
    ],
)
def test_moment_rate(law, proposal, x, p, q, grid):
    result = lda.check(lda.SampleMean(law, f"x >= {x}"), lda.Proposal(proposal), digits=12)
    logs = [getattr(d, "logpmf" if hasattr(d, "pmf") else "logpdf")(grid) for d in (p, q)]
    assert result.verdict == "inefficient"
    assert float(result.moment_rate) == pytest.approx(
        conjugate(x, grid, *logs, grid[1] - grid[0]), abs=1e-5
    )


@pytest.mark.parametrize(
    ("law", "statistic", "region", "proposal"),
    [
        ("Exponential(rate=1)", None, "x >= 2", "Exponential(scale=2)"),
        ("Bernoulli(0.1)", None, "x >= 0.4", "Discrete([0, 1], [0.6, 0.4])"),
        ("Poisson(1)", None, "x >= 3", "Poisson(3)"),
        ("Normal(0, 1)", "x**2", "x >= 4", "Normal(0, 2)"),
        ("Normal(0, 1)", "2*x + 1", "x >= 3", "Normal(1, 1)"),
        ("Bernoulli(0.1)", None, "x >= 1", "Bernoulli(1)"),
    ],
)
def test_the_twisted_law_is_efficient_by_any_name(law, statistic, region, proposal):
    result = lda.check(lda.SampleMean(law, region, statistic=statistic), lda.Proposal(proposal))
    assert (result.verdict, result.evidence) == ("efficient", "proof")


def test_a_light_proposal_has_infinite_variance():
    result = lda.check(lda.SampleMean("Normal(0, 1)", "x >= 1"), "proposal(Normal(1, 0.5))")
    assert result.moment_rate.value == "-inf"


@pytest.mark.parametrize(
    ("law", "proposal"),
    [
        ("Normal(0, 1)", "Exponential(rate=1)"),
        ("Poisson(1)", "Binomial(10, 0.3)"),
        ("Poisson(1)", "Geometric(0.3)"),
        ("Poisson(1)", "Normal(2, 1)"),
    ],
)
def test_missing_support_is_refused(law, proposal):
    with pytest.raises(lda.InputError, match="support"):
        lda.check(lda.SampleMean(law, "x >= 2"), lda.Proposal(proposal))
