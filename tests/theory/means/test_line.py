"""Rates and verdicts on the line, against closed forms and brute force."""

from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.theory.efficiency import Verdict
from lda.workflow.evidence import Assessor
from lda.workflow.kinds import study

TWO_SIDED = lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")
tenths = st.integers(1, 40).map(lambda k: Fraction(k, 10))


def check(law, region, scheme, **options):
    return lda.check(lda.SampleMean(law, region), scheme, **options)


def test_dupuis_and_wang_example_1():
    analysis = lda.analyze(TWO_SIDED)
    twist, best = analysis.schemes["twist"], analysis.schemes["best_twist"]
    assert analysis.rate.exact == sympy.Rational(1, 50)
    assert (twist.verdict, twist.moment_rate.value) == ("inefficient", "-0.03875")
    assert twist.witness[0].value == "0.75"
    assert twist.derivation["sadowsky"].value == "fails"
    assert (best.parameter[0].value, best.moment_rate.value) == ("0.025", "0.0246875")
    assert analysis.recommended == "mixture"


@settings(max_examples=40, derandomize=True, deadline=None)
@given(tenths, tenths, st.integers(2, 4))
def test_the_twist_of_a_two_sided_normal_mean_follows_its_closed_form(near, more, moment):
    """With the far side at −a and the near one at b, it is efficient iff a ≥ (2r − 1)·b."""
    far = near + more
    found = study(lda.SampleMean("Normal(0, 1)", f"x <= -{far} or x >= {near}"))
    judgement = found.judgement(lda.Twist(), sympy.Integer(moment))
    assert (judgement.verdict == Verdict.EFFICIENT) == (far >= (2 * moment - 1) * near)
    assert Assessor(found).verdict(lda.Twist(), sympy.Integer(moment))["evidence"] == "proof"


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.integers(-15, 15), min_size=1, max_size=3), st.integers(1, 19), tenths)
def test_a_mixture_s_moment_rate_is_the_minimum_on_a_grid(thetas, low, above):
    thetas, low, high = np.array(thetas) / 10, low / 10, 2 + float(above)
    problem = lda.SampleMean("Poisson(2)", f"x <= {low} or {high} <= x <= {high} + 1")
    judgement = study(problem).judgement(lda.TwistMixture(thetas.tolist()))
    x = np.concatenate([np.linspace(1e-9, low, 200_001), np.linspace(high, high + 1, 200_001)])
    tangents = np.outer(thetas, x) - 2 * np.expm1(thetas)[:, None]
    lowest = (x * np.log(x / 2) - x + 2 + tangents.max(axis=0)).min()
    assert float(judgement.moment_rate) == pytest.approx(lowest, abs=2e-5)


@pytest.mark.parametrize(
    ("law", "region"),
    [
        ("Exponential(rate=1)", "x <= 0.4 or x >= 1.9"),
        ("Bernoulli(0.3)", "x <= 0.1 or x >= 0.6"),
        ("Uniform(0, 1)", "x <= 0.3 or x >= 0.75"),
    ],
)
def test_no_twist_beats_the_best_one(law, region):
    best = check(law, region, "best_twist", digits=12)
    theta = float(best.parameter[0])
    rates = [
        float(check(law, region, lda.Twist(theta + d), digits=12).moment_rate)
        for d in (-0.01, 0, 0.01)
    ]
    assert rates[1] == pytest.approx(float(best.moment_rate), abs=1e-10)
    assert max(rates[0], rates[2]) < rates[1]


@pytest.mark.parametrize(("offset", "verdict"), [("0", "efficient"), ("1e-60", "inefficient")])
def test_efficiency_is_an_equality(offset, verdict):
    assert check("Normal(1, 1)", f"x <= 0.4 + {offset} or x >= 1.2", "twist").verdict == verdict


def test_a_rounded_twist_is_not_the_efficient_one():
    assert check("Poisson(1)", "x >= 2", "twist(log(2))").verdict == "efficient"
    assert check("Poisson(1)", "x >= 2", "twist(0.693147180559945)").verdict == "inefficient"


def test_digits_without_a_closed_form():
    with mpmath.workdps(70):
        theta = mpmath.findroot(lambda t: 1 / (1 - mpmath.exp(-t)) - 1 / t - mpmath.mpf("0.9"), 10)
        rate = mpmath.nstr(theta * mpmath.mpf("0.9") - mpmath.log(mpmath.expm1(theta) / theta), 50)
    assert lda.analyze(lda.SampleMean("Uniform(0, 1)", "x >= 0.9"), digits=50).rate.value == rate


def test_two_minimisers_defeat_every_single_twist():
    analysis = lda.analyze(lda.SampleMean("Uniform(0, 1)", "abs(x - 0.5) >= 0.3"), digits=10)
    assert [point[0].value for point in analysis.points] == ["0.2", "0.8"]
    assert analysis.schemes["best_twist"].verdict == "inefficient"
    assert analysis.schemes["mixture"].evidence == "proof"


def test_an_infinite_moment():
    result = check("Laplace(0, 1)", "x <= -9 or x >= 3", "twist", moment=3)
    assert (result.moment_rate.value, result.gap.value) == ("-inf", "inf")


@pytest.mark.parametrize(
    ("law", "region", "rate"),
    [
        ("Bernoulli(0.1)", "x >= 1", np.log(10)),
        ("Bernoulli(0.1)", "x > 1", np.inf),
        ("Uniform(0, 1)", "x >= 1", np.inf),
        ("Poisson(3)", "x <= 0", 3),
        ("Normal(0, 1)", "x > 0", 0),
        ("Normal(0, 1)", "x == 1 or x >= 2", 2),
        ("Poisson(1)", "x == 2", 2 * np.log(2) - 1),
        ("Normal(0, 1)", "cos(x) <= 0", np.pi**2 / 8),
        ("Normal(0, 1)", "not (-3 < x < 2)", 2),
        ("Normal(1e9, 1e-6)", "x >= 1e9 + 2e-6", 2),
        ("Pareto(shape=0.5, scale=1)", "x >= 100", 0),
        ("Discrete([2], [1])", "x >= 2", 0),
    ],
)
def test_edges_are_answers(law, region, rate):
    analysis = lda.analyze(lda.SampleMean(law, region))
    assert float(analysis.rate) == pytest.approx(rate)
    assert analysis.schemes[analysis.recommended].verdict == "efficient"


def test_an_infinite_twist_alone_cannot_cover_another_side():
    problem = lda.SampleMean("Bernoulli(0.9)", "x >= 1 or x <= 0.5")
    assert lda.check(problem, "twist").verdict == "inefficient"
    assert lda.check(problem, "mixture").verdict == "efficient"
    with pytest.raises(lda.InputError, match="too low"):
        lda.estimate(problem, 10, "twist")


@pytest.mark.parametrize(
    ("law", "region"),
    [
        ("LogNormal(0, 1)", "x >= 5"),
        ("LogNormal(0, 1)", "x <= 1 or x >= 50"),
        ("StudentT(1)", "x <= -1"),
    ],
)
def test_heavy_tails_are_refused(law, region):
    with pytest.raises(lda.HeavyTailError, match="heavy"):
        lda.analyze(lda.SampleMean(law, region))


def test_a_twist_outside_the_domain_is_refused():
    with pytest.raises(lda.InputError, match="θ < 1"):
        check("Exponential(rate=1)", "x >= 2", "twist(1)")
