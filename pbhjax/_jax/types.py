"""Array annotations shared by the whole package, and two helpers for pytrees."""

import dataclasses
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

Scalar: TypeAlias = Float[Array, ""]
ScalarLike: TypeAlias = Float[ArrayLike, ""]
Flag: TypeAlias = Bool[Array, ""]
Count: TypeAlias = Int[Array, ""]
Values: TypeAlias = Float[Array, "..."]
Numbers: TypeAlias = Float[Array | np.ndarray, "..."]  # which may also be on the host
Nodal: TypeAlias = Float[Array, "*fields domain node"]
Mask: TypeAlias = Bool[Array, "domain node"]
PerDomain: TypeAlias = Float[Array, " domain"]
Jet: TypeAlias = tuple[Values, Values, Values]  # a function and its first two derivatives


def select(flag: Flag, yes: Any, no: Any) -> Any:
    """`jnp.where` for whole pytrees."""
    return jax.tree.map(lambda a, b: jax.numpy.where(flag, a, b), yes, no)


def own_fields(module: Any) -> dict[str, Any]:
    """What a module was given, without the markers that equinox adds when it rebuilds one."""
    names = {field.name for field in dataclasses.fields(module)}
    return {name: value for name, value in vars(module).items() if name in names}


def unless(ok: Flag, value: Any) -> Any:
    """NaN where not `ok`, in the value and in its derivatives."""
    return value * jnp.where(ok, 1.0, jnp.nan)
