"""How JAX is set up, and `jit` with the compiler options that suit many small kernels."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax
from jax.experimental.compilation_cache import compilation_cache

from pbhjax._validation import is_traced

F = TypeVar("F", bound=Callable[..., Any])

# A time step is a hundred kernels of a microsecond each, and dispatching them costs more than
# running them. With this flag, and no library kernels, XLA compiles the time loop as one.
_WHOLE_LOOPS = "--xla_backend_extra_options=xla_cpu_small_while_loop_byte_threshold=200000000"
_CPU_OPTIONS = {
    "xla_cpu_experimental_ynn_fusion_type": "",
    "xla_cpu_use_fusion_emitters": False,
    "xla_backend_optimization_level": 1,
}


def configure_jax() -> None:
    jax.config.update("jax_enable_x64", True)
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags and flags.strip()[:2] in ("", "--"):
        os.environ["XLA_FLAGS"] = f"{flags} {_WHOLE_LOOPS}".strip()


def enable_cache(folder: str | os.PathLike[str] | None = None) -> None:
    """Keep compilations on disk for later processes. The command line always does.

    The default folder is $PBHJAX_CACHE, or pbhjax in the user's cache. An empty
    $PBHJAX_CACHE, or a folder that cannot be written, leaves the cache off.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    folder = folder or os.environ.get("PBHJAX_CACHE", os.path.join(home, "pbhjax"))
    with contextlib.suppress(OSError):
        os.makedirs(folder, mode=0o700, exist_ok=True)
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", os.fspath(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.02)
        compilation_cache.reset_cache()


def is_staged(tree: Any = None) -> bool:
    """Whether computing with `tree` here gives tracers, as anything does inside `jit`."""
    return is_traced(tree) or is_traced(jax.device_put(0.0))


@functools.cache
def _options_apply() -> bool:
    if jax.default_backend() != "cpu":
        return False
    try:
        jax.jit(lambda: None, compiler_options=_CPU_OPTIONS).lower().compile()
    except jax.errors.JaxRuntimeError:  # an XLA that has dropped one of them
        return False
    return True


def compiled(function: F) -> F:
    """`eqx.filter_jit`. XLA accepts options only on the outermost `jit`."""
    jit: Any = eqx.filter_jit
    nested, outermost = jit(function), jit(function, compiler_options=_CPU_OPTIONS)

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        return (nested if is_staged(args) or not _options_apply() else outermost)(*args)

    return cast(F, call)
