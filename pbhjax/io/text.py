"""Users' files as bytes and as text, and safe writing of ours."""

import codecs
import contextlib
import os
import re
import uuid
from pathlib import Path

from pbhjax._validation import as_path
from pbhjax.errors import InputError

PathLike = str | os.PathLike[str]
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:400].count(0) > len(data[:400]) / 3:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace") if encoding == "utf-8" else "\0"
    if "\0" in text:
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
