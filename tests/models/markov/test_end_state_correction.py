"""Chains whose first or last state matters, against dynamic programming over (state, sum)."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.models.markov.end_state_correction import GeometricKilling

BURST = np.array([[0.6, 0.4, 0], [0, 0, 1], [1, 0, 0]]), [1, 10, -80]
"""The twisted chain shuns the burst for the crash that follows, but a crossing ends before that."""
LONG_BURST = (
    np.array([[0.6, 0.1, 0.3, 0, 0], [0.5, 0.5, 0, 0, 0], *np.eye(5)[[3, 4, 0]]]),
    [2, -1, 5, 5, -90],
)


@pytest.fixture
def exact(exact_sums):
    sums = np.arange(-400, 1900)
    return lambda chain, start, stops, last: exact_sums(*chain, start, last, sums, stops)[1]


def assert_estimates(problem, n, truth, scheme=None, error=0.03):
    found = lda.estimate(problem, n, scheme, rng=1, relative_error=error, workers=1)
    assert abs(found.log_probability - math.log(truth)) < 4 * found.relative_error <= 4 * error


@pytest.mark.parametrize("chain", [BURST, LONG_BURST])
@pytest.mark.parametrize("scheme", [None, "mixture", "resampling"])
def test_a_crossing_in_a_burst_is_counted(exact, chain, scheme):
    problem = lda.Crossing(lda.Markov(*chain, start=0), "1/2 + t/4")
    truth = exact(chain, np.eye(len(chain[1]))[0], lambda k, s: 4 * s >= 40 + k, 20)
    assert_estimates(problem, 20, truth, scheme, 0.05)


@pytest.mark.parametrize(("start", "level"), [(0, 15), (3, 15), (2, 10)])
def test_ruin_in_a_burst_is_counted_wherever_the_chain_starts(exact, start, level):
    problem = lda.Crossing(lda.Markov(*LONG_BURST, start=start), 1, "inf")
    truth = exact(LONG_BURST, np.eye(5)[start], lambda k, s: s >= level, 1000)
    assert_estimates(problem, level, truth, error=0.1)


def test_ruin_after_a_crash_at_the_start_is_watched_long_enough():
    """A simple walk that first loses 90, and all but never does so again."""
    matrix = [[0.3, 0.7, 0, 0], [0.3, 0.699999999, 1e-9, 0], [0, 0, 0, 1], [0.3, 0.7, 0, 0]]
    problem = lda.Crossing(lda.Markov(matrix, [1, -1, -1, -90], start=2), 1, "inf")
    assert_estimates(problem, 5, (3 / 7) ** 95)


def test_a_scan_that_stops_in_a_burst_is_counted(exact):
    problem = lda.Scan(lda.Markov(*LONG_BURST, start=0), "max(x, 0)**2", [1, 2])
    truth = exact(
        LONG_BURST, np.eye(5)[0], lambda k, s: (k >= 20) & (s > 0) & (s * s >= 20 * k), 40
    )
    assert_estimates(problem, 20, truth)


def test_a_rare_start_with_a_rich_future_is_drawn(exact):
    """One start in 1e9 is at the head of a run that pays most of the event at no further cost."""
    matrix = np.eye(12, k=1)
    matrix[0, :2], matrix[-1, 0] = (1 - 1e-30, 1e-30), 1
    chain, start = (matrix, [0] + [1] * 11), [1 - 1e-9, 1e-9] + [0] * 10
    law = lda.Markov(matrix.tolist(), chain[1], start)
    truth = exact(chain, start, lambda k, s: (k == 20) & (s >= 10), 20)
    assert truth == pytest.approx(1e-9)
    assert_estimates(lda.SampleMean(law, "x >= 0.5"), 20, truth)
    assert_estimates(lda.Crossing(law, "0.5"), 20, truth)


def test_too_few_samples_to_see_a_burst_are_flagged():
    problem = lda.Crossing(lda.Markov(*BURST, start=0), "1/2 + t/4")
    assert "rare kind of path" in " ".join(lda.estimate(problem, 20, samples=300, rng=1).warnings)
    assert not lda.estimate(problem, 20, samples=50_000, rng=1).warnings


def test_a_queue_that_forgets_slowly_is_flagged():
    matrix = 0.25 * np.eye(25, k=1) + 0.75 * np.eye(25, k=-1)
    matrix[0, 0], matrix[-1, -1] = 0.75, 0.25
    problem = lda.SampleMean(lda.Markov(matrix, np.arange(25)), "x >= 12")
    assert "forget its start" in " ".join(lda.estimate(problem, 60, samples=100, rng=1).warnings)


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 10_000))
def test_each_move_has_the_density_that_its_weight_undoes(seed, lifespan):
    rng = np.random.default_rng(seed)
    counts, increments = rng.integers(1, 9, (3, 3)), rng.integers(-60, 10, 3)
    matrix = counts / counts.sum(axis=1, keepdims=True)
    law = lda.Markov(matrix, increments.tolist())
    correction = GeometricKilling(lifespan, initial=law.initial)
    stepper = correction.applied(law.stepper([sympy.S.One], law.frames))
    moves, logs = stepper.graph.matrix(stepper.moves), stepper.potentials[:3]
    tilted = matrix * np.exp(increments)
    tilted *= (1 - 1 / lifespan) / np.linalg.eigvals(tilted).real.max()
    assert moves.sum(axis=1) == pytest.approx(1, rel=1e-9)
    assert moves[:3, :3] == pytest.approx(tilted * np.exp(logs - logs[:, None]), rel=1e-9, abs=0)
