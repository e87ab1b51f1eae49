import json
import os
import subprocess
import sys

import jax
import numpy as np
import pytest

import pbhjax as pbh
from pbhjax.batch import devices

SCAN = """
import json, sys, numpy as np, pbhjax as pbh
from pbhjax.batch import devices, jobs
seen, call, jobs._single = set(), devices.Program.__call__, None

def watched(program, members):
    result = call(program, members)
    if isinstance(result, tuple):
        seen.add((len(result[2].sharding.device_set), len(result[2])))
    return result

devices.Program.__call__ = watched
sweep = {"beta": np.linspace(1, 2.5, int(sys.argv[1]))}
table = pbh.scan("threshold", pbh.Exponential(), sweep=sweep, tol=1e-3, batch=int(sys.argv[2]))
print(json.dumps([sorted(seen), table.rows]))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("count", "batch", "size"), [(10, 1024, 12), (60, 8, 8)])
def test_a_batched_scan_uses_four_devices_and_agrees_with_single_calls(count, batch, size):
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    line = [sys.executable, "-c", SCAN, str(count), str(batch)]
    seen, rows = json.loads(subprocess.check_output(line, env=os.environ | flags))
    assert seen == [[4, size]] and np.all(np.diff([row["mu_c"] for row in rows]) < 0)
    for row in rows[:: count // 10]:
        single = pbh.find_threshold(pbh.Exponential(beta=row["beta"]), tol=1e-3)
        assert abs(row["mu_c"] - single.mu_c) < row["error"] + single.error


# JAX raises the first from a program's first call, and the second from later ones.
@pytest.mark.parametrize("kind", [jax.errors.JaxRuntimeError, ValueError])
def test_a_batch_is_halved_until_it_fits(kind):
    def work(size):
        if size > 20:
            raise kind("RESOURCE_EXHAUSTED: out of memory")
        return "done"

    with pytest.warns(UserWarning, match="out of memory"):
        assert devices.within_memory(work, 64) == ("done", 16)
    with pytest.warns(UserWarning), pytest.raises(MemoryError, match="does not fit"):
        devices.within_memory(lambda _: work(99), 4)
    with pytest.raises(ValueError, match="invalid literal"):
        devices.within_memory(lambda _: int("other"), 64)


def test_a_batch_is_sized_by_the_compilers_own_estimate(monkeypatch):
    monkeypatch.setattr(devices, "memory", lambda: 1e6)

    def work(size):
        return devices.Program(lambda _, x: x * np.arange(1000.0), None, np.ones(size))

    program, size = devices.within_memory(work, 1000)
    assert 60 < size < 76 and program.bytes <= 6e5
