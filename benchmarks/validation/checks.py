"""Say whether each check holds, and end with the status 1 if any has not."""

import sys
from collections.abc import Callable
from typing import Any, NoReturn

from benchmarks import timing

_missed: list[str] = []


def check(holds: Any, *words: Any) -> None:
    """Write the condition so that NaN fails it."""
    line = " ".join(map(str, words))
    print(line if holds else f"{line}  <-- MISS", flush=True)
    if not holds:
        _missed.append(line)


def agrees(name: str, value: Any, expected: Any, allowed: Any) -> None:
    miss = value - expected
    check(
        abs(miss) <= allowed, f"{name}: {value:.8g}, off by {miss:+.1e}; {allowed:.1e} is allowed"
    )


def conclude() -> NoReturn:
    sys.exit("\n".join(["These missed:", *_missed]) if _missed else 0)


def run_parts(*parts: Callable[[], None]) -> NoReturn:
    timing.run_parts(*parts)
    conclude()
