"""Whether the package's code is still what was imported.

The source on disk does not say that: a notebook or a test may have replaced a method, a function or
a constant. So what every name of a module meant is noted as the import ends, and compared later.

A user's own class may be edited too, or read a global that changes. `note_operations` covers that.
"""

import functools
import inspect
import itertools
import operator
import sys
import types
import weakref
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

# Their names are watched too, since nearly all compiled code calls them.
_ARRAY_MODULES = "jax.numpy", "jax.lax"
# These manage compilation. They change as a process runs, and compute nothing.
_MACHINERY = "pbhjax._jax"
# What Python adds to a class as it is used.
_BOOKKEEPING = "__slotnames__", "__annotat"
_ABSENT = object()
_code_of = operator.attrgetter("__code__")


class _Imported(NamedTuple):
    """One module as it was."""

    spaces: list[Mapping[str, Any]]  # its live namespace, and then those of its classes
    copies: list[dict[str, Any]]
    functions: list[types.FunctionType]
    codes: list[types.CodeType]

    def replacements(self) -> list[Any]:
        """What names mean now, where that has changed. A class may also have gained an override."""
        found = [f.__code__ for f, was in zip(self.functions, self.codes) if f.__code__ is not was]  # noqa: B905
        for index, (space, copy) in enumerate(zip(self.spaces, self.copies, strict=True)):
            names = [*copy, *sorted(space.keys() - copy.keys())] if index else copy
            for name in names:
                now = space.get(name, _ABSENT)
                if now is not copy.get(name, _ABSENT) and not name.startswith(_BOOKKEEPING):
                    found.append(now)
        return found


_imported: dict[str, _Imported] = {}


def note(name: str) -> None:
    """Take a module as it stands for the one on disk. A module that is imported late calls this."""
    space = vars(sys.modules[name])
    classes = [item for item in space.values() if isinstance(item, type)]
    spaces = [space, *(vars(kind) for kind in classes if kind.__module__ == name)]
    items = [] if name in _ARRAY_MODULES else [item for each in spaces for item in each.values()]
    functions = [f for f in map(inspect.unwrap, filter(callable, items)) if inspect.isfunction(f)]
    functions = [function for function in functions if function.__module__ == name]
    copies = [dict(each) for each in spaces]
    _imported.setdefault(name, _Imported(spaces, copies, functions, [*map(_code_of, functions)]))


def note_package() -> None:
    for name in [*sys.modules]:
        if name in _ARRAY_MODULES or (
            name.startswith("pbhjax.") and not name.startswith(_MACHINERY)
        ):
            note(name)


_operations: weakref.WeakKeyDictionary[type, dict[str, str]] = weakref.WeakKeyDictionary()
_edits_of_users = 0


def note_operations(kind: type, structure: str, operations: str) -> None:
    """What a user's class computes now. If that is new, every `Watch` reports a change."""
    global _edits_of_users
    known = _operations.setdefault(kind, {})
    _edits_of_users += known.get(structure, operations) != operations
    known[structure] = operations


@functools.cache
def _imports_of(name: str) -> set[str]:
    def home(item: Any) -> Any:
        return item.__name__ if inspect.ismodule(item) else getattr(item, "__module__", None)

    is_ours = name not in _ARRAY_MODULES
    return _imported.keys() & map(home, _imported[name].copies[0].values()) if is_ours else set()


class Watch:
    """Over some modules, and all of the package that they import."""

    def __init__(self, modules: Iterable[str]):
        names: set[str] = set()
        further = _imported.keys() & {*modules, *_ARRAY_MODULES}
        while further:
            names |= further
            further = set().union(*map(_imports_of, further)) - names
        self._modules = [_imported[name] for name in names]
        self._views = [space.values() for module in self._modules for space in module.spaces]
        self._functions = [function for module in self._modules for function in module.functions]
        self._seen, self._replaced = self._glance(), self._replacements()
        self._edits_of_users = _edits_of_users

    @property
    def is_as_imported(self) -> bool:
        """As of when the watch began."""
        return not self._replaced

    def has_changed(self) -> bool:
        """Since the watch began. It is asked at every compiled call, and mostly takes a glance."""
        if self._edits_of_users != _edits_of_users:
            return True
        if _are_same(now := self._glance(), self._seen):
            return False
        if not _are_same(self._replacements(), self._replaced):
            return True
        self._seen = now
        return False

    def _glance(self) -> list[Any]:
        return [*itertools.chain(*self._views), *map(_code_of, self._functions)]

    def _replacements(self) -> list[Any]:
        return [item for module in self._modules for item in module.replacements()]


def _are_same(one: list[Any], other: list[Any]) -> bool:
    return len(one) == len(other) and all(map(operator.is_, one, other))
