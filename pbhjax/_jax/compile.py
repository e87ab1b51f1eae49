"""How JAX is set up, and `jit` with the compiler options that suit many small kernels."""

import contextlib
import ctypes
import functools
import gc
import itertools
import os
import sys
import threading
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np

from pbhjax._jax import cache, placement, threads
from pbhjax._jax.signature import Signature
from pbhjax._jax.tracing import is_tracing
from pbhjax._jax.watch import Watch

_ARRAYS = (jax.Array, np.ndarray, np.generic, jax.ShapeDtypeStruct)
# A time step is a hundred kernels of a microsecond each, and dispatching them costs more than
# running them. With this flag, and no library kernels, XLA compiles a loop of steps as one.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=200000000"
# Unrolling their short loops takes a fifth of a compilation, and saves no time in a run.
_WHOLE_LOOPS += ",xla_cpu_disable_loop_unrolling"
_LEVEL = "xla_backend_optimization_level"
_CPU_OPTIONS: dict[str, Any] = {
    _LEVEL: 1,
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    # Handing a product of 12 × 12 matrices to other threads costs more than doing it.
    "xla_cpu_multi_thread_eigen": False,
}
# So many variants of compiled functions stay in memory. Each takes about 10 MB and 300 memory maps,
# of which Linux allows 65,000. A user's function needs 2 to 4, and a loop may make hundreds.
# The package's own come back from the disk.
_KEPT_OF_USERS, _KEPT = 32, 128


def configure_jax() -> bool:
    """Gives whether XLA had started before, and so will not see the flag.

    JAX has no public way to ask that. If the private one goes, all processes count as started, and
    may share a slower program, but not a wrong one.
    """
    jax.config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags and flags.strip()[:2] in ("", "--"):
        os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_LOOPS}".strip()
    return bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", True))


def useful_threads() -> int:
    """How many compiled programs can run at once: one for each core, or one on an accelerator."""
    if placement.is_accelerator(placement.for_single_runs()):
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _accepted(names: tuple[str, ...]) -> tuple[str, ...]:
    """Those of the options that this XLA knows. JAX's default device must be a CPU."""
    try:
        jax.jit(lambda: None).lower().compile({name: _CPU_OPTIONS[name] for name in names})
    except jax.errors.JaxRuntimeError:
        return sum((_accepted((name,)) for name in names), ()) if len(names) > 1 else ()
    return names


def compiler_options(optimised: bool = True) -> dict[str, Any] | None:
    """For JAX's default device."""
    if placement.has_accelerator():
        return None
    options = _CPU_OPTIONS | {_LEVEL: int(optimised)}
    return {name: options[name] for name in _accepted(tuple(options))}


def _release_memory() -> None:
    """Unless asked, glibc keeps what compiling or loading a program has freed, 60 MB for each."""
    with contextlib.suppress(OSError, AttributeError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


_built = _loaded = 0


def compilations(with_loaded: bool = True) -> int:
    """How many programs this process has compiled, or loaded from the disk."""
    return _built if with_loaded else _built - _loaded


class _Variant:
    """A function with its static arguments filled in, and a program for each set of shapes."""

    def __init__(self, owner: "Compiled", structure: Any, static: tuple[Any, ...]):
        function = owner.function

        def flat(arrays: list[Any]) -> Any:
            leaves = iter(arrays)
            return function(
                *structure.unflatten([next(leaves) if x is None else x for x in static])
            )

        flat.__name__ = function.__name__
        self.jitted, self.optimised = jax.jit(flat), owner.optimised
        self.signature = Signature(function, structure, static, self.optimised)
        self.watch = Watch(self.signature.modules)
        self.programs: dict[Any, Future[Callable[..., Any]]] = {}
        self.lock = threading.Lock()

    def program(self, arrays: list[Any], shardings: tuple[Any, ...] = ()) -> Callable[..., Any]:
        """For one device, or for arrays that are spread among several."""
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in arrays)
        devices = [*shardings[0].mesh.devices] if shardings else [placement.for_single_runs()]
        key = shapes, shardings, *devices, jax.config.jax_default_matmul_precision  # type: ignore[attr-defined]
        with self.lock:
            known = self.programs.get(key)
            if known is None or (known.done() and known.exception()):
                with jax.default_device(devices[0]):
                    known = self.programs[key] = self._build(shapes, shardings, devices)
        return known.result()

    def _build(
        self, shapes: tuple[Any, ...], shardings: tuple[Any, ...], devices: list[Any]
    ) -> Future[Callable[..., Any]]:
        """Tracing needs the caller's thread, which holds its JAX settings. Compiling does not."""
        global _built, _loaded
        _built += 1
        is_storable = self.watch.is_as_imported and not self.signature.is_foreign
        key = repr((self.signature.text, shapes, shardings, _CPU_OPTIONS))
        path = cache.locate(key, devices) if is_storable else None
        if path and (stored := cache.fetch(path, devices)):
            _loaded += 1
            loaded: Future[Callable[..., Any]] = Future()
            loaded.set_result(stored)
            _release_memory()
            return loaded
        placed = itertools.zip_longest(shapes, shardings)
        lowered = self.jitted.lower([jax.ShapeDtypeStruct(*a, sharding=b) for a, b in placed])
        # Otherwise JAX keeps the lowered program for as long as the compiled one.
        self.jitted.clear_cache()  # type: ignore[attr-defined]
        # Code that was replaced even for a while may have left its results in some memo.
        trusted = not (_code_was_replaced or self.watch.has_changed())
        options = compiler_options(self.optimised)

        def compile_and_store() -> Callable[..., Any]:
            program = lowered.compile(options)
            if path and trusted:
                cache.store(path, lowered, program)
            _release_memory()
            return program

        return threads.start(compile_and_store)


# The variants in memory, from the one used longest ago.
_variants: OrderedDict[Any, _Variant] = OrderedDict()
_variants_lock = threading.RLock()
_code_was_replaced = False


def _variant(owner: "Compiled", structure: Any, static: tuple[Any, ...]) -> _Variant:
    global _code_was_replaced
    # 1, 1.0 and True are equal, but are different arguments.
    key = owner, structure, static, tuple(map(type, static))
    with _variants_lock:
        variant = _variants.pop(key, None)
        if variant is None or variant.watch.has_changed():
            variant = _Variant(owner, structure, static)
            _code_was_replaced |= not variant.watch.is_as_imported
            _make_room(variant.signature.is_foreign)
        _variants[key] = variant
    return variant


def _make_room(foreign: bool) -> None:
    alike = [key for key, variant in _variants.items() if variant.signature.is_foreign == foreign]
    if len(alike) >= (_KEPT_OF_USERS if foreign else _KEPT):
        del _variants[alike[0]]
        gc.collect()  # a program is held in cycles, which count as little memory to Python


class Compiled:
    """Like `eqx.filter_jit`, for a function that returns only arrays.

    Called eagerly, it compiles ahead of time. That allows compiler options, which XLA accepts
    only on an outermost `jit`, a cache on disk, and compiling in another thread.
    """

    def __init__(self, function: Callable[..., Any], optimised: bool = True, to_host: bool = False):
        self.function, self.optimised, self.to_host = function, optimised, to_host
        functools.update_wrapper(self, function, updated=())

    def _split(self, args: Any) -> tuple[_Variant, list[Any]]:
        leaves, structure = jax.tree.flatten(args)
        arrays = [leaf for leaf in leaves if isinstance(leaf, _ARRAYS)]
        static = tuple(None if isinstance(leaf, _ARRAYS) else leaf for leaf in leaves)
        return _variant(self, structure, static), arrays

    def prepare(self, *args: Any) -> Callable[[], Any]:
        """Compile for arguments like these. `jax.ShapeDtypeStruct` may stand for an array."""
        variant, arrays = self._split(args)
        return functools.partial(variant.program(arrays), arrays)

    def spread(self, *args: Any) -> Any:
        """JAX's compiled program for arrays that have shardings. It takes the list of them."""
        variant, arrays = self._split(args)
        return variant.program(arrays, tuple(array.sharding for array in arrays))

    def __call__(self, *args: Any) -> Any:
        variant, arrays = self._split(args)
        if is_tracing(arrays):
            return variant.jitted(arrays)
        # JAX moves an array to the program's device, unless it was put on another by hand.
        free = [np.asarray(a) if getattr(a, "committed", False) else a for a in arrays]
        result = variant.program(free)(free)
        return jax.tree.map(np.asarray, result) if self.to_host else result


def quickly_compiled(function: Callable[..., Any]) -> Compiled:
    """For a function that runs too briefly to repay an optimising compiler."""
    return Compiled(function, optimised=False)


def bookkeeping(function: Callable[..., Any]) -> Compiled:
    """For a small function whose results Python goes on to compare. Eagerly they are NumPy's.

    On JAX's own arrays, each such comparison would compile a program, in every new process.
    """
    return Compiled(function, optimised=False, to_host=True)
