"""Each case runs small programs of a copy of the package, in processes of their own."""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest

import pbhjax
from pbhjax._jax import cache

PROBE = """
import jax, numpy as np
from pbhjax._jax import watch
from pbhjax._jax.compile import Compiled

@Compiled
def scaled(x):
    return 2 * x
"""
# It prints the result, and how many programs XLA compiled for it.
USE = """
import sys, jax, numpy as np
from pbhjax._jax import compile as _compile
from pbhjax import probe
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


@pytest.mark.slow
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


# Each replaces something that `physical` reaches, and gives the value that should follow.
PATCHES = {
    "pbh.Exponential._shape = lambda self, x: 5 + 0 * x": 5 + 1 + 2,
    "pbh.Exponential._shape = functools.wraps(pbh.Exponential._shape)(lambda _, x: 0 * x)": 3,
    "pbh.Exponential._shape = pbh.Sinc._shape": np.sinc(2.743707269992269 / np.pi) + 1 + 2,
    "pbh.ConstantW.time = lambda self, n: 7 + n": 1 / np.e + 7 + 2,
    "fits.compaction_limit.__code__ = (lambda w: w).__code__": 1 / np.e + 1 + 1,
    "probe.FACTOR = 6": 1 / np.e + 1 + 4,
    "jax.numpy.exp = lambda x: 1 + 0 * x": 1 + 1 + 2,
}
PHYSICAL = """
from pbhjax.physics.matter import fits

FACTOR = 3

@Compiled
def physical(profile, fluid, x):
    return profile._shape(x) + fluid.time(0 * x) + FACTOR * fits.compaction_limit(fluid.w)

watch.note(__name__)
"""
PATCHING = """
import functools, sys, jax, numpy as np, pbhjax as pbh
from pbhjax._jax import compile as _compile
from pbhjax import probe
from pbhjax.physics.matter import fits
owners = pbh.Exponential, pbh.ConstantW, fits.compaction_limit, probe, jax.numpy
names = "_shape", "time", "__code__", "FACTOR", "exp"
clean = [(owner, name, getattr(owner, name)) for owner, name in zip(owners, names)]
for patch in sys.argv[1:]:
    exec(patch)
    print(probe.physical(pbh.Exponential(), pbh.ConstantW(), np.ones(())))
    for original in clean:
        setattr(*original)
    _compile._variants.clear() if patch else None  # so that the next may store its program
"""


def test_replaced_code_neither_reads_nor_writes_the_program_of_the_clean_code(copy):
    (copy / "pbhjax" / "probe.py").write_text(PROBE + PHYSICAL)

    def values(*patches):
        environment = os.environ | {"PBHJAX_CACHE": str(copy / "cache")}
        said = subprocess.check_output(
            [sys.executable, "-c", PATCHING, *patches], cwd=copy, env=environment
        )
        return pytest.approx([float(line) for line in said.split()])

    clean = 1 / np.e + 1 + 2
    assert values(*PATCHES) == list(PATCHES.values())
    assert values("", *PATCHES, "") == [clean, *PATCHES.values(), clean]


def test_the_key_holds_jaxs_settings_but_not_what_it_logs(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", tmp_path)
    usual = cache.locate("program")
    with jax.default_matmul_precision("bfloat16"):
        assert cache.locate("program") != usual
    with jax.log_compiles():
        assert cache.locate("program") == usual is not None


def test_what_others_can_write_is_not_trusted(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", None)
    lowered = jax.jit(lambda x: x + 1).lower(1.0)
    cache.store(entry := tmp_path / (40 * "a"), lowered, lowered.compile())
    assert cache.fetch(entry)(2.0) == 3
    entry.chmod(0o660)
    assert cache.fetch(entry) is None
    tmp_path.chmod(0o770)
    with pytest.warns(UserWarning, match="others can write"):
        pbhjax.enable_cache(tmp_path)
    assert cache.current_folder() is None


def test_a_named_folder_that_cannot_be_made_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", None)
    (tmp_path / "file").touch()
    with pytest.warns(UserWarning, match="the cache is off.*Not a directory"):
        pbhjax.enable_cache(tmp_path / "file" / "cache")
    assert cache.current_folder() is None


def test_a_program_that_cannot_be_stored_still_runs(copy):
    inverting = "jax.numpy.linalg.inv(jax.numpy.diag(x * np.array([0.5, 1.0])))[0, 0]"
    (copy / "pbhjax" / "probe.py").write_text(PROBE.replace("2 * x", inverting))
    assert finish(start(copy)) == (2, 1) and not any((copy / "cache").iterdir())


def test_a_callback_or_what_is_no_program_is_not_stored(tmp_path):
    matrix = np.eye(2)
    lowered = jax.jit(lambda x: jax.pure_callback(np.abs, x, x)).lower(matrix)
    cache.store(tmp_path / (40 * "a"), lowered, lowered.compile())
    cache.store(tmp_path / (40 * "a"), jax.jit(abs).lower(matrix), "no program")
    assert not any(tmp_path.iterdir())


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
    cache._prune(tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == [*names[:2], "notes.txt"]


def test_a_second_process_compiles_no_part_of_a_threshold():
    code = USE.replace("from pbhjax import probe", "import pbhjax as pbh").replace(
        "probe.scaled(np.ones(()))", "pbh.find_threshold(pbh.Exponential(), tol=3e-4).mu_c"
    )
    for _ in range(2):
        done = subprocess.run(
            [sys.executable, "-c", code], input="\n", capture_output=True, text=True
        )
    _, value, compiled = done.stdout.split()
    assert abs(float(value) - 0.79583) < 3e-4 and compiled == "0"
