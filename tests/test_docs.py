"""The examples in the README and the manual run, and print what they show."""

import ast
import doctest
import inspect
import re
import shlex
import sys
from pathlib import Path

import pytest

import lda
from lda.cli import main
from lda.theory import theorems

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def label(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [p for p in PAGES if ">>>" in p.read_text("utf-8")], ids=label)
def test_python_examples(page, monkeypatch):
    monkeypatch.chdir(ROOT)
    text = re.sub(r"(?m)^```.*$", "", page.read_text("utf-8"))
    examples = doctest.DocTestParser().get_doctest(text, {}, page.name, str(page), 0)
    runner = doctest.DocTestRunner(optionflags=FLAGS)
    assert runner.run(examples).failed == 0


def commands(page):
    """Each command after a `$` prompt, with the output that the page shows for it."""
    text = re.sub(r"\\\n +", "", page.read_text("utf-8"))
    return re.findall(r"(?ms)^\$ (lda .*?)\n(.*?)(?=^\$ |^```)", text)


@pytest.mark.parametrize(
    ("line", "shown"),
    [pytest.param(*example, id=label(page)) for page in PAGES for example in commands(page)],
)
def test_commands_print_what_is_shown(line, shown, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", shlex.split(line))
    with pytest.raises(SystemExit):
        main()
    printed = capsys.readouterr()
    assert printed.err == ""
    assert doctest.OutputChecker().check_output(shown, printed.out, FLAGS), printed.out


def test_the_demo_runs_the_commands_of_the_readme():
    demo = re.findall(r"\$\(BIN\)/(lda .*)", (ROOT / "Makefile").read_text("utf-8"))
    assert demo == [line for line, _ in commands(PAGES[0])] != []


def anchors(page):
    """The names that GitHub gives to the headings of a page."""
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=label)
def test_links_lead_to_files_and_headings(page):
    for path, heading in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists() and (not heading or heading in anchors(target)), (path, heading)


def test_the_reference_lists_every_public_name():
    reference = (ROOT / "docs" / "reference.md").read_text("utf-8")
    assert [name for name in lda.__all__ if not re.search(rf"`{name}\b", reference)] == []


@pytest.mark.parametrize("path", sorted((ROOT / "analysis").glob("*.toml")), ids=lambda p: p.name)
def test_problem_files_load_and_state_themselves(path):
    problem = lda.load(path)
    assert problem.from_keys(problem.to_dict()).to_dict() == problem.to_dict()


ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text("utf-8")


def defined(path):
    """The names at the top of a file, and the members of its classes."""
    names = set()
    for node in ast.parse(path.read_text("utf-8")).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names |= {node.name, *(f"{node.name}.{getattr(m, 'name', '')}" for m in node.body)}
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names.add(ast.unparse(node.targets[0] if isinstance(node, ast.Assign) else node.target))
    return names


def test_the_architecture_names_only_what_exists():
    named = re.findall(r"`([\w/]+(?:/|\.py))(?:::([\w.]+))?`", ARCHITECTURE)
    assert len(named) > 40
    for path, name in named:
        found = ROOT / ("" if path.startswith(("lda/", "tests/")) else "lda") / path
        assert found.exists() and (not name or name in defined(found)), (path, name)


def test_the_architecture_indexes_every_theorem():
    table = ARCHITECTURE.partition("| Result | Function |")[2].partition("\n\n")[0]
    functions = inspect.getmembers(theorems, inspect.isfunction)
    assert set(re.findall(r"`(\w+)`", table)) == {
        name
        for name, function in functions
        if function.__module__ == theorems.__name__
        and "Conclusion" in str(function.__annotations__["return"])
    }
