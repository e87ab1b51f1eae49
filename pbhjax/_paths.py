"""The check of a path, which the cache needs too."""

import os
from pathlib import Path
from typing import Any

from pbhjax.errors import InputError


def as_path(value: Any) -> Path:
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"a path must be text or a pathlib.Path, not {value!r}")
    return Path(value)
