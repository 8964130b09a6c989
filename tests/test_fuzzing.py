"""Whatever is typed or saved, only lda's own errors come back. LDA_FUZZ multiplies the trials."""

import json
import os
import random
from contextlib import suppress
from pathlib import Path

import pytest
from typer.testing import CliRunner

import lda
from lda.calculus.formulas.parser import parse
from lda.cli.commands import app
from lda.io.columns import read_table
from lda.models.catalogue import CATALOGUE

EFFORT = int(os.environ.get("LDA_FUZZ", "1"))
ATOMS = ["x", "x1", "a", "0", "1", "-1", "0.5", "inf", '"x"', '""', "[]", "[1,2]", "[[0,1],[1,0]]"]
ATOMS += ["x>1", "Normal(0,1)", "Poisson(2)", "BrownianMotion()", "Markov([[0,1],[1,0]],[0,1])"]
NAMES = [*CATALOGUE, "min", "clip", "abs", "log", "exp", "sqrt", "floor", "tan"]
SIGNS = [*".,;\"'()[]=*!²√∞\\\0\n_٣½\ud800", "", ".a", " in ", "**", "//", " rate="]
TABLES = [
    "day,loss\n1,0\n2,1.5\n3,-2\n",
    "T\n\nfrom;a;b\na;0,9;0,1\nb;0,4;0,6\n",
    "0,1\n1,0\n",
    "5",
]
CELLS = [*',;\t\n" \r|%-(.0\0٣²#=', "", "", "loss", "Total", "1e999", "9" * 400, "sep=", "1/0"]
VALUES = [
    None,
    True,
    0,
    -1,
    1e308,
    float("nan"),
    10**400,
    "",
    "(",
    "inf",
    "1e99999999999",
    "\ud800",
]
VALUES += [[], [[]], [None], {}, {"value": None, "exact": None}, {"value": "a", "exact": "1/2"}]


def formula(rng, depth):
    if not depth:
        return rng.choice(ATOMS)
    a, b = (formula(rng, rng.randrange(depth)) for _ in "ab")
    call = f"{rng.choice(NAMES)}({', '.join([a, b, rng.choice(ATOMS)][: rng.randrange(4)])})"
    sign = rng.choice(["+", "-", "*", "/", "**", ">", "and"])
    others = [f"({a}).map({b})", f"({a}).twisted({b})", f"-{a}", f"({a} if {b} else 0)"]
    return rng.choice([call, call, f"({a} {sign} {b})", rng.choice(others)])


def damaged(rng, text, scraps, times):
    for _ in range(times):
        place = rng.randrange(len(text) + 1)
        text = text[:place] + rng.choice(scraps) + text[place + rng.choice([0, 0, 1, 4]) :]
    return text


def succeeds(function, *arguments):
    with suppress(lda.Error):
        return function(*arguments) is not None
    return False


def test_formulas():
    rng = random.Random(1)
    texts = [damaged(rng, formula(rng, 2), SIGNS, rng.random() < 0.3) for _ in range(800 * EFFORT)]
    assert {succeeds(parse, text, CATALOGUE) for text in texts} == {True, False}


def test_tables(tmp_path):
    rng, path, outcomes = random.Random(2), tmp_path / "table.csv", set()
    for _ in range(100 * EFFORT):
        path.write_text(damaged(rng, rng.choice(TABLES), CELLS, rng.randint(1, 3)), "utf-8")
        outcomes |= {
            ("data", succeeds(lda.Empirical, path, rng.choice([None, "loss", "B"]))),
            ("table", succeeds(read_table, path, ["loss", "day"])),
            ("matrix", succeeds(lda.Markov, path, [0, 1])),
        }
    assert len(outcomes) == 6


def edit(rng, data):
    key = rng.choice(list(data) if isinstance(data, dict) else range(len(data)))
    if data[key] and isinstance(data[key], dict | list) and rng.random() < 0.7:
        edit(rng, data[key])
    elif rng.random() < 0.2:
        del data[key]
    else:
        data[key] = rng.choice(VALUES)


@pytest.mark.parametrize("verb", ["show", "verify"])
def test_saved_results(tmp_path, verb):
    rng, path = random.Random(verb), tmp_path / "result.json"
    texts = [file.read_text("utf-8") for file in sorted(Path(__file__).parent.glob("cli/stored/*"))]
    texts.append(json.dumps(lda.check(lda.SampleMean("Normal(0, 1)", "x >= 1"), n=9).to_dict()))
    for _ in range(15 * EFFORT):
        edit(rng, data := json.loads(rng.choice(texts)))
        path.write_text(json.dumps(data))
        report = (
            tmp_path / f"report.{rng.choice(['txt', 'csv', 'json', 'md', 'tex'][: EFFORT + 2])}"
        )
        run = CliRunner().invoke(app, [verb, str(path), "--report", str(report)])
        assert isinstance(run.exception, lda.Error | SystemExit | None), (run.exception, data)
        succeeds(lda.load, path)
