import json
import os
import pickle
import subprocess
import sys
from types import SimpleNamespace

import jax
import numpy as np
import pytest

import pbhjax as pbh
from pbhjax import pools
from pbhjax._jax import placement
from pbhjax.collapse.threshold import checked_request
from pbhjax.scans import devices, jobs

SCAN = """
import json, sys, jax, numpy as np, pbhjax as pbh
from pbhjax._jax.compile import Compiled, compilations
from pbhjax.scans import jobs
seen, spread, jobs._single = set(), Compiled.spread, None

def watched(self, *arguments):
    program = spread(self, *arguments)
    lanes = jax.tree.leaves(arguments[-1])[0]
    seen.add((len(lanes.sharding.device_set), lanes.shape[0]))
    return program

Compiled.spread = watched
sweep = {"beta": np.linspace(1, 2.5, int(sys.argv[1]))}
table = pbh.scan("threshold", pbh.Exponential(), sweep=sweep, tol=1e-3, batch=int(sys.argv[2]))
print(json.dumps([sorted(seen), table.rows, compilations(with_loaded=False)]))
"""
PLACED = """
import json, jax, pbhjax as pbh
from pbhjax._jax import compile as _compile
from pbhjax.scans import devices
seen, call = [], _compile.Compiled.__call__

def watched(self, *arguments):
    result = call(self, *arguments)
    if not (self.to_host or _compile.is_tracing(result)):
        seen[-1].update(d.id for leaf in jax.tree.leaves(result) for d in leaf.devices())
    return result

_compile.Compiled.__call__ = watched
with jax.default_device(jax.devices()[2]):
    seen.append(set())
    table = pbh.scan("threshold", pbh.Exponential(), sweep={"beta": [1, 2]}, tol=1e-3)
    seen.append({device.id for device in devices.mesh().devices})
seen.append(set())
pbh.curvature(pbh.Exponential(), jax.device_put(1.0, jax.devices()[3]))
print(json.dumps([[*map(sorted, seen)], list(table["status"])]))
"""


def on_four_devices(script, *arguments):
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}
    line = [sys.executable, "-c", script, *map(str, arguments)]
    return json.loads(subprocess.check_output(line, env=os.environ | flags))


@pytest.mark.slow
def test_work_lands_on_the_device_that_was_asked_for_in_every_thread():
    assert on_four_devices(PLACED) == [[[2], [2], [0]], ["ok", "ok"]]


def test_on_a_gpu_host_only_batches_and_bisections_leave_the_cpu(monkeypatch):
    gpu, cpus = SimpleNamespace(platform="gpu"), jax.local_devices()
    monkeypatch.setattr(
        jax, "local_devices", lambda backend=None: cpus if backend == "cpu" else [gpu]
    )

    def width(method):
        return checked_request(pbh.Exponential(), tol=None, kind="A", method=method).width

    assert placement.for_single_runs() == cpus[0] and placement.for_batches() == [gpu]
    job = jobs.TaskJob("threshold", None, None, {}, None)
    assert (width(None), width("bisect"), job.batch_size(10**6)) == (1, 15, devices.LANES)
    with jax.default_device("cpu"):
        assert (width("bisect"), job.batch_size(10**6)) == (1, 1)
    assert pools._batch_size_on("cpu", pickle.dumps(job), 10**6) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("count", "batch", "size"), [(7, 1024, 8), (30, 8, 8)])
def test_a_batched_scan_uses_four_devices_and_agrees_with_single_calls(count, batch, size):
    seen, rows, _ = on_four_devices(SCAN, count, batch)
    assert count > batch or on_four_devices(SCAN, count, batch) == [seen, rows, 0]
    assert seen == [[4, size]] and np.all(np.diff([row["mu_c"] for row in rows]) < 0)
    for row in rows[:: max(count // 10, 1)]:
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
