import io
import logging
import time

import lda
from lda.cli import terminal


class Terminal(io.StringIO):
    def isatty(self):
        return True


def test_long_work_names_its_step_on_a_terminal(monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 0)
    with terminal.progress_bar():
        lda.derive("Normal(0, 1)")
        for _ in range(500):
            if "Looking for closed forms" in screen.getvalue():
                break
            time.sleep(0.01)
    assert "Looking for closed forms" in screen.getvalue()
    assert not logging.getLogger("lda").handlers


def test_short_work_shows_nothing(monkeypatch):
    monkeypatch.setattr("sys.stderr", screen := Terminal())
    monkeypatch.setattr(terminal, "_QUIET_SECONDS", 600)
    with terminal.progress_bar() as advance:
        advance(0.5, "half way")
    assert screen.getvalue() == ""


def test_a_check_logs_its_steps(caplog):
    with caplog.at_level(logging.INFO, "lda"):
        lda.check(lda.SampleMean("Normal(0, 1)", "x >= 1"), "twist")
    steps = {"Finding the rate", "Checking the rate", "Judging twist"}
    assert steps | {"Checking the verdict on twist"} <= set(caplog.messages)
