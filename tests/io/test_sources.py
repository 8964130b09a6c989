"""Results say what they read, find it again, and never overwrite it."""

import json
import os
import pickle
import shutil
import sys
from pathlib import Path

import pytest

import lda
from lda.cli import main

LOSSES = "loss\n5\n7\n6\n"
PROBLEM = """law = '2*Empirical("losses.csv", column="loss")'\nmean = "x >= b"\nparameters.b = 13"""


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Path("study")
    folder.mkdir()
    (folder / "losses.csv").write_text(LOSSES)
    (folder / "chain.csv").write_text("0.9,0.1\n0.4,0.6\n")
    (folder / "p.toml").write_text(PROBLEM)
    return folder


@pytest.fixture
def run(monkeypatch, capsys):
    def command(*words):
        monkeypatch.setattr(sys, "argv", ["lda", *map(str, words)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, *capsys.readouterr()

    return command


def test_a_result_says_what_it_read(study):
    result = lda.derive(lda.load(study / "p.toml"))
    (file,) = result.to_dict()["files"]
    assert (file["path"], file["headings"], file["rows"]) == ("study/losses.csv", ["loss"], 3)
    assert "3 rows of study/losses.csv, under 'loss'" in str(result)


def test_a_model_keeps_its_files_when_it_is_rebuilt(study):
    chain = lda.Markov("study/chain.csv", [0, "a"]).map("2*x")
    problem = pickle.loads(pickle.dumps(lda.Crossing(chain, "1").given({"a": 1})))
    assert [source.path for source in problem.sources] == [study / "chain.csv"]


@pytest.mark.parametrize("name", ["study/r.json", "r.json", "study/deep/r.json"])
def test_a_saved_result_finds_its_data_after_both_have_moved(study, name, monkeypatch):
    problem = lda.load(study / "p.toml")
    result, root = lda.derive(problem), Path.cwd()
    (study / "deep").mkdir()
    monkeypatch.chdir(study)
    result.save(root / name)
    shutil.copytree(root, moved := root.with_name(f"{root.name}-moved"))
    (root / "study/losses.csv").write_text("loss\n1\n2\n")
    assert lda.load(moved / name).law.mean == 12


@pytest.mark.parametrize("is_released", [False, True])
def test_a_piped_or_released_result_finds_its_data(study, is_released, monkeypatch):
    saved = lda.derive(lda.load(study / "p.toml")).to_dict()
    kept = {key: value for key, value in saved.items() if key != "files" or not is_released}
    (study / "r.json").write_text(json.dumps(kept))
    monkeypatch.chdir(study)
    assert lda.load("r.json").law.mean == 12


def test_other_data_of_the_same_name_are_not_taken(study):
    lda.derive(lda.load(study / "p.toml")).save("r.json")
    (study / "losses.csv").rename("losses.csv")
    assert lda.load("r.json").law.mean == 12
    Path("losses.csv").write_text("loss\n1\n2\n")
    with pytest.raises(lda.InputError, match="no file"):
        lda.load("r.json")


def test_a_flag_names_files_from_the_working_folder(study, run):
    (study / "ruin.toml").write_text("""claims = 'Empirical("losses.csv")'\nloading = 0.2""")
    Path("waits.csv").write_text("wait\n1\n3\n")
    _, out, _ = run("derive", study / "ruin.toml", "--arrivals", 'Empirical("waits.csv")', "--json")
    assert [file["path"] for file in json.loads(out)["files"]] == ["study/losses.csv", "waits.csv"]


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize("name", ["losses.csv", "p.toml"])
def test_a_report_never_replaces_an_input(study, run, link, name):
    before = (study / name).read_bytes()
    link(study / name, "report.txt")
    status, out, error = run("estimate", study / "p.toml", "--n", 9, "--report", "report.txt")
    assert (status, out) == (2, "") and f"would overwrite {study / name}" in error
    result = pickle.loads(pickle.dumps(lda.derive(lda.load(study / "p.toml").given({"b": 1}))))
    with pytest.raises(lda.InputError, match="would overwrite"):
        result.save("report.txt")
    assert (study / name).read_bytes() == before


@pytest.mark.parametrize("verb", ["show", "verify", "derive"])
@pytest.mark.parametrize("name", ["losses.csv", "r.json"])
def test_nor_does_a_report_of_a_saved_result(study, run, verb, name):
    lda.derive(lda.load(study / "p.toml")).save(study / "r.json")
    before = (study / name).read_bytes()
    status, _, error = run(verb, study / "r.json", "--report", study / name)
    assert status == 2 and "would overwrite" in error
    assert (study / name).read_bytes() == before


def test_a_report_follows_a_link_and_keeps_the_mode(study):
    (real := study / "real.txt").write_text("old")
    real.chmod(0o640)
    os.symlink(real, "link.txt")
    lda.derive("Poisson(2)").save("link.txt")
    assert os.path.islink("link.txt") and "Poisson" in real.read_text("utf-8")
    assert real.stat().st_mode & 0o777 == 0o640


@pytest.mark.parametrize("name", ["loop.txt", "lost.txt", "x" * 300 + ".txt"], ids=range(3))
def test_a_report_that_cannot_be_written_stops_the_run_before_it_starts(study, run, name):
    os.symlink("loop.txt", "loop.txt")
    os.symlink("nowhere/r.txt", "lost.txt")
    status, out, error = run("derive", "--law", "Poisson(2)", "--report", name)
    assert (status, out) == (2, "") and "Cannot write" in error


def test_the_data_of_a_proposal_are_an_input_too(study):
    problem = lda.SampleMean("Discrete([5, 6, 7], [0.8, 0.1, 0.1])", "x >= 6")
    result = lda.estimate(problem, 5, 'proposal(Empirical("study/losses.csv"))', samples=10, rng=1)
    with pytest.raises(lda.InputError, match="would overwrite"):
        result.save(study / "losses.csv")


def test_verify_says_when_the_data_have_changed(study):
    lda.check(lda.load(study / "p.toml")).save(study / "r.json")
    assert {claim.status for claim in lda.verify(study / "r.json").claims} == {"verified"}
    (study / "losses.csv").write_text(LOSSES + "6\n")
    result = lda.verify(study / "r.json")
    assert result.status == "refuted" and "has changed" in result.claims[-1].reason


def test_a_piped_result_prefers_its_own_data_to_a_namesake_beside_it(study):
    Path("losses.csv").write_text("loss\n1\n2\n")
    saved = lda.derive('Empirical("losses.csv")').to_dict() | {"problem": {"mean": "x > 2"}}
    saved["problem"]["law"] = saved["law"]
    (study / "r.json").write_text(json.dumps(saved))
    assert lda.load(study / "r.json").law == lda.Empirical([1, 2])
