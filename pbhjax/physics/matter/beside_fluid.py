"""Matter that adds nothing to the background, which is thus that of its fluid."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp

from pbhjax._jax.types import Scalar, ScalarLike
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.law import Law


class BesideFluid(Fluid):
    """It has the law, the epoch, the parameters and any table of its fluid."""

    fluid: Fluid = eqx.field(default_factory=ConstantW, kw_only=True)

    def law(self, horizon_mass: ScalarLike = jnp.nan) -> Law:
        """That of its fluid."""
        return self.fluid.law(horizon_mass)

    @property
    def parameters(self) -> dict[str, Scalar]:
        return super().parameters | self.fluid.parameters

    def parameter_slot(self, name: str) -> Any:
        return (
            self.fluid.parameter_slot(name)
            if name in self.fluid.parameters
            else super().parameter_slot(name)
        )

    @property
    def source(self) -> str:
        return self.fluid.source

    def horizon_mass_at(self, k: Scalar) -> Scalar:
        return self.fluid.horizon_mass_at(k)

    def mass_of_scale(self, k: Scalar) -> Scalar:
        return self.fluid.mass_of_scale(k)

    def require_epoch(self, has_scale: bool) -> None:
        self.fluid.require_epoch(has_scale)

    def epoch_cautions(self, horizon_mass: float, k: float) -> list[str]:
        return self.fluid.epoch_cautions(horizon_mass, k)

    def solvable(self) -> Any:
        return self.with_fields(fluid=self.fluid.solvable())

    @property
    def has_other_readings(self) -> bool:
        return self.fluid.has_other_readings

    def other_readings(self) -> list[tuple[Any, Any]]:
        return [
            (self.with_fields(fluid=fluid), gain) for fluid, gain in self.fluid.other_readings()
        ]
