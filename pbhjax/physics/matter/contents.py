"""All the matter of a run: the perfect fluid and any other components, as one."""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp

from pbhjax._jax.types import Values
from pbhjax.physics.matter.interface import (
    Component,
    Fieldset,
    Geometry,
    Lapse,
    MatterField,
    Stress,
)
from pbhjax.physics.matter.law import FluidState, Law
from pbhjax.physics.matter.perfect_fluid import FLUID_FIELDS, PerfectFluid


class Summed(NamedTuple):
    """Several components on one slice."""

    parts: tuple[Component, ...]

    def stress(self, values: Fieldset, at: Geometry) -> Stress:
        each = [part.stress(values, at) for part in self.parts]
        terms = ([t for t in column if t is not None] for column in zip(*each, strict=True))
        return Stress(*(sum(some[1:], some[0]) if some else None for some in terms))

    def rates(self, values: Fieldset, at: Geometry, lapse: Lapse) -> Fieldset:
        each = [part.rates(values, at, lapse) for part in self.parts]
        return {name: jnp.broadcast_to(own[name], at.R.shape) for own in each for name in own}

    def fastest_speed(self, values: Fieldset, at: Geometry) -> Values:
        speeds = (part.fastest_speed(values, at) for part in self.parts)
        return functools.reduce(jnp.maximum, speeds)


class Contents(NamedTuple):
    """What stays fixed through a run."""

    law: Law  # of the perfect fluid, and of the background
    others: tuple[Any, ...] = ()  # each is a `Matter`

    @property
    def fields(self) -> dict[str, MatterField]:
        return FLUID_FIELDS | {k: v for other in self.others for k, v in other.fields.items()}

    def summed(self, fluid: FluidState, chi: Any = 0.0) -> Summed:
        """On a slice where the fluid has this state, and the viscous pressure χ (ρ + p)."""
        return Summed((PerfectFluid(fluid, chi), *self.others))

    def initial(self, d: Values, at: Geometry) -> Fieldset:
        """From the d that the fluid would have alone, which meets the Hamiltonian constraint.

        The energy of the other components is taken out of the fluid's, so that it still does.
        """
        values = {"d": d}
        for other in self.others:
            values |= {name: value + 0 * d for name, value in other.initial(at).items()}
        if self.others:
            left = self.law.matter(at.n, d).rho - Summed(self.others).stress(values, at).rho
            values["d"] = self.law.log_entropy(at.n, left)
        return values
