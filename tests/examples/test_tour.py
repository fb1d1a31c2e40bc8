from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient


@pytest.mark.slow
def test_the_notebook_runs_in_a_kernel_with_progress_and_curves(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[2] / "examples" / "tour.ipynb", as_version=4)
    long_work = "solve(agents, graph, 'rc', 10**6, 0, on_progress=lambda row: row.seconds > 2);"
    notebook.cells.append(nbformat.v4.new_code_cell(long_work))
    NotebookClient(notebook, timeout=200, resources={"metadata": {"path": tmp_path}}).execute()

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [out.data["text/html"] for out in outputs if "text/html" in out.get("data", {})]
    assert ["Converged" in html for html in shown] == [False, True, True]
    assert all("&lt;svg" in html for html in shown)
    assert "rounds/s" in "".join(output.text for output in notebook.cells[-1].outputs)
    assert (tmp_path / "out-tour" / "report.html").exists()
