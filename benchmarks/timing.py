"""Timers shared by the benchmarks."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import pbhjax as pbh
from pbhjax._jax.compile import compilations


def once(function: Callable[[], Any]) -> float:
    began = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - began


def compiled(function: Callable[[], Any], repeats: int = 5) -> float:
    """The median time of a call, after one that compiles."""
    once(function)
    return sorted(once(function) for _ in range(repeats))[repeats // 2]


def warm(function: Callable[[], Any]) -> tuple[Any, float]:
    """A call's result and its time, repeated if it had to compile."""
    while True:
        before, began = compilations(), time.perf_counter()
        result = jax.block_until_ready(function())
        if compilations() == before:
            return result, time.perf_counter() - began


def usage(
    *arguments: str, cache: str = "", until: Callable[[], bool] | None = None
) -> tuple[float, float, float]:
    """Seconds on the clock, seconds of CPU and peak megabytes of the command as a whole process.

    It is killed as soon as `until` holds.
    """
    began, command = time.perf_counter(), [sys.executable, "-m", "pbhjax", *arguments]
    child = subprocess.Popen(
        command, env=os.environ | {"PBHJAX_CACHE": cache}, stdout=subprocess.DEVNULL
    )
    while not (ended := os.wait4(child.pid, os.WNOHANG if until else 0))[0]:
        if until and until():
            os.kill(child.pid, signal.SIGKILL)
        time.sleep(3)
    _, status, used = ended
    if status and not (until and until()):
        raise RuntimeError(f"{' '.join(command)} failed")
    megabytes = used.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return time.perf_counter() - began, used.ru_utime + used.ru_stime, megabytes


def process(*arguments: str, cache: str = "") -> tuple[float, float]:
    """Seconds and peak megabytes of the command as a whole process."""
    seconds, _, megabytes = usage(*arguments, cache=cache)
    return seconds, megabytes


def run_parts(*parts: Callable[[], None]) -> None:
    """Those that the command line names, or all."""
    named = {part.__name__: part for part in parts}
    if not named.keys() >= set(sys.argv[1:]):
        sys.exit(f"name any of these parts, or none for all: {' '.join(named)}")
    for name in sys.argv[1:] or named:
        print(f"\n{name}", flush=True)
        named[name]()


def afresh(call: Callable[[], Any]) -> tuple[Any, np.ndarray]:
    """The result, and its wall and CPU time without any compilation or remembered simulation."""
    while True:
        pbh.forget()
        before, began = compilations(), np.array([time.perf_counter(), time.process_time()])
        result = call()
        if compilations() == before:
            return result, np.array([time.perf_counter(), time.process_time()]) - began
