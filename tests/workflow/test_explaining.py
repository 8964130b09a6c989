"""An explanation is computed on demand, saved as JSON, and drawn from that in every format."""

import json
import pickle
import re
import shutil
import subprocess
from xml.etree import ElementTree

import pytest
import sympy
from typer.testing import CliRunner

import lda
from lda.cli.commands import app
from lda.render.document import document
from lda.render.explanation import explanation
from lda.render.latex import as_latex
from lda.render.text import as_text

GAMMA = lda.SampleMean("Gamma(shape=k, scale=s)", "x >= a", assume="a > k*s")


@pytest.fixture(scope="module")
def result():
    return lda.check(GAMMA, "twist", explain=True)


def test_it_costs_nothing_unless_asked_for(monkeypatch):
    monkeypatch.setattr("lda.theory.explanation.draft.Draft.__init__", pytest.fail)
    problem = lda.SampleMean("Normal(0, 1)", "x >= 1")
    assert lda.analyze(problem).to_dict()["explanation"] is None
    assert "Explanation" not in str(lda.derive(problem))


def test_a_saved_explanation_shows_as_it_first_did(result, tmp_path):
    result.save(tmp_path / "r.json")
    shown = CliRunner().invoke(app, ["show", str(tmp_path / "r.json")]).stdout
    assert shown.endswith(f"{result.explain()}\n") and "Λ(θ) < ∞ ⇔ θ < 1/s" in shown
    result.save(tmp_path / "r.txt")
    assert "--explain" in (tmp_path / "r.txt").read_text("utf-8")


@pytest.mark.parametrize("verb", ["derive", "analyze", "check"])
def test_the_flag(verb):
    words = [verb, "--law", "Normal(0, 1)", "--mean", "x >= 1", "--explain", "--json"]
    steps = json.loads(CliRunner().invoke(app, words).stdout)["explanation"]
    assert {step["check"] for step in steps} == {"passed"} and all(s["reason"] for s in steps)


def test_a_pickle_keeps_an_explanation_that_was_asked_for(result):
    assert str(pickle.loads(pickle.dumps(result)).explain()) == str(result.explain())
    with pytest.raises(lda.UnsupportedError, match="explain=True"):
        pickle.loads(pickle.dumps(lda.derive("Normal(0, 1)"))).explain()


def test_sympy_reads_each_statement_back(result):
    names = {name: sympy.Symbol(name) for name in "aks"}
    read = [sympy.sympify(step["statement"], names) for step in result.to_dict()["explanation"]]
    assert [s.free_symbols for s in read] == [s.statement.free_symbols for s in result.explanation]
    assert all(statement.free_symbols for statement in read)


def test_a_notebook_gets_a_numbered_list(result):
    page = ElementTree.fromstring(result.explain()._repr_html_())
    assert len(page.findall("ol/li")) == len(result.explanation) and page.find(".//code") is None


def test_latex_holds_no_python(result):
    body = as_latex(document(result.to_dict())).partition(r"\begin{document}")[2]
    assert not re.search(r"\{\*\}\{\*\}|k\{\*\}s|textgreater|Eq\(|Integral|_star|texttt", body)
    assert r"\int_{0}^{\infty}" in body and r"\inf_{x \ge a}" in body


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_fragment_compiles_with_amsmath_alone(result, tmp_path):
    start = r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{amsmath}\begin{document}"
    (tmp_path / "p.tex").write_text(start + result.explain().latex() + r"\end{document}")
    run = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-draftmode", "p"]
    done = subprocess.run(run, cwd=tmp_path, capture_output=True, timeout=200)
    assert done.returncode == 0, done.stdout[-600:]


def test_only_equalities_are_chained_and_a_failure_is_said():
    step = {"statement": "(a < 1) & (a > p) & Eq(b, 1/3) & Eq(b, 0.33333333333333)", "reason": "R."}
    text = as_text(explanation([step | {"check": "failed"}]))
    assert [line.strip() for line in text.splitlines()[1:4]] == [
        "a < 1",
        "a > p",
        "b = 1/3 ≈ 0.3333333333",
    ]
    assert "FAILED" in text
