"""Resampling and the scan's mixtures against exact dynamic programming."""

import math
import pickle
from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import lda
from lda.models.laws.simulator import Simulator
from lda.models.markov.additive import Markov
from lda.problems.plans import Size
from lda.simulation.resampling.selection import Groups, bootstrap, residual
from lda.simulation.tally import Tally
from lda.workflow import kinds
from lda.workflow.kinds import study

COIN = [[0.7, 0.3]] * 2
METHODS = ["bootstrap", "residual"]


def exact(transition, increments, last, stops, weight=lambda k, s: 1):
    """log E[weight at the stop], for a chain that starts in state 0."""
    running, total = {(0, 0): 1.0}, 0.0
    for k in range(1, last + 1):
        moved = defaultdict(float)
        for (i, s), p in running.items():
            for j, q in enumerate(transition[i]):
                moved[j, s + increments[j]] += p * q
        total += sum(p * weight(k, s) for (_, s), p in moved.items() if stops(k, s))
        running = {(j, s): p for (j, s), p in moved.items() if not stops(k, s)}
    return math.log(total)


def agrees(problem, n, scheme, truth, samples, largest):
    result = lda.estimate(problem, n, scheme, samples=samples, rng=7, workers=1)
    assert result.relative_error < largest
    assert abs(result.log_probability - truth) < 4.5 * result.relative_error
    return result


def random_chain(seed):
    rng = np.random.default_rng(seed)
    rows = [(1 + rng.multinomial(7, np.ones(3) / 3)) / 10 for _ in range(3)]
    transition = np.round(rows, 1).tolist()
    increments = rng.permutation([-2, -1, 1]).tolist()
    return Markov(transition, increments, start=0), transition, increments


@pytest.mark.parametrize("method", METHODS)
def test_each_particle_gets_its_expected_copies_within_its_own_group(method):
    expected, count = np.array([0.1, 0.0, 2.4, 1.5]), 20_000
    select = bootstrap if method == "bootstrap" else residual
    parents, groups = select(
        np.random.default_rng(1), np.tile(expected, count), Groups(np.full(count, 4))
    )
    assert (parents // 4 == groups.spread(np.arange(count))).all()
    copies = np.bincount(parents, minlength=4 * count).reshape(count, 4)
    assert copies.mean(axis=0) == pytest.approx(expected, abs=4.5 / math.sqrt(count))
    fractions = expected % 1
    variances = (
        expected * (1 - expected / 4) if method == "bootstrap" else fractions * (1 - fractions)
    )
    assert copies.var(axis=0) == pytest.approx(variances, abs=0.05)


@pytest.mark.parametrize("method", METHODS)
def test_tiny_groups_are_unbiased(method):
    """A bias of order 1/m would be some tens of standard errors here."""
    truth = stats.binom.logsf(3, 6, 0.3)
    scheme = lda.Resampling(method, particles=3)
    agrees(lda.SampleMean("Bernoulli(0.3)", "x >= 0.6"), 6, scheme, truth, 900_000, 0.005)


@pytest.mark.parametrize(("seed", "method"), [(1, "bootstrap"), (2, "residual")])
def test_random_chains(seed, method):
    chain, *table = random_chain(seed)
    scheme = lda.Resampling(method, particles=20)
    truth = exact(*table, 12, lambda k, s: k == 12 and (s >= 3 or s <= -18))
    agrees(lda.SampleMean(chain, "x >= 0.25 or x <= -1.5"), 12, scheme, truth, 80_000, 0.03)
    truth = exact(*table, 15, lambda k, s: s >= 5)
    agrees(lda.Crossing(chain, "1", 3), 5, scheme, truth, 60_000, 0.03)
    scan, truth = lda.Scan(chain, "x", [1.5, 3]), exact(*table, 15, lambda k, s: k >= 8 and s >= 5)
    agrees(scan, 5, scheme, truth, 60_000, 0.04)
    agrees(scan, 5, "mixture", truth, 20_000, 0.02)


def test_a_users_drift_function_keeps_the_estimate_unbiased():
    transition = [[0.9, 0.1], [0.4, 0.6]]
    problem = lda.SampleMean(Markov(transition, [0, 1], start=0), "x >= 0.6")
    truth = exact(transition, [0, 1], 20, lambda k, s: k == 20 and s >= 12)
    for drift in ("1 + x", lambda states: 2.0**states):
        agrees(problem, 20, lda.Resampling(drift=drift), truth, 40_000, 0.04)
    with pytest.raises(lda.InputError, match="positive"):
        lda.estimate(problem, 20, "resampling(drift=x)", samples=100)


def test_ruin_and_a_curved_boundary():
    steps = "2*Bernoulli(0.3) - 1"
    agrees(lda.Crossing(steps, "1", "inf"), 6, "resampling", 6 * math.log(3 / 7), 12_000, 0.05)
    truth = exact(COIN, [-1, 1], 30, lambda k, s: s >= 2 and 2 * (s - 2) ** 2 >= 5 * k)
    agrees(
        lda.Crossing(steps, "0.2 + sqrt(t)/2", 3), 10, "resampling(residual)", truth, 50_000, 0.04
    )


def test_the_running_twist_in_two_dimensions():
    problem = lda.SampleMean("Independent(Normal(0, 1), Normal(0, 1))", "x1**2 + x2**2 >= 1")
    agrees(problem, 16, "resampling", -8, 60_000, 0.05)


def test_the_edge_of_the_support():
    problem = lda.SampleMean("Bernoulli(0.3)", "x >= 1")
    agrees(problem, 10, "resampling(residual)", 10 * math.log(0.3), 60_000, 0.05)


@pytest.mark.parametrize("method", METHODS)
def test_the_ancestral_error_matches_that_of_the_groups(method):
    scheme = lda.Resampling(method, particles=300, errors="ancestral")
    truth = stats.norm.logsf(0.7 * math.sqrt(10))
    result = agrees(lda.SampleMean("Normal(0, 1)", "x >= 0.7"), 10, scheme, truth, 150_000, 0.02)
    assert result.details["ancestral_relative_error"] == pytest.approx(
        result.relative_error, rel=0.15
    )
    assert result.details["groups"] == 500
    assert 0.3 * 150_000 < result.hits < 0.7 * 150_000


def test_a_collapse_is_reported_and_never_gives_zero_error():
    scheme = "resampling(particles=4, errors=ancestral)"
    result = lda.estimate(
        lda.SampleMean("Normal(0, 1)", "x >= 0.5"), 40, scheme, samples=4000, rng=1
    )
    assert result.details["ancestral_relative_error"] > 0.5 * result.relative_error > 0
    assert any("one ancestor" in warning for warning in result.warnings)
    assert any("too small" in warning for warning in result.warnings)


def test_a_step_function_is_resampled_by_default():
    counts = Simulator(lambda rng, size: rng.poisson(1, size), "exp(theta) - 1", span=1)
    problem, truth = lda.SampleMean(counts, "x >= 1.9"), stats.poisson.logsf(18, 10)
    assert agrees(problem, 10, None, truth, 50_000, 0.03).scheme == "resampling"
    with pytest.raises(lda.UnsupportedError, match="resampling"):
        lda.estimate(problem, 10, "twist")


def test_a_step_function_with_a_state_of_two_coordinates():
    def moving_average(rng, states):
        states = np.column_stack([rng.normal(size=len(states)), states[:, 0]])
        return states, states.sum(axis=1)

    problem = lda.SampleMean(Simulator(moving_average, "2*theta**2", start=[0.0, 0.0]), "x >= 1.5")
    scheme = lda.Resampling(drift=lambda states: np.exp(0.375 * states[:, 0]))
    agrees(problem, 20, scheme, stats.norm.logsf(30 / math.sqrt(77)), 50_000, 0.04)
    assert lda.check(problem, scheme).verdict == "undecided"


@pytest.mark.parametrize(
    ("step", "words"),
    [(lambda rng, size: np.zeros(3), "shape"), (lambda rng, size: rng.normal(size=size), "span")],
)
def test_a_faulty_step_function_is_named(step, words):
    with pytest.raises(lda.InputError, match=words):
        lda.estimate(
            lda.SampleMean(Simulator(step, "theta**2/2", span=1), "x >= 1"), 5, samples=400
        )


@pytest.mark.parametrize(
    ("g", "stops"),
    [
        ("10*(x - 0.3)**2", lambda k, s: 10 * k * (Fraction(s, k) - Fraction(3, 10)) ** 2 >= 49),
        ("1 if x >= 0.7 else 0", lambda k, s: k >= 49 and 10 * s >= 7 * k),
        ("1 if x > 0.7 else 0", lambda k, s: k >= 49 and 10 * s > 7 * k),
        ("10*(x - 0.3)", lambda k, s: 10 * s - 3 * k >= 49),
        ("10*(x - 0.3) - 1e-14", lambda k, s: 10 * s - 3 * k > 49),
    ],
)
def test_scans_decide_ties_exactly(g, stops):
    truth = exact(COIN, [0, 1], 51, lambda k, s: k >= 10 and stops(k, s))
    agrees(lda.Scan("Bernoulli(0.3)", g, [0.2, 1.05]), 49, None, truth, 40_000, 0.015)


def test_a_likelihood_ratio_takes_its_limit_where_all_trials_agree():
    def stops(k, s):
        return k >= 3 and k * stats.entropy([s / k, 1 - s / k], [0.3, 0.7]) >= 6

    problem = lda.Scan("Bernoulli(0.3)", "x*log(x/0.3) + (1 - x)*log((1 - x)/0.7)", [0.5, 3])
    agrees(problem, 6, None, exact(COIN, [0, 1], 18, stops), 20_000, 0.01)


def test_a_probe_measures_the_second_moment_that_a_twist_hides():
    problem = lda.Scan("2*Bernoulli(0.3) - 1", "abs(x + 0.4)", [1, 4])
    size = Size(problem.speed(10))
    judgement, cgf = (
        study(problem).judgement(lda.Twist(0.3)),
        math.log(0.3 * math.exp(0.3) + 0.7 * math.exp(-0.3)),
    )
    plans = pickle.loads(pickle.dumps((judgement.plan(size), judgement.probe(size))))
    tally = Tally.of(kinds.job(problem, size, *plans).experiment(np.random.default_rng(1), 40_000))
    truth = exact(
        COIN,
        [-1, 1],
        40,
        lambda k, s: k >= 10 and abs(5 * s + 2 * k) >= 50,
        lambda k, s: math.exp(k * cgf - 0.3 * s),
    )
    assert abs(tally.log_mean - truth) < 4.5 * tally.relative_error < 0.1


def test_a_plan_for_resampling_travels_to_other_processes():
    problem = lda.Scan("Normal(0, 1)", "x**2", [1, 2])
    size = Size(problem.speed(6), samples=1000)
    plan = study(problem).judgement(lda.Resampling()).plan(size)
    job = kinds.job(problem, size, plan)
    here, there = (
        one.experiment(np.random.default_rng(1), 5)
        for one in (job, pickle.loads(pickle.dumps(job)))
    )
    assert np.array_equal(here, there)
    assert np.isfinite(here[0]).any()
