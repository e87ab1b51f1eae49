"""A profile that rests on a user's function."""

from typing import Any

import equinox as eqx

from pbhjax._jax.types import Scalar
from pbhjax.physics.formula import Formula
from pbhjax.profiles.base import Profile


class HasFormula(Profile):
    """A profile whose parameters include those of a user's function."""

    formula: eqx.AbstractVar[Formula]

    def parameter_slot(self, name: str) -> Any:
        return self.formula.arguments[name] if name not in self._names else getattr(self, name)

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {name: self.parameter_slot(name) for name in (*self._names, *self.formula.scalars)}

    @property
    def array_shapes(self) -> dict[str, tuple[int, ...]]:
        examples = self.formula.program.example
        is_users = not self.formula.origin.startswith("pbhjax.")
        return {name: array.shape for name, array in examples.items() if array.ndim and is_users}
