"""Certificates for Gaussian crossings, and each hypothesis that their statement checks."""

import json
from functools import cache

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.calculus.formulas.parser import expression
from lda.certificates.checker import Checker
from lda.certificates.infimum import Bracket
from lda.certificates.records import Certificate, NotShownError, from_data
from lda.certificates.statements import shifts
from lda.certificates.statements.processes import ProcessStatement
from lda.certificates.statements.stretches import is_positive, nested, powers, stretches
from lda.models.gaussian.processes import T
from lda.workflow.arguments import scheme_of

BROWNIAN, FRACTIONAL = "BrownianMotion()", "FractionalBrownianMotion({})".format
STATIONARY = 'GaussianProcess("exp(-abs(s - t))")'
STEP = "1 if t <= 1/2 else 3"
ZERO, ONE = sympy.S.Zero, sympy.S.One


@cache
def saved(process, boundary, scheme, horizon=1):
    return json.loads(
        json.dumps(lda.check(lda.Crossing(process, boundary, horizon), scheme).to_dict())
    )


def shown(process, boundary, scheme, horizon=1, **certificate):
    """What the checker makes of a certificate, given a right one for the rate."""
    problem = lda.Crossing(process, boundary, horizon)
    rate = from_data(saved(process, boundary, "plain", horizon)["certificate"]).rate
    checker = Checker(ProcessStatement(problem), rate)
    return checker.verdict(scheme_of(scheme, problem), sympy.S(2), Certificate(**certificate))


@pytest.mark.parametrize(
    ("process", "boundary", "horizon", "scheme", "verdict", "has_digits"),
    [
        (BROWNIAN, "1 + 3*t", 1, "sequential", "efficient", True),
        (BROWNIAN, "1 + 3*t", 1, "shift(6*min(t, t_star))", "inefficient", True),
        (BROWNIAN, "1 + t", "inf", "best_twist", "efficient", True),
        (BROWNIAN, "exp(t)", "inf", "linear", "efficient", True),
        (BROWNIAN, "1 + floor(2*t)", 1, "mixture", "efficient", True),
        (BROWNIAN, "5*sqrt(t)", 1, "twist", "efficient", True),
        (FRACTIONAL(0.7), "1 + t", 1, "twist", "efficient", True),
        (FRACTIONAL(0.6), "1 + 3*t", 1, "linear", "inefficient", False),
        (STATIONARY, "1 + t", 1, "twist", "efficient", True),
    ],
)
def test_verdicts_are_checked(process, boundary, horizon, scheme, verdict, has_digits):
    result = saved(process, boundary, scheme, horizon)
    assert (result["verdict"], lda.verify(result).status) == (verdict, "verified")
    assert (result["moment_evidence"] != "numerical") == has_digits
    other = "efficient" if verdict == "inefficient" else "inefficient"
    assert lda.verify(result | {"verdict": other}).status == "refuted"


def test_an_edited_result_is_not_verified():
    result = saved(BROWNIAN, "1 + 3*t", "sequential")
    edits = [
        {"moment_rate": {"value": "12.00000000000000000001", "exact": None}},
        {"scheme": "sequential(5)"},
        {"scheme": "twist"},
        {"problem": result["problem"] | {"boundary": "1 + 4*t"}},
    ]
    assert [lda.verify(result | edit).status for edit in edits] == ["refuted"] * len(edits)


@pytest.mark.parametrize(
    ("process", "boundary", "scheme", "theorem", "times", "fault"),
    [
        (BROWNIAN, "1 + 3*t", "twist", "mixture over times", (), "not the mixture"),
        (BROWNIAN, "1 + 3*t", "sequential", "most likely path", (), "not shown to leave"),
        (BROWNIAN, "1 + 3*t", "linear", "most likely path", (), "not shown to leave"),
        (BROWNIAN, "1 + 3*t", "best_twist", "most likely path", (), "may be the most likely"),
        ('GaussianProcess("s*t")', "2 - t", "twist(3)", "most likely path", (), "clock"),
        (BROWNIAN, "1 + 3*t", "linear", "fractional path", (), "not fractional"),
        (FRACTIONAL(0.7), "1 + t", "twist", "fractional path", (), "falls steeply"),
        (FRACTIONAL(0.7), "1 + t", "mixture", "fractional path", (), "not a shift"),
        (FRACTIONAL(0.3), "inf if t < 1/2 else 4*t", "twist", "fractional path", (), "jump"),
        (BROWNIAN, "1 + 3*t", "best_twist", "first crossing", ("1",), "after t"),
        (BROWNIAN, STEP, "shift(after=8)", "first crossing", ("1",), "no path is below"),
        (STATIONARY, "1 + t", "sequential", None, (), "increments are dependent"),
        (BROWNIAN, "1 + 3*t", "shift(1 + t)", None, (), "jumps"),
        (BROWNIAN, "1 + 3*t", "shift(sqrt(t))", None, (), "infinite energy"),
        (FRACTIONAL(0.6), "1 + 3*t", "twist", None, (), "not the horizon"),
    ],
)
def test_a_hypothesis_that_fails_is_noticed(process, boundary, scheme, theorem, times, fault):
    with pytest.raises(NotShownError, match=fault):
        shown(process, boundary, scheme, theorem=theorem, times=times)


def test_a_path_that_crosses_first_is_a_witness():
    found = shown(BROWNIAN, "1 + 3*t", "twist", theorem="first crossing", times=("1",))
    assert (found.is_efficient, found.moment_rate.ceilings) == (False, (6,))


def test_late_crossings_must_add_up():
    with pytest.raises(NotShownError, match="grow"):
        shown(BROWNIAN, "1 + t", "sequential(1 + sqrt(2))", "inf")


@pytest.mark.parametrize(
    ("process", "boundary", "horizon"),
    [(STATIONARY, "3", "inf"), ('GaussianProcess("2*min(s, t)")', "5*sqrt(t)", 1)],
)
def test_no_floor_is_given_where_the_crossing_may_be_certain(process, boundary, horizon):
    statement = ProcessStatement(lda.Crossing(process, boundary, horizon))
    assert statement.rate(Bracket(floors=(ONE,))).floors == (0,)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(1, 9), st.sampled_from(["min", "max"]))
def test_stretches_agree_with_their_formula(a, b, extreme):
    text = f"{extreme}({a}*t, {b}/5, 1) + abs(t - {a}/10) + ceil(2*t) + (t if t < {b}/7 else 3)"
    formula = expression(text)
    parts = list(stretches(formula, ZERO, ONE))
    assert [part.low for part in parts] + [1] == [0] + [part.high for part in parts]
    for part in parts:
        for time in ((99 * part.low + part.high) / 100, (part.low + 99 * part.high) / 100):
            assert part.formula.subs(T, time) == formula.subs(T, time)


def test_signs_and_nested_powers():
    formula = 1 / T - 3 / sympy.sqrt(T) + 9 - 2 * T + T**2
    assert sympy.expand(nested(powers(formula)) - formula) == 0
    assert is_positive(nested(powers(formula)), ZERO, sympy.oo)
    assert not is_positive((3 * T - 1) ** 2, ZERO, ONE)
    assert is_positive(1 - T, ZERO, ONE, falls_to_zero=True)
    assert not is_positive((1 - T) * (1 - 2 * T), ZERO, ONE, falls_to_zero=True)


def test_the_fractional_bound_lies_below_the_master_function():
    problem = lda.Crossing(FRACTIONAL(0.7), "1 + t")
    legs = shifts.fractional_bound(sympy.Rational(7, 10), sympy.S(2), ONE)
    for leg, time in zip(legs, (0.6, 0.999), strict=True):
        bound = ((1 + T + leg.path) ** 2 / (2 * T**1.4) - leg.energy).subs(T, time)
        assert 4 < bound < float(lda.master_function(problem, "twist", at=time, digits=12))


@pytest.mark.parametrize("scheme", ["best_twist", "linear"])
def test_the_best_shift_for_a_certain_crossing_is_none(scheme):
    found = lda.check(lda.Crossing("BrownianMotion()", "t"), scheme)
    assert (found.verdict, found.evidence) == ("efficient", "proof")
