from pathlib import Path

import nbformat
from nbclient import NotebookClient

TUTORIAL = Path(__file__).parents[1] / "analysis" / "tutorial.ipynb"


def test_the_tutorial_runs_and_shows_its_results(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(TUTORIAL, as_version=4)
    nbformat.validate(notebook)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 2
    assert sum("<math>" in data.get("text/html", "") for data in shown) >= 3
    printed = "".join(output.get("text", "") for output in outputs)
    assert "agrees" in printed
    assert printed.count(": efficient (proof)") == 2
    assert "To run it again" in (tmp_path / "validation.html").read_text(encoding="utf-8")
