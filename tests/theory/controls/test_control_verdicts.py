"""Verdicts on controls, against closed forms and against the moment at a finite n."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, optimize

import lda

NORMAL, EXPONENTIAL = "Normal(0, 1)", "Exponential(rate=1)"
PLANE = "Independent(Normal(0, 1), Normal(0, 1))"


def check(law, region, control, **options):
    return lda.check(lda.SampleMean(law, region), f"control({control})", **options)


def summed_exponent(offset, gain, variance, moment, end, n=400):
    """The least cost of n steps to this end for θ = offset(t) + gain(t)·x, by linear algebra."""
    t, power = np.arange(n) / n, moment - 1
    before = np.tril(np.ones((n, n)), -1) / n
    a, k = offset(t) * np.ones(n), (gain(t) * np.ones(n))[:, None] * before
    form = np.eye(n) / variance + power * (k + k.T - variance * k.T @ k)
    slopes = power * (a - variance * k.T @ a)
    system = np.block([[form, np.ones((n, 1))], [np.ones((1, n)), np.zeros((1, 1))]])
    v = np.linalg.solve(system, np.append(-slopes, n * end))[:n]
    return (v @ form @ v / 2 + slopes @ v - power * variance * a @ a / 2) / n


def limit(*arguments):
    return 2 * summed_exponent(*arguments, n=200) - summed_exponent(*arguments, n=100)


@pytest.mark.parametrize(
    ("region", "gain", "verdict", "moment_rate"),
    [
        ("x >= 1", "1/2", "efficient", 1),
        ("x >= 1", "pi/4", "efficient", 1),
        ("x >= 1", "pi/4 + 1e-20", "inefficient", -math.inf),
        ("x >= 1", "-1", "efficient", 1),
        ("1 <= x <= 2", "1", "efficient", 1),
        ("1 <= x <= 2", "2.5", "inefficient", 3 + 1.25 * (1 / math.tan(2.5) - 1)),
        ("1 <= x <= 2", "4", "inefficient", -math.inf),
        ("x >= 1 or x <= -2", "-1", "efficient", 1),
        ("x >= 1 or x <= -2", "1/9", "inefficient", -5 + (1 / math.tan(1 / 9) - 1) / 2),
    ],
)
def test_a_constant_gain(region, gain, verdict, moment_rate):
    result = check(NORMAL, region, f"1 + ({gain})*(t - x)")
    assert (result.verdict, result.evidence, result.moment_evidence) == (verdict, "proof", "proof")
    assert float(result.moment_rate) == pytest.approx(moment_rate, rel=1e-12)


def test_an_exponent_that_is_constant():
    """At the borderline gain, around a mean that lies in the region, every end costs 0."""
    assert summed_exponent(lambda t: 0, lambda t: -math.pi / 4, 1, 2, 5) > 0
    assert check(NORMAL, "x >= -1", "-pi*x/4").verdict == "efficient"


def test_the_other_borderline_gain_is_not_called_efficient():
    """Its exponent is flat too, but at every n the moment is infinite."""
    k = -3 * math.pi / 4
    costs = [summed_exponent(lambda t: 1 + k * t, lambda t: -k, 1, 2, x) for x in (1, 2, 3)]
    assert np.diff(costs, 2)[0] < 0
    assert check(NORMAL, "x >= 1", "1 - 3*pi/4*(t - x)").verdict == "undecided"


@settings(max_examples=2, deadline=None, derandomize=True)
@given(st.integers(-4, 4), st.integers(1, 4), st.integers(-2, 2), st.sampled_from([2, 3]))
def test_the_closed_solution_is_the_limit_of_the_sums(a, b, k, moment):
    result = check("Normal(0, 2)", "1 <= x <= 1.5", f"{a}/4 + {b}*t**2 + {k}*x/8", moment=moment)
    cost = np.polyfit(
        ends := [1, 1.25, 1.5],
        [limit(lambda t: a / 4 + b * t**2, lambda t: k / 8, 4, moment, x) for x in ends],
        2,
    )
    least = np.polyval(cost, np.linspace(1, 1.5, 501)).min()
    assert float(result.moment_rate) == pytest.approx(least, rel=2e-3, abs=2e-3)


def test_a_gain_that_varies():
    turning = check(NORMAL, "1.1 <= x <= 3.7", "1.1 + (1.4*sin(t) - 0.5)*(1.1*t - x)")
    assert (turning.verdict, turning.evidence) == ("efficient", "proof")
    assert float(check(NORMAL, "x >= 1", "1 + 2*t*(t - x)").moment_rate) == -math.inf
    band = check(NORMAL, "1 <= x <= 2", "1 + 4*t*(t - x)")
    exact = limit(lambda t: 1 + 4 * t**2, lambda t: -4 * t, 1, 2, 2)
    assert (band.evidence, float(band.moment_rate)) == ("proof", pytest.approx(exact, abs=3e-3))


def test_a_huge_mean_and_a_tiny_spread():
    control = "1e6 + 1e12*((1e9 + 1e-6)*t - x)*t"
    result = check("Normal(1e9, 1e-6)", "x >= 1e9 + 1e-6", f"{control}/2")
    assert (result.verdict, result.evidence) == ("efficient", "proof")


def test_a_control_in_time_has_the_conjugate_of_the_mean_cgf():
    def negative(eta):
        def cgfs(t):
            theta = 0.25 + t / 2 if t < 1 / 3 else 0.5
            return -math.log(1 - eta + theta) - math.log(1 - theta)

        return integrate.quad(cgfs, 0, 1, points=[1 / 3])[0] - 2 * eta

    exact = -optimize.minimize_scalar(negative, bounds=(0, 1.2), options={"xatol": 1e-9}).fun
    result = check(EXPONENTIAL, "x >= 2", "1/4 + t/2 if t < 1/3 else 1/2")
    assert (result.verdict, result.evidence) == ("inefficient", "proof")
    assert float(result.moment_rate) == pytest.approx(exact, rel=1e-7)


@pytest.mark.parametrize(
    "control", ["2 if 0.5 < t < 0.5001 else 1", "1 + 1e-25*sin(t)", "floor(1000*t)/500"]
)
def test_the_least_departure_from_the_minimisers_twist(control):
    result = check(NORMAL, "x >= 1", control)
    assert (result.verdict, result.evidence) == ("inefficient", "proof")


def test_a_constant_is_a_twist():
    result = check("Normal(1, 1)", "x <= 0.75 or x >= 1.2", "0.2")
    assert (result.scheme, str(result.gap), result.evidence) == ("control(0.2)", "0.07875", "proof")


@pytest.mark.parametrize(
    ("region", "control", "verdict"),
    [
        ("x1 >= 1", "[1 + (t - x1)/2, -x2/2]", "efficient"),
        ("x1 >= 1", "[1 + (t - x1)/2, -x2]", "inefficient"),
        ("(x1 - 2)**2 + x2**2 <= 1", "[1 + t - x1, -x2]", "efficient"),
    ],
)
def test_vectors(region, control, verdict):
    result = check(PLANE, region, control)
    assert (result.verdict, lda.verify(result).status) == (verdict, "verified")


def test_a_singular_covariance():
    """The coordinates are equal, so only the sum of their twists counts."""
    law = "MultivariateNormal([0, 0], [[1, 1], [1, 1]])"
    assert check(law, "x1 >= 1", "[1 - t, t]").verdict == "efficient"
    assert float(check(law, "x1 >= 1", "[1, t]").moment_rate) == pytest.approx(19 / 24, rel=1e-7)


def test_no_moment_rate_is_given_where_a_path_may_run_away():
    result = check(NORMAL, "x >= 1", "1 + (t - x)**3")
    assert (result.verdict, result.evidence, result.moment_rate) == ("inefficient", "proof", None)


@pytest.mark.parametrize(
    ("law", "region", "scheme"),
    [
        (NORMAL, "x >= 1", "control(1 + tanh(t - x))"),
        (NORMAL, "x >= 1", lda.Control(lambda x, t: 2 * t)),
        ("Normal(1, 1)", "x <= 0.75 or x >= 1.2", "control"),
    ],
)
def test_doubt_is_undecided(law, region, scheme):
    result = lda.check(lda.SampleMean(law, region), scheme)
    assert (result.verdict, result.moment_rate) == ("undecided", None)


@pytest.mark.parametrize(
    ("law", "region", "control", "verdict"),
    [
        (EXPONENTIAL, "2 <= x <= 3", "", "efficient"),
        (PLANE, "x1 + x2 >= 1", "", "efficient"),
        (NORMAL, "x >= 1", "max(0, 1 - x)/(1 - t)", "efficient"),
        (NORMAL, "x >= 1", "(1 - x)/(1 - t)", "inefficient"),
    ],
)
def test_the_control_of_dupuis_and_wang(law, region, control, verdict):
    result = check(law, region, control, moment=3)
    assert (result.verdict, result.evidence) == (verdict, "proof")


def test_an_analysis_leaves_controls_out():
    assert "control" not in lda.analyze(lda.SampleMean(NORMAL, "x >= 1")).schemes


@pytest.mark.parametrize(
    ("law", "region", "control", "message"),
    [
        (PLANE, "x1 >= 1", "t", "a list of 2 formulas"),
        (NORMAL, "x >= 1", "x2", "x2 is not a coordinate"),
        (NORMAL, "x >= 1", "[]", "is empty"),
        (PLANE, "x1 >= 1 and x2 >= 1", "", "Give a formula"),
        ("Pareto(shape=0.5, scale=1)", "x <= 3", "", "a finite mean"),
    ],
)
def test_refusals(law, region, control, message):
    with pytest.raises(lda.Error, match=message):
        check(law, region, control)


def test_the_value_function_with_free_parameters():
    """It is the corrected control of the paper's Example 2, and the gradient of U."""
    problem = lda.SampleMean(PLANE, "(x1 + a)**2 + x2**2 >= r**2", assume="0 < a < r")
    value, control = (line.value for line in lda.check(problem, "control").derivation.values())
    at = {"a": 0.05, "r": 0.5, "x1": 0.1, "x2": -0.2, "t": 0.25}
    expected = (0.5 / 0.25 - 1) * np.array([0.15, -0.2]) / 0.75
    assert [float(part.exact.subs(at)) for part in control] == pytest.approx(expected)
    assert float(value.exact.subs(at)) == pytest.approx(0.75 * expected @ expected / 2)


def test_a_free_gain():
    problem = lda.SampleMean("Normal(0, 2)", "x >= 4", assume="0 < k < 1")
    assert str(lda.check(problem, "control(1 + k*(4*t - x)/4)").condition) == "k <= pi/4"


def test_a_far_bump_in_the_control_is_not_overlooked():
    """A path can wait on the bump, where it gains θ²/2 in each unit of time. At a constant energy
    the way there and back costs ∫ √(top² − θ²) |dx|, and any way from 0 to 1 costs ∫ θ dx.
    """

    def speed(x):
        return math.sqrt(max(12.9**2 - (0.9 + 12 * math.exp(-30 * (x - 3) ** 2)) ** 2, 0))

    exact = 0.9 - 12.9**2 / 2 + sum(integrate.quad(speed, end, 3)[0] for end in (0, 1))
    result = check(NORMAL, "x >= 1", "0.9 + 12*exp(-30*(x - 3)**2)")
    assert exact < -10 and result.verdict == "inefficient"
    assert result.moment_rate is None or float(result.moment_rate) == pytest.approx(exact, abs=1)
    hidden = check(NORMAL, "x >= 1", "1 + 30*max(0, 1 - (x + 6)**2/4)**3")
    assert (hidden.verdict, hidden.evidence) == ("inefficient", "proof")


def test_a_control_that_is_undefined_for_a_while():
    result = check(NORMAL, "x >= 1", "sqrt(t - 1/2)")
    assert (result.verdict, result.evidence) == ("inefficient", "proof")
