"""The one place that chooses between eager and traced execution.

An eager call loops in Python, and may refine its grid. Under `jit` or `vmap` the same code becomes
one program, whose arrays cannot grow past the settings' own grid.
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

from pbhjax import _placement
from pbhjax._compile import is_tracing, useful_threads
from pbhjax._threads import parallel_map
from pbhjax._validation import require_progress
from pbhjax.errors import InputError, UnusedWarning
from pbhjax.evolution.settings import FINEST, OWN, Grid, Settings, capacity

Progress = Callable[[str], None] | None


# Steps of one domain in a second, until a run has been timed.
_PACE = 1e5


class Eager:
    numbers: Any = np

    def __init__(self, settings: Settings | None, progress: Progress, deadline: Any = None):
        require_progress(progress)
        self.given, self.progress = settings, progress
        self.finest = FINEST if settings is None else OWN
        self.deadline, self.pace, self.began = deadline or np.inf, _PACE, 0.0

    @cached_property
    def settings(self) -> Settings:
        """Most drivers never need them, and the default ones take a while to build."""
        return self.given or Settings()

    def grid(self, level: Any, room: int = OWN) -> Grid:
        """A level, in arrays that hold the level `room` too and so share its compilation.

        A compiled run cannot be interrupted, so it gets the steps that fit before the deadline.
        """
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

    def known(self, compute: Callable[[], Any], otherwise: Any) -> Any:
        """A Python value that depends on arrays, where these have values."""
        return compute()

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """On all cores, unless the runs must be timed against a deadline."""
        threads = useful_threads() if self.deadline == np.inf else 1
        return parallel_map(lambda item: jax.block_until_ready(function(item)), items, threads)

    def repeat(
        self, unfinished: Callable[[Any], Any], step: Callable[[Any], Any], state: Any
    ) -> Any:
        while unfinished(state):
            state = step(state)
        return jax.device_get(state)

    def singly(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """A computation whose length depends on its arguments. It must need no derivative."""
        return function(*arguments)

    def say(self, text: Callable[[], str]) -> None:
        if self.progress:
            self.known(lambda: self.progress(text()), None)  # type: ignore[misc]


class Traced(Eager):
    numbers = jnp

    def __init__(self, settings: Settings | None, progress: Progress, deadline: Any = None):
        if deadline:
            raise InputError("time_limit applies to eager calls only, not under jit or vmap")
        if progress:
            warnings.warn("progress is not reported under jit or vmap", UnusedWarning, stacklevel=2)
        super().__init__(settings, progress)
        self.finest = OWN

    def grid(self, level: Any, room: int = OWN) -> Grid:
        return Grid(self.settings, level, capacity(self.settings, OWN))

    def known(self, compute: Callable[[], Any], otherwise: Any) -> Any:
        return otherwise

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        done = jax.lax.map(function, jax.tree.map(lambda *leaves: jnp.stack(leaves), *items))
        return [jax.tree.map(lambda leaf, i=i: leaf[i], done) for i in range(len(items))]

    def repeat(
        self, unfinished: Callable[[Any], Any], step: Callable[[Any], Any], state: Any
    ) -> Any:
        return jax.lax.while_loop(unfinished, step, state)

    def singly(self, function: Callable[..., Any], *arguments: Any) -> Any:
        """Under `vmap` all members wait for the slowest, which repays only on an accelerator."""
        if _placement.has_accelerator():
            return function(*arguments)
        arrays, static = eqx.partition(arguments, eqx.is_array)
        return sequential_vmap(lambda arrays: function(*eqx.combine(arrays, static)))(arrays)


def driver(
    tree: Any, settings: Settings | None = None, progress: Progress = None, deadline: Any = None
) -> Eager:
    """The way to compute with `tree` here."""
    return (Traced if is_tracing(tree) else Eager)(settings, progress, deadline)
