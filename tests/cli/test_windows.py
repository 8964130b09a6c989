"""Output and suggested commands where the code page and the shell are those of Windows."""

import io
import shlex

import pytest

import lda
from lda.cli.spelling import spell_out
from lda.render.rerun import command_line


@pytest.mark.parametrize(("encoding", "name"), [("cp1252", b"Caf\xe9"), ("ascii", rb"Caf\xe9")])
def test_a_pipe_gets_signs_in_plain_letters(encoding, name):
    stream = io.TextIOWrapper(pipe := io.BytesIO(), encoding)
    spell_out(stream)
    print("Λ(θ): Sₙ/n ≥ 10⁻¹² ± 1 Café 雨", end="", file=stream, flush=True)
    assert pipe.getvalue() == b"Lambda(theta): S_n/n >= 10^-12 +/- 1 " + name + rb" \u96e8"


def test_a_whole_analysis_needs_no_escape():
    stream = io.TextIOWrapper(pipe := io.BytesIO(), "cp437")
    spell_out(stream)
    print(lda.analyze(lda.SampleMean("Normal(0, 1)", "x >= 1"), n=9), file=stream, flush=True)
    assert pipe.getvalue().isascii() and b"\\u" not in pipe.getvalue()


def test_one_command_line_serves_every_shell():
    words = ["lda", "my p.toml", "--mean", "x>1", "--window", "[1,2]", "--set", "a=-1", "-0.5"]
    line = 'lda "my p.toml" --mean "x>1" --window "[1,2]" --set a=-1 "-0.5"'
    assert command_line(words, is_windows=True) == command_line(words, is_windows=False) == line
    assert shlex.split(line) == words


def test_awkward_words_are_quoted_for_this_system():
    words = ["$5 `a`!", """Bob's "a" """, "C:\\my data\\"]
    assert shlex.split(command_line(words, is_windows=False)) == words
    assert command_line(words[1:], is_windows=True) == r'''"Bob's ""a"" " "C:\my data\\"'''


@pytest.mark.parametrize(
    ("problem", "rate", "n"),
    [
        (lda.Ruin("Exponential(rate=1)", loading=0.2), 5.2e-6, 2_000_000),
        (lda.Ruin("Exponential(rate=1)", loading=0.2), 300, 0.05),
        (lda.SampleMean("Normal(0, 1)", "x > 9"), 40, 10),
        (lda.SampleMean("Normal(0, 1)", "x > 9"), 0, 100),
        (lda.SampleMean("Bernoulli(0.1)", "x == 1/3"), 0.2, 51),
        (lda.Crossing("Normal(0, 1)", "1", horizon=0.01), 50, 1000),
    ],
    ids=range(6),
)
def test_the_suggested_n_suits_the_problem(problem, rate, n):
    assert float(problem.typical_n(rate)) == n
