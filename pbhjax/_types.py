"""Array annotations shared by the whole package."""

from typing import TypeAlias

from jaxtyping import Array, ArrayLike, Bool, Float, Int

Scalar: TypeAlias = Float[Array, ""]
ScalarLike: TypeAlias = Float[ArrayLike, ""]
Flag: TypeAlias = Bool[Array, ""]
Count: TypeAlias = Int[Array, ""]
Values: TypeAlias = Float[Array, "..."]
Nodal: TypeAlias = Float[Array, "*fields domain node"]
Mask: TypeAlias = Bool[Array, "domain node"]
PerDomain: TypeAlias = Float[Array, " domain"]
Jet: TypeAlias = tuple[Values, Values, Values]  # a function and its first two derivatives
