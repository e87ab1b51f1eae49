"""The derivative rule that every call shares."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.custom_derivatives import SymbolicZero

from pbhjax._jax.tracing import frozen, is_traced
from pbhjax.errors import InputError
from pbhjax.solver.inputs import Physics

T = TypeVar("T")
_MOST_DIRECTIONS = 256


@jax.custom_jvp
def _constant(value: Any) -> Any:
    """A number that the derivative rule itself must not be differentiated by."""
    return value


@_constant.defjvp
def _refuse(primals: Any, changes: Any) -> Any:
    raise RuntimeError("pbhjax gives first derivatives only")


def differentiable(
    solve: Callable[[Physics, Any], T],
    linearise: Callable[[Physics, Any, Physics], tuple[T, T]],
    physics: Physics,
    fixed: Any,
) -> T:
    """`solve(physics, fixed)`, or with `linearise` the same and its derivatives along directions.

    There is one forward tangent for each perturbed number. The result is linear in them, so
    reverse mode works too, and no step of a run is ever stored.
    """
    fixed = frozen(fixed)
    if not is_traced(physics):
        return solve(physics.solvable(), fixed)
    arrays, static = eqx.partition(fixed, eqx.is_array)

    @jax.custom_jvp
    def call(physics: Physics, arrays: Any) -> T:
        return solve(physics.solvable(), eqx.combine(arrays, static))

    def rule(primals: Any, changes: Any) -> tuple[T, T]:
        physics, arrays = jax.tree.map(
            lambda leaf: _constant(leaf) if is_traced(leaf) else leaf, primals
        )
        fixed = eqx.combine(arrays, static)
        leaves, structure = jax.tree.flatten(changes[0])
        live = [leaf for leaf in leaves if not isinstance(leaf, SymbolicZero)]
        vector = jnp.concatenate([leaf.ravel() for leaf in live])
        if len(vector) > _MOST_DIRECTIONS:
            raise InputError(f"a gradient takes at most {_MOST_DIRECTIONS} parameters")
        columns = iter(
            np.split(np.eye(len(vector)), np.cumsum([leaf.size for leaf in live]), axis=1)
        )
        directions = [
            np.zeros((len(vector), *leaf.shape))
            if isinstance(leaf, SymbolicZero)
            else next(columns).reshape(-1, *leaf.shape)
            for leaf in leaves
        ]

        def applied(value: Any, column: Any) -> Any:
            if not eqx.is_inexact_array(value):
                return np.zeros(np.shape(value), jax.dtypes.float0)
            # In reverse mode the NaN slope of an unused, undefined output would spread.
            return jnp.tensordot(vector, jnp.where(jnp.isfinite(value), column, 0.0), axes=1)

        solvable, along = jax.vmap(
            lambda direction: jax.jvp(Physics.solvable, (physics,), (direction,)),
            out_axes=(None, 0),
        )(jax.tree.unflatten(structure, directions))
        solution, jacobian = linearise(solvable, fixed, along)
        return solution, jax.tree.map(applied, solution, jacobian)

    call.defjvp(rule, symbolic_zeros=True)
    return call(physics, arrays)
