"""What a function would run if it were called now, as a digest.

The source on disk does not say that: a notebook or a test may have replaced a method, a function
or a constant. So this reads the live objects. It starts from a function and its arguments, and
follows every name that their code mentions, through the package's modules and classes. It stops
at the libraries, whose functions are known by their name and version.
"""

import contextlib
import dataclasses
import enum
import functools
import hashlib
import re
import sys
import types
from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

# Their versions are part of the cache's key. Code from anywhere else is a user's.
LIBRARIES = ("jax", "jaxlib", "equinox", "numpy", "scipy", "diffrax", "optimistix", "jaxtyping")
_KNOWN = {*LIBRARIES, *sys.stdlib_module_names} - {"unittest"}
# These manage compilation. They change as a process runs, and compute nothing.
_MACHINERY = tuple(
    f"pbhjax._{name}" for name in ("cache", "compile", "fingerprint", "placement", "threads")
)
# Entries of a class that describe it, or that Python adds as the class is used.
_BOOKKEEPING = re.compile(
    r"_abc_impl|__(doc|dict|weakref|annotat\w+|dataclass_\w+|slotnames|abstract\w+|orig_bases)__"
)
_PLAIN = (type(None), bool, int, float, complex, str, bytes, slice, range, type(...), np.dtype)
_ABSENT = object()


def _package(module: Any) -> str:
    return str(module).partition(".")[0]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _nested(constant)


def _cells(function: types.FunctionType) -> list[Any]:
    """The values that a function closes over."""
    values = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not assigned yet
            values.append(cell.cell_contents)
    return values


class Fingerprint:
    """Of the roots, and all the code and constants that they lead to.

    digest: equal in two processes if they would run the same code on these roots.
    foreign: whether any of that code is a user's. The digest does not cover what such code does.
    """

    def __init__(self, *roots: Any):
        self.foreign = False
        self._hash = hashlib.sha256()
        self._seen: dict[int, tuple[int, Any]] = {}
        self._bindings: dict[tuple[int, str], tuple[Mapping[str, Any], str, Any]] = {}
        self._codes: list[tuple[types.FunctionType, types.CodeType]] = []
        self._waiting: deque[Any] = deque()
        self._add(roots)
        while self._waiting:  # a queue, since the chain of names is deeper than Python's stack
            self._note("next")
            self._add_new(self._waiting.popleft())
        self.digest = self._hash.hexdigest()
        del self._seen

    def is_current(self) -> bool:
        """Whether every name that was followed still means the same object. This is quick."""
        bindings = self._bindings.values()
        # IPython's autoreload keeps each function and replaces its code.
        same_code = all(function.__code__ is code for function, code in self._codes)
        return same_code and all(space.get(name, _ABSENT) is was for space, name, was in bindings)

    def _note(self, *facts: Any) -> None:
        self._hash.update(repr(facts).encode())

    def _follow(self, space: Mapping[str, Any], name: str) -> Any:
        value = space.get(name, _ABSENT)
        if value is not _ABSENT and (id(space), name) not in self._bindings:
            self._bindings[id(space), name] = space, name, value
            self._note(name)
            self._add(value)
        return value

    def _add(self, item: Any) -> None:
        if isinstance(item, enum.Enum | np.generic) or type(item) in _PLAIN:
            self._note(item)
        elif type(item) in (tuple, list):
            self._note(type(item).__name__, len(item))
            for part in item:
                self._add(part)
        else:
            if id(item) not in self._seen:
                self._seen[id(item)] = len(self._seen), item  # kept, so that its id is not reused
                self._waiting.append(item)
            self._note("object", self._seen[id(item)][0])

    def _add_new(self, item: Any) -> None:
        if isinstance(item, types.FunctionType):
            self._add_function(item)
        elif isinstance(item, type):
            self._add_class(item)
        elif isinstance(item, types.CodeType):
            self._note(item.co_code, item.co_names, item.co_varnames, item.co_argcount)
            self._add(item.co_consts)
        elif isinstance(item, types.ModuleType):
            self._note(item.__name__)
            self.foreign |= _package(item.__name__) not in {"pbhjax", *_KNOWN}
        elif isinstance(item, np.ndarray | jax.Array) and not isinstance(item, jax.core.Tracer):
            self._note(item.dtype, item.shape)
            self._hash.update(np.asarray(item).tobytes())
        elif isinstance(item, jax.tree_util.PyTreeDef):
            if (node := item.node_data()) is not None:
                self._add(node)
            self._add(item.children())
        elif isinstance(item, set | frozenset):
            self._add(sorted(item, key=repr))
        elif isinstance(item, dict):
            self._add(list(item.items()))
        else:
            self._add_instance(item)

    def _add_function(self, function: types.FunctionType) -> None:
        # `functools.wraps` copies `__module__`, so the globals say where a function comes from.
        space = function.__globals__
        module = str(space.get("__name__"))
        self._note(module, function.__code__.co_qualname)
        if _package(module) != "pbhjax":
            self.foreign |= _package(module) not in _KNOWN and not module.startswith("namedtuple_")
            # A library's decorator may hold anyone's function.
            self._add(getattr(function, "__wrapped__", None))
            self._add([cell for cell in _cells(function) if isinstance(cell, types.FunctionType)])
        elif module not in _MACHINERY:
            self._codes.append((function, function.__code__))
            defaults = function.__defaults__, function.__kwdefaults__
            self._add((function.__code__, defaults, _cells(function)))
            names = sorted({name for code in _nested(function.__code__) for name in code.co_names})
            # A module's name stands among them if the function imports from it.
            imported = [sys.modules.get(name) for name in names if name.startswith("pbhjax.")]
            for value in [self._follow(space, name) for name in names] + imported:
                self._add_attributes(value, names, depth=3)

    def _add_attributes(self, module: Any, names: list[str], depth: int) -> None:
        """What a function that mentions these names may take from a module, as in jax.lax.scan."""
        if depth and isinstance(module, types.ModuleType) and module.__name__ not in _MACHINERY:
            for name in names:
                if module is np and name in np.__all__:
                    getattr(np, name)  # NumPy imports its parts on first use, which must not matter
                value = vars(module).get(name, _ABSENT)
                if isinstance(value, types.ModuleType):
                    self._add_attributes(value, names, depth - 1)
                else:
                    self._follow(vars(module), name)

    def _add_class(self, kind: type) -> None:
        self._note(kind.__module__, kind.__qualname__)
        if _package(kind.__module__) != "pbhjax":
            self.foreign |= _package(kind.__module__) not in _KNOWN
        elif kind.__module__ not in _MACHINERY:
            space = vars(kind)
            # A method that is inherited now may be overridden later.
            bases = [base for base in kind.__mro__ if _package(base.__module__) == "pbhjax"]
            inherited = {name for base in bases for name in vars(base)} - space.keys()
            self._bindings |= {
                (id(space), name): (space, name, _ABSENT)
                for name in inherited
                if not _BOOKKEEPING.fullmatch(name)
            }
            for name in sorted(space):
                if not _BOOKKEEPING.fullmatch(name):
                    self._follow(space, name)
            self._add(kind.__bases__)

    def _add_instance(self, item: Any) -> None:
        kind = type(item)
        if kind.__name__ == "cython_function_or_method":  # whose class belongs to no library
            self._note(item.__module__, item.__qualname__)
            self.foreign |= _package(item.__module__) not in _KNOWN
            return
        self._add(kind)
        if isinstance(item, tuple):
            self._add(list(item))
        elif isinstance(item, functools.partial):
            self._add((item.func, item.args, item.keywords))
        elif isinstance(item, types.MethodType):
            self._add((item.__func__, item.__self__))
        elif isinstance(item, property):
            self._add(item.fget)
        elif isinstance(item, functools.cached_property):
            self._add(item.func)
        elif _package(kind.__module__) not in {"pbhjax", *_KNOWN}:
            pass  # a user's object, as its class has shown
        elif hasattr(kind, "_identity"):
            self._add(item._identity())
        elif hasattr(item, "__wrapped__"):
            self._add(item.__wrapped__)
        elif _package(kind.__module__) == "pbhjax" or dataclasses.is_dataclass(item):
            self._add(getattr(item, "__dict__", None))
        else:
            self._note(re.sub(r"0x[0-9a-fA-F]+", "", repr(item)))
