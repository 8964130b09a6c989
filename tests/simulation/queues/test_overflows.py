"""Estimates for queues, against the exact law of a queue with whole inputs."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.problems.plans import Size
from lda.simulation.queues.extrapolation import extrapolated
from lda.simulation.runner import Budget, Runner
from lda.simulation.tally import Tally
from lda.workflow import kinds
from validation.stress.oracles.queues import overflow, steady_tail


def source(rows, inputs, start):
    """The chain, its moves for the oracle, and the law of its first state."""
    table = inputs if isinstance(inputs[0], list) else [inputs] * len(rows)
    moves = {i: [(j, table[i][j], p) for j, p in enumerate(row)] for i, row in enumerate(rows)}
    return lda.Markov(rows, inputs, start), moves, np.eye(len(rows))[start]


def steps(values, chances):
    moves = {0: [(0, x, p) for x, p in zip(values, chances, strict=True)]}
    return lda.Discrete(values, chances), moves, (1,)


SCORES = steps([-2, -1, 1, 2], [0.4, 0.25, 0.25, 0.1])
STEEP, FAIR, RISING = (steps([-1, 1], [p, 1 - p]) for p in (0.875, 0.5, 0.375))
CYCLE = source(
    [[0.1, 0.9, 0], [0, 0.2, 0.8], [0.7, 0, 0.3]], [[-3, 2, 0], [0, 1, 1], [-4, 0, -1]], 1
)
PERIODIC = source([[0, 0.25, 0.75], [1, 0, 0], [1, 0, 0]], [-2, 3, -1], 0)
CRASHES = source([[0.6, 0.4, 0], [0, 0, 1], [1, 0, 0]], [1, 10, -30], 0)
BURSTS = [[1 - 1e-9, 1e-9], [0.5, 0.5]], [-1, 1]


def assert_holds(result, truth, error):
    assert abs(result.log_probability - math.log(truth)) < 4.5 * result.relative_error < 4.5 * error


@pytest.mark.parametrize(
    ("model", "n", "within", "error"),
    [
        (SCORES, 39.5, 25, 0.04),
        (SCORES, 40, 20, 0.01),
        (SCORES, 0.5, 1, 0.02),
        (STEEP, 10, 10**9, 0.02),
        (STEEP, 3, 700, 0.02),
        (FAIR, 30, 100, 0.03),
        (RISING, 30, 50, 0.04),
        (CYCLE, 12, 10**6, 0.04),
        (PERIODIC, 8, 10**4 + 1, 0.03),
        (CRASHES, 25, 10**4, 0.2),
        (source(*BURSTS, 0), 8, 10**6, 0.04),
        (source(*BURSTS, 1), 8, 10**9, 0.1),
    ],
)
def test_an_overflow_has_its_exact_probability(model, n, within, error):
    law, moves, start = model
    result = lda.estimate(lda.Queue(law, within=within), n, samples=4000, rng=1)
    assert_holds(result, overflow(moves, n, within, start), error)


@pytest.mark.parametrize("scheme", ["plain", "twist", "sequential", "mixture([0, 0.3, 0.7])"])
def test_every_scheme_is_unbiased(scheme):
    result = lda.estimate(lda.Queue(SCORES[0], within=12), 6, scheme, samples=30_000, rng=1)
    assert_holds(result, overflow(SCORES[1], 6, 12), 0.05)


def test_the_steps_simulated_do_not_grow_with_the_window():
    short, long = (
        lda.estimate(lda.Queue("Normal(-1, 1)", within=within), 5, samples=2000, rng=1)
        for within in (10**4, 10**9)
    )
    assert short.details["last_step"] == long.details["last_step"] < 200
    assert 0 < long.details["truncation_bound"] < 1e-6
    assert (float(long.probability), long.interval[1], long.warnings) == (1, "1.00000e+00", ())


def test_a_queue_that_had_too_little_time_to_settle_warns(monkeypatch):
    monkeypatch.setattr("lda.theory.queues.plans._FORGOTTEN", 0.5)
    result = lda.estimate(lda.Queue("Normal(-1/4, 1)", within=10**6), 40, samples=2000, rng=1)
    assert "taken as constant" in result.warnings[-1]


def test_a_slow_chain_is_not_extrapolated_before_it_mixes():
    """Two states that switch often are joined to a third, in which the queue only falls."""
    rows = [[0.875, 0.125 - 1e-3, 1e-3], [0.875, 0.125, 0], [1e-3, 0, 0.999]]
    law, moves, start = source(rows, [-1, 1, -1], 0)
    result = lda.estimate(lda.Queue(law, within=900), 4, samples=500, rng=1)
    assert_holds(result, overflow(moves, 4, 900, start), 0.15)
    assert result.details == {}


def test_the_probe_measures_the_moment_that_the_whole_run_hides():
    """Under the twist log 7, it is (E 7^−X)ᴺ times the probability under the opposite twist."""
    queue = lda.Queue(STEEP[0], within=30, n=8)
    judgement, size = kinds.study(queue).judgement(lda.Twist()), Size(queue.n)
    job = kinds.job(queue, size, judgement.plan(size), judgement.probe(size))
    tally = Runner(1).run(job, (1, 0), Budget(samples=8000)).tallies[0]
    mass = 0.875 * 7 + 0.125 / 7
    opposite = {0: [(0, -1, 0.875 * 7 / mass), (0, 1, 0.125 / 7 / mass)]}
    truth = 30 * math.log(mass) + math.log(overflow(opposite, 8, 30))
    assert abs(tally.log_mean - truth) < 4.5 * tally.relative_error < 0.15


def test_the_steady_queue_of_a_chain_runs_it_backwards_from_its_stationary_law():
    law, moves, _ = CYCLE
    truth = steady_tail(moves, 3, 30)
    assert_holds(lda.estimate(lda.Queue(law), 3, samples=30_000, rng=1), truth, 0.02)
    forwards = lda.Crossing(lda.Markov(law.transition, law.increments), 1, "inf")
    assert (
        abs(lda.estimate(forwards, 3, samples=20_000, rng=1).log_probability - math.log(truth))
        > 0.1
    )


def test_the_steady_wait_in_mm1():
    waits = lda.Queue("Exponential(rate=1) - Exponential(rate=0.5)")
    assert_holds(lda.estimate(waits, 30.5, rng=1), math.exp(-15.25) / 2, 0.011)


@pytest.mark.parametrize(
    ("unit", "n", "whole"),
    [("0.07", "0.21", 3), ("0.07", "0.21 + 1e-30", 4), ("log(3)", "3*log(3)", 3)],
)
def test_ties_on_a_lattice_are_exact(unit, n, whole):
    queue = lda.Queue(f"{unit}*Discrete([-1, 1], [0.875, 0.125])", within=9)
    assert_holds(lda.estimate(queue, n, samples=4000, rng=1), overflow(STEEP[1], whole, 9), 0.03)


@pytest.mark.parametrize("within", [None, 100])
def test_a_level_that_one_step_reaches_gets_a_twist_of_its_own(within):
    result = lda.estimate(lda.Queue("Normal(-5, 1)", within=within), 0.5, samples=8000, rng=1)
    assert_holds(result, (within or 1) * math.erfc(5.5 / math.sqrt(2)) / 2, 0.04)


@pytest.mark.parametrize("law", [FAIR[0], RISING[0]])
def test_an_unstable_queue_is_an_answer(law):
    steady = lda.estimate(lda.Queue(law), 5, rng=1)
    assert float(steady.probability) == 1 and "unstable" in steady.warnings[0]
    assert float(lda.estimate(lda.Queue(law, within=10**9), 5, rng=1).probability) > 0.9999


def test_a_bounded_queue_overflows_only_up_to_its_bound():
    law, moves, start = source([[0.9, 0.1, 0], [0, 0, 1], [1, 0, 0]], [-5, 2, 2], 1)
    queue = lda.Queue(law, within=20)
    assert_holds(lda.estimate(queue, 4, samples=2000, rng=1), overflow(moves, 4, 20, start), 0.02)
    assert (
        lda.estimate(queue, 4.1, samples=10).probability
        == lda.estimate(lda.Queue(law), 5).probability
        == "0"
    )


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(-40, -1), st.floats(-40, -1), st.integers(4, 10**9))
def test_the_extrapolation_is_its_formula(log_early, log_late, stretches):
    rows = np.full((2, 1000), -math.inf)
    rows[0, :500], rows[1, 500:] = log_early + math.log(2), log_late + math.log(2)
    early, late = math.exp(log_early), math.exp(log_late)
    survival = math.log1p(-early) + stretches * math.log1p(-late / (1 - early))
    found = extrapolated(*map(Tally.of, rows), stretches)
    assert found.log_mean == pytest.approx(math.log(-math.expm1(survival)), abs=1e-9)
    assert found.log_interval[0] < found.log_mean < found.log_interval[1]


@pytest.mark.parametrize(
    ("model", "within"),
    [
        (steps([-1, 1, 1000], [0.75, 0.25 - 1e-8, 1e-8]), 60),
        (source([[0.749999, 0.25, 1e-6], [0.75, 0.25, 0], [0.4, 0, 0.6]], [-1, 1, 3], 0), None),
    ],
)
def test_rare_bursts_that_hide_ordinary_overflows_bring_a_warning(model, within):
    law, moves, start = model
    truth = overflow(moves, 13, within, start) if within else steady_tail(moves, 13, 40)
    result = lda.estimate(lda.Queue(law, within=within), 13, samples=10_000, rng=1)
    assert float(result.interval[1]) < truth
    assert any("reaches the level by ordinary ones" in warning for warning in result.warnings)
