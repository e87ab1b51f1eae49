"""Compile a scan's own programs for an A100, on any machine, and count kernels and round trips.

Nothing runs, so this shows neither speed nor results. It needs `jax-cuda12-plugin[with-cuda]` of
JAX's own version, which takes 6 GB.
"""

import os

os.environ["JAX_PLATFORMS"] = "cpu"

import re
from collections.abc import Iterator
from typing import Any, NamedTuple
from unittest import mock

import equinox as eqx
import jax
import numpy as np
from jax.experimental import topologies
from jax.sharding import Mesh, NamedSharding, PartitionSpec

import pbhjax as pbh
from pbhjax.scans import batches, devices, lanes
from pbhjax.scans.jobs import TaskJob
from pbhjax.solver.inputs import prepare
from pbhjax.solver.stepper import STEPS

MEMBERS = devices.LANES
# NVIDIA's figures for the A100-SXM4-40GB, under the names of XLA's GpuDeviceInfoProto.
_DEVICE = {
    "core_count": 108,
    "fpus_per_core": 64,
    "clock_rate_ghz": 1.41,
    "threads_per_warp": 32,
    "threads_per_block_limit": 1024,
    "threads_per_core_limit": 2048,
    "registers_per_block_limit": 2**16,
    "registers_per_core_limit": 2**16,
    "shared_memory_per_block": 48 * 2**10,
    "shared_memory_per_block_optin": 163 * 2**10,
    "shared_memory_per_core": 164 * 2**10,
    "l2_cache_size": 40 * 2**20,
    "device_memory_size": 40 * 2**30,
    "memory_bandwidth": 1555 * 10**9,
    "block_dim_limit_x": 2**31 - 1,
    "block_dim_limit_y": 2**16 - 1,
    "block_dim_limit_z": 2**16 - 1,
    "cuda_compute_capability": "{ major: 8 }",
}
_KERNEL = re.compile(r" (fusion|copy|custom-call|sort)\(")


class Loop(NamedTuple):
    trips: int | None  # None if the device must ask the host after each
    kernels: int  # of its own body
    inner: list["Loop"]

    def walk(self) -> Iterator["Loop"]:
        yield self
        for loop in self.inner:
            yield from loop.walk()

    @property
    def launches(self) -> int:
        """In one trip."""
        return self.kernels + sum((loop.trips or 1) * loop.launches for loop in self.inner)


def loops(text: str) -> Loop:
    """The nest of loops in an optimised HLO module."""
    blocks = {
        block.removeprefix("ENTRY ").split()[0]: block for block in text.strip().split("\n\n")
    }

    def parse(name: str, trips: int | None) -> Loop:
        inner = []
        for line in re.findall(r".* while\(.*", blocks[name]):
            count = re.search(r"known_trip_count\D+(\d+)", line)
            inner.append(parse(line.split("body=")[1].split(",")[0], count and int(count[1])))
        return Loop(trips, len(_KERNEL.findall(blocks[name])), inner)

    return parse(text.split("\nENTRY ")[1].split()[0], 1)


def report(name: str, function: Any, common: Any, members: Any) -> None:
    fields = " ".join(f"{key}: {value}" for key, value in _DEVICE.items())
    target = f'gpu_device_info {{ {fields} }} platform_name: "CUDA" dnn_version_info {{ major: 9 }}'
    found = topologies.get_topology_desc("a100", "cuda", target_config=target, topology="1x1x1")
    mesh = Mesh(np.array(found.devices), ("member",))
    places = NamedSharding(mesh, PartitionSpec()), NamedSharding(mesh, PartitionSpec("member"))
    shaped = tuple(map(devices.shaped, (common, members), places))
    arrays, static = eqx.partition(shaped, lambda leaf: isinstance(leaf, jax.ShapeDtypeStruct))
    shared = jax.jit(lambda arrays: devices.shared(function, mesh, *eqx.combine(arrays, static)))
    program = shared.lower(arrays).compile()
    nest = loops(program.as_text())
    interval, step = next((a, b) for a in nest.walk() for b in a.inner if b.trips == STEPS)
    trips = (
        sum(loop.trips is None for loop in interval.walk())
        + (interval.trips is not None) / lanes.INTERVALS
    )
    print(
        f"{name}: {step.launches} kernels a step, {interval.launches} in {STEPS} steps;",
        f"{trips:.2g} round trips an interval;",
        f"{program.memory_analysis().temp_size_in_bytes / MEMBERS / 1e6:.2f} MB a member",
        flush=True,
    )


@mock.patch("pbhjax._jax.placement.has_accelerator", lambda: True)
def main() -> None:
    physics, points = prepare(pbh.Exponential(), None, None), {"beta": np.ones(MEMBERS)}
    job = TaskJob("threshold", physics, None, {"tol": 1e-4, "kind": "A", "method": None}, MEMBERS)
    request = batches.request_for(job, MEMBERS)
    blank = lanes.blank(physics, request, {"beta": np.ones(())}, MEMBERS)
    report("thresholds", lanes.advance, (physics, request), blank)
    report("masses", batches.whole_call, (pbh.final_mass, physics, {}), points)


if __name__ == "__main__":
    main()
