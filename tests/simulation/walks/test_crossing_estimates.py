"""Estimates of crossing probabilities, against dynamic programming and closed forms."""

import math
import tracemalloc
from fractions import Fraction as F
from functools import cache

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.models.core.law import as_law
from lda.problems.catalogue import as_scheme
from lda.problems.plans import Size
from lda.simulation.tally import Tally
from lda.simulation.walks.thresholds import Thresholds
from lda.workflow import kinds
from lda.workflow.kinds import study as fresh_study

study = cache(fresh_study)


def crossing_moment(atoms, threshold, steps, theta=0.0, until=None):
    """E[1_A · L] by dynamic programming, where L undoes a twist up to a step or to the crossing."""
    cgf = math.log(sum(p * math.exp(theta * x) for x, p in atoms.items()))
    fall = sum(p * math.exp(cgf - theta * x) for x, p in atoms.items())
    alive, total = {0: 1.0}, 0.0
    for k in range(1, steps + 1):
        twisted = until is None or k <= until
        moved = {}
        for x, p in atoms.items():
            factor = p * math.exp(cgf - theta * x) if twisted else p
            for position, mass in alive.items():
                moved[position + x] = moved.get(position + x, 0.0) + mass * factor
        level = threshold(k)
        total += sum(m for s, m in moved.items() if s >= level) * fall ** max((until or 0) - k, 0)
        alive = {s: m for s, m in moved.items() if s < level}
    return total


def written(atoms):
    return f"Discrete({list(atoms)}, [{', '.join(map(str, atoms.values()))}])"


def sampled(problem, scheme, n, samples=20_000, seed=1):
    size, found = Size(sympy.Rational(str(n))), study(problem)
    chosen = found.default_scheme(size) if scheme is None else as_scheme(scheme)
    trial = kinds.job(problem, size, found.judgement(chosen).plan(size)).experiment
    return Tally.of(trial(np.random.default_rng(seed), samples))


def assert_agrees(tally, truth, largest_error):
    assert tally.relative_error < largest_error
    assert abs(tally.log_mean - math.log(truth)) < 4.5 * tally.relative_error


@st.composite
def lattice_crossings(draw):
    values = sorted(draw(st.sets(st.integers(-3, 3), min_size=2, max_size=4)))
    counts = [draw(st.integers(1, 5)) for _ in values]
    atoms = {x: F(c, sum(counts)) for x, c in zip(values, counts, strict=True)}
    tenths = st.integers(0, 10).map(lambda i: F(i, 10))
    a, b, corner, jump = draw(tenths) / 2, draw(tenths), draw(tenths), draw(tenths) - F(1, 2)
    drift = F(round(10 * sum(x * p for x, p in atoms.items())), 10)
    text, level = draw(
        st.sampled_from(
            [
                (f"{b}*abs(t - {corner})", lambda t: b * abs(t - corner)),
                (f"({jump} if t >= {corner} else 1/2)", lambda t: jump if t >= corner else F(1, 2)),
                (f"{b}*(t - {corner})**2", lambda t: b * (t - corner) ** 2),
                (f"{b}*t*(1 - t)", lambda t: b * t * (1 - t)),
            ]
        )
    )
    horizon, n = draw(st.sampled_from([F(1), F(3, 2)])), F(draw(st.integers(10, 60)), 2)
    problem = lda.Crossing(written(atoms), f"{a} + {drift}*t + {text}", str(horizon))
    exact = crossing_moment(atoms, lambda k: n * (a + level(k / n)) + drift * k, int(n * horizon))
    return problem, n, exact


@settings(max_examples=10, deadline=None, derandomize=True)
@given(lattice_crossings())
def test_random_lattice_walks_agree_with_dynamic_programming(case):
    problem, n, exact = case
    assert study(problem).is_impossible(Size(sympy.Rational(n))) == (exact == 0)
    if exact:
        assert_agrees(sampled(problem, None, n), exact, 0.04)


ATOMS = {-1: F(1, 2), 0: F(1, 5), 2: F(3, 10)}
VEE = lda.Crossing(written(ATOMS), "1/2 + abs(t - 1/2)/2")


def vee(n):
    return lambda k: F(n, 2) + abs(k - F(n, 2)) / 2


@pytest.mark.parametrize(
    "scheme",
    [
        "plain",
        "twist",
        "twist(0.2)",
        "best_twist",
        "sequential",
        "sequential(0.3)",
        "mixture",
        "mixture([0.2, 0.6], weights=[1, 3])",
        "mixture(times=[0.4, 0.9])",
        "mixture([0.5, 0.3], times=[0.5, 0.95])",
    ],
)
def test_every_scheme_is_unbiased(scheme):
    assert_agrees(sampled(VEE, scheme, 11), crossing_moment(ATOMS, vee(11), 11), 0.03)


@pytest.mark.parametrize(
    ("scheme", "theta", "until"),
    [("mixture([0.5], times=[0.5])", 0.5, 30), ("sequential(0.8)", 0.8, None)],
)
def test_the_probe_measures_the_second_moment(scheme, theta, until):
    size, judgement = Size(sympy.Integer(60)), study(VEE).judgement(as_scheme(scheme))
    trial = kinds.job(VEE, size, judgement.plan(size), judgement.probe(size)).experiment
    tally = Tally.of(trial(np.random.default_rng(1), 20_000))
    assert_agrees(tally, crossing_moment(ATOMS, vee(60), 60, theta, until), 0.03)


@pytest.mark.parametrize("n", [0.5, 30, 3000.5])
def test_cramer_lundberg_with_exponential_claims(n):
    tally = sampled(lda.Ruin("Exponential(rate=1)", loading=1), None, n, 2000)
    assert abs(tally.log_mean - math.log(1 / 2) + n / 2) < 4.5 * tally.relative_error < 0.1


def test_a_sampler_that_drifts_away_still_ends_and_bounds_what_it_leaves_out():
    problem = lda.Crossing("Discrete([-1, 1], [0.7, 0.3])", 1, "inf")
    size = Size(sympy.Integer(2))
    trial = kinds.job(problem, size, study(problem).judgement(lda.Plain()).plan(size)).experiment
    tally = Tally.of(trial(np.random.default_rng(1), 10_000))
    assert_agrees(tally, (3 / 7) ** 2, 0.03)
    assert 0 < trial.details([tally])["truncation_bound"] < 1e-8


def test_a_truncation_without_a_bound_is_reported():
    problem = lda.Crossing("Pareto(shape=3, scale=1) - 2", 0, "inf")
    size = Size(sympy.S.One)
    trial = kinds.job(problem, size, study(problem).judgement(lda.Plain()).plan(size)).experiment
    tally = Tally.of(trial(np.random.default_rng(1), 20))
    assert "stopped after" in trial.remarks([tally])[0]


def test_a_large_mean_and_a_small_scale_lose_no_digits():
    problem = lda.Crossing("Normal(1e9, 1e-6)", "1e9*t + 1e-6*(1 + abs(t - 1/2))")
    assert_agrees(sampled(problem, None, 20), math.exp(-21.55458947728046), 0.02)


def test_a_chain_with_equal_rows_is_an_independent_walk():
    chain = "Markov([[0.7, 0.3], [0.7, 0.3]], increments=[-1, 1])"
    exact = crossing_moment({-1: 0.7, 1: 0.3}, lambda k: 6, 12)
    for scheme in ("twist(0.4)", "mixture"):
        assert_agrees(sampled(lda.Crossing(chain, 1, 2), scheme, 6, 60_000), exact, 0.03)


@pytest.mark.parametrize("boundary", ["0.07 + 0.1*t", "0.07 + t**2", "0.07 + 1e-30 + t**2"])
def test_lattice_ties_are_decided_exactly(boundary):
    formula = lda.Crossing("Bernoulli(0.5)", boundary).boundary
    found = Thresholds(as_law("Bernoulli(0.5)"), formula, sympy.S.One, sympy.Integer(100))
    (t,) = formula.free_symbols
    exact = [sympy.ceiling(100 * formula.subs(t, sympy.Rational(k, 100))) for k in range(1, 101)]
    assert np.ceil(found.between(1, 100)).tolist() == list(map(float, exact))


def test_memory_does_not_grow_with_the_steps():
    problem = lda.Crossing("Normal(0, 1)", 1)

    def peak(n):
        size = Size(sympy.Integer(n))
        trial = kinds.job(
            problem, size, study(problem).judgement(lda.Plain()).plan(size)
        ).experiment
        tracemalloc.start()
        trial(np.random.default_rng(1), 2)
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    # The trace covers the whole process, so an allocation counts only if it is repeated.
    short, long = (min(peak(n), peak(n)) for n in (200_000, 2_000_000))
    assert long < 1.2 * short
