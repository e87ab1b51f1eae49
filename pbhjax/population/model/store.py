"""Simulations that were made before, so that a spectrum at another amplitude or k costs nothing."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from typing import Any, TypeVar

import equinox as eqx
import jax
import numpy as np

from pbhjax._jax.watch import Watch

T = TypeVar("T")
_KEPT = 1024
# Whatever a simulation runs is imported from here.
_SIMULATING = "pbhjax.population.abundance"


def exact_key(*inputs: Any) -> Hashable:
    """Equal only for pytrees of one structure whose numbers agree in every bit."""
    leaves, structure = jax.tree.flatten(inputs)
    parts = (
        np.asarray(leaf).tobytes() if eqx.is_array(leaf) else repr(leaf).encode() for leaf in leaves
    )
    return structure, *(hashlib.sha256(part).digest() for part in parts)


class Store:
    """It empties itself when code of the package is replaced, as a notebook may do."""

    def __init__(self) -> None:
        self._values: OrderedDict[Hashable, Any] = OrderedDict()  # from the one used longest ago
        self._watch: Watch | None = None
        self._lock = threading.Lock()

    def clear(self) -> None:
        with self._lock:
            self._values.clear()

    def recall(self, key: Hashable, compute: Callable[[], T]) -> T:
        """`compute()`, unless that was done for this key."""
        with self._lock:
            if self._watch is None or self._watch.has_changed():
                self._values.clear()
                self._watch = Watch([_SIMULATING])
            if key in self._values:
                self._values.move_to_end(key)
                return self._values[key]
        value = compute()
        with self._lock:
            if len(self._values) >= _KEPT:
                self._values.popitem(last=False)
            return self._values.setdefault(key, value)


# The one that the public calls pass to their simulations.
SHARED = Store()


def forget() -> None:
    """Drop the simulations that this process remembers, so that later calls make them anew."""
    SHARED.clear()
