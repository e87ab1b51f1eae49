"""Imports point one way, and the map of the code is true."""

import ast
import re
from pathlib import Path

import pytest

import pbhjax
from tests.paths import ROOT

PACKAGE = Path(pbhjax.__file__).parent
FILES = [path for path in PACKAGE.rglob("*.py") if path.name != "__main__.py"]
FOLDERS = sorted({path.parent for path in FILES} - {PACKAGE})
# Each part may import those before it. docs/code.md has the same order.
ORDER = [
    "_version", "errors", "_extras", "_paths", "_jax", "_validation", "_printing", "_schema",
    "numerics", "physics", "profiles", "solver", "collapse", "io", "pools", "population", "scans",
    "files", "plot", "cli",
]  # fmt: skip


def imported(path):
    """Also within functions."""
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.module.startswith("pbhjax"):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_point_one_way():
    upward = [
        (path.relative_to(PACKAGE).as_posix(), name)
        for path in FILES
        if path != PACKAGE / "__init__.py"
        for name in imported(path)
        if ORDER.index(name.split(".")[1])
        > ORDER.index(Path(path.relative_to(PACKAGE).parts[0]).stem)
    ]
    assert upward == []


def test_the_count_does_not_simulate():
    names = [
        name for path in (PACKAGE / "population" / "count").glob("*.py") for name in imported(path)
    ]
    simulating = r"pbhjax\.(solver|collapse|population\.(?!count))"
    assert names and [name for name in names if re.match(simulating, name)] == []


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda path: path.relative_to(PACKAGE).as_posix())
def test_a_folder_names_each_of_its_files(folder):
    text = ast.get_docstring(ast.parse((folder / "__init__.py").read_text("utf-8")))
    files = {path.name for path in folder.glob("*.py")} - {"__init__.py"}
    assert files - set(re.findall(r"\w+\.py", text)) == set()


def test_the_map_names_only_files_that_exist():
    named = re.findall(r"`([\w/]+(?:\.py|/))`", (ROOT / "docs" / "code.md").read_text("utf-8"))
    missing = [name for name in named if not ((PACKAGE / name).exists() or (ROOT / name).exists())]
    assert len(named) > 50 and missing == []
