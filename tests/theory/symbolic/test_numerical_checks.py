"""A derivation that is broken on purpose publishes nothing wrong."""

import pytest
import sympy
from sympy import Rational

import lda
from lda import SampleMean
from lda.calculus.formulas.building import symbol
from lda.theory.symbolic import study
from lda.theory.symbolic.means import MeanSolution

a = symbol("a")
TWO_SIDES = SampleMean("Normal(1, 1)", "x <= a or x >= 1.2", assume="0 < a < 3/4")
"""The twist is efficient for a ≤ 2/5 (Dupuis and Wang, 2002, Example 1)."""


def test_a_condition_keeps_its_guard():
    """The twist is 1 − 1/a, and the second moment needs its opposite to be below 1."""
    law = "Independent(Exponential(rate=1), Normal(0, 1))"
    found = lda.check(SampleMean(law, "x1 <= a or x2 >= 3", assume="1/4 < a < 1"), "twist")
    truths = [bool(found.condition.subs("a", Rational(k, 20))) for k in (6, 9, 10, 12, 18)]
    assert truths == [False, False, False, True, True]
    assert found.moment_rate.exact.subs("a", Rational(3, 10)) == -sympy.oo


@pytest.mark.parametrize(
    ("wrong", "where"),
    [
        (a < Rational(2, 5), "a = 0.4,"),
        (a <= Rational(39, 100), "a = 0.39"),
        ((a <= Rational(2, 5)) | (a > Rational(749, 1000)), "a = 0.749"),
    ],
    ids=["on its boundary", "beside it", "in a narrow case"],
)
def test_a_wrong_condition_is_withheld(monkeypatch, wrong, where):
    monkeypatch.setattr(study, "condition", lambda space, parts: wrong)
    found = lda.check(TWO_SIDES, "twist")
    assert (found.verdict, found.condition, found.moment_rate) == ("undecided", None, None)
    assert f"disagrees with the numerical analysis at {where}" in found.reason


def test_a_verdict_that_misses_a_case_is_withheld(monkeypatch):
    """It is right at the first values tried, and wrong only far from them."""
    monkeypatch.setattr(MeanSolution, "_is_dominated", lambda *_: True)
    found = lda.check(SampleMean("Normal(0, 1)", "x <= -a or x >= 0.1", assume="a > 0.1"), "twist")
    assert found.verdict == "undecided"


def _spoil(monkeypatch, is_spoilt):
    """Add 1 to some of the joined formulas, in a narrow stretch that is no case of its own."""
    join = study.piecewise
    inside = (a > Rational(7, 10)) & (a < Rational(71, 100))

    def spoilt(space, branches):
        found = join(space, branches)
        return sympy.Piecewise((found + 1, inside), (found, True)) if is_spoilt(found) else found

    monkeypatch.setattr(study, "piecewise", spoilt)


def test_a_wrong_rate_is_refused(monkeypatch):
    _spoil(monkeypatch, lambda formula: formula == Rational(1, 50))
    with pytest.raises(lda.Error, match=r"the rate disagrees .* at a = 0\.70"):
        lda.check(TWO_SIDES, "twist")


def test_a_wrong_minimiser_and_twist_are_withheld(monkeypatch):
    _spoil(monkeypatch, lambda formula: formula in (Rational(6, 5), Rational(1, 5)))
    found = study.SymbolicStudy(TWO_SIDES, MeanSolution, lda.workflow.kinds.study)
    assert (found.points, found.twist, found.rate) == ([], (), Rational(1, 50))
    assert sum("withheld" in note for note in found.notes) == 2


def test_a_wrong_moment_rate_is_withheld_and_the_condition_stays(monkeypatch):
    _spoil(monkeypatch, lambda formula: formula.has(a))
    found = lda.check(TWO_SIDES, "twist")
    assert (str(found.condition), found.moment_rate, found.gap) == ("a <= 2/5", None, None)
    assert "the moment rate of twist disagrees" in found.reason


def test_a_sweep_does_not_use_a_condition_that_fails_between_its_rows(monkeypatch):
    wrong = sympy.Symbol("a_swept", real=True)
    gap = (wrong < Rational(1, 10)) | (wrong > Rational(1001, 10000))
    monkeypatch.setattr(study, "condition", lambda space, parts: (wrong <= Rational(2, 5)) & gap)
    found = lda.sweep(SampleMean("Normal(1, 1)", "x <= a or x >= 1.2"), "a=0:0.75", points=4)
    assert [float(switch) for switch in found.switches] == [pytest.approx(0.4)]


def test_a_search_that_cannot_start_on_a_boundary_is_no_crash():
    """At a = 1/2 the opposite of the twist is the end of the domain of Λ."""
    edge = SampleMean("Independent(Exponential(rate=1), Normal(0, 1))", "x1 <= 1/2 or x2 >= 3")
    assert lda.analyze(edge).schemes["best_twist"].verdict != "efficient"


def test_a_condition_that_takes_too_long_leaves_the_rate(monkeypatch):
    monkeypatch.setattr(study, "_SECONDS", 0.01)
    monkeypatch.setattr(MeanSolution, "_twist", lambda *_: sum(iter(lambda: 1, 0)))
    found = lda.check(SampleMean("Normal(0, 1)", "x >= a", assume="a > 0"), "twist")
    assert (found.verdict, str(found.rate.exact)) == ("undecided", "a**2/2")
    assert "takes too long" in found.reason
