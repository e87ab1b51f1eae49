"""Non-Gaussianity from a user's function."""

from collections.abc import Callable
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.tracing import is_traced
from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax.errors import InputError
from pbhjax.physics.formula import Formula
from pbhjax.profiles.non_gaussianity import PROBES, NonGaussianity


class LocalMap(NonGaussianity):
    """ζ = function(ζ_G, **parameters), for any JAX function of one number with F(0) = 0.

    It may end at a pole, as a logarithm does. The parameters join those of the profile.
    """

    formula: Formula
    kind: ClassVar[str] = "local-map"

    def __init__(self, function: Callable[..., ScalarLike], **parameters: ScalarLike):
        if not callable(function):
            raise InputError(f"a LocalMap needs a function of ζ_G, not {function!r}")
        self.formula = Formula(function, parameters)
        self._validate()

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {name: self.formula.arguments[name] for name in self.formula.scalars}

    def __call__(self, gaussian: Values) -> Values:
        return self.formula(gaussian)

    def _validate(self) -> None:
        if any(np.ndim(value) for value in self.parameters.values()):
            return  # a scan's many values are checked one by one
        near = jnp.asarray(PROBES[0] * np.array([0.0, -1.0, -0.1, 0.1, 1.0]))
        values, (slopes, curvatures) = self(near), jax.jvp(self.slope, (near,), (0 * near + 1,))
        if is_traced(values):
            return
        if not np.all(finite := np.isfinite(np.array([values, slopes, curvatures])).all(axis=0)):
            raise InputError(
                f"the map is not finite at ζ_G = {near[np.argmin(finite)]:g}; F, F′ and F″ must "
                "exist around 0"
            )
        if abs(values[0]) > 1e-12:
            raise InputError(f"the map must have F(0) = 0, but gives {values[0]:g}; subtract that")

    def inverse_poles(self) -> Float[Array, "2"]:
        fixed, probes = jax.lax.stop_gradient(self), np.outer([-1, 1], PROBES)
        exists = jnp.isfinite(fixed(jnp.asarray(probes)))
        ends = jnp.asarray(probes)[np.arange(2), jnp.argmin(exists, axis=1)]

        def bisect(_: int, bracket: Any) -> Any:
            inside = jnp.isfinite(fixed(middle := (bracket[0] + bracket[1]) / 2))
            return jnp.where(inside, middle, bracket[0]), jnp.where(inside, bracket[1], middle)

        last = jax.lax.fori_loop(0, 40, bisect, (ends * PROBES[0] / PROBES[1], ends))[0]
        return jnp.where(exists.all(axis=1), 0.0, 1 / last)
