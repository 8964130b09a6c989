"""The master function is a lower bound: paths that cross earlier do not count."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.theory.processes.first_crossings import FirstCrossings

BROWNIAN = "BrownianMotion()"


def taut_string(times, levels):
    """For Brownian motion the cheapest path is the greatest convex minorant of the boundary."""
    time, height, cost = 0.0, 0.0, 0.0
    while time < times[-1]:
        later = times > time
        slopes = (levels[later] - height) / (times[later] - time)
        k = slopes.argmin()
        cost += slopes[k] ** 2 * (times[later][k] - time) / 2
        time, height = times[later][k], levels[later][k]
    return cost


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.floats(0.1, 5), min_size=2, max_size=12))
def test_the_programme_finds_the_taut_string(rises):
    levels, size = np.cumsum(rises), len(rises)
    times = np.arange(1.0, size + 1)
    found = FirstCrossings(np.tri(size), levels, times)
    wanted = [taut_string(times[:k], levels[:k]) - k for k in range(1, size + 1)]
    assert found.values(np.arange(size)) == pytest.approx(wanted, abs=1e-7)
    assert found.least()[1] == pytest.approx(min(wanted), abs=1e-7)


@pytest.mark.parametrize(
    ("later", "verdict", "moment_rate", "is_bound"),
    [
        ("3", "efficient", 2, False),
        ("2", "inefficient", -9.5, True),
        # The paths that first cross at t = 1 have the exponent (e + 3)² − 30, which is 2 here.
        ("sqrt(32) - 3", "undecided", (32**0.5 + 2) ** 2 / 2 - 34, True),
    ],
)
def test_a_step_is_judged_by_first_crossings(later, verdict, moment_rate, is_bound):
    check = lda.check(lda.Crossing(BROWNIAN, f"1 if t <= 1/2 else {later}"), "shift(after=8)")
    assert (check.verdict, check.lower_bound) == (verdict, is_bound)
    assert float(check.moment_rate) == pytest.approx(moment_rate)


def test_a_path_may_overshoot_a_drop():
    # Under the drift −4 a path is above the boundary at t = 1/2 at no cost, and v = 8 by then.
    check = lda.check(lda.Crossing(BROWNIAN, "3 if t < 1/2 else 1", 0.51), "sequential(-4)")
    assert float(check.moment_rate) == pytest.approx(-8)


@pytest.mark.parametrize(
    ("hurst", "boundary", "scheme", "continuous", "on_grid", "is_bound"),
    [
        (0.2, "1", "linear(3)", -2.8815, -2.838, False),
        (0.8, "1 + 6*t", "linear", 46.961, 47.054, True),
    ],
)
def test_validate_predicts_for_its_grid(hurst, boundary, scheme, continuous, on_grid, is_bound):
    problem = lda.Crossing(f"FractionalBrownianMotion({hurst})", boundary)
    check = lda.check(problem, scheme)
    assert (float(check.moment_rate), check.lower_bound) == (
        pytest.approx(continuous, abs=1e-3),
        is_bound,
    )
    validation = lda.validate(problem, scheme, rng=1, workers=1)
    assert float(validation.moment_rate.predicted) == pytest.approx(on_grid, abs=1e-3)
    assert validation.status == "agrees"
    assert "grid that ran" in validation.notes[0]
