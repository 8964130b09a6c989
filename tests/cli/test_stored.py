"""Results that earlier releases saved still open. Add files to stored/, and never change one."""

import json
import sys
from pathlib import Path

import pytest

import lda
from lda.cli import main

STORED = sorted(Path(__file__).with_name("stored").glob("*.json"))


def shown(monkeypatch, capsys, *words):
    monkeypatch.setattr(sys, "argv", ["lda", "show", *map(str, words)])
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0
    return capsys.readouterr().out


@pytest.mark.parametrize("path", STORED, ids=lambda path: path.stem)
def test_a_stored_result_opens_whole(path, monkeypatch, capsys):
    saved = json.loads(path.read_text("utf-8"))
    assert json.loads(shown(monkeypatch, capsys, path, "--json")) == saved
    assert saved["law"] in " ".join(shown(monkeypatch, capsys, path).split())
    if saved["event"]:
        assert lda.load(path).to_dict() == saved["problem"]


def refusal(monkeypatch, capsys, *words):
    monkeypatch.setattr(sys, "argv", ["lda", "show", *map(str, words)])
    with pytest.raises(SystemExit, match="2"):
        main()
    return capsys.readouterr().err


def test_a_damaged_file_is_told_from_a_fault_in_lda(tmp_path, monkeypatch, capsys):
    path = tmp_path / "result.json"
    saved = lda.analyze(lda.SampleMean("Normal(0, 1)", "x >= 1")).to_dict()
    path.write_text(json.dumps({key: saved[key] for key in saved if key != "rate"}))
    assert "cannot be read near 'rate'" in refusal(monkeypatch, capsys, path)
    path.write_text(json.dumps(saved))
    monkeypatch.setattr("lda.workflow.kinds.KINDS", None)
    assert "Internal error" in refusal(monkeypatch, capsys, path, "--report", tmp_path / "r.html")


def test_a_result_for_a_law_of_the_users_own_still_prints(tmp_path, monkeypatch, capsys):
    class Noise(lda.Normal):
        pass

    path, report = tmp_path / "result.json", tmp_path / "report.html"
    lda.analyze(lda.SampleMean(Noise(0, 2), "x >= 1")).save(path)
    printed = shown(monkeypatch, capsys, path, "--report", report)
    assert "Noise(mu=0, sigma=2)" in printed and "0.125" in printed
    assert "There is nothing to draw" in report.read_text("utf-8")
