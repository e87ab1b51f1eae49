"""The base class for matter beside the perfect fluid."""

from abc import abstractmethod
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Flag, Scalar
from pbhjax._schema import entries
from pbhjax._validation import fails, require
from pbhjax.errors import InputError
from pbhjax.physics.equations import Fields
from pbhjax.physics.matter.beside_fluid import BesideFluid
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.interface import Fieldset, Geometry, Lapse, MatterField, Stress
from pbhjax.physics.state import State

# The solver's own names for fields, and those of a `State`.
_TAKEN = {*Fields._fields, "d", *entries(State), "compaction"}
# In r_m. The coarsest usual grid has flat space from 7.8 on, so the fields must be constant beyond
# _REACH, to this share of their whole change. The last radius stands for infinity.
_REACH, _CONSTANT = 7.0, 1e-4
_RADII = np.geomspace(1e-3, 1e4, 2000)
_EARLY = -3.0  # ln a, well before t_H


class Matter(BesideFluid):
    """Further fields that move through a fluid. It takes the place of the fluid in any call.

    A subclass names its `fields`, and gives their `initial` values and their `rates`, in JAX. If
    they have energy it gives their `stress`, and if they carry signals their `fastest_speed`. Each
    attribute that it declares is a parameter, which can be scanned and differentiated. A `State`
    holds the fields in its `matter`.

        class Tracer(pbhjax.Matter):
            fields = {"count": pbhjax.MatterField()}  # particles in a comoving volume

            def initial(self, at):
                return {"count": jnp.exp(-(at.r**2))}

            def rates(self, values, at, lapse):
                return {"count": 3 * values["count"] * (1 - lapse.A * (1 + at.k))}

        run = pbhjax.evolve(pbhjax.Exponential(), Tracer(fluid=pbhjax.ConstantW(0.2)))

    The initial fields must be constant beyond 7 r_m. The background is the fluid's, so the stress
    must vanish there. Such a class cannot be saved to a file, nor stepped by `System`.

    Attributes:
        fluid: The one that the slices follow; radiation by default. It may be another `Matter`.
        fields: A `MatterField` for each name.
    """

    fields: ClassVar[dict[str, MatterField]]
    _title: ClassVar[str] = "matter"

    @abstractmethod
    def initial(self, at: Geometry) -> Fieldset:
        """The fields far outside the horizon, where ζ is ln(R/r) and the density contrast is small.

        They must carry no flux yet. Their energy is taken out of the fluid's.
        """

    @abstractmethod
    def rates(self, values: Fieldset, at: Geometry, lapse: Lapse) -> Fieldset:
        """d/dn of its fields, at points that stay with the fluid."""

    def stress(self, values: Fieldset, at: Geometry) -> Stress:
        """None by default. The `rates` must conserve it, or the constraints are violated."""
        return Stress()

    def fastest_speed(self, values: Fieldset, at: Geometry) -> Any:
        """Of its signals through the fluid, over that of light; by default 0."""
        return 0.0

    @property
    def other_matter(self) -> tuple[Any, ...]:
        return *self.fluid.other_matter, self

    def __check_init__(self) -> None:
        name, fields = type(self).__name__, getattr(self, "fields", None)
        if not isinstance(self.fluid, Fluid):
            raise InputError(f"fluid must be like pbhjax.ConstantW(0.2), not {self.fluid!r}")
        if self.fluid.scalar_field is not None:
            raise InputError(f"{name} cannot be stacked on a {type(self.fluid).__name__}")
        if not isinstance(fields, dict) or {*map(type, fields.values())} != {MatterField}:
            raise InputError(f'{name} needs its fields, as in fields = {{"a": MatterField()}}')
        taken = _TAKEN.union(*(other.fields for other in self.fluid.other_matter))
        for shared in (fields.keys() & taken) | (entries(self).keys() & self.fluid.parameters):
            raise InputError(f"the name {shared!r} in {name} is in use already; rename it")

    def _in_flat_space(self, r: Any) -> tuple[Fieldset, Geometry, Lapse]:
        """The initial fields of all matter at these radii, as if they had no slopes."""
        n, zero = jnp.asarray(_EARLY), 0.0 * r
        flrw = self.law(1.0).background(n)
        at = Geometry(n, *flrw, r, r, zero, zero, zero + 1, lambda values, odd=False: 0 * values)
        values = {k: zero + v for each in self.other_matter for k, v in each.initial(at).items()}
        return {"d": zero} | values, at, Lapse(zero + 1, zero, zero)

    def is_confined(self) -> Flag:
        """Whether the initial fields are constant beyond what every run's grid holds."""
        values = jnp.stack([*self._in_flat_space(jnp.asarray(_RADII))[0].values()])
        change = jnp.abs(values - values[:, -1:])
        return jnp.all(change[:, _RADII > _REACH].max(axis=1) <= _CONSTANT * change.max(axis=1))

    def own_outputs(self, x: Scalar) -> Any:
        values = dict.fromkeys(["d", *(k for each in self.other_matter for k in each.fields)], x)
        at = Geometry(x, x, x, x, x, x, x, x, lambda values, odd=False: values + odd)
        own = self.initial(at), self.rates(values, at, Lapse(x, x, x)), self.stress(values, at)
        kinds = [
            [number or 0.0 for number in (k.odd, k.grows, k.scale)] for k in self.fields.values()
        ]
        return own, self.fastest_speed(values, at), kinds, self.fluid.own_outputs(x)

    def _validate(self) -> None:
        """Also try the methods in flat space, since a compiled run could only break down."""
        self.fluid._validate()
        for own in self.parameters.keys() - self.fluid.parameters.keys():
            require(own, self.parameters[own], np.isfinite, "be finite")
        name, (values, flat, lapse) = (
            type(self).__name__,
            self._in_flat_space(jnp.asarray(_RADII[-1])),
        )
        given = {"initial": self.initial(flat).keys()}
        if given["initial"] == self.fields.keys():
            given["rates"] = self.rates(values, flat, lapse).keys()
        for method in (method for method in given if given[method] != self.fields.keys()):
            raise InputError(f"{name}.{method} must give just its fields: {', '.join(self.fields)}")
        if fails(frozen(self).is_confined(), bool):
            raise InputError(
                f"the initial fields of {name} must be finite, and constant beyond {_REACH:g} r_m, "
                "since a run has only flat space further out"
            )
        for part in filter(lambda part: part is not None, self.stress(values, flat)):
            condition = "vanish far from the perturbation, since the background is the fluid's"
            require(f"the stress of {name}", part, lambda part: abs(part) < 1e-9, condition)
        speed = self.fastest_speed(values, flat)
        require(
            f"the fastest speed of {name}", speed, lambda v: abs(v - 0.5) <= 0.5, "lie in [0, 1]"
        )

    def as_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        raise InputError(f"no file can hold {type(self).__name__}, a class of your own")
