"""Make the run that a search will probably ask for next, on a core that would otherwise be idle.

The two runs that close a bracket are the nearest to the threshold, and so the longest. The second
one's amplitude can be foreseen, so both can run at once, as can a search's first two. A run made
ahead is used only if the search asks for exactly that one, so results do not depend on the number
of cores.
"""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax

from pbhjax._jax import threads
from pbhjax._jax.compile import useful_threads


def has_idle_core() -> bool:
    """A search outside the main thread is one of several, which fill the cores already."""
    return useful_threads() > 1 and threading.current_thread() is threading.main_thread()


class Lookahead:
    def __init__(self) -> None:
        self.started: dict[tuple[int, float], Future[Any]] = {}

    def start(self, level: Any, mu: Any, run: Callable[[Any], Any]) -> None:
        """Begin `run(mu)`, unless an earlier guess still holds the other core."""
        if all(future.done() for future in self.started.values()):
            ahead = threads.start(lambda: jax.block_until_ready(run(mu)))
            self.started[int(level), float(mu)] = ahead

    def result(self, level: Any, mu: Any, run: Callable[[Any], Any]) -> Any:
        """`run(mu)`, from the other core if it was begun there."""
        ahead = self.started.pop((int(level), float(mu)), None)
        return run(mu) if ahead is None else ahead.result()
