"""How one call makes its runs: on which grids, on how many cores, and until when.

A call that knows its numbers loops in Python, and may refine its grid. Under `jit` or `vmap` the
same code becomes one program, whose arrays cannot grow past the settings' own grid.
"""

import time
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_batching import sequential_vmap

from pbhjax._jax import placement
from pbhjax._jax.compile import useful_threads
from pbhjax._jax.threads import parallel_map
from pbhjax._jax.tracing import Mode
from pbhjax._validation import one_positive_number, require_progress
from pbhjax.errors import InputError, UnusedWarning
from pbhjax.solver.settings import FINEST, OWN, Grid, Settings, capacity

Progress = Callable[[str], None] | None
# Steps of one domain in a second, until a run has been timed.
_PACE = 1e5


def deadline_of(time_limit: Any) -> float | None:
    """By `time.monotonic`."""
    return (
        None
        if time_limit is None
        else time.monotonic() + float(one_positive_number("time_limit", time_limit))
    )


class Driver:
    def __init__(
        self, settings: Settings | None, mode: Mode = Mode.EAGER, progress: Progress = None,
        deadline: float | None = None,
    ):  # fmt: skip
        require_progress(progress)
        self.mode, self.knows_values = mode, mode.knows_values
        if deadline and not self.knows_values:
            raise InputError("time_limit applies to eager calls only, not under jit or vmap")
        if progress and not self.knows_values:
            warnings.warn("progress is not reported under jit or vmap", UnusedWarning, stacklevel=2)
        self.given, self.progress = settings, progress
        self.finest = FINEST if settings is None and self.knows_values else OWN
        self.deadline, self.pace, self.began = deadline or np.inf, _PACE, 0.0

    @cached_property
    def settings(self) -> Settings:
        """Most drivers never need them, and the default ones take a while to build."""
        return self.given or Settings()

    def grid(self, level: Any, room: int = OWN) -> Grid:
        """A level, in arrays that hold the level `room` too and so share its compilation.

        A compiled run cannot be interrupted, so it gets the steps that fit before the deadline.
        """
        if not self.knows_values:
            return Grid(self.settings, level, capacity(self.settings, OWN))
        size, self.began = capacity(self.settings, max(int(level), room)), time.monotonic()
        steps = np.clip((self.deadline - self.began) * self.pace / size, 1, 10**9)
        return Grid(self.settings, level, size, most_steps=np.asarray(int(steps)))

    def timed(self, grid: Grid, steps: Any) -> None:
        """Take note of the steps of a run on the latest grid."""
        if self.deadline < np.inf:
            steps = np.asarray(steps).max()  # which waits until the run has ended
            now = time.monotonic()
            self.pace = max(self.pace, steps * grid.capacity / (now - self.began))
            self.deadline = now if steps >= grid.most_steps else self.deadline

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() >= self.deadline

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """On all cores, unless the runs must be timed against a deadline, or are one program."""
        if self.knows_values:
            threads = useful_threads() if self.deadline == np.inf else 1
            return parallel_map(lambda item: jax.block_until_ready(function(item)), items, threads)
        done = jax.lax.map(function, jax.tree.map(lambda *leaves: jnp.stack(leaves), *items))
        return [jax.tree.map(lambda leaf, i=i: leaf[i], done) for i in range(len(items))]

    def singly(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A computation whose length depends on its arguments. It must need no derivative.

        Under `vmap` all members would wait for the slowest, which repays only on an accelerator.
        """
        if self.knows_values or placement.has_accelerator():
            return function(*arguments)
        arrays, static = eqx.partition(arguments, eqx.is_array)
        return sequential_vmap(lambda arrays: function(*eqx.combine(arrays, static)))(arrays)

    def say(self, text: Callable[[], str]) -> None:
        if self.progress and self.knows_values:
            self.progress(text())
