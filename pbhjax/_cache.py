"""Compiled programs on disk.

JAX's own cache is keyed by the lowered program, so a new process still pays for tracing, which
takes longer here than the search itself. This one is keyed by the package's source.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import tempfile
from importlib import metadata
from pathlib import Path
from typing import Any, cast

import equinox as eqx
import jax

folder: Path | None = None


class _Empty(eqx.Module):
    pass


# Equinox puts this marker in the structure of every module, and tests for it by identity.
_MARKER = cast(Any, jax.tree.structure(_Empty())).node_data()[1][0]


class _Pickler(pickle.Pickler):
    def persistent_id(self, item: Any) -> str | None:
        return "marker" if item is _MARKER else None


class _Unpickler(pickle.Unpickler):
    def persistent_load(self, name: str) -> Any:
        return _MARKER


def enable_cache(path: str | os.PathLike[str] | None = None) -> None:
    """Keep compilations on disk for later processes. The command line always does.

    The default folder is $PBHJAX_CACHE, or pbhjax in the user's cache. It holds code, so an
    empty $PBHJAX_CACHE, or a folder that is not the user's own, leaves the cache off.
    """
    global folder
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    path, folder = path or os.environ.get("PBHJAX_CACHE", os.path.join(home, "pbhjax")), None
    with contextlib.suppress(OSError):
        os.makedirs(path, mode=0o700, exist_ok=True)
        status = os.stat(path)
        if not hasattr(os, "getuid") or (status.st_uid == os.getuid() and not status.st_mode & 0o2):
            folder = Path(path).resolve()


@functools.cache
def _environment() -> bytes:
    """Everything besides a call's own signature that the machine code depends on."""
    sources = [file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py"))]
    versions = [metadata.version(name) for name in ("jax", "jaxlib", "equinox", "diffrax")]
    processor = platform.machine()
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as lines:
        processor += next(line for line in lines if line.startswith(("flags", "Features")))
    device = jax.devices()[0].device_kind
    machine = platform.system(), processor, device, os.environ.get("XLA_FLAGS")
    return hashlib.sha256(repr((sources, versions, machine)).encode()).digest()


def locate(signature: str) -> Path | None:
    # A program that came out of JAX's own cache cannot be serialised again.
    if folder is None or jax.config.values["jax_compilation_cache_dir"]:
        return None
    return folder / hashlib.sha256(_environment() + signature.encode()).hexdigest()[:40]


def fetch(path: Path) -> Any:
    """The stored program, or None if it is missing or damaged."""
    from jax.experimental.serialize_executable import deserialize_and_load

    with contextlib.suppress(Exception):
        data = path.read_bytes()
        if hashlib.sha256(data[32:]).digest() == data[:32]:
            code, takes, gives = _Unpickler(io.BytesIO(data[32:])).load()
            return deserialize_and_load(code, takes, gives, execution_devices=jax.devices()[:1])
    return None


def store(path: Path, program: Any) -> None:
    from jax.experimental.serialize_executable import serialize

    with (
        contextlib.suppress(OSError, ValueError),
        tempfile.TemporaryDirectory(dir=path.parent) as aside,
    ):
        _Pickler(buffer := io.BytesIO()).dump(serialize(program))
        data, partial = buffer.getvalue(), Path(aside, "program")
        partial.write_bytes(hashlib.sha256(data).digest() + data)
        partial.replace(path)
