"""Which device does what. A user's `jax.default_device` decides, if there is one.

Otherwise batches go to JAX's own devices, and all else to the CPU. One run is a long chain of small
kernels, so an accelerator would spend its time on launching them.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax

T = TypeVar("T")


def _choice() -> Any:
    """In this thread: a device, the name of a platform, or None."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def for_batches() -> list[Any]:
    """The first is also where JAX itself computes, as under a user's `jit` or `vmap`."""
    choice = _choice()
    return [choice] if isinstance(choice, jax.Device) else jax.local_devices(backend=choice)


@functools.cache
def _host() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:  # $JAX_PLATFORMS leaves the CPU out
        return jax.local_devices()[0]


def for_single_runs() -> Any:
    return _host() if _choice() is None else for_batches()[0]


def is_accelerator(device: Any) -> bool:
    return device.platform != "cpu"


def has_accelerator() -> bool:
    """Whether batches go to one."""
    return is_accelerator(for_batches()[0])


def chosen_platform() -> str | None:
    """As much of the user's choice as another process can follow."""
    return None if _choice() is None else for_batches()[0].platform


def on(platform: str | None) -> Any:
    """A context in which that choice holds. Without one, this thread's own does."""
    return jax.default_device(platform or _choice())


def carried(function: Callable[..., T]) -> Callable[..., T]:
    """For another thread, to which JAX does not pass on this one's choice."""
    choice = _choice()

    def placed(*arguments: Any) -> T:
        with jax.default_device(choice):
            return function(*arguments)

    return placed
