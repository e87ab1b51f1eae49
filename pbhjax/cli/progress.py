"""ProgressLine on standard error: one line that a terminal overwrites, or a few for a log."""

import shutil
import sys
import time

# Seconds before the first line of a log, and between lines. Commands that take moments give none.
_LOGGED = dict.fromkeys(("abundance", "likeliest", "limit", "emulate"), (0.0, 3.0))
_LOGGED["scan"] = 60.0, 60.0


def clear() -> None:
    if sys.stderr.isatty():
        print("\r\033[K", end="", file=sys.stderr, flush=True)


class ProgressLine:
    def __init__(self, command: str):
        first, self.interval = _LOGGED.get(command, (float("inf"), 0.0))
        self.due = time.monotonic() + first

    def __call__(self, text: str) -> None:
        if sys.stderr.isatty():
            shown = text[: shutil.get_terminal_size().columns - 1]
            print(f"\r\033[K{shown}", end="", file=sys.stderr, flush=True)
        elif time.monotonic() >= self.due:
            self.due = time.monotonic() + self.interval
            print(text, file=sys.stderr, flush=True)
