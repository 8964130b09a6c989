"""A search that has been broken on purpose gets no false claim past the checker."""

from dataclasses import replace

import pytest
import sympy

import lda
from lda.theory import theorems
from lda.theory.judge import Conclusion
from lda.theory.means.study import LineStudy
from lda.theory.vectors import rate
from lda.workflow.evidence import Assessor
from lda.workflow.kinds import study

PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
TWO_SIDED = lda.SampleMean("Normal(1, 1)", "x <= 0.75 or x >= 1.2")


def test_a_dropped_piece_is_caught(monkeypatch):
    clauses = rate.clauses
    monkeypatch.setattr(rate, "clauses", lambda *given: clauses(*given)[:1])
    with pytest.raises(lda.PrecisionError, match="disproves"):
        lda.check(lda.SampleMean(PLANE, "x1 >= 3/2 or x2 >= 1"), "twist")


def test_a_dropped_piece_that_no_cover_can_reach_leaves_the_evidence_numerical(monkeypatch):
    clauses, law = rate.clauses, lda.Independent(*["Normal(0, 1)"] * 7)
    monkeypatch.setattr(rate, "clauses", lambda *given: clauses(*given)[-1:])
    found = lda.check(lda.SampleMean(law, "x1 + x2 + x3 + x4 + x5 + x6 >= 1 or x7 >= 2"), "twist")
    assert (found.rate.exact, found.evidence, found.certificate) == (2, "numerical", None)
    assert lda.verify(found).status == "unchecked"


def test_a_wrong_minimiser_is_caught(monkeypatch):
    nearest = LineStudy._nearest
    monkeypatch.setattr(LineStudy, "_nearest", lambda self: nearest(self)[:1])
    with pytest.raises(lda.PrecisionError, match="disproves"):
        lda.analyze(TWO_SIDED)


def test_a_wrong_digit_is_caught(monkeypatch):
    rate_at = LineStudy._rate_at
    monkeypatch.setattr(LineStudy, "_rate_at", lambda *at: rate_at(*at) + sympy.Rational(1, 10**29))
    with pytest.raises(lda.PrecisionError, match="disproves"):
        lda.check(TWO_SIDED, "plain")


def test_a_nan_in_a_minimiser_proves_nothing(monkeypatch):
    found = study(lda.SampleMean(PLANE, "x1 + x2 >= 2"))
    lost = replace(found.minimisers[0], theta=(sympy.nan, sympy.nan))
    monkeypatch.setattr(found, "minimisers", [lost])
    monkeypatch.setattr(found, "exact", lambda minimum: lost)
    assert Assessor(found).evidence == "numerical"


def test_a_false_theorem_gets_no_evidence(monkeypatch):
    monkeypatch.setattr(theorems, "half_space_cover", lambda *_: Conclusion(True, "It is said so."))
    found = lda.analyze(TWO_SIDED)
    assert (found.schemes["twist"].verdict, found.schemes["twist"].moment_rate) == (
        "undecided",
        None,
    )
    assert (found.recommended, found.schemes["mixture"].evidence) == ("mixture", "proof")


def test_free_parameters_are_numerical():
    found = lda.check(lda.SampleMean("Normal(0, 1)", "x >= b", assume="b > 0"), "twist")
    assert (found.verdict, found.evidence, found.certificate) == ("efficient", "numerical", None)
