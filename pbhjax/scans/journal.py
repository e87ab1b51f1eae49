"""A scan's journal, which makes it safe against a crash at any moment.

HDF5 cannot be changed in place safely. Each finished point is therefore appended to the journal
at once, as a line of JSON, and the HDF5 file is replaced whole whenever that costs little.
"""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from pbhjax.io import locks
from pbhjax.io.disk import PathLike, remove_partial_files, require_writable, sync_folder
from pbhjax.pools import Row
from pbhjax.scans import resuming
from pbhjax.scans.scan_file import read_scan, write_scan
from pbhjax.scans.table import Scan

# The HDF5 file is rewritten after this many times the duration of the last rewrite.
_PATIENCE = 20


def _journal(path: PathLike) -> Path:
    return Path(f"{Path(path).resolve()}.journal")


def _replayed(path: PathLike, table: Scan) -> Scan:
    """The table, with the points that only the journal has."""
    with suppress(FileNotFoundError), _journal(path).open("rb") as journal:
        for line in journal:
            # A crash or a full disk can cut the last line short.
            with suppress(ValueError):
                table.record(*json.loads(line))
    return table


def load_scan(path: PathLike, *opened: Any) -> Scan:
    """From what `hdf5.reading` has opened."""
    return _replayed(path, read_scan(*opened))


def save_scan(path: PathLike, table: Scan, force: bool) -> None:
    write_scan(path, table, force)
    # The file now holds all that the journal did, or belongs to another scan.
    _journal(path).unlink(missing_ok=True)


class Recorder:
    def __init__(self, path: Path, table: Scan, guard: locks.Guard):
        self.path, self.table, self.guard = path, table, guard
        self.flush()

    def flush(self) -> None:
        self.guard()
        began = time.monotonic()
        save_scan(self.path, self.table, force=True)
        self.due = time.monotonic() + _PATIENCE * (time.monotonic() - began)

    def record(self, index: int, row: Row) -> None:
        self.guard()
        # The table comes first. After Ctrl-C it replaces the journal, and must hold all of that.
        self.table.record(index, row)
        is_new = not _journal(self.path).exists()
        with _journal(self.path).open("ab") as journal:
            journal.write(json.dumps([index, row]).encode() + b"\n")
            journal.flush()
            os.fsync(journal.fileno())
        if is_new:
            sync_folder(self.path)
        if time.monotonic() > self.due:
            self.flush()


@contextmanager
def recording(path: PathLike, table: Scan, force: bool) -> Iterator[Recorder]:
    """Lock the file, resume from it if it exists, and leave it complete on any exit."""
    path = require_writable(path, force=True).resolve()
    table.probes = resuming.probes_of(table)
    with locks.exclusive(path) as guard:
        if path.exists() and not force:
            stored = _replayed(path, resuming.stored_scan(path, table))
            table.columns, table.lessons = stored.columns, stored.lessons
        else:
            _journal(path).unlink(missing_ok=True)
        remove_partial_files(path)
        recorder = Recorder(path, table, guard)
        try:
            yield recorder
        finally:
            if _journal(path).exists():
                recorder.flush()
