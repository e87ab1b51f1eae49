"""Optional dependencies, and the extra that installs each."""

import importlib
from typing import Any


class MissingExtraError(ImportError):
    pass


def require_extra(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise MissingExtraError(f"this needs {package}: install pbhjax[{extra}]") from error
