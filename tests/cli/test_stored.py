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
