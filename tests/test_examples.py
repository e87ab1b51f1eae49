"""The README's Python and the notebooks run as they stand."""

import re
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]


def test_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(
        "\n".join(
            re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)
        ),
        names,
    )
    assert names["found"].mu_c == pytest.approx(0.515030, abs=2e-6)
    assert names["slope"] == pytest.approx(10.59, rel=0.01)


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    client = nbclient.NotebookClient(notebook, timeout=180)
    # Answering an output widget races with the next cell's request, which the kernel may miss.
    client.comm_open_handlers.clear()
    client.execute(cwd=tmp_path)
    assert any(
        "image/png" in output.get("data", {})
        for cell in notebook.cells
        for output in cell.get("outputs", [])
    )
