"""What this process has simulated, so that a spectrum at another amplitude or k costs nothing."""

import hashlib
import sys
import threading
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from pbhjax._fingerprint import Fingerprint

# Moving a spectrum along k changes its profiles by up to about this, through rounding alone.
_ROUNDING = 1e-8


class _Entry(NamedTuple):
    label: Any
    shape: np.ndarray
    value: Any


_entries: deque[_Entry] = deque(maxlen=1024)
_code: list[Fingerprint] = []  # of the package as it was when the entries were made
_lock = threading.Lock()


def forget() -> None:
    """Drop the simulations that this process remembers, so that later calls make them anew."""
    with _lock:
        _entries.clear()


def _package() -> Fingerprint:
    """Of all of its functions and classes, and the constants that they use."""
    modules = [m for name, m in sys.modules.copy().items() if name.startswith("pbhjax.")]
    spaces = [vars(module) for module in modules if module.__name__ != __name__]
    return Fingerprint([item for space in spaces for item in space.values() if callable(item)])


def _forget_if_code_has_changed() -> None:
    """As it does when a notebook reloads a module, or replaces a constant."""
    if not (_code and _code[0].is_current()):
        _entries.clear()
        _code[:] = [_package()]


def _digest(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    data = repr([np.asarray(leaf).tobytes() for leaf in leaves]).encode()
    return structure, hashlib.sha256(data).digest()


def remembered(task: Any, parameters: Any, shape: Any, compute: Callable[[], Any]) -> Any:
    """`compute()`, unless it was done for this task, these parameters and this shape.

    Parameters may have any size, and must be identical. The numbers in `shape` must be of order 1,
    or logarithms, and may differ by rounding.
    """
    label = task, _digest(parameters), jax.tree.structure(shape)
    flat = np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(shape)])
    with _lock:
        _forget_if_code_has_changed()
        alike = [e for e in _entries if e.label == label and e.shape.shape == flat.shape]
    for entry in alike:
        if np.allclose(entry.shape, flat, _ROUNDING, _ROUNDING, equal_nan=True):
            return entry.value
    value = compute()
    with _lock:
        _entries.append(_Entry(label, flat, value))
    return value
