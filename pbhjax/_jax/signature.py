"""The static arguments of a compiled function, as text that another process would write too."""

import dataclasses
import enum
import inspect
import sys
from typing import Any

import jax

# Their versions are part of the cache's key. Code from anywhere else is a user's.
LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "diffrax", "optimistix", "jaxtyping")
_KNOWN = {"pbhjax", *LIBRARIES, *sys.stdlib_module_names}


class Signature:
    """Functions and classes count by their names, since the source's hash covers what they do.

    text: equal in two processes if the arguments are.
    modules: those that the arguments' functions and classes come from.
    is_foreign: whether the text leaves something open, such as what a user's function does.
    """

    def __init__(self, *arguments: Any):
        self.modules: set[str] = set()
        self.text = repr(self._described(arguments))
        packages = {module.partition(".")[0] for module in self.modules}
        # A lambda or a closure has no name of its own, and an address means nothing elsewhere.
        is_nameless = any(mark in self.text for mark in ("<lambda>", "<locals>", " at 0x"))
        self.is_foreign = is_nameless or not packages <= _KNOWN

    def _described(self, item: Any) -> Any:
        if inspect.isfunction(item):
            # `functools.wraps` copies `__module__`, so the globals say where it comes from.
            self.modules.add(module := str(item.__globals__.get("__name__")))
            return module, item.__code__.co_qualname
        if isinstance(item, type):
            self.modules |= {kind.__module__ for kind in item.__mro__}
            return item.__module__, item.__qualname__
        if isinstance(item, tuple | list):
            return [self._described(part) for part in item]
        if isinstance(item, jax.tree_util.PyTreeDef):
            return self._described((item.node_data(), item.children()))
        if isinstance(item, enum.Enum | str | int | float | None):
            return repr(item)
        if hasattr(item, "identity"):  # of a table's rows, or of a traced formula
            return self._described(item.identity())
        if dataclasses.is_dataclass(item):
            return self._described((type(item), [*vars(item).items()]))
        return self._described(type(item)), repr(item)
