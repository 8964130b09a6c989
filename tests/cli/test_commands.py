"""The command as users run it."""

import json
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from lda.cli import main

EXAMPLE = str(Path(__file__).parents[2] / "analysis" / "two_sided_normal.toml")


@pytest.fixture
def run(monkeypatch, capsys):
    def call(*words):
        monkeypatch.setattr(sys, "argv", ["lda", *words])
        with pytest.raises(SystemExit) as stop:
            main()
        return (stop.value.code, *capsys.readouterr())

    return call


def test_analyze_tells_the_story_and_the_next_command_runs(run):
    status, out, _ = run(
        "analyze", "--law", "Normal(1, 1)", "--mean", "x <= 0.75 or x >= b", "--set", "b=1.2"
    )
    assert status == 0
    assert "worse than plain Monte Carlo" in " ".join(out.split())
    assert "Recommended: mixture" in out
    status, out, _ = run(*shlex.split(out.rpartition("Next: lda ")[2]))
    assert (status, "95 % interval" in out) == (0, True)


@pytest.mark.parametrize(
    ("words", "status"),
    [
        ("check --scheme mixture", 0),
        ("check --scheme twist", 1),
        ("check --scheme twist --set a=0.4", 0),
        ("check --scheme twist(c) --set c=0.2 --mean x>=b", 0),
        ("validate --seed 1", 0),
        ("validate --seed 1 --claimed-rate 0.021", 1),
        ("estimate --samples 1e3", 0),
        ("derive --at 2", 0),
    ],
)
def test_exit_status_and_strict_json(run, words, status):
    verb, *flags = words.split()
    code, out, err = run(verb, EXAMPLE, *flags, "--json")
    assert (code, err) == (status, "")
    assert json.loads(out, parse_constant=pytest.fail)["format"] == 1


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["analyze"], "no event"),
        (["analyze", "missing.toml"], "missing.toml"),
        (["analyze", EXAMPLE, "--set", "B=1"], "Did you mean b"),
        (["analyze", EXAMPLE, "--set", "b"], "b=1.2"),
        (["analyze", EXAMPLE, "--digits", "0"], "digits"),
        (["analyze", EXAMPLE, "--report", "x.docx"], "format"),
        (["check", EXAMPLE, "--moment", "1"], "above 1"),
        (["derive"], "needs a law"),
        (["quantile", "--queue", "Poisson(8) - 10", "--tail", "1e-9"], "Use estimate"),
        (["show", EXAMPLE], "not a saved result"),
    ],
)
def test_bad_input_exits_with_one_message(run, words, cause):
    status, out, err = run(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err


def test_a_title_is_shown_literally_and_cannot_drive_the_terminal(run):
    _, out, _ = run("check", EXAMPLE, "--title", "[red]<b>:smile: 50%\x1b[2J")
    assert out.startswith("[red]<b>:smile: 50%\\x1b[2J\n")


def test_a_saved_result_shows_as_it_first_did(run, tmp_path):
    saved = str(tmp_path / "result.json")
    _, first, _ = run("estimate", EXAMPLE, "--report", saved)
    assert run("show", saved) == (0, first, "")


def test_help_loads_no_mathematics():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lda", "--help"],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "analyze" in done.stdout
    assert not any(name in done.stderr for name in ("sympy", "scipy", "numpy"))


def test_ctrl_c_prints_the_estimate_so_far(run, monkeypatch):
    from contextlib import nullcontext

    def press(done, words):
        signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("lda.cli.commands.progress_bar", lambda: nullcontext(press))
    status, out, _ = run("estimate", EXAMPLE, "--relative-error", "1e-6", "--json")
    result = json.loads(out)
    assert (status, result["stopped"], result["hits"] > 0) == (130, "interrupted", True)
