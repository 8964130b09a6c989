"""Certificates for scans and for resampling."""

import json

import numpy as np
import pytest
import sympy

import lda
from lda.certificates.checker import Checker
from lda.certificates.records import Certificate, NotShownError, from_data
from lda.certificates.statements.resampling import ONE_TWIST, RUNNING_TWIST
from lda.certificates.statements.scans import ScanStatement
from lda.workflow.arguments import scheme_of
from lda.workflow.kinds import kind_of

NORMAL, WINDOW = "Normal(0, 1)", [0.5, 4]
PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
LINEAR, TWO_SIDED = lda.Scan(NORMAL, "x - 1/2", WINDOW), lda.Scan(NORMAL, "abs(x)", WINDOW)


def saved(result):
    return json.loads(json.dumps(result.to_dict()))


def cite(theorem, problem, scheme, moment=2):
    arguments = from_data(saved(lda.check(problem, "plain"))["certificate"]).rate
    checker = Checker(kind_of(problem).statement(problem), arguments)
    certificate = Certificate(theorem=theorem)
    return checker.verdict(scheme_of(scheme, problem), sympy.Integer(moment), certificate)


@pytest.mark.parametrize(
    ("law", "g", "rate"),
    [
        (NORMAL, "min(x, 1/2)", 1 / 8),
        (NORMAL, "x**2/2", 1),
        (NORMAL, "x + 1", 0),
        ("Normal(1000000, 1000)", "abs(x - 1000000)/1000 - 1/2", 1),
        (PLANE, "x1 + x2 - 1", 1),
    ],
)
def test_every_verdict_is_proved(law, g, rate):
    result = saved(lda.analyze(lda.Scan(law, g, WINDOW)))
    assert float(result["rate"]["value"]) == rate
    assert {row["evidence"] for row in (result, *result["schemes"].values())} == {"proof"}
    assert lda.verify(result).status == "verified"


@pytest.mark.parametrize(
    ("law", "g", "floor"),
    [
        (NORMAL, "x**2", sympy.S.Half),
        ("Exponential(rate=1)", "x - 1 - log(x)", 1),
        ("Bernoulli(0.3)", "x*log(x/0.3) + (1 - x)*log((1 - x)/0.7)", 1),
        (PLANE, "x1**2 + x2**2/2", -sympy.oo),
        (NORMAL, "x**2/2 + exp(-1000/x**2)", -sympy.oo),  # Digits near the mean do not tell.
    ],
)
def test_only_a_multiple_of_the_rate_function_has_a_floor(law, g, floor):
    assert max(piece.floor for piece in ScanStatement(lda.Scan(law, g, WINDOW)).pieces) == floor


def test_a_path_enters_across_a_jump_as_the_window_closes():
    result = lda.check(lda.Scan(NORMAL, "2 if abs(x) > 1 else 0", [0.25, 4]), "twist(1)")
    x = -np.linspace(1, 3, 201)
    assert float(result.moment_rate) == pytest.approx(4 * (x**2 / 2 + x - 1 / 2).min())
    assert (result.verdict, result.evidence) == ("inefficient", "proof")


def test_a_path_that_stops_sooner_is_no_ceiling():
    result = saved(lda.check(lda.Scan(PLANE, "abs(x1) - 1", WINDOW), "twist([2, 0])"))
    assert (result["lower_bound"], result["moment_rate"]["value"]) == (True, "-16")
    assert (result["evidence"], result["moment_evidence"]) == ("proof", "proof")
    assert lda.verify(result).status == "verified"
    assert lda.verify(result | {"lower_bound": False}).status == "refuted"


def test_an_edited_result_is_refuted():
    result = saved(lda.check(LINEAR, "twist"))
    assert lda.verify(result).status == "verified"
    for edit in (
        {"verdict": "inefficient"},
        {"rate": {"value": "1.0000000001"}},
        {"scheme": "twist(1.5)"},
        {"problem": result["problem"] | {"window": "[0.5, 1]"}},
        {"problem": result["problem"] | {"scan": "abs(x) - 1/2"}},
    ):
        assert lda.verify(result | edit).status == "refuted", edit


HEAVY = lda.Scan("Independent(Normal(0, 1), Exponential(rate=1))", "x1 + x2 - 2", WINDOW)
EXPONENTIAL = lda.SampleMean("Exponential(rate=1)", "x >= 1.6 or x <= 0.5")
CHAIN = lda.SampleMean("Markov([[0.9, 0.1], [0.4, 0.6]], increments=[0, 1], start=0)", "x >= 0.6")


@pytest.mark.parametrize(
    ("theorem", "problem", "scheme", "words"),
    [
        ("concave scan", TWO_SIDED, "twist(1/2)", "lacks the twist"),
        ("concave scan", LINEAR, "resampling", "lacks the twist"),
        ("net of twists", LINEAR, "mixture([3])", "not the mixture"),
        (ONE_TWIST, LINEAR, "twist(1)", "not resampling"),
        (ONE_TWIST, LINEAR, "resampling(particles=100)", "do not grow"),
        (ONE_TWIST, LINEAR, "resampling(theta=2)", "lacks the twist"),
        (ONE_TWIST, TWO_SIDED, "resampling", "lacks the twist"),
        (ONE_TWIST, CHAIN, "resampling(drift=x)", "drift"),
        (ONE_TWIST, lda.SampleMean("Exponential(rate=1)", "x >= 2"), "resampling", "domain"),
        (RUNNING_TWIST, TWO_SIDED, "resampling(theta=1/2)", "fixed twist"),
        (RUNNING_TWIST, HEAVY, "resampling", "C2"),
        (RUNNING_TWIST, lda.SampleMean("Bernoulli(0.1)", "x >= 0.5"), "resampling", "C2"),
        (RUNNING_TWIST, lda.Crossing(NORMAL, "1 + t"), "resampling", "first steps"),
    ],
)
def test_a_theorem_checks_its_hypotheses(theorem, problem, scheme, words):
    with pytest.raises(NotShownError, match=words):
        cite(theorem, problem, scheme)


def test_a_rate_that_is_not_attained_is_not_certified():
    """This scan stops only at k = 4n, which is a step for some n and not for others."""
    assert lda.check(lda.Scan(NORMAL, "min(x, 1/4)", WINDOW), "mixture").evidence == "numerical"


def test_a_higher_moment_of_resampling_needs_more_of_the_domain():
    assert cite(RUNNING_TWIST, EXPONENTIAL, "resampling").is_efficient
    with pytest.raises(NotShownError, match="C2"):
        cite(RUNNING_TWIST, EXPONENTIAL, "resampling", 3)


@pytest.mark.parametrize("problem", [CHAIN, lda.Crossing(NORMAL, "1 + t")])
def test_resampling_by_a_dominating_twist_is_proved(problem):
    result = saved(lda.check(problem, "resampling(residual)"))
    assert (result["evidence"], lda.verify(result).status) == ("proof", "verified")
    assert lda.verify(result | {"parameter": [{"value": "0.1"}]}).status == "refuted"
