"""One event, stated through several kinds of problem, has one rate, verdict and evidence."""

import functools

import pytest
import sympy

import lda
from lda.calculus.arithmetic.constants import to_rational
from lda.workflow.arguments import scheme_of
from lda.workflow.evidence import Assessor
from lda.workflow.kinds import study

FORMS = {
    "mean": lambda law, a: lda.SampleMean(law, f"x >= {a}"),
    "vector": lambda law, a: lda.SampleMean(f"Independent({law}, Normal(0, 1))", f"x1 >= {a}"),
    "walk": lambda law, a: lda.Crossing(law, f"{a} if t >= 1 else oo", horizon=1),
    "scan": lambda law, a: lda.Scan(law, f"x/{a}", [0.5, 1]),
    "chain": lambda law, a: lda.SampleMean(f"Markov([[1]], [{law}])", f"x >= {a}"),
}
SEVENTY_DIGITS = "4.801007549722517843402554184936876206309580045670987737307642940448097"
MACHIN = "(16*atan(1/5) - 4*atan(1/239))/pi"
"""This is 1, which SymPy cannot prove."""


@functools.cache
def studied(form, law, level):
    return study(FORMS[form](law, level))


def checked(found, scheme):
    return lda.check(found.problem, scheme)


def judged(found, scheme):
    return found.judgement(scheme_of(scheme, found.problem))


def twist(form, theta):
    return f"twist([{theta}, 0])" if form == "vector" else f"twist({theta})"


def digits(number):
    return sympy.N(to_rational(number, 120), 25)


@pytest.mark.parametrize("form", list(FORMS)[1:])
@pytest.mark.parametrize("law", ["Normal(0, 1)", "Uniform(0, 1)"])
def test_every_form_agrees_with_the_scalar_mean(law, form):
    def summary(form):
        found = studied(form, law, 0.8)
        schemes, assessor = ("plain", "twist", "mixture", twist(form, 0.5)), Assessor(found)
        rows = [assessor.verdict(scheme_of(scheme, found.problem)) for scheme in schemes]
        rows = [(row["verdict"], row["evidence"], row["moment_rate"].value) for row in rows]
        return assessor.rate.value, assessor.evidence, rows

    assert summary(form) == summary("mean")
    assert [row[0] for row in summary(form)[2]] == [
        "inefficient",
        "efficient",
        "efficient",
        "inefficient",
    ]


@pytest.mark.parametrize("form", FORMS)
def test_seventy_digits_of_the_optimal_twist_are_inefficient(form):
    found = checked(studied(form, "Uniform(0, 1)", 0.8), twist(form, SEVENTY_DIGITS))
    assert (found.verdict, found.evidence) == ("inefficient", "proof")


@pytest.mark.parametrize("form", FORMS)
def test_a_tie_that_algebra_cannot_prove_is_undecided(form):
    found = checked(studied(form, "Normal(0, 1)", 1), twist(form, MACHIN))
    assert (found.verdict, found.evidence) == ("undecided", "numerical")
    assert "every digit tried" in found.reason


@pytest.mark.parametrize(("law", "rate"), [("Uniform(1, 3)", 0), ("Uniform(0, 1)", sympy.oo)])
def test_an_event_that_is_not_rare_or_is_impossible_has_one_plain_verdict(law, rate):
    rows = [checked(studied(form, law, 1.5), "plain") for form in FORMS]
    assert {(row.verdict, row.evidence, row.moment_rate.exact) for row in rows} == {
        ("efficient", "proof", rate)
    }
    assert len({row.reason for row in rows}) == 1


@pytest.mark.parametrize(
    ("scheme", "verdict", "moment_rate"),
    [
        ("plain", "inefficient", 2),
        ("sequential", "efficient", 4),
        ("mixture", "efficient", 4),
        ("sequential(2.1)", "inefficient", 4.1**2 / 2 - 2.1**2),
    ],
)
def test_brownian_motion_agrees_with_a_normal_walk(scheme, verdict, moment_rate):
    for model in ("BrownianMotion()", "Normal(0, 1)"):
        found = study(lda.Crossing(model, "1 + t", horizon=1))
        row = checked(found, scheme)
        assert (found.rate, row.verdict, row.evidence) == (2, verdict, "proof")
        assert float(row.moment_rate) == pytest.approx(moment_rate, rel=1e-12)
