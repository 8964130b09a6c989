"""The rate and the verdicts of scans, against closed forms and brute force."""

import math

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import xlogy

import lda
from lda.calculus.arithmetic.constants import to_float
from lda.calculus.arithmetic.floats import FloatFunction
from lda.workflow.kinds import study

PLANE = "Independent(Normal(-1, 1), Normal(-0.5, 1))"
LAWS = {
    "Normal(0, 1)": (np.linspace(-12, 12, 480_001), lambda x: x**2 / 2, lambda t: t**2 / 2),
    "Poisson(1)": (np.linspace(0, 24, 480_001), lambda x: xlogy(x, x) - x + 1, math.expm1),
    "Exponential(rate=1)": (
        np.linspace(1e-9, 24, 480_001),
        lambda x: x - 1 - np.log(x),
        lambda t: -math.log1p(-t),
    ),
}


def brute_force(law, problem, thetas=(0,)):
    x, rate, cgf = LAWS[law]
    first, last = map(float, problem.window)
    (g,) = FloatFunction([problem.g], problem.variables)([x])
    costs = rate(x) + np.max([theta * x - cgf(theta) for theta in thetas], axis=0)
    return (costs / np.clip(g, 1 / last, 1 / first))[g >= 1 / last].min()


@pytest.mark.parametrize(
    ("law", "g", "window", "rate", "time"),
    [
        ("Normal(-0.5, 1)", "x", [0.5, 4], "1", "2"),
        ("Normal(-0.5, 1)", "x", [0.5, 1], "9/8", "1"),
        ("Normal(-0.5, 1)", "x", [4, 5], "9/8", "4"),
        ("Normal(0, 1)", "x**2/2", [0.5, 4], "1", "4"),
        ("Normal(1e9, 1e-6)", "1e6*(1e9 - x)", [0.5, 4], "1/8", "4"),
        ("Normal(0, 1)", "1 if x >= 1 else 0", [0.5, 4], "1/2", "1"),
        ("Bernoulli(0.5)", "x - 0.5", [1, 2], "2*log(2)", "2"),
        ("Normal(1, 1)", "x", [0.5, 4], "0", "1"),
        (PLANE, "min(x1, x2)", [0.1, 4], "3/2 + sqrt(10)/2", "2*sqrt(10)/5"),
        (PLANE, "max(x1, x2)", [0.1, 4], "1", "2"),
    ],
)
def test_closed_forms(law, g, window, rate, time):
    found = study(lda.Scan(law, g, window))
    assert (str(found.rate), str(found.time)) == (rate, time)


@pytest.mark.parametrize(
    ("law", "g"),
    [
        ("Normal(0, 1)", "x**3 - x"),
        ("Normal(0, 1)", "x*sin(x)"),
        ("Normal(0, 1)", "2*exp(-50*(x - 1)**2) + x**2/9"),
        ("Poisson(1)", "max(x - 1.5, 1 - 2*x)"),
        ("Exponential(rate=1)", "(x - 1)**2"),
    ],
)
def test_rates_by_brute_force(law, g):
    problem = lda.Scan(law, g, [0.4, 3])
    assert to_float(study(problem).rate) == pytest.approx(brute_force(law, problem), rel=1e-3)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(
    st.integers(1, 9), st.integers(-6, 6), st.lists(st.integers(-15, 15), min_size=1, max_size=2)
)
def test_moment_rates_by_brute_force(bend, slope, tenths):
    problem = lda.Scan("Normal(0, 1)", f"{bend}/5*x**2 + {slope}/5*x", [0.5, 3])
    thetas = [tenth / 10 for tenth in tenths]
    judgement = study(problem).judgement(lda.TwistMixture(thetas))
    expected = brute_force("Normal(0, 1)", problem, thetas)
    assert to_float(judgement.moment_rate) == pytest.approx(expected, abs=1e-3)
    if expected < 2 * brute_force("Normal(0, 1)", problem) - 1e-3:
        assert judgement.verdict == "inefficient"


def test_a_linear_scan_of_a_chain_has_the_rate_of_ruin():
    chain = "Markov([[0.9, 0.1], [0.4, 0.6]], increments=[-1, 1])"
    found = study(lda.Scan(chain, "x", [0.1, 100]))
    assert to_float(found.rate) == pytest.approx(math.log(0.9 / 0.6), rel=1e-14)
    assert str(found.recommended) == "twist"


def test_a_vector_scan_matches_the_scalar_one_of_its_projection():
    scalar = study(lda.Scan("Normal(-1, 1) + Poisson(1)", "x - 1", [0.1, 4]))
    vector = study(lda.Scan("Independent(Normal(-1, 1), Poisson(1))", "x1 + x2 - 1", [0.1, 4]))
    assert abs(to_float(scalar.rate - vector.rate)) < 1e-30


@pytest.mark.parametrize(
    ("law", "g"),
    [
        ("Poisson(1)", "x*log(x) - x + 1"),
        ("Independent(Normal(0, 1), Normal(0, 1))", "(x1**2 + x2**2)/2"),
    ],
)
def test_a_likelihood_ratio_scan_needs_the_growing_mixture(law, g):
    analysis = lda.analyze(lda.Scan(law, g, [0.5, 4]))
    assert float(analysis.rate) == 1
    assert analysis.schemes["twist"].verdict == "inefficient"
    assert analysis.recommended == "mixture"
    assert any("continuum" in note for note in analysis.notes)


def test_one_twist_is_efficient_only_while_the_other_side_is_far():
    near, far = (lda.Scan("Normal(0, 1)", f"max(x, -x - {gap})", [0.5, 1]) for gap in (1, 3))
    assert lda.check(near, "twist").verdict == "inefficient"
    assert lda.check(far, "twist").verdict == "efficient"
    assert lda.check(far, "twist", moment=4).verdict == "inefficient"


def test_a_twist_against_an_exponential_tail_has_infinite_variance():
    judgement = study(lda.Scan("Exponential(rate=1)", "abs(x - 1)", [1, 3])).judgement(
        lda.Twist(-2)
    )
    assert judgement.moment_rate == -sympy.oo


@pytest.mark.parametrize(
    ("problem", "n"),
    [
        (("Bernoulli(0.5)", "x - 0.5", [1, 1.5]), 10),
        (("Independent(Bernoulli(0.5), Uniform(0, 1))", "x1*x2", [0.1, 0.9]), 10),
        (("Normal(0, 1)", "x", [1.1, 1.2]), 3),
    ],
)
def test_impossible_events_have_probability_zero(problem, n):
    assert lda.estimate(lda.Scan(*problem), n).probability == "0"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("Normal(0, 1)", "x >= 1", [1, 2]), "not a comparison"),
        (("Normal(0, 1)", "3", [1, 2]), "does not mention"),
        (("Normal(0, 1)", "x", [0, 2]), "above 0"),
        (("Normal(0, 1)", "x", [2, 1]), "end after"),
        (("Normal(0, 1)", "x", [1, "inf"]), "finite"),
        (("Normal(0, 1)", "x", 4), "two ends"),
        (("Normal(0, 1)", "x"), "needs a function and a window"),
        (("Pareto(shape=3, scale=1)", "x - 2", [1, 4]), "heavy right tail"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(lda.Error, match=words):
        lda.analyze(lda.Scan(*arguments))


def test_validate_confirms_the_rate():
    result = lda.validate(lda.Scan("Normal(0, 1)", "x**2/2", [0.5, 2]), rng=1, workers=1)
    assert result.status == "agrees"
