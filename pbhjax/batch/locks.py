"""Keep a second scan out of a file, also on file systems without `flock`, such as NFS and Cray's.

There a scan claims the file by creating another beside it, which it touches while it runs.
"""

import errno
import os
import socket
import threading
import uuid
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from pbhjax.errors import InputError

# Seconds between two touches of a claim, and without any before its scan is taken for dead. NFS
# may show a change 60 s late, so less could oust a live scan; more delays a requeued job.
_HEARTBEAT, _ABANDONED = 10.0, 120.0

Guard = Callable[[], None]  # raises if the file is no longer this scan's to write


def _taken(path: Path, detail: str = "") -> InputError:
    return InputError(f"{path}: another scan is writing it{detail}")


def _flock(path: Path, stack: ExitStack) -> bool:
    """Take the system's lock, which ends with its process. False if the file system has none."""
    try:
        import fcntl
    except ImportError:  # on Windows
        from filelock import FileLock, Timeout

        try:
            stack.enter_context(FileLock(f"{path}.lock", blocking=False))
        except Timeout:
            raise _taken(path) from None
        return True
    file = stack.enter_context(Path(f"{path}.lock").open("ab"))  # noqa: SIM115
    try:
        fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES):
            raise _taken(path) from None
        return False
    # A process that was forked meanwhile shares the lock, so closing the file would not end it.
    stack.callback(fcntl.flock, file.fileno(), fcntl.LOCK_UN)
    return True


def _has_ended(owner: str) -> bool:
    """Whether a claim's process is known to be gone, as it can be only on this machine."""
    host, process, _ = (*owner.split(), "", "", "")[:3]
    if host == socket.gethostname() and process.isdigit():
        try:
            os.kill(int(process), 0)
        except OSError as error:
            return isinstance(error, ProcessLookupError)
    return False


def _clear_if_abandoned(path: Path, claim: Path) -> None:
    # The time is the file server's, since the clocks of nodes differ.
    (clock := Path(f"{path}.lock")).touch()
    with suppress(FileNotFoundError):
        owner = claim.read_text(errors="replace")
        idle = clock.stat().st_mtime - claim.stat().st_mtime
        if idle < _ABANDONED and not _has_ended(owner):
            raise _taken(
                path,
                f" on {owner.partition(' ')[0] or 'another node'}; if that scan was killed, wait "
                f"{_ABANDONED - idle:.0f} s or delete {claim}",
            )
        claim.unlink()


@contextmanager
def _claimed(path: Path) -> Iterator[Guard]:
    claim, finished = Path(f"{path}.owner"), threading.Event()
    owner = f"{socket.gethostname()} {os.getpid()} {uuid.uuid4().hex}"

    def is_ours() -> bool:
        with suppress(FileNotFoundError):
            return claim.read_text(errors="replace") == owner
        return False

    def guard() -> None:
        if not is_ours():
            raise _taken(path, f", or {claim} was deleted; this one stops")

    def keep_fresh() -> None:
        while not finished.wait(_HEARTBEAT):
            with suppress(OSError):
                os.utime(claim)

    _clear_if_abandoned(path, claim)
    try:
        with claim.open("x") as file:
            file.write(owner)
    except FileExistsError:
        raise _taken(path) from None
    threading.Thread(target=keep_fresh, daemon=True).start()
    try:
        yield guard
    finally:
        finished.set()
        if is_ours():
            claim.unlink()


@contextmanager
def exclusive(path: Path) -> Iterator[Guard]:
    """Hold a scan's file, and give what to call before each write."""
    with ExitStack() as stack:
        yield (lambda: None) if _flock(path, stack) else stack.enter_context(_claimed(path))
