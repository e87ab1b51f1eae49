"""Compiled programs on disk.

JAX's own cache is keyed by the lowered program, so a new process still pays for tracing, which
takes longer here than the search itself. This one is keyed by the hash of the package's source, the
program's `signature.py`, and everything else that shapes a program. Code that differs from that
source (`watch.py`) does not use the disk.
"""

import contextlib
import copyreg
import functools
import hashlib
import io
import os
import pickle
import platform
import re
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import equinox as eqx
import jax

from pbhjax._jax import placement, watch
from pbhjax._jax.signature import LIBRARIES
from pbhjax._jax.types import own_fields
from pbhjax._paths import as_path
from pbhjax.errors import InputError, MachineWarning

_MEGABYTES = 500
# A writer that was killed leaves its scratch folder; one this many seconds old is taken as such.
_ABANDONED = 3600
_ENTRY = "[0-9a-f]" * 40
# JAX's options that only say what to report, and so are left out of the key.
_REPORTING = re.compile("log_|logging|explain|traceback|dump|pprint")
# Calls of LAPACK or of Python refer to addresses that only the compiling process has set up.
_CALLS_OUT = re.compile(r"custom_call @\w*(lapack|solver|callback)")

folder: Path | None = None
_chosen = False
# What the running code was imported from, and whether XLA had started before. See `seal`.
_imported: Any = None
# Libraries that are imported later add options of their own, which would change the key.
_OPTIONS = sorted(name for name in jax.config.values if not _REPORTING.search(name))
_pickling = threading.Lock()


def _is_private(status: os.stat_result) -> bool:
    """Whether nobody else can write to a file or folder."""
    return not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o22)


def enable_cache(path: str | os.PathLike[str] | None = None) -> None:
    """Keep compilations in this folder, for later processes.

    The default, which needs no call, is $PBHJAX_CACHE, or pbhjax in the user's cache. An empty
    $PBHJAX_CACHE leaves the cache off. It holds code, so a folder that anyone else can write to
    does too, with a warning.
    """
    global folder, _chosen
    _room()
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    named = (path and as_path(path)) or os.environ.get("PBHJAX_CACHE")
    path = os.path.join(home, "pbhjax") if named is None else named
    folder, _chosen = None, True
    try:
        os.makedirs(path, mode=0o700, exist_ok=True)
        is_private = _is_private(os.stat(path))
    except OSError as error:
        if named:
            warnings.warn(
                f"the cache is off: {path}: {error.strerror}", MachineWarning, stacklevel=2
            )
        return
    if is_private:
        folder = Path(path).resolve()
    else:
        warnings.warn(
            f"the cache is off, because others can write to {path}; use a folder of your own, "
            "with `chmod go-w`",
            MachineWarning,
            stacklevel=2,
        )


def _room() -> float:
    """In bytes."""
    given = os.environ.get("PBHJAX_CACHE_MB") or _MEGABYTES
    with contextlib.suppress(ValueError):
        if float(given) >= 0:
            return 1e6 * float(given)
    raise InputError(f"$PBHJAX_CACHE_MB must be a number of megabytes, not {given!r}")


def current_folder() -> Path | None:
    if not _chosen:
        enable_cache()
    return folder


def seal(began: float, started: bool) -> None:
    """Note the source at the end of an import that `began` at that time.

    If a file has changed since then, the running code is of no known version, and is not cached.
    """
    global _imported
    watch.note_package()
    with contextlib.suppress(OSError):
        files = sorted(Path(__file__).parents[1].rglob("*.py"))
        source = hashlib.sha256(repr([file.read_bytes() for file in files]).encode()).digest()
        if files and not any(began < file.stat().st_ctime <= time.time() for file in files):
            _imported = source, jax.__version__, started, os.environ.get("XLA_FLAGS")


def _version(library: str) -> str | None:
    with contextlib.suppress(metadata.PackageNotFoundError):
        return getattr(sys.modules.get(library), "__version__", None) or metadata.version(library)
    return None


@functools.cache
def _machine() -> Any:
    """The processor and the libraries. A host stands for features that are not listed."""
    features = platform.node()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        features = next(line for line in lines if line.startswith(("flags", "Features")))
    versions = sys.version, *map(_version, LIBRARIES)
    return platform.machine(), platform.system(), features, versions


def locate(signature: str, devices: Sequence[Any] = ()) -> Path | None:
    """Where the program with this signature belongs, as JAX is set up in this thread."""
    options = jax.config.values
    # A program that came out of JAX's own cache cannot be serialised again.
    if not (_imported and current_folder()) or options["jax_compilation_cache_dir"]:
        return None
    target = [
        (device.platform, device.device_kind, device.id, device.client.platform_version)
        for device in devices or [placement.for_single_runs()]
    ]
    setup = [options[name] for name in _OPTIONS], os.environ.get("XLA_FLAGS")
    key = hashlib.sha256(repr((_imported, _machine(), target, setup, signature)).encode())
    return cast(Path, folder) / key.hexdigest()[:40]


def fetch(path: Path, devices: Sequence[Any] = ()) -> Callable[[list[Any]], Any] | None:
    """The stored program, or None if it is missing, damaged or open to others."""
    from jax.experimental.serialize_executable import deserialize_and_load

    with contextlib.suppress(Exception), path.open("rb") as file:
        data = file.read()
        if _is_private(os.fstat(file.fileno())) and _checksum(path, data[32:]) == data[:32]:
            code, *examples = pickle.loads(data[32:])
            with contextlib.suppress(OSError):
                os.utime(path)
            takes, gives = map(jax.tree.structure, examples)
            devices = list(devices or [placement.for_single_runs()])
            return deserialize_and_load(code, takes, gives, devices[0].client, devices)
    return None


def _checksum(path: Path, data: bytes) -> bytes:
    """It covers the name, so that an entry is of no use under another one."""
    return hashlib.sha256(path.name.encode() + data).digest()


class _Pickler(pickle.Pickler):
    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, eqx.Module):
            return object.__new__, (type(item),), own_fields(item)
        return NotImplemented


def store(path: Path, lowered: Any, program: Any) -> None:
    """Keep a program if that is possible. It is no error if it is not."""
    from jax.experimental.serialize_executable import serialize

    with (
        contextlib.suppress(Exception),
        tempfile.TemporaryDirectory(prefix="pbhjax-writing-", dir=path.parent) as aside,
    ):
        if _CALLS_OUT.search(lowered.as_text()):
            return
        with _layouts_by_name():
            code, *structures = serialize(program)
        # A pytree of zeros survives pickling, where its bare structure does not.
        examples = [structure.unflatten([0] * structure.num_leaves) for structure in structures]
        _Pickler(buffer := io.BytesIO()).dump((code, *examples))
        data, partial = buffer.getvalue(), Path(aside, "program")
        if list(map(jax.tree.structure, pickle.loads(data)[1:])) != structures:
            return
        partial.write_bytes(_checksum(path, data) + data)
        partial.chmod(0o600)
        partial.replace(path)
        _prune(path.parent)


@contextlib.contextmanager
def _layouts_by_name() -> Iterator[None]:
    """JAX 0.12 puts `Layout.AUTO` in every array's type, and tests for it by identity.

    A loaded program that held a copy would give arrays that no derivative rule accepts.
    """
    from jax.experimental.layout import Layout

    kind = type(Layout.AUTO)
    with _pickling:
        copied = pickle.loads(pickle.dumps(Layout.AUTO)) is not Layout.AUTO
        if copied:
            copyreg.pickle(kind, lambda _: (getattr, (Layout, "AUTO")))
        try:
            yield
        finally:
            if copied:
                del copyreg.dispatch_table[kind]


def _prune(within: Path) -> None:
    """Remove the programs that were used longest ago, down to $PBHJAX_CACHE_MB. Nothing else."""
    room = _room()
    entries = [(path.stat(), path) for path in within.glob(_ENTRY)]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (room := room - status.st_size) < 0:
            path.unlink(missing_ok=True)
    for aside in within.glob("pbhjax-writing-*"):
        if aside.stat().st_mtime < time.time() - _ABANDONED:
            (aside / "program").unlink(missing_ok=True)
            aside.rmdir()
