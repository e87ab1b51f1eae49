"""How JAX is set up, and `jit` with the compiler options that suit many small kernels."""

import contextlib
import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import numpy as np

from pbhjax import _cache
from pbhjax._validation import is_traced

_ARRAYS = (jax.Array, np.ndarray, np.generic, jax.ShapeDtypeStruct)
# A time step is a hundred kernels of a microsecond each, and dispatching them costs more than
# running them. With this flag, and no library kernels, XLA compiles a leg of steps as one.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=200000000"
_LEVEL = "xla_backend_optimization_level"
_CPU_OPTIONS: dict[str, Any] = {
    _LEVEL: 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
}


def configure_jax() -> bool:
    """Gives whether XLA had started before, and so will not see the flag."""
    jax.config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags and flags.strip()[:2] in ("", "--"):
        os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_LOOPS}".strip()
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", True))


def is_tracing(tree: Any = None) -> bool:
    """Whether computing with `tree` here gives tracers, as anything does inside `jit`."""
    return is_traced(tree) or is_traced(jax.device_put(0.0))


def useful_threads() -> int:
    """How many compiled programs can run at once: one for each core, or one on an accelerator."""
    if jax.default_backend() != "cpu":
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _accepted(names: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the options that this XLA knows."""
    try:
        jax.jit(lambda: None).lower().compile({name: _CPU_OPTIONS[name] for name in names})
    except jax.errors.JaxRuntimeError:
        return sum((_accepted((name,)) for name in names), ()) if len(names) > 1 else ()
    return names


def compiler_options(optimised: bool = True) -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    options = _CPU_OPTIONS | {_LEVEL: int(optimised)}
    return {name: options[name] for name in _accepted(tuple(options))}


def _is_ours(node: Any) -> bool:
    """Whether the package's source says all that a pytree computes: no user's code is in it."""
    modules = jax.tree.leaves(node, is_leaf=lambda leaf: isinstance(leaf, eqx.Module))
    return all(
        getattr(module, "origin", type(module).__module__).startswith("pbhjax.")
        and _is_ours(vars(module))
        for module in modules
        if isinstance(module, eqx.Module)
    )


def _release_memory() -> None:
    """glibc keeps what a compilation has freed, 60 MB for each, unless it is asked not to."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


_built = 0


def compilations() -> int:
    """How many programs this process has compiled or loaded."""
    return _built


class Compiled:
    """Like `eqx.filter_jit`, for a function that returns only arrays.

    Called eagerly, it compiles ahead of time. That allows compiler options, which XLA accepts
    only on an outermost `jit`, a cache on disk, and compiling in another thread.
    """

    def __init__(self, function: Callable[..., Any], optimised: bool = True):
        self.function, self.nested = function, eqx.filter_jit(function)
        self.optimised = optimised
        self.programs: dict[Any, Any] = {}
        self.locks: dict[Any, threading.Lock] = {}

    def _build(
        self, args: Any, structure: Any, fixed: tuple[Any, ...], shapes: tuple[Any, ...]
    ) -> Any:
        global _built
        _built += 1
        name = f"{self.function.__module__}.{self.function.__name__}"
        path = _cache.locate(repr((name, structure, fixed, shapes))) if _is_ours(args) else None
        if path and (program := _cache.fetch(path)):
            return program

        def flat(arrays: list[Any]) -> Any:
            leaves = iter(arrays)
            return self.function(
                *structure.unflatten([next(leaves) if x is None else x for x in fixed])
            )

        flat.__name__ = self.function.__name__
        lowered = jax.jit(flat).lower([jax.ShapeDtypeStruct(*shape) for shape in shapes])
        program = lowered.compile(compiler_options(self.optimised))
        if path:
            _cache.store(path, program)
        return program

    def _signature(self, args: Any) -> tuple[Any, list[Any]]:
        leaves, structure = jax.tree.flatten(args)
        is_array = [isinstance(leaf, _ARRAYS) for leaf in leaves]
        arrays = [leaf for leaf, array in zip(leaves, is_array, strict=True) if array]
        fixed = tuple(None if array else leaf for leaf, array in zip(leaves, is_array, strict=True))
        return (structure, fixed, tuple((leaf.shape, leaf.dtype) for leaf in arrays)), arrays

    def prepare(self, *args: Any) -> Callable[[], Any]:
        """Compile for arguments like these. `jax.ShapeDtypeStruct` may stand for an array."""
        key, arrays = self._signature(args)
        with self.locks.setdefault(key, threading.Lock()):
            if key not in self.programs:
                self.programs[key] = self._build(args, *key)
                _release_memory()
        return functools.partial(self.programs[key], arrays)

    def __call__(self, *args: Any) -> Any:
        return self.nested(*args) if is_tracing(args) else self.prepare(*args)()


def quickly_compiled(function: Callable[..., Any]) -> Compiled:
    """For a function that runs too briefly to repay an optimising compiler."""
    return Compiled(function, optimised=False)
