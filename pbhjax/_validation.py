"""Checks of users' numbers that also work, by standing aside, under JAX transformations."""

import difflib
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np

from pbhjax._jax.tracing import is_traced
from pbhjax.errors import InputError


def as_floats(value: Any) -> Any:
    """As a float64 array, unchecked."""
    return jax.numpy.asarray(value, float) if is_traced(value) else np.asarray(value, float)


def as_number(name: str, value: Any) -> Any:
    """A float64 array, which is not static under `jit`. Tracers pass through."""
    if is_traced(value):
        return as_floats(value)
    try:
        if isinstance(value, str | bool) or value is None or np.iscomplexobj(value):
            raise TypeError
        number = np.asarray(value, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be a real number, not {value!r}") from None
    require(name, number, np.isfinite, "be finite")
    return number


def fails(value: Any, test: Callable[[Any], Any]) -> bool:
    """Whether the value is known, and fails the test."""
    return not is_traced(value) and not np.all(test(np.asarray(value)))


def require(name: str, value: Any, test: Callable[[Any], Any], condition: str) -> None:
    """Raise "<name> must <condition>" unless the test holds or the value is not known yet."""
    if fails(value, test):
        good = test(value := np.asarray(value))
        bad = value[~good][0] if np.ndim(good) else value
        raise InputError(f"{name} must {condition}; got {bad}")


def as_count(name: str, value: Any, least: int, most: int) -> int:
    whole = isinstance(value, int | np.integer) or (isinstance(value, float) and value.is_integer())
    if not whole or isinstance(value, bool) or not least <= value <= most:
        raise InputError(f"{name} must be a whole number from {least} to {most:,}; got {value!r}")
    return int(value)


def require_progress(progress: Any) -> None:
    if progress not in (None, False) and not callable(progress):
        raise InputError(
            f"progress must be a function of a line of text, such as print; got {progress!r}"
        )


def suggest(name: Any, choices: Iterable[str]) -> str:
    """The end of a message about a name that is not among the choices."""
    choices = list(choices)
    close = difflib.get_close_matches(str(name), choices, n=1)
    return f"did you mean {close[0]!r}?" if close else "choose from " + ", ".join(choices)


def require_choice(name: str, value: Any, choices: Iterable[str]) -> None:
    if value not in list(choices):
        raise InputError(f"unknown {name} {value!r}; {suggest(value, choices)}")


def require_float64() -> None:
    if not jax.config.read("jax_enable_x64"):
        raise InputError(
            "pbhjax needs float64, which has been turned off: "
            'call jax.config.update("jax_enable_x64", True)'
        )


def one_number(name: str, value: Any) -> Any:
    number = as_number(name, value)
    if number.ndim:
        raise InputError(f"{name} must be one number; for several, use jax.vmap or pbhjax.scan")
    return number


def one_positive_number(name: str, value: Any) -> Any:
    number = one_number(name, value)
    require(name, number, lambda number: number > 0, "be positive")
    return number
