"""Each guard against a wrong "efficient". Unproved ties are in test_one_route."""

import pytest
import sympy

import lda
from lda.calculus.infimum import Infimum
from lda.calculus.univariate.minima import PointValue
from lda.models.markov.additive import Markov
from lda.theory import theorems
from lda.theory.judge import Conclusion, judge, reconciled, verdict_over_cases
from lda.theory.scans.study import LineScan
from lda.workflow.arguments import scheme_of
from lda.workflow.kinds import study

ONE = sympy.S.One


def judged(problem, scheme):
    return study(problem).judgement(scheme_of(scheme, problem))


@pytest.mark.parametrize(
    ("value", "is_settled", "is_efficient"),
    [(1, True, True), (1, False, None), (2, True, None), (0, True, False), (0, False, False)],
)
def test_only_a_settled_infimum_at_the_bound_is_efficient(value, is_settled, is_efficient):
    exponent = Infimum([PointValue(ONE, sympy.S(value))], is_settled=is_settled)
    assert judge(exponent, ONE, lambda *_: "").is_efficient is is_efficient


def test_a_local_search_cannot_make_a_scan_efficient():
    law = "Independent(Normal(-1, 1), Normal(-3, 1))"
    found = judged(lda.Scan(law, "max(x1, x2)", [0.1, 1]), "twist")
    assert found.verdict == "undecided"
    assert "leaves room" in found.reason


def test_a_search_that_finds_no_minimum_decides_nothing(monkeypatch):
    monkeypatch.setattr(LineScan, "moment_infimum", lambda *_: Infimum())
    found = judged(lda.Scan("Normal(0, 1)", "x", [0.5, 1]), "twist(2)")
    assert (found.verdict, found.moment_rate, found.probe) == ("undecided", None, None)


def test_a_theorem_that_contradicts_the_exponent_decides_nothing(monkeypatch):
    problem = lda.SampleMean("Normal(0, 1)", "x >= 1 or x <= -9")
    assert judged(problem, "twist").verdict == "efficient"
    monkeypatch.setattr(theorems, "several_minimisers", lambda *_: Conclusion(False, "No."))
    assert judged(problem, "twist").verdict == "undecided"


def test_a_theorem_decides_where_no_digit_does():
    dip = theorems.fractional_path(sympy.Rational(999, 1000), slope=0 * ONE, bend=ONE)
    assert reconciled(dip, Conclusion(None, "A tie.")).is_efficient is False
    assert theorems.fractional_path(sympy.Rational(999, 1000), slope=-ONE, bend=ONE) is None


@pytest.mark.parametrize(
    ("problem", "scheme"),
    [
        (lambda model: lda.Crossing(model, "1 + 4*t", horizon=1), "sequential"),
        (lambda model: lda.Crossing(model, "1 + 4*t", horizon=1), "mixture"),
        (lambda model: lda.Scan(model, "x/5", [0.5, 1]), "twist"),
        (lambda model: lda.Scan(model, "x/5", [0.5, 1]), "mixture"),
    ],
)
def test_a_late_long_tailed_shock_leaves_the_verdict_open(problem, scheme):
    light, heavy = (
        judged(problem(lda.Autoregression("-x/2", noise)), scheme)
        for noise in ("Normal(0, 1)", "Laplace(0, 1)")
    )
    assert (light.verdict, heavy.verdict) == ("efficient", "undecided")
    assert "1/r(Xₙ)" in heavy.reason


@pytest.mark.parametrize("scheme", ["twist", "best_twist", "mixture", "adaptive"])
@pytest.mark.parametrize(
    ("law", "region"),
    [("Normal(0, 1)", "x >= 1"), ("Independent(Normal(0, 1), Normal(0, 1))", "x1 + x2 >= 1")],
)
def test_every_twisting_of_a_mean_heeds_the_models_doubt(monkeypatch, law, region, scheme):
    problem = lda.SampleMean(f"Markov([[1]], [{law}])", region)
    assert judged(problem, scheme).verdict == "efficient"
    monkeypatch.setattr(Markov, "end_state_caveat", lambda *_: "The last state may dominate.")
    found = judged(problem, scheme)
    assert (found.verdict, found.moment_rate) == ("undecided", None)


@pytest.mark.parametrize(
    ("derived", "tried", "is_complete", "verdict"),
    [
        ({True}, {True}, True, "efficient"),
        ({True}, {True}, False, "undecided"),
        ({True, None}, {True}, True, "undecided"),
        ({True, None}, {False}, True, "conditional"),
        ({False}, set(), False, "inefficient"),
    ],
)
def test_free_parameters_need_every_case(derived, tried, is_complete, verdict):
    assert verdict_over_cases(derived, tried, is_complete) == verdict
