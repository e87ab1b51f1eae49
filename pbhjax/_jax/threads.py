"""Work in other threads, which Ctrl-C does not have to wait for.

XLA cannot be interrupted while it compiles or runs. A caller that waits for another thread can.
"""

import atexit
import contextlib
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, TypeVar

from pbhjax._jax import placement

T = TypeVar("T")

_running: set[threading.Thread] = set()
_exiting = False
# Threads whose work nobody wants any more, and the status to exit with instead of waiting for them.
_abandoned: dict[threading.Thread, int] = {}


def start(function: Callable[..., T], *arguments: Any) -> Future[T]:
    """Call a function in a new thread. Whatever it raises is left in the future."""
    if _exiting and threading.current_thread() in _running:
        raise SystemExit
    future: Future[T] = Future()
    function = placement.carried(function)

    def work() -> None:
        try:
            future.set_result(function(*arguments))
        except BaseException as error:
            future.set_exception(error)
        finally:
            _running.discard(thread)

    thread = threading.Thread(target=work, daemon=True)
    _running.add(thread)
    thread.start()
    return future


def parallel_map(function: Callable[[Any], T], items: Iterable[Any], threads: int) -> list[T]:
    """`map` on several threads. After an error or Ctrl-C, no further item is begun."""
    waiting = list(enumerate(items))[::-1]
    results: list[Any] = [None] * len(waiting)

    def work() -> None:
        while True:
            try:
                index, item = waiting.pop()
            except IndexError:
                return
            results[index] = function(item)

    try:
        for future in [start(work) for _ in range(min(threads, len(waiting)))]:
            future.result()
    finally:
        waiting.clear()
    return results


def abandon(status: int) -> int:
    """For a command that was interrupted: let it exit with this status without waiting for XLA."""
    _abandoned.update(dict.fromkeys(_running.copy(), status))
    return status


@atexit.register
def _finish() -> None:
    """A thread that is still inside XLA when the interpreter goes would abort the process."""
    global _exiting
    _exiting = True
    for thread, status in _abandoned.items():
        if thread.is_alive():
            for stream in sys.stdout, sys.stderr:
                with contextlib.suppress(OSError, ValueError):
                    stream.flush()
            os._exit(status)
    if _running:
        # So that a Ctrl-C during this wait ends the process in the ordinary way.
        with contextlib.suppress(ValueError):
            signal.signal(signal.SIGINT, signal.SIG_DFL)
    while alive := [thread for thread in _running.copy() if thread.is_alive()]:
        alive[0].join()
