"""The cache and the memory under a notebook's habits. Name the parts to run; by default both.

Each part exits with an error if its check fails.
"""

import os
import subprocess
import sys
import tempfile

from benchmarks import timing
from benchmarks.reference import values as reference

_TOL = 3e-4
# Each replaces code in memory and leaves the source as it is. They move the threshold to that of
# β = 2, to that of w = 0.15, and to 0.8 of its value.
_PATCHES = {
    "a profile": "pbh.Exponential._shape = lambda self, x: jnp.exp(-(x**4))",
    "a fluid": "pbh.ConstantW.law = lambda self, horizon_mass=None: pbh.ConstantW(0.45 * self.w)",
    "a function of physics/": """
from pbhjax.physics import initial_data
source = initial_data.long_wavelength
original = types.FunctionType(source.__code__, source.__globals__)
initial_data.stronger = lambda r, zeta, *rest: original(r, [1.25 * z for z in zeta], *rest)
source.__code__ = (lambda *arguments: stronger(*arguments)).__code__
""",
}
_THRESHOLD = """
import types, jax.numpy as jnp, pbhjax as pbh
{patch}
print(float(pbh.find_threshold(pbh.Exponential(), tol={tol}, throw=False).mu_c))
"""
# ru_maxrss would start from that of the parent process, so the child reads its own peak.
_LAMBDAS = """
import pathlib, re, jax.numpy as jnp, pbhjax as pbh
for index in range(1, {count} + 1):
    beta = 1 + index / {count}
    found = pbh.find_threshold(pbh.Custom(lambda r: jnp.exp(-(r ** (2 * beta)))), tol=1e-2)
    if index == 1 or index % 20 == 0:
        peak = re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]
        maps = pathlib.Path("/proc/self/maps").read_text().count("\\n")
        print(index, float(found.mu_c), int(peak) * 1024 / 1e6, maps, flush=True)
"""
_MOST_MEGABYTES = 1000


def _start(code: str, cache: str) -> subprocess.Popen[str]:
    environment = os.environ | {"PBHJAX_CACHE": cache}
    command = [sys.executable, "-c", code]
    return subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)


def patches() -> None:
    """Patched processes fill an empty cache, and a clean one follows. Then they run again."""
    expected = reference.THRESHOLDS[0][3]
    with tempfile.TemporaryDirectory() as cache:
        for name, patch in [*_PATCHES.items(), ("nothing", "")] * 2:
            child = _start(_THRESHOLD.format(patch=patch, tol=_TOL), cache)
            mu_c = float(child.communicate()[0])
            print(f"with {name} patched: {mu_c:.5f}; {len(os.listdir(cache))} entries", flush=True)
            if not (abs(mu_c - expected) > 10 * _TOL if patch else abs(mu_c - expected) < _TOL):
                sys.exit(f"wrong: the clean threshold is {expected}")


def lambdas(count: int = 200) -> None:
    """A threshold for each of many new functions, from β = 1 to 2. It needs Linux."""
    with tempfile.TemporaryDirectory() as cache:
        child = _start(_LAMBDAS.format(count=count), cache)
        for line in child.stdout:
            index, mu_c, megabytes, maps = map(float, line.split())
            print(f"{index:4.0f}: μ_c={mu_c:.3f}, {megabytes:.0f} MB, {maps:.0f} maps", flush=True)
    if child.wait() or megabytes > _MOST_MEGABYTES:
        sys.exit(f"it failed, or took more than {_MOST_MEGABYTES} MB")


if __name__ == "__main__":
    timing.run_parts(patches, lambdas)
