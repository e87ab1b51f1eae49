"""All the matter of a run: the perfect fluid and any other components, as one."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from pbhjax._jax.types import Scalar, Values
from pbhjax.physics.matter.fits import Fits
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

# With this power, oscillating and decaying modes add up alike.
_POWER = 4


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
    others: tuple[Any, ...] = ()  # each is a `Matter` or a `KleinGordon`

    @property
    def fields(self) -> dict[str, MatterField]:
        return FLUID_FIELDS | {k: v for other in self.others for k, v in other.fields.items()}

    @property
    def scalar_field(self) -> Any:
        """The component that is a `KleinGordon`, or None."""
        return self.others[-1].scalar_field if self.others else None

    def fits(self, n: Scalar) -> Fits:
        of_fluid, field = self.law.fits(n), self.scalar_field
        return of_fluid if field is None else field.own_fits(of_fluid, n)

    def summed(self, fluid: FluidState, chi: Any = 0.0) -> Summed:
        """On a slice where the fluid has this state, and the viscous pressure χ (ρ + p)."""
        return Summed((PerfectFluid(fluid, chi), *self.others))

    def initial(self, given: Fieldset, at: Geometry) -> Fieldset:
        """The `given` fields, which meet the Hamiltonian constraint, and those of each `Matter`.

        The energy of the latter is taken out of the fluid's, so that the constraint still holds.
        """
        values, d = dict(given), given["d"]
        added = tuple(other for other in self.others if other.fields.keys() - given.keys())
        for other in added:
            values |= {name: value + 0 * d for name, value in other.initial(at).items()}
        if added:
            left = self.law.matter(at.n, d).rho - Summed(added).stress(values, at).rho
            # Under `jit`, no error could be raised for fields that reach beyond the grid.
            fits = self.others[-1].is_confined()
            values["d"] = jnp.where(fits, self.law.log_entropy(at.n, left), jnp.nan)
        return values

    def local_frequency(self, values: Fieldset, at: Geometry, A: Values) -> Values:
        """How fast the other matter oscillates or decays by itself, as a massive field does.

        It is about the largest eigenvalue of ∂rates/∂values, without the terms that have slopes.
        """
        names = [name for other in self.others for name in other.fields]
        local, lapse = (
            at._replace(slope=lambda values, odd=False: 0 * values),
            Lapse(A, 0 * A, 0 * A),
        )

        def rates(own: Values) -> Values:
            changed = values | dict(zip(names, own, strict=True))
            found = Summed(self.others).rates(changed, local, lapse)
            return jnp.stack([found[name] for name in names])

        own = jnp.stack([values[name] for name in names])
        _, jacobian = jax.linearize(rates, own)
        powers = jnp.eye(len(names))[:, :, None, None] * jnp.ones_like(own)
        for _ in range(_POWER):
            powers = jax.vmap(jacobian)(powers)
        # The trace is the sum of the eigenvalues' powers, whatever the units of the fields.
        return jnp.abs(jnp.trace(powers)) ** (1 / _POWER)
