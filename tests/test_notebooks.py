"""The notebooks run as they stand. `tools/run_readme.py` does the same for the README."""

import shutil

import nbformat
import pytest

from tools import run_notebooks as notebooks


def number(path):
    return int(path.stem.partition("_")[0])


def figures(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (number(path) > 1))
        for path in sorted(notebooks.FOLDER.glob("*.ipynb"))
    ],
)
def test_a_notebook_draws_what_it_has_stored(path, tmp_path):
    shutil.copy(notebooks.FOLDER / "qcd_emulator.h5", tmp_path)
    stored = figures(nbformat.read(path, as_version=4))
    assert figures(notebooks.executed(path, tmp_path)) == stored > 0
    assert path.stat().st_size < 200_000
