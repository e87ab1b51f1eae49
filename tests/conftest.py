import os

import numpy as np
import pytest
from hypothesis import settings

import pbhjax as pbh
from pbhjax.cli import main

settings.register_profile("quick", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("quick")
os.environ["MPLBACKEND"] = "Agg"


@pytest.fixture(scope="session", autouse=True)
def shared_compilations(tmp_path_factory):
    """One cache for all workers, commands and notebooks, so each program compiles once."""
    base = tmp_path_factory.getbasetemp()
    base = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    os.environ.setdefault("PBHJAX_CACHE", str(base / "compiled"))
    pbh.enable_cache()


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder; give its status, output and errors."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        return main(line.split()), *capsys.readouterr()

    return run


@pytest.fixture
def saved(tmp_path):
    """Write columns under a header, and give the path."""

    def save(header, *columns):
        np.savetxt(tmp_path / "table.dat", np.column_stack(columns), header=header)
        return tmp_path / "table.dat"

    return save
