import nbformat
import pytest
from nbclient import NotebookClient

from tests.shared_data import ROOT


@pytest.mark.parametrize(
    ("study", "figures"), [pytest.param("diagnostic_tour", 5, marks=pytest.mark.compiles), ("design_decision", 2)]
)
def test_a_notebook_runs_and_draws(study, figures, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    book = nbformat.read(ROOT / "case_studies" / study / "notebook.ipynb", as_version=4)
    NotebookClient(book, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in book.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) == figures
    printed = "".join(output.get("text", "") for output in outputs)
    assert "ConvergenceWarning" not in printed
    assert "ipywidgets" not in printed
