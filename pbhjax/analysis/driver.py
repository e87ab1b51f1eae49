"""The one place that chooses between eager and traced execution.

An eager call loops in Python, and may refine its grid. Under `jit` or `vmap` the same code becomes
one program, whose arrays cannot grow past the settings' own grid.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._compile import is_tracing
from pbhjax.evolution.run import Grid
from pbhjax.evolution.settings import FINEST, OWN, Settings, capacity

Progress = Callable[[str], None] | None


class Eager:
    numbers: Any = np

    def __init__(self, settings: Settings | None, progress: Progress):
        self.settings, self.progress = settings or Settings(), progress
        self.finest = FINEST if settings is None else OWN

    def grid(self, level: Any, room: int = OWN) -> Grid:
        """A level, in arrays that hold the level `room` too and so share its compilation."""
        return Grid(self.settings, level, capacity(self.settings, max(int(level), room)))

    def known(self, compute: Callable[[], Any], otherwise: Any) -> Any:
        """A Python value that depends on arrays, where these have values."""
        return compute()

    def each(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        return [function(item) for item in items]

    def repeat(
        self, unfinished: Callable[[Any], Any], step: Callable[[Any], Any], state: Any
    ) -> Any:
        while unfinished(state):
            state = step(state)
        return jax.device_get(state)

    def say(self, text: Callable[[], str]) -> None:
        if self.progress:
            self.known(lambda: self.progress(text()), None)  # type: ignore[misc]


class Traced(Eager):
    numbers = jnp

    def __init__(self, settings: Settings | None, progress: Progress):
        super().__init__(settings or Settings(), progress)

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


def driver(tree: Any, settings: Settings | None = None, progress: Progress = None) -> Eager:
    """The way to compute with `tree` here."""
    return (Traced if is_tracing(tree) else Eager)(settings, progress)
