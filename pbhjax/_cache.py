"""Compiled programs on disk.

JAX's own cache is keyed by the lowered program, so a new process still pays for tracing, which
takes longer here than the search itself. This one is keyed by the package's source.
"""

import contextlib
import copyreg
import functools
import hashlib
import io
import os
import pickle
import platform
import tempfile
import time
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import equinox as eqx
import jax
import numpy as np
from jax.experimental.layout import Layout

_MEGABYTES = 500
# A writer that was killed leaves its scratch folder; one this many seconds old is taken as such.
_ABANDONED = 3600
_ENTRY = "[0-9a-f]" * 40

folder: Path | None = None
_chosen = False
# What the running code was imported from, and whether XLA had started before. See `seal`.
_imported: Any = None


class _Empty(eqx.Module):
    pass


# Equinox puts this marker in the structure of every module, and tests for it by identity.
_MARKER = cast(Any, jax.tree.structure(_Empty())).node_data()[1][0]

# JAX 0.12 does the same with this one in every array's type. A loaded program that held a copy
# would give arrays that no derivative rule accepts.
if pickle.loads(pickle.dumps(Layout.AUTO)) is not Layout.AUTO:
    copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


class _Pickler(pickle.Pickler):
    def persistent_id(self, item: Any) -> str | None:
        return "marker" if item is _MARKER else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Any:
        return _MARKER


def enable_cache(path: str | os.PathLike[str] | None = None) -> None:
    """Keep compilations in this folder, for later processes.

    The default, which needs no call, is $PBHJAX_CACHE, or pbhjax in the user's cache. It holds
    code, so an empty $PBHJAX_CACHE, or a folder that is not the user's own, leaves the cache off.
    """
    global folder, _chosen
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    path, found = path or os.environ.get("PBHJAX_CACHE", os.path.join(home, "pbhjax")), None
    with contextlib.suppress(OSError):
        os.makedirs(path, mode=0o700, exist_ok=True)
        status = os.stat(path)
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o2):
            found = Path(path).resolve()
    folder, _chosen = found, True


def current_folder() -> Path | None:
    if not _chosen:
        enable_cache()
    return folder


def seal(began: float, started: bool) -> None:
    """Note the source at the end of an import that `began` at that time.

    If a file has changed since then, the running code is of no known version, and is not cached.
    """
    global _imported
    with contextlib.suppress(OSError):
        files = sorted(Path(__file__).parent.rglob("*.py"))
        source = hashlib.sha256(repr([file.read_bytes() for file in files]).encode()).digest()
        versions = [metadata.version(name) for name in ("jaxlib", "equinox")]
        if files and not any(began < file.stat().st_ctime <= time.time() for file in files):
            _imported = source, versions, jax.__version__, started, os.environ.get("XLA_FLAGS")


@functools.cache
def _machine() -> Any:
    """Everything besides the source and a call's signature that the machine code depends on."""
    features = getattr(np._core._multiarray_umath, "__cpu_features__", {})  # type: ignore[attr-defined]
    processor = [platform.machine(), platform.system(), *(k for k in features if features[k])]
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor.append(next(line for line in lines if line.startswith(("flags", "Features"))))
    return processor, jax.devices()[0].device_kind, os.environ.get("XLA_FLAGS")


def locate(signature: str) -> Path | None:
    # A program that came out of JAX's own cache cannot be serialised again.
    if not (_imported and current_folder()) or jax.config.values["jax_compilation_cache_dir"]:
        return None
    key = hashlib.sha256(repr((_imported, _machine(), signature)).encode())
    return cast(Path, folder) / key.hexdigest()[:40]


def fetch(path: Path) -> Any:
    """The stored program, or None if it is missing or damaged."""
    from jax.experimental.serialize_executable import deserialize_and_load

    with contextlib.suppress(Exception):
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            code, takes, gives = _Unpickler(io.BytesIO(data[32:])).load()
            with contextlib.suppress(OSError):
                os.utime(path)
            return deserialize_and_load(
                code, takes, gives, execution_devices=jax.local_devices()[:1]
            )
    return None


def store(path: Path, program: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    with (
        contextlib.suppress(OSError, ValueError),
        tempfile.TemporaryDirectory(prefix="pbhjax-writing-", dir=path.parent) as aside,
    ):
        _Pickler(buffer := io.BytesIO()).dump(serialize(program))
        data, partial = buffer.getvalue(), Path(aside, "program")
        partial.write_bytes(hashlib.sha256(data).digest() + data)
        partial.replace(path)
        _prune(path.parent)


def _prune(within: Path) -> None:
    """Remove the programs that were used longest ago, down to $PBHJAX_CACHE_MB. Nothing else."""
    room = 1e6 * float(os.environ.get("PBHJAX_CACHE_MB") or _MEGABYTES)
    entries = [(path.stat(), path) for path in within.glob(_ENTRY)]
    for status, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
        if (room := room - status.st_size) < 0:
            path.unlink(missing_ok=True)
    for aside in within.glob("pbhjax-writing-*"):
        if aside.stat().st_mtime < time.time() - _ABANDONED:
            (aside / "program").unlink(missing_ok=True)
            aside.rmdir()
