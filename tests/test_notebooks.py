"""The notebooks run, and are stored with their results.

To make them small, a cell is put after the one tagged ``parameters``.
"""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parent.parent / "notebooks").glob("*.ipynb"))
SMALLER = {"1": "replicates = 50"}
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def code_cells(notebook):
    return [cell for cell in notebook.cells if cell.cell_type == "code"]


def figures_in(notebook):
    outputs = [output for cell in code_cells(notebook) for output in cell.outputs]
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize(
    ("path", "size"),
    [(path, "small") for path in NOTEBOOKS if path.name[0] in SMALLER]
    + [pytest.param(path, "full", marks=pytest.mark.slow) for path in NOTEBOOKS],
    ids=lambda part: getattr(part, "stem", part),
)
def test_notebook_runs_and_draws_its_figures(path, size, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    notebook = nbformat.read(path, as_version=4)
    stored = figures_in(notebook)
    if size == "small":
        tags = [cell.metadata.get("tags") for cell in notebook.cells]
        smaller = nbformat.v4.new_code_cell(SMALLER[path.name[0]])
        notebook.cells.insert(tags.index(["parameters"]) + 1, smaller)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures_in(notebook) == stored > 0


@each_notebook
def test_notebook_is_stored_as_run_from_the_top(path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = code_cells(notebook)
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    for output in (output for cell in cells for output in cell.outputs):
        assert output.output_type != "error"
        text = output.get("text") or output.data["text/plain"]
        assert not re.search(r"/\w+/\w+/|[A-Z]:\\", text), "a path of someone's machine"


def test_the_first_risk_curve_takes_under_ten_lines():
    cells = code_cells(nbformat.read(NOTEBOOKS[0], as_version=4))
    lines = "\n".join(cell.source for cell in cells).splitlines()
    assert lines.index("sr.plot.risk(result)") < 9
