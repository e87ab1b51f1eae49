"""The README's Python and the notebooks run as they stand."""

import re
import shutil
from pathlib import Path

import nbformat
import pytest

from benchmarks import notebooks

README = Path(__file__).parents[1] / "README.md"


def example(index):
    names = {}
    exec(re.findall(r"```python\n(.*?)```", README.read_text("utf-8"), re.S)[index], names)
    return names


def test_the_readmes_collapses():
    names = example(1)
    assert names["found"].mu_c == pytest.approx(0.515030, abs=2e-6)
    assert names["slope"] == pytest.approx(10.59, rel=0.01)


@pytest.mark.slow
def test_the_readmes_abundance():
    assert example(0)["found"].amplitude == pytest.approx(8.38e-3, abs=1e-5)


def number(path):
    return int(path.stem.partition("_")[0])


def figures(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", []))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.mark.parametrize(
    "path",
    [
        pytest.param(path, id=path.stem, marks=[pytest.mark.slow] * (number(path) > 3))
        for path in sorted(notebooks.FOLDER.glob("*.ipynb"))
    ],
)
def test_a_notebook_draws_what_it_has_stored(path, tmp_path):
    shutil.copy(notebooks.FOLDER / "qcd_emulator.h5", tmp_path)
    stored = figures(nbformat.read(path, as_version=4))
    assert figures(notebooks.executed(path, tmp_path)) == stored > 0
    assert path.stat().st_size < 200_000
