"""Each case runs small programs of a copy of the package, in processes of their own."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import pbhjax
from pbhjax import _cache

PROBE = """
import jax, numpy as np
from pbhjax._compile import Compiled

@Compiled
def scaled(x):
    return 2 * x
"""
# It prints the result, and how many programs XLA compiled for it.
USE = """
import sys, jax, numpy as np
from pbhjax import _compile, probe
_compile.compiler_options()
compiled = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, *_, **__: compiled.append(event.endswith("backend_compile_duration"))
)
print("ready", flush=True)
sys.stdin.readline()
print(float(probe.scaled(np.ones(()))), sum(compiled))
"""


@pytest.fixture
def copy(tmp_path):
    shutil.copytree(Path(pbhjax.__file__).parent, tmp_path / "pbhjax")
    (tmp_path / "pbhjax" / "probe.py").write_text(PROBE)
    return tmp_path


def start(copy, before="", **environment):
    environment = os.environ | {"PBHJAX_CACHE": str(copy / "cache")} | environment
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    child = subprocess.Popen(
        [sys.executable, "-c", before + USE], cwd=copy, env=environment, **pipes
    )
    assert child.stdout.readline() == "ready\n"
    return child


def finish(child):
    value, compiled = child.communicate("\n")[0].split()
    return float(value), int(compiled)


def test_two_writers_leave_one_entry_and_a_damaged_one_is_compiled_again(copy):
    children = [start(copy), start(copy)]
    for child in children:
        child.stdin.write("\n")
        child.stdin.flush()
    assert [child.stdout.read().split()[0] for child in children] == ["2.0", "2.0"]
    (entry,) = (copy / "cache").iterdir()
    assert finish(start(copy)) == (2, 0)
    entry.write_bytes(entry.read_bytes()[:-100])
    assert finish(start(copy)) == (2, 1) and finish(start(copy)) == (2, 0)


def test_a_loaded_program_gives_arrays_that_can_be_differentiated(copy):
    gradient = """
import jax, numpy as np
from pbhjax import probe
value = probe.scaled(np.ones(()))
function = jax.custom_jvp(lambda x: value)
function.defjvp(lambda _, tangents: (value, 3 * tangents[0]))
assert jax.grad(function)(1.0) == 3
"""
    assert finish(start(copy)) == (2, 1) and finish(start(copy, gradient)) == (2, 0)


def test_a_process_that_outlives_an_upgrade_stores_under_its_own_source(copy):
    old = start(copy)
    (copy / "pbhjax" / "probe.py").write_text(PROBE.replace("2 * x", "30 * x"))
    assert finish(old) == (2, 1) and finish(start(copy)) == (30, 1)


def test_starting_jax_first_is_another_program_and_an_empty_name_is_no_cache(copy):
    assert finish(start(copy)) == (2, 1)
    assert finish(start(copy, "import jax; jax.devices()")) == (2, 1)
    assert finish(start(copy, PBHJAX_CACHE="")) == (2, 1)


def test_a_read_only_folder_is_read_and_never_an_error(copy):
    # Permissions do not bind a superuser, so every way of writing is refused outright.
    refusing = (
        "import os\ndef refuse(*_, **__): raise PermissionError\nos.mkdir = os.utime = refuse\n"
    )
    (copy / "cache").mkdir(mode=0o700)
    assert finish(start(copy, refusing)) == (2, 1) and not any((copy / "cache").iterdir())
    assert finish(start(copy)) == (2, 1) and finish(start(copy, refusing)) == (2, 0)


def test_pruning_removes_the_least_used_programs_and_nothing_else(tmp_path, monkeypatch):
    names = [40 * digit for digit in "1234"] + ["notes.txt"]
    for age, name in enumerate(names):
        (tmp_path / name).write_bytes(bytes(400_000))
        os.utime(tmp_path / name, (time.time() - 100 * age,) * 2)
    monkeypatch.setenv("PBHJAX_CACHE_MB", "1")
    _cache._prune(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [*names[:2], "notes.txt"]


def test_a_second_process_compiles_no_part_of_a_threshold():
    code = USE.replace(", probe", "; import pbhjax as pbh").replace(
        "probe.scaled(np.ones(()))", "pbh.find_threshold(pbh.Exponential(), tol=3e-4).mu_c"
    )
    for _ in range(2):
        done = subprocess.run(
            [sys.executable, "-c", code], input="\n", capture_output=True, text=True
        )
    _, value, compiled = done.stdout.split()
    assert abs(float(value) - 0.79583) < 3e-4 and compiled == "0"
