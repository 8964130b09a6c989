"""Scans of vectors, which the optimiser of vector means solves as fractional programs."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import FloatFunction
from lda.calculus.arithmetic.implicit import is_certified
from lda.workflow.kinds import study

PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
TWO = sympy.Integer(2)


def on_a_grid(problem, theta=(0, 0)):
    x = np.reshape(np.meshgrid(*[np.linspace(-4, 4, 401)] * 2), (2, -1))
    first, last = map(float, problem.window)
    (g,) = FloatFunction([problem.g], problem.variables)(x)
    costs = (x**2).sum(axis=0) / 2 + np.dot(theta, x) - np.dot(theta, theta) / 2
    return (costs / np.clip(g, 1 / last, 1 / first))[g >= 1 / last].min()


@settings(max_examples=4, deadline=None, derandomize=True)
@given(st.integers(-4, 4), st.integers(1, 5), st.integers(0, 4))
def test_no_point_of_a_grid_is_below_the_rate(bend, wave, height):
    g = f"x1 - 1 + {bend}/8*x2**2 + {height}/4*sin({wave}*x2)"
    problem = lda.Scan(PLANE, g, [0.4, 3])
    assert 0.95 < to_float(study(problem).rate) / on_a_grid(problem) < 1 + 1e-12


def test_a_narrow_peak_of_g_inside_the_event_is_found():
    problem = lda.Scan(PLANE, "x1/2 + 9*exp(-30*((x1 - 1.5)**2 + (x2 - 0.7)**2))", [0.1, 2])
    found = study(problem)
    assert to_float(found.rate) == pytest.approx(on_a_grid(problem), rel=1e-2)
    assert is_certified(found.rate)


@pytest.mark.parametrize(
    ("scale", "window", "time"),
    [("1e6", [1e-8, 1e-5], "1/1000000"), ("1e-6", [1, 1e8], "1000000"), (1, [3, 4], "3")],
)
def test_the_time_is_exact_on_any_scale(scale, window, time):
    assert str(study(lda.Scan(PLANE, f"{scale}*(x1 + x2 - 1)", window)).time) == time


def test_mirror_images_are_both_listed():
    found = study(lda.Scan(PLANE, "abs(x1) - 1", [0.5, 4]))
    assert (found.rate, found.points) == (2, [(2, 0), (-2, 0)])


def test_a_path_that_would_have_stopped_earlier_only_bounds_the_moment():
    problem = lda.Scan(PLANE, "abs(x1) - 1", [0.5, 4])
    found = study(problem).moment_infimum([(TWO, 0 * TWO)], TWO)
    assert found.is_lower_bound
    assert to_float(found.value) <= on_a_grid(problem, (2, 0))
    near = lda.Scan(PLANE, "max(x1, x2)", [0.5, 4])
    found = study(near).moment_infimum([(TWO / 8, 0 * TWO)], TWO)
    assert not found.is_lower_bound
    # At x = (−1/4, 1/4) and t = 4 the exponent is 4 · (1/16 − 1/16 − 1/32).
    assert found.value == sympy.Rational(-1, 8)


def test_a_minimiser_on_the_edge_of_the_support_is_refused():
    with pytest.raises(lda.Error, match="edge of the support"):
        study(lda.Scan("Independent(Bernoulli(0.5), Bernoulli(0.5))", "x1 + x2 - 1", [0.5, 1]))


@pytest.mark.parametrize("window", [[2, 8], [2, 2.02]])
def test_a_continuum_that_is_met_at_an_end_of_the_window_is_still_one(window):
    law = 'Statistic(Normal(0, 1), ["x", "x**2"])'
    found = study(lda.Scan(law, "-log(1 - x1**2/x2)/2", window))
    assert (to_float(found.rate), len(found.points), len(found.infimum.continua)) == (1, 1, 1)
    assert window[0] <= to_float(found.time) <= window[1]
