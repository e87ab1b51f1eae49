"""Keep a second writer out of a file, also on file systems without `flock`, such as NFS and Cray's.

There a writer holds a lease: another file beside its own, which it touches while it runs.
"""

import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from pbhjax.errors import InputError, MachineWarning

# Seconds between two touches of a lease, and without any before its holder is taken for dead. NFS
# may show a change 60 s late, so less could oust a live scan; more delays a requeued job.
_HEARTBEAT, _ABANDONED = 10.0, 120.0

Guard = Callable[[], None]  # raises if the file is no longer this scan's to write


def _taken(path: Path, detail: str = "") -> InputError:
    return InputError(f"{path}: another scan is writing it{detail}")


def _touched(marker: Path) -> float | None:
    return marker.stat().st_mtime if marker.exists() else None


@contextmanager
def _leased(path: Path) -> Iterator[Guard]:
    import filelock

    marker = Path(f"{path}.owner")
    lease = filelock.SoftFileLease(marker, lease_duration=_ABANDONED, heartbeat_interval=_HEARTBEAT)
    first, began, waiting = _touched(marker), time.monotonic(), False

    def is_alive() -> bool:
        """A holder on another node shows that only by touching its lease."""
        nonlocal waiting
        if not waiting and time.monotonic() > began + _HEARTBEAT:
            waiting, text = True, f"waiting up to {_ABANDONED:.0f} s for a killed scan to lose"
            warnings.warn(f"{text} {marker}; or delete that file", MachineWarning, stacklevel=1)
        return _touched(marker) not in (first, None)

    try:
        lease.acquire(timeout=_ABANDONED + 2 * _HEARTBEAT, cancel_check=is_alive)
    except filelock.Timeout:
        raise _taken(path, f" on {getattr(lease.owner, 'hostname', 'another node')}") from None

    def guard() -> None:
        if getattr(lease.owner, "token", None) != lease.token:
            raise _taken(path, f", or {marker} was deleted; this one stops")

    try:
        yield guard
    finally:
        lease.release()


@contextmanager
def exclusive(path: Path) -> Iterator[Guard]:
    """Hold a scan's file, and give what to call before each write."""
    import filelock  # it takes 50 ms, which a single call need not pay

    with ExitStack() as stack:
        try:
            # The system's lock ends with its process.
            lock = filelock.FileLock(f"{path}.lock", blocking=False, fallback_to_soft=False)
            stack.enter_context(lock)
        except filelock.Timeout:
            raise _taken(path) from None
        except OSError:
            guard = stack.enter_context(_leased(path))
        else:
            guard = lambda: None  # noqa: E731
        yield guard
