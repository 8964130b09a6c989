import copy
import functools
import json
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lda
from lda.cli import main
from lda.theory.study import Study
from lda.workflow import verification

PLANE = "Independent(Normal(0, 1), Normal(0, 1))"
UNION = lda.SampleMean(PLANE, "x1 >= 3/2 or x2 >= 1")
STORED = Path(__file__).parents[1] / "cli" / "stored"


@functools.cache
def saved(scheme=None):
    result = lda.analyze(UNION) if scheme is None else lda.check(UNION, scheme)
    return json.loads(json.dumps(result.to_dict()))


def edited(data, path, value):
    whole = parent = copy.deepcopy(data)
    *steps, key = (int(step) if step.isdigit() else step for step in path.split("."))
    for step in steps:
        parent = parent[step]
    parent[key] = value
    return whole


def test_a_result_is_verified_with_no_search(monkeypatch):
    data = saved()
    monkeypatch.delattr(Study, "__init__")
    found = lda.verify(data)
    statuses = {claim.claim: claim.status for claim in found.claims}
    assert found.status == statuses["rate"] == statuses["verdict on best_twist"] == "verified"
    assert statuses["moment rate of twist"] == "verified"
    assert len(json.dumps(data["certificate"])) < 400


@pytest.mark.parametrize(
    ("scheme", "path", "value"),
    [
        ("twist", "verdict", "efficient"),
        ("twist", "rate", {"value": "0.50000000000000000000000001", "exact": None}),
        ("twist", "rate.exact", "1/3"),
        ("twist", "moment_rate", {"value": "0.12", "exact": None}),
        ("twist", "gap", {"value": "0.8", "exact": None}),
        ("twist", "parameter.1", {"value": "1.1", "exact": None}),
        ("twist", "scheme", "twist([1, 1])"),
        ("twist", "moment", {"value": "3", "exact": "3"}),
        ("twist", "moment.value", "3"),
        ("twist", "problem.law", "Independent(Normal(0, 1), Normal(0, 2))"),
        ("mixture", "verdict", "inefficient"),
        ("mixture", "scheme", "twist"),
        ("mixture", "scheme", "adaptive"),
        ("mixture", "problem.mean", "x1 >= 3/2 or x2 >= 1 or x1 <= -1.1"),
        ("mixture", "certificate", {}),
        ("mixture", "evidence", "certain"),
        (None, "twist.1", {"value": "2", "exact": "2"}),
        (None, "schemes.twist.scheme", "plain"),
        (None, "schemes.best_twist.verdict", "efficient"),
        (None, "schemes.best_twist.moment_evidence", "absolute"),
        (None, "schemes.twist.certificate", {"as": "best_twist"}),
    ],
)
def test_an_edited_claim_is_refuted(scheme, path, value):
    assert lda.verify(edited(saved(scheme), path, value)).status == "refuted"


def test_an_enclosure_does_not_pass_for_a_proof():
    data = lda.check(lda.SampleMean("Normal(0, 1)", "x**3 - 3*x >= 1"), "plain").to_dict()
    assert (data["evidence"], lda.verify(data).status) == ("enclosure", "verified")
    assert lda.verify(data | {"evidence": "proof"}).status == "refuted"


def test_all_the_digits_asked_for_are_checked():
    data = lda.check(lda.SampleMean("Uniform(0, 1)", "x >= 0.8"), "twist", digits=300).to_dict()
    value = data["rate"]["value"]
    assert lda.verify(data).status == "verified"
    wrong = value[:-2] + str((int(value[-2]) + 5) % 10) + value[-1]
    assert lda.verify(edited(data, "rate.value", wrong)).status == "refuted"


@pytest.mark.parametrize("path", sorted(STORED.glob("*-1.json")), ids=lambda path: path.stem)
def test_a_result_with_no_certificate_is_unchecked(path):
    assert lda.verify(path).status == "unchecked"


@pytest.mark.parametrize("path", ["certificate", "schemes.twist.certificate"])
def test_a_lost_certificate_leaves_a_result_unverified(path):
    assert lda.verify(edited(saved(), path, None)).status != "verified"


def test_a_check_that_runs_out_of_time_is_unchecked(monkeypatch):
    data = saved("twist")
    monkeypatch.setattr(verification, "SECONDS", 0.01)
    monkeypatch.setattr(verification, "rate_finding", lambda *_: any(iter(lambda: 0, 1)))
    assert lda.verify(data).status == "unchecked"


JUNK = st.recursive(
    st.none() | st.floats() | st.integers() | st.sampled_from(["", "x", "1e99999999", "inf", "²"]),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("value"), inner),
    max_leaves=3,
)
KEYS = "rate moment moment_rate gap parameter scheme verdict options problem certificate schemes"


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.sampled_from([*KEYS.split(), "rate.value", "gap.exact", "options.digits"]), JUNK)
def test_a_damaged_result_raises_only_errors_of_lda(path, junk):
    data = edited(saved("twist"), path, junk) | {"verdict": "efficient"}
    try:
        assert lda.verify(data).status != "verified"
    except lda.Error as fault:
        assert str(fault).endswith((".", "?"))


@pytest.mark.parametrize(
    ("edits", "status", "word"),
    [
        ({}, 0, "verified"),
        ({"verdict": "efficient"}, 1, "refuted"),
        ({"certificate": None}, 3, "unch"),
    ],
)
def test_the_command(edits, status, word, tmp_path, monkeypatch, capsys):
    (tmp_path / "result.json").write_text(json.dumps(saved("twist") | edits))
    report = tmp_path / "report.csv"
    monkeypatch.setattr(
        sys, "argv", ["lda", "verify", str(tmp_path / "result.json"), "--report", str(report)]
    )
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == status
    assert word in capsys.readouterr().out
    assert word in report.read_text()
