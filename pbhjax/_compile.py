"""`jit` with the compiler options that suit many small kernels."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

import equinox as eqx
import jax

from pbhjax._validation import is_traced

F = TypeVar("F", bound=Callable[..., Any])
import os,json
_CPU_OPTIONS = json.loads(os.environ.get("OPT",'{"xla_cpu_use_fusion_emitters": false}'))


def is_staged(tree: Any = None) -> bool:
    """Whether computing with `tree` here gives tracers, as anything does inside `jit`."""
    return is_traced(tree) or is_traced(jax.device_put(0.0))


def compiled(function: F) -> F:
    """`eqx.filter_jit`. XLA accepts options only on the outermost `jit`."""
    nested = eqx.filter_jit(function)
    outermost = eqx.filter_jit(function, compiler_options=_CPU_OPTIONS)  # type: ignore[call-overload]

    @functools.wraps(function)
    def call(*args: Any) -> Any:
        plain = is_staged(args) or jax.default_backend() != "cpu"
        return (nested if plain else outermost)(*args)

    return cast(F, call)
