"""The example notebook runs, and draws."""

from pathlib import Path

import nbclient
import nbformat

DOCS = Path(__file__).resolve().parents[4] / "docs"


def test_the_notebook_goes_from_a_trace_to_a_figure():
    notebook = nbformat.read(DOCS / "trace_to_bound.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=DOCS)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("<b>holds" in data.get("text/html", "") and "<img" in data["text/html"] for data in shown)
    assert "image/png" in shown[-1]
