"""Whether a call knows its numbers. Each public call asks once, and passes the answer down.

Kernels never ask: `Compiled` serves them in every mode. Checks of input stand aside for a number
that is not known, and derivative rules look at which numbers are perturbed.
"""

import enum
from collections.abc import Callable
from typing import Any, TypeVar

import jax

T = TypeVar("T")


def is_traced(tree: Any) -> bool:
    """Whether any leaf is being transformed by JAX."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def is_tracing(tree: Any) -> bool:
    """Whether computing with `tree` here gives tracers, as anything does inside `jit`."""
    return is_traced(tree) or is_traced(jax.device_put(0.0))


def frozen(tree: Any) -> Any:
    """Without derivatives. Values that have none are left as they are, which costs nothing."""
    return jax.tree.map(lambda leaf: jax.lax.stop_gradient(leaf) if is_traced(leaf) else leaf, tree)


class Mode(enum.Enum):
    """How a public call is being run."""

    EAGER = "eager"
    DIFFERENTIATED = "under grad or jvp alone, where `frozen` gives the numbers"
    TRACED = "under jit or vmap, where no number is known"

    @staticmethod
    def of(*inputs: Any) -> "Mode":
        if is_tracing(frozen(inputs)):
            return Mode.TRACED
        return Mode.DIFFERENTIATED if is_traced(inputs) else Mode.EAGER

    @property
    def knows_values(self) -> bool:
        return self is not Mode.TRACED

    def repeat(self, unfinished: Callable[[T], Any], step: Callable[[T], T], state: T) -> T:
        """A while loop: Python's if the values are known, and otherwise JAX's."""
        if not self.knows_values:
            return jax.lax.while_loop(unfinished, step, state)
        while unfinished(state):
            state = step(state)
        return state
