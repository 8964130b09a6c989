"""A slice of the stress campaign, and evidence that it notices each kind of fault."""

import ast
import math
from collections import Counter
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace

import pytest
import sympy

import lda
from validation import stress
from validation.stress import __main__ as command
from validation.stress.cases import Case, Digits, Probability, Truth
from validation.stress.comparison import Fault, Findings, compare_check, examine
from validation.stress.oracles.numerics import mp, real
from validation.stress.schedule import FAMILIES, Task, tasks
from validation.stress.workers import Outcome, outcomes

SLICE = {
    "scalar_means": (1, 3, 7, 11),
    "vector_means": (1, 9),
    "walks": (3,),
    "queues": (3, 29),
    "bands": (3,),
    "chains": (3,),
    "controls": (5,),
    "rivals": (3,),
    "processes": (3,),
    "scans": (1,),
    "tails": (1, 3, 13, 15),
}

NORMAL_TAIL = Case(
    {"law": "Normal(0, 3)", "mean": "x >= 1"},
    "twist",
    Truth.of(mp.mpf(1) / 18, mp.mpf(1) / 9),
    Probability(81, math.erfc(3 / math.sqrt(2)) / 2),
)


@pytest.mark.parametrize(
    ("family", "index"), [(family, index) for family in SLICE for index in SLICE[family]]
)
def test_the_slice_is_answered_without_a_fault(family, index):
    findings = examine(Task(1, family, index).case())
    assert (findings.faults, findings.refusals) == ([], [])


def kinds_after(monkeypatch, verb, change):
    """The kinds of fault that the campaign sees when one verb's result is changed."""
    original = getattr(lda, verb)
    monkeypatch.setattr(lda, verb, lambda *args, **keys: change(original(*args, **keys)))
    return {fault.kind for fault in examine(NORMAL_TAIL).faults}


def test_right_results_raise_no_alarm():
    assert examine(NORMAL_TAIL) == Findings(labels=["proof", "verified", "estimated"])


@pytest.mark.parametrize(
    ("planted", "kind"),
    [
        ({"verdict": "inefficient"}, "verdict"),
        ({"rate": lda.Real("0.0555555555555555555555555555558")}, "digit"),
        ({"rate": lda.Real("0.056", sympy.Rational(1, 18) + sympy.exp(-70))}, "digit"),
        ({"moment_rate": lda.Real("0.1109")}, "digit"),
        ({"moment_rate": lda.Real("-inf")}, "digit"),
        ({"moment_rate": lda.Real("0.1113"), "lower_bound": True}, "digit"),
    ],
)
def test_a_wrong_verdict_or_digit_is_caught(monkeypatch, planted, kind):
    assert kind in kinds_after(monkeypatch, "check", lambda result: replace(result, **planted))


@pytest.mark.parametrize(
    ("errors", "warnings", "kinds"),
    [(9, (), {"estimate"}), (-9, (), {"estimate"}), (9, ("Few hits.",), set())],
)
def test_a_miss_is_a_fault_unless_it_is_warned_of(monkeypatch, errors, warnings, kinds):
    def moved(result):
        shifted = result.log_probability + errors * result.relative_error
        return replace(result, log_probability=shifted, warnings=warnings)

    assert kinds_after(monkeypatch, "estimate", moved) == kinds


@pytest.mark.parametrize("status", ["refuted", "unchecked"])
def test_a_proof_must_be_verified(monkeypatch, status):
    assert kinds_after(monkeypatch, "verify", lambda _: SimpleNamespace(status=status)) == {
        "verify"
    }


@pytest.mark.parametrize(("error", "kinds"), [(KeyError, {"crash"}), (lda.InputError, set())])
def test_a_crash_is_a_fault_and_a_refusal_is_not(monkeypatch, error, kinds):
    def fail(_):
        raise error("planted")

    assert kinds_after(monkeypatch, "check", fail) == kinds


@pytest.mark.parametrize(
    ("verb", "planted"),
    [
        ("probability", {"probability": lda.Real("0.2500000002")}),
        ("probability", {"interval": ("0.2500001", "0.26")}),
        ("quantile", {"interval": ("0.4", "0.49")}),
        ("quantile", {"interval": ("0.51", "0.6")}),
    ],
)
def test_a_wrong_digit_of_a_tail_is_caught(monkeypatch, verb, planted):
    digits = Digits(1, mp.mpf(1) / 4, Fraction(1, 2), lambda q: 1 - real(q))
    case = Case({"law": "Uniform(0, 1)", "mean": "x > 0.75"}, "", None, digits=digits)
    assert examine(case).faults == []
    original = getattr(lda, verb)
    monkeypatch.setattr(lda, verb, lambda *args: replace(original(*args), **planted))
    assert [fault.kind for fault in examine(case).faults] == ["digit"]


def test_a_condition_is_tested_at_the_value_of_its_parameter():
    right = lda.check(lda.SampleMean("Normal(0, 3)", "x >= 1"), "twist")
    result = replace(right, verdict="conditional", condition=sympy.log(sympy.Symbol("a")) < 1)
    for a, kinds in ((2, []), (3, ["verdict"]), (-1, ["verdict"])):
        assert [kind for kind, _ in compare_check(result, NORMAL_TAIL.truth, Fraction(a))] == kinds


def test_an_oracle_abstains_from_a_gap_that_it_cannot_resolve():
    verdicts = [Truth.of(mp.one, 2 - mp.mpf(gap)).verdict for gap in ("0", "1e-55", "1e-40")]
    assert verdicts == ["efficient", None, "inefficient"]


def test_a_problem_that_runs_too_long_is_killed():
    (outcome,) = outcomes([Task(1, "peaks", 2)], workers=1, limit=0.05)
    assert [fault.kind for fault in outcome.findings.faults] == ["time-out"]


@pytest.mark.parametrize(("faults", "status"), [([], 130), ([Fault("digit", "", "lda check")], 1)])
def test_a_campaign_that_is_cut_off_still_reports(monkeypatch, capsys, faults, status):
    def cut_off(planned, workers, limit):
        yield Outcome(planned[0], Findings(faults), 0.1)
        raise KeyboardInterrupt

    monkeypatch.setattr(command, "outcomes", cut_off)
    monkeypatch.setattr(command.signal, "signal", lambda *_: None)
    monkeypatch.setattr("sys.argv", ["stress", "--count", "5", "--family", "walks"])
    assert command.main() == status
    printed = capsys.readouterr().out
    assert "1 of 5 problems" in printed
    assert ("--seed 1 --family walks --index 0" in printed) == bool(faults)


def test_a_whole_campaign_tries_every_aim_in_both_units():
    planned = tasks(1, list(FAMILIES), 2000)
    tried = Counter((task.aim, task.index % 2) for task in planned)
    assert len(set(planned)) == 2000
    assert all(tried[aim, odd] for aims, _ in FAMILIES.values() for aim in aims for odd in (0, 1))


def test_only_the_comparison_imports_lda():
    importers = {
        path.name
        for path in Path(stress.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        and ast.unparse(node).split()[1].partition(".")[0] == "lda"
    }
    assert importers == {"comparison.py"}
