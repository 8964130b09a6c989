"""Estimates under controls, against exact probabilities."""

import math
import pickle

import numpy as np
import pytest
from scipy import stats

import lda
from lda.problems.plans import Size
from lda.simulation.controls import steps
from lda.simulation.runner import Budget, Runner
from lda.theory.controls import probe
from lda.workflow import kinds

NORMAL, EXPONENTIAL = "Normal(0, 1)", "Exponential(rate=1)"
PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
Q = stats.norm.sf


def run(law, region, scheme, n, **options):
    options = {"samples": 4000, "rng": 1, "workers": 1} | options
    return lda.estimate(lda.SampleMean(law, region), n, scheme, **options)


def agrees(result, exact, largest_error):
    error = result.relative_error
    return error < largest_error and abs(float(result.probability) / exact - 1) < 4.5 * error


def chain_tail(n, least):
    moves, counts = np.array([[0.9, 0.1], [0.4, 0.6]]), np.zeros((2, n + 1))
    counts[0, 0] = 1
    for _ in range(n):
        counts = moves.T @ counts
        counts[1] = np.roll(counts[1], 1)
    return counts[:, least:].sum()


@pytest.mark.parametrize(
    ("law", "region", "scheme", "n", "exact"),
    [
        (NORMAL, "x >= 1", "control(1 + (t - x)/2)", 25, Q(5)),
        ("Normal(1e9, 1e-6)", "x >= 1e9 + 1e-6", "control", 25, Q(5)),
        ("Normal(1, 1)", "x <= 0.75 or x >= 1.2", "control", 64, Q(1.6) + Q(2)),
        (EXPONENTIAL, "x >= 2", "control", 20, stats.gamma.sf(40, 20)),
        ("Bernoulli(0.3)", "x >= 0.6", "control", 20, stats.binom.sf(11, 20, 0.3)),
        ("Bernoulli(0.3)", "x >= 1", "control", 10, 0.3**10),
        (PLANE, "x1 >= 1 or x2 >= 1.2", "control", 9, 1 - (1 - Q(3)) * (1 - Q(3.6))),
        (
            "Markov([[0.9, 0.1], [0.4, 0.6]], increments=[0, 1], start=0)",
            "x >= 0.6",
            "control(0.35 + (0.6*t - x)/2)",
            10,
            chain_tail(10, 6),
        ),
        (
            "Independent(Normal(0, 1), Poisson(1))",
            "x1 >= 1 and x2 >= 2",
            lda.Control(lambda x, t: [1, 0.7 + (2 * t - x[1]) / 4]),
            4,
            Q(2) * stats.poisson.sf(7, 4),
        ),
        (
            "Mixture([Independent(Poisson(1), Poisson(1)), Independent(Poisson(1), Poisson(1))])",
            "x1 + x2 >= 4",
            lda.Control(lambda x, t: [0.7 + t / 9, 0.6 + (x[0] - x[1]) / 9]),
            3,
            stats.poisson.sf(11, 6),
        ),
    ],
)
def test_an_estimate(law, region, scheme, n, exact):
    assert agrees(result := run(law, region, scheme, n), exact, 0.05)
    assert any("independent draws" in w for w in result.warnings) == law.startswith("Markov")


def test_a_coarse_grid_of_twists_brings_no_bias(monkeypatch):
    monkeypatch.setattr(steps, "_WIDEST", 2)
    monkeypatch.setattr(steps, "_WIDTH_BY_N", 100)
    result = run("Poisson(1)", "x >= 2", lda.Control(lambda x, t: 0.7), 4, samples=20_000)
    assert agrees(result, stats.poisson.sf(7, 4), 0.03)


@pytest.mark.parametrize("outside", [1.0, 7.0, np.nan, np.inf])
def test_a_step_outside_the_domain_is_untwisted_and_reported(outside):
    control = lda.Control(lambda x, t: np.where(x > 1.5, outside, 0.5))
    result = run(EXPONENTIAL, "x >= 2", control, 6)
    assert agrees(result, stats.gamma.sf(12, 6), 0.05)
    assert any("drawn untwisted" in warning for warning in result.warnings)


def test_a_function_draws_what_its_formula_draws():
    function = lda.Control(lambda x, t: 0.5 + (5 * t - x) / 8)
    first, second = (
        run("Normal(3, 2)", "x >= 5", scheme, 10)
        for scheme in (function, "control(0.5 + (5*t - x)/8)")
    )
    assert first.log_probability == pytest.approx(second.log_probability, rel=1e-9)
    assert (first.scheme, second.warnings) == ("control(<lambda>)", ())


def test_threads_share_the_grid_and_get_the_same_answer():
    one, two = (
        run("Poisson(1)", "x >= 2", "control", 3, samples=30_000, workers=k) for k in (1, 3)
    )
    assert one.log_probability == two.log_probability


def test_the_probe_measures_the_second_moment_in_another_process_too():
    """Under θ = 2t the weight and the sum are jointly normal."""
    problem, size = (
        lda.SampleMean(NORMAL, "x >= 1"),
        Size(lda.SampleMean(NORMAL, "x > 0").speed(30)),
    )
    judgement, theta = kinds.study(problem).judgement(lda.Control("2*t")), 2 * np.arange(30) / 30
    job = pickle.loads(
        pickle.dumps(kinds.job(problem, size, judgement.plan(size), judgement.probe(size)))
    )
    tally = Runner(1).run(job, (1, 0), Budget(samples=8000)).tallies[0]
    exact = theta @ theta + stats.norm.logsf((30 + theta.sum()) / math.sqrt(30))
    assert abs(tally.log_mean - exact) < 4.5 * tally.relative_error < 0.25


def test_the_probe_of_a_strong_control_has_feedback(monkeypatch):
    problem = lda.SampleMean(NORMAL, "1 <= x <= 2")
    size, control = Size(problem.speed(32)), lda.Control("1 + 2.5*(t - x)")
    judgement = kinds.study(problem).judgement(control)

    def effective_size():
        job = kinds.job(problem, size, judgement.plan(size), judgement.probe(size))
        return Runner(1).run(job, (1, 0), Budget(samples=8000)).tallies[0].effective_size

    with_feedback = effective_size()
    monkeypatch.setattr(probe, "_PINNINGS", ())
    assert with_feedback > 2 * effective_size()


@pytest.mark.parametrize(
    ("scheme", "n", "message"),
    [
        (lda.Control(lambda x, t: 1 if x < 1 else 0), 5, "np.where in place of if"),
        (lda.Control(lambda x, t: [1, 2]), 5, "twists of that shape"),
        ("control", 10**6, "limit of 100,000"),
    ],
)
def test_refusals(scheme, n, message):
    with pytest.raises(lda.InputError, match=message):
        run(NORMAL, "x >= 1", scheme, n)


def test_the_limit_on_twists(monkeypatch):
    monkeypatch.setattr(steps, "_MOST_TWISTS", 3)
    with pytest.raises(lda.UnsupportedError, match="Bound it"):
        run("Poisson(1)", "x >= 2", lda.Control(lambda x, t: 3 * t), 9)


def test_a_validation_runs_a_control_that_cannot_be_judged():
    problem, control = lda.SampleMean(NORMAL, "x >= 1"), lda.Control(lambda x, t: 1 + (t - x) / 2)
    weights = lda.validate(problem, control, rng=1, workers=1).weights
    assert (weights.rows[0].scheme, weights.status) == ("control(<lambda>)", "agrees")
