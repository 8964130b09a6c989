"""Resampling with the user's own drift function or proposal."""

import math
import re

import pytest
import sympy
from scipy import stats

import lda
from lda.calculus.formulas.parser import expression
from lda.theory.resampling.drift import drift_fault

EXAMPLE_5 = lda.Autoregression("(x + clip(x, -1, 1))/2", "Normal(0, 1)", "Normal(0, 1)")
LAPLACE = lda.Autoregression("x/2", "Laplace(0, 1)")
ALTERNATING = lda.Autoregression("-x/2", "Normal(0, 1)")


@pytest.mark.parametrize(
    ("model", "drift", "words"),
    [
        (EXAMPLE_5, "exp(2.1*0.273567*max(x, 0))", None),
        (EXAMPLE_5, "cosh(x)", None),
        (EXAMPLE_5, "exp(max(x, 0)/4)", "(U2) is on its borderline"),
        (EXAMPLE_5, "1 + x**2", "(U2) and (U4) fail: as x → +∞"),
        (EXAMPLE_5, "2 + sin(x)", "(U2) and (U4) fail"),
        (EXAMPLE_5, "exp(x)", "u tends to 0 as x → −∞"),
        (EXAMPLE_5, "abs(x)", "not positive near x = 0"),
        (EXAMPLE_5, "exp(x) + 1/x**2", "(U1) fails: u is unbounded"),
        (EXAMPLE_5, "1 + sqrt(x)", "(U1) fails: u is undefined"),
        (EXAMPLE_5, "exp(x**2)", "(U3) fails"),
        (EXAMPLE_5, "exp(x**2/3)", "(U4) fails"),
        (EXAMPLE_5, "exp(x**2/10)", "could not be checked"),
        (LAPLACE, "1 + exp(x/2)", "(U4) fails"),
        (LAPLACE, "1 + exp(x)", "(U3) fails"),
        (ALTERNATING, "1 + exp(x)", "(U2) and (U4) fail: as x → −∞"),
        (ALTERNATING, "cosh(x)", None),
        (lda.Autoregression("tanh(x)", "Normal(0, 1)"), "1", None),
        (lda.Autoregression("x/2", "Exponential(rate=3)"), "exp(x)", None),
        (lda.Autoregression("x/2", "Poisson(1)"), "exp(x)", "atoms"),
        (lda.Autoregression("x/2", "Normal(0, 1)", "Laplace(0, 3)"), "cosh(x)", "observation"),
    ],
)
def test_the_condition_that_fails_is_named(model, drift, words):
    fault = drift_fault(model, expression(drift), sympy.Rational(1, 4), sympy.Integer(2))
    assert fault is None if words is None else words in fault


def test_the_verdict_follows_the_drift_conditions():
    linear = lda.SampleMean('Autoregression("x/2", Normal(0, 1))', "x >= 1")
    assert lda.check(linear, "resampling(drift=1 + exp(x/2))").verdict == "efficient"
    found = lda.check(linear, "resampling(drift=1 + exp(x/5))")
    assert found.verdict == "undecided"
    assert "(U2)" in found.reason
    chain = lda.SampleMean("Markov([[0.9, 0.1], [0.4, 0.6]], [0, 1])", "x >= 0.6")
    assert "u(0) = 0" in lda.check(chain, "resampling(drift=x)").reason


@pytest.mark.parametrize(
    ("region", "rate", "verdict"),
    [
        ("x >= 3", "1/3", "efficient"),  # The law's own steps leave this undecided.
        ("x >= 3", "2/3", "undecided"),
        ("x >= 3 or x <= 0.2", "1/2", "efficient"),
        ("x >= 3 or x <= 0.2", "1", "undecided"),
        ("x >= 3 or x <= 0.2", "3", "undecided"),
    ],
)
def test_a_proposal_needs_weights_with_a_second_moment(region, rate, verdict):
    problem = lda.SampleMean("Exponential(rate=1)", region)
    assert lda.check(problem, f"resampling(proposal=Exponential(rate={rate}))").verdict == verdict


@pytest.mark.parametrize("region", ["x >= 1", "abs(x) >= 1"])
def test_the_checker_tests_the_proposal(region):
    saved = lda.check(lda.SampleMean("Normal(0, 1)", region), "resampling(proposal=Normal(0, 2))")
    assert lda.verify(saved).status == "verified"
    narrow = saved.to_dict() | {"scheme": "resampling(proposal=Normal(0, 0.5))"}
    assert lda.verify(narrow).status == "refuted"


@pytest.mark.parametrize(
    ("problem", "n", "proposal", "truth"),
    [
        (lda.SampleMean("Normal(0, 1)", "x >= 5"), 4, "Normal(4.7, 1)", stats.norm.sf(10)),
        (lda.SampleMean("Uniform(0, 1)", "x >= 0.8"), 4, "Uniform(0, 1.2)", 0.8**4 / 24),
        (
            lda.Crossing("Discrete([-1, 1], [0.7, 0.3])", 1, "inf"),
            5,
            "Discrete([-1, 1], [0.4, 0.6])",
            (3 / 7) ** 5,
        ),
        (
            lda.Crossing("Discrete([-1, 2], [0.125, 0.875])", lower=-1, horizon=1),
            5,
            "Discrete([-1, 2], [0.8, 0.2])",
            0.125**5,
        ),
    ],
)
def test_estimates_from_a_proposal_are_unbiased(problem, n, proposal, truth):
    found = lda.estimate(problem, n, lda.Resampling(proposal=proposal), samples=20_000, rng=1)
    assert abs(math.exp(found.log_probability) / truth - 1) < 4.5 * found.relative_error < 0.2


def test_proposals_that_cannot_be_run_are_refused():
    with pytest.raises(lda.InputError, match="misses"):
        lda.check(lda.SampleMean("Normal(0, 1)", "x >= 1"), "resampling(proposal=Uniform(0, 2))")
    queue = lda.Queue("Markov([[0.9, 0.1], [0.4, 0.6]], [-1, 1])")
    with pytest.raises(lda.UnsupportedError, match="backwards"):
        lda.check(queue, "resampling(proposal=Markov([[0.5, 0.5], [0.5, 0.5]]))")


@pytest.mark.parametrize(("law", "proposal"), [("1", "s"), ("s", "1")])
def test_free_names_do_not_hide_a_proposal_that_is_too_narrow(law, proposal):
    """p²/q has a finite integral only if 2·Var q > Var p."""
    problem = lda.SampleMean(f"Normal(0, {law})", "x >= 1")
    checked = lda.check(problem, f"resampling(proposal=Normal(0, {proposal}))")
    assert checked.verdict == "undecided"
    groups = re.findall(r"(efficient|undecided) (at s = .*?)(?:;|\. )", checked.reason)
    assert {word for word, _ in groups} == {"efficient", "undecided"}
    for word, values in groups:
        for s in map(float, re.findall(r"[\d.]+", values)):
            ratio = s if proposal == "s" else 1 / s
            assert (2 * ratio**2 > 1) == (word == "efficient")
