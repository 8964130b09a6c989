"""Formulas, read from their JSON text, against textbook answers and the numerical route."""

import pickle
import re
from functools import cache

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import Rational

import lda
from lda import Crossing, SampleMean
from lda.theory.symbolic.laws import LawInCase

PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=5)


def read(text, **at):
    for name, value in at.items():
        text = re.sub(rf"\b{name}\b", f"({value})", text)
    return sympy.sympify(text, rational=True)


def is_close(found, wanted, **at):
    return abs(complex((read(found, **at) - read(wanted, **at)).evalf(30))) < 1e-20


@cache
def checked(kind, model, event, assume, scheme="twist", horizon=None):
    problem = kind(model, event, *filter(None, [horizon]), assume=assume)
    return problem, lda.check(problem, scheme).to_dict()


@pytest.mark.parametrize(
    ("law", "region", "assume", "rate"),
    [
        ("Normal(p, 2)", "x >= b", "b > p", "(b - p)**2/8"),
        ("Poisson(p)", "x >= b", "b > p", "b*log(b/p) - b + p"),
        ("Bernoulli(p)", "x >= b", "p < b < 1", "b*log(b/p) + (1 - b)*log((1 - b)/(1 - p))"),
        (PLANE, "(x1 - 1)**2 + (x2 - b)**2 <= p**2", "0 < p < 1", "(sqrt(1 + b**2) - p)**2/2"),
        ("Independent(Poisson(1/2), Poisson(1/4))", "x1 + x2 >= 1 + b", "b > 0",
         "(1 + b)*log((1 + b)/(3/4)) - 1 - b + 3/4"),
        ("Independent(Poisson(1), Normal(0, 1))", "x1 >= 2 and x2 >= b", "b > 0",
         "2*log(2) - 1 + b**2/2"),
    ],
)  # fmt: skip
def test_rates_of_means(law, region, assume, rate):
    found = checked(SampleMean, law, region, assume)[1]
    assert is_close(found["rate"]["exact"], rate, p="3/10", b="7/10")
    assert (found["verdict"], found["evidence"]) == ("efficient", "numerical")


@pytest.mark.parametrize(
    ("model", "boundary", "assume", "rate"),
    [
        ("Normal(-c, 3)", "1", "c > 0", "2*c/9"),
        ("Exponential(rate=1)", "1 + c*t", "c > 1", "1 + LambertW(-c*exp(-c))/c"),
        ("FractionalBrownianMotion(0.7)", "1 + c*t", "c > 0", "(3*c/7)**(7/5)*50/9"),
        ("BrownianMotion()", "1 + c*t", None, "2*c"),
    ],
)
def test_rates_of_ruin(model, boundary, assume, rate):
    found = checked(Crossing, model, boundary, assume, "mixture", "inf")[1]
    assert is_close(found["rate"]["exact"], rate, c=2)


@pytest.mark.parametrize(
    ("stated", "wanted"),
    [
        ((SampleMean, "Normal(1, 1)", "x <= a or x >= b", "a < 1 < b < 2 - a"), "a + 3*b <= 4"),
        ((SampleMean, PLANE, "(x1 + a)**2 + x2**2 >= r**2", "0 < a < r"), "2*a >= r"),
        ((SampleMean, PLANE, "x1 >= a or x2 >= b", "0 < a < b"), "b >= 2*a"),
        ((SampleMean, "Normal(0, 1)", "x >= b", "b > 0", "twist(1)"), "Eq(b, 1)"),
        ((SampleMean, "Normal(0, 1)", "x >= b or x <= -2", "0 < b < 2", "mixture([b, -1])"),
         "b**2 <= 7/2"),
        ((Crossing, "Normal(0, 1)", "1 + c*abs(t - 1/2)", "c > 1"), "c >= 2"),
        ((Crossing, "BrownianMotion()", "1 + c*t", "c > 0"), "c <= 1"),
    ],
)  # fmt: skip
def test_conditions_reduce(stated, wanted):
    found = checked(*stated)[1]
    assert (found["verdict"], found["evidence"], found["condition"]) == (
        "conditional",
        "numerical",
        wanted,
    )


@pytest.mark.parametrize(
    "stated",
    [
        (SampleMean, "Normal(0, 2)", "x <= -c/2 or x >= 1/2", "c > 1"),
        (SampleMean, "Exponential(rate=1)", "x <= c/20 or x >= 3/2", "1 < c < 8"),
        (Crossing, "Normal(0, 1)", "1 + c*abs(t - 1/2)", "c > 1"),
        (Crossing, "BrownianMotion()", "1 + c*t", "c > 0"),
    ],
    ids=lambda stated: stated[2],
)
@SEEDED
@given(st.integers(9, 63))
def test_formulas_agree_with_numbers(stated, eighths):
    (problem, found), c = checked(*stated), Rational(eighths, 8)
    truth = lda.check(problem.given({"c": c}), found["scheme"]).to_dict()
    assert bool(read(found["condition"], c=c)) == (truth["verdict"] == "efficient")
    for key in ("rate", "moment_rate", "gap"):
        assert is_close(found[key]["exact"], truth[key]["value"], c=c)


def test_a_concave_broken_line():
    """a* = 6, so the master function at the horizon is (c + 6)²/2 − 36, and its bound is 12."""
    found = checked(Crossing, "BrownianMotion()", "min(1 + 3*t, c)", "7/2 < c < 4", "sequential")[1]
    assert [bool(read(found["condition"], c=c)) for c in ("3.79", "3.80")] == [False, True]
    assert is_close(found["moment_rate"]["exact"], "(c + 6)**2/2 - 36", c="18/5")


def test_a_walk_needs_both_slopes_at_a_kink():
    """For Poisson(1) steps and α = log 3, the slope after it must reach Λ(2α)/(2α) = 4/log 3."""
    found = checked(Crossing, "Poisson(1)", "3/2 + c*abs(t - 1/2)", "c > 3")[1]
    assert [bool(read(found["condition"], c=c)) for c in ("3.64", "3.65")] == [False, True]


def test_three_quarters_comes_from_the_second_derivative():
    stated = Crossing, "BrownianMotion()", "1 + 3*t**alpha", "2/3 < alpha < 1", "sequential"
    found = checked(*stated)[1]
    steps, t = found["derivation"], sympy.Symbol("t")
    assert steps["necessary_condition"]["value"] == "alpha >= 3/4"
    master = read(steps["master_function"]["value"]["exact"], alpha="7/10")
    bend = master.diff(t, 2).subs(t, Rational(5, 6) ** Rational(10, 7))
    assert is_close(steps["curvature"]["value"]["exact"], str(bend), alpha="7/10")
    # As floats, since SymPy itself takes hours over a power whose exponent is a long fraction.
    values = [sympy.Float(v, 30) for v in ("0.7", "0.75", "0.8107368680", "0.8107368681")]
    condition = read(found["condition"])
    assert [bool(condition.subs("alpha", v)) for v in values] == [False] * 3 + [True]


def test_three_quarters_is_enough_at_the_horizon():
    found = checked(Crossing, "BrownianMotion()", "1 + k*t**(3/4)", "0 < k <= 2", "sequential")[1]
    assert (found["verdict"], found["evidence"]) == ("efficient", "numerical")


def test_a_root_without_a_closed_form_is_named():
    found = lda.check(Crossing("Laplace(-m, 1)", "2", "inf", assume="m > 0"), "sequential")
    assert (found.verdict, str(found.rate.exact)) == ("efficient", "2*R(m)")
    assert found.notes[0].startswith("R(m) has no closed form")
    assert pickle.loads(pickle.dumps(found)).to_dict() == found.to_dict()


def test_tied_minimisers_are_all_listed():
    found = lda.analyze(SampleMean("Normal(0, 1)", "abs(x) >= b", assume="b > 0"))
    assert sorted(str(x.exact) for (x,) in found.points) == ["-b", "b"]
    assert (found.schemes["twist"].verdict, found.recommended) == ("inefficient", "mixture")


def test_a_wrong_formula_is_withheld(monkeypatch):
    monkeypatch.setattr(LawInCase, "conjugate", lambda law, x, side: (x**2, x))
    with pytest.raises(lda.Error, match="disagrees with the numerical analysis"):
        lda.analyze(SampleMean("Normal(0, 1)", "x >= b", assume="b > 0"))


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (SampleMean("Normal(0, 1)", "x >= b", assume="b > 1 and b < 0"), "contradict"),
        (SampleMean("Poisson(theta)", "x >= 2"), "^The parameter theta"),
        (Crossing("BrownianMotion()", "a + t", "inf"), 'assume "a > 0"'),
        (Crossing("BrownianMotion()", "a + sin(t)", assume="a > 0"), "sweep --over a="),
    ],
)
def test_refusals_name_a_remedy(problem, words):
    with pytest.raises(lda.Error, match=words):
        lda.analyze(problem)
