import csv
import dataclasses
import html
import json
import os
import pickle
import re
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
from markdown_it import MarkdownIt
from matplotlib import pyplot
from matplotlib.figure import Figure
from PIL import Image
from typer.testing import CliRunner

import lda
from lda.cli.commands import app
from lda.workflow.reports import write_report

TITLE = "<script>alert(1)</script> [red] 50% & $x_1 $ \\end{document} -- ~^#"


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


@pytest.fixture(scope="module")
def result():
    problem = lda.SampleMean("Exponential(rate=1)", "x >= b", parameters={"b": 2}, title=TITLE)
    return lda.analyze(problem)


@pytest.fixture(scope="module")
def folder(result, tmp_path_factory):
    """The reports are written on threads, and leave Matplotlib as they found it."""
    made = tmp_path_factory.mktemp("reports")
    before = dict(matplotlib.rcParams.copy()), pyplot.get_fignums()
    with ThreadPoolExecutor(4) as pool:
        list(
            pool.map(
                result.save,
                (made / f"r.{e}" for e in ("html", "md", "tex", "txt", "json", "csv", "svg")),
            )
        )
    assert (dict(matplotlib.rcParams.copy()), pyplot.get_fignums()) == before
    return made


def text_of(path):
    return path.read_text(encoding="utf-8")


def test_the_title_is_literal_everywhere(result, folder):
    assert TITLE in str(result)
    assert TITLE in text_of(folder / "r.txt")
    assert f"<h1>{html.escape(TITLE)}</h1>" in text_of(folder / "r.html")
    assert f"<h1>{html.escape(TITLE)}</h1>" in MarkdownIt().render(text_of(folder / "r.md"))
    assert json.loads(text_of(folder / "r.json"))["problem"]["title"] == TITLE
    assert {row["title"] for row in csv.DictReader(text_of(folder / "r.csv").splitlines())} == {
        TITLE
    }
    assert ElementTree.parse(folder / "r.svg").find("{*}title").text == TITLE
    assert "".join(ElementTree.fromstring(result._repr_html_()).find("h1").itertext()) == TITLE
    title = result.plot(Figure().add_subplot()).title
    assert (title.get_text().replace("\n", " "), title.get_parse_math()) == (TITLE, False)


def test_html_stands_alone(folder):
    page = text_of(folder / "r.html")
    assert "<math>" in page and "<svg" in page
    assert not re.search(r"<script|https?:|\ssrc=|@import|href=\"(?!#|data:)", page)


def test_markdown_links_to_its_picture(folder):
    (name,) = re.findall(r"!\[Figure\]\((.*)\)", text_of(folder / "r.md"))
    with Image.open(folder / name) as picture:
        assert np.asarray(picture.convert("L")).std() > 10


@needs("chromium")
def test_a_browser_shows_the_title_and_runs_nothing(folder):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync --dump-dom"
    flags += " --disable-background-networking --disable-component-update"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={folder}/profile",
        (folder / "r.html").as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert f"<h1>{html.escape(TITLE)}</h1>" in page
    assert "<script" not in page


@needs("pdflatex")
def test_latex_compiles_whatever_the_text(result, folder):
    """Every character of the Latin, Greek and mathematical blocks, and some beyond them."""
    codes = [*range(1, 0x400), *range(0x2000, 0x2300), 0x96E8, 0xD800, 0x1F3B2]
    noted = dataclasses.replace(result, notes=(" ".join(map(chr, codes)),))
    noted.save(folder / "a 50% #1.tex")
    shutil.copy(folder / "a 50% #1.tex", folder / "paper.tex")
    run = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "paper"]
    log = subprocess.run(run, cwd=folder, capture_output=True, timeout=200).stdout.decode("latin-1")
    assert "Output written" in log, log[-600:]
    assert "-figure.pdf" in log.replace("\n", "")
    if shutil.which("pdftotext"):
        printed = subprocess.check_output(["pdftotext", "paper.pdf", "-"], cwd=folder, text=True)
        assert "<script>alert(1)</script> [red] 50% & $x" in " ".join(printed.split())


def without_times(data):
    """The flag --n is also a key of the problem, and the result's own n is compared in any case."""
    data["problem"].pop("n", None)
    return {key: value for key, value in data.items() if key not in ("seconds", "options")}


@pytest.mark.parametrize(
    "run",
    [
        lambda p: lda.estimate(p, n=30, relative_error=0.004),
        lambda p: lda.estimate(p, 20, "twist(0.4)", samples=5000),
        lambda p: lda.check(p, "twist(1/3)", moment=2.5, digits=12),
        lambda p: lda.derive(p.law, at="sqrt(2)"),
    ],
)
def test_the_command_in_a_report_gives_the_same_result(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = run(lda.SampleMean("Exponential(rate=1)", "x >= b", parameters={"b": 2}))
    first.save("r.txt")
    toml, command = text_of(tmp_path / "r.txt").split("problem.toml:")[1].split("Then run:")
    (tmp_path / "problem.toml").write_text(toml, encoding="utf-8")
    again = CliRunner().invoke(app, [*shlex.split(command)[1:], "--json"])
    assert without_times(json.loads(again.stdout)) == without_times(first.to_dict())


def test_a_saved_result_gets_the_same_picture(folder):
    shown = CliRunner().invoke(app, ["show", f"{folder}/r.json", "--report", f"{folder}/s.svg"])
    assert shown.exit_code == 0
    assert text_of(folder / "s.svg") == text_of(folder / "r.svg")


def test_a_report_says_why_it_has_no_picture(tmp_path):
    symbolic = lda.derive("Poisson(rate)")
    symbolic.save(tmp_path / "r.html")
    assert "nothing to draw: no value is given for rate" in text_of(tmp_path / "r.html")
    with pytest.raises(lda.UnsupportedError, match="nothing to draw"):
        symbolic.save(tmp_path / "r.png")
    data = tmp_path / "data.csv"
    data.write_text("loss\n1\n2\n6\n")
    saved = lda.check(lda.SampleMean(lda.Empirical(data), "x >= 4"), "plain").to_dict()
    data.write_text("loss\n1\n2\n7\n")
    write_report(saved, tmp_path / "r.md")
    assert "no longer has the saved rate" in text_of(tmp_path / "r.md")
    data.unlink()
    write_report(saved, tmp_path / "r.md")
    assert "cannot be rebuilt" in text_of(tmp_path / "r.md")
    assert {path.name for path in tmp_path.iterdir()} == {"r.html", "r.md"}


def test_results_stay_frozen_and_pickle(result):
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result
    axes = Figure().subplots(1, 2)
    assert copy.plot(axes) is axes[0]
    assert axes[1].get_xlabel() == r"$\theta$"
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.rate = 0


@pytest.mark.parametrize("path", ["r.docx", "missing/r.html", None])
def test_a_bad_path_is_refused(result, path):
    with pytest.raises(lda.InputError):
        result.save(path)


def test_a_law_shows_its_cgf_in_a_notebook():
    page = ElementTree.fromstring(lda.Exponential(rate=2)._repr_html_())
    facts = ["".join(node.itertext()) for node in page.find("dl")]
    assert facts[:4] == ["law", "Exponential(rate=2)", "mean", "0.5"]
    assert facts[-2:] == ["finite for", "θ<2"]
