"""Users' files as bytes and as text, and safe writing of ours."""

import contextlib
import glob
import os
import re
import uuid
from pathlib import Path

import chardet

from pbhjax._paths import as_path
from pbhjax.errors import InputError

PathLike = str | os.PathLike[str]
_ENCODINGS = ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]


def require_file(path: PathLike) -> Path:
    path = as_path(path)
    if not path.is_file():
        raise InputError(f"{path}: {'not a regular file' if path.exists() else 'no such file'}")
    return path


def read_bytes(path: PathLike, megabytes: int) -> bytes:
    try:
        if require_file(path).stat().st_size > megabytes * 10**6:
            raise InputError(f"{path}: larger than the limit of {megabytes} MB")
        return Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def decode(data: bytes, path: PathLike) -> str:
    """Text with plain line ends. Numbers are ASCII, so a wrong code page can only spoil notes."""
    encoding = chardet.detect(data, include_encodings=_ENCODINGS)["encoding"] or "utf-8"
    if "\0" in (text := data.decode(encoding, errors="replace")):
        raise InputError(f"{path}: not a text file")
    text = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
    return re.sub(r"(?m)^```\w* *$", "", text) if "```" in text else text  # a pasted code fence


def require_writable(path: PathLike, force: bool) -> Path:
    """Refuse, before any work is done, an output that could not or must not be written."""
    path = as_path(path)
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: not a regular file")
    if path.exists() and not force:
        raise InputError(f"{path}: already exists; use --force (force=True) to replace it")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write in {path.parent}")
    return path


def sync_folder(path: Path) -> None:
    """Make a new name survive a power cut, on systems that let a folder be synced."""
    with contextlib.suppress(OSError):
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def write_atomically(path: PathLike, data: bytes, force: bool) -> None:
    """A crash leaves the old file or the new one."""
    path = require_writable(path, force).resolve()
    partial = path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        require_writable(path, force)
        partial.replace(path)
        sync_folder(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_partial_files(path: Path) -> None:
    """Those that a process left when it was killed in the middle of a write."""
    for partial in path.parent.glob(f"{glob.escape(path.name)}.????????.partial"):
        partial.unlink()
