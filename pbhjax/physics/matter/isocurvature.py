"""A bump in a scalar field, in a universe of fluid that has no curvature perturbation."""

from collections.abc import Callable
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Flag, Jet, Scalar, ScalarLike, Values
from pbhjax._validation import fails
from pbhjax.errors import InputError
from pbhjax.physics.equations import Fields
from pbhjax.physics.formula import Formula, refuses_shared_names
from pbhjax.physics.initial_data import uniform_expansion
from pbhjax.physics.matter import klein_gordon
from pbhjax.physics.matter.beside_fluid import BesideFluid
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.fits import Fits
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.interface import Fieldset, Geometry, MatterField
from pbhjax.physics.matter.klein_gordon import KleinGordon
from pbhjax.physics.matter.law import Law

# A Gaussian bump's threshold in φ, over that of a Gaussian ζ in the same radiation.
_THRESHOLD_RATIO = 4.0
# The values of φ at which a file keeps V, so that a scan can tell one potential from another.
_PROBES = np.sinh(np.linspace(-3.0, 3.0, 25))
# V and dV/dφ count as zero below the first, and V must not fall within the second of φ = 0.
_ROUNDING, _NEARBY = 1e-10, 1e-3


class StoredPotential(eqx.Module):
    """What a file keeps of a function: its parameters, and V at `_PROBES`."""

    arguments: dict[str, Scalar]
    probed: tuple[float, ...] = eqx.field(static=True)

    @property
    def scalars(self) -> list[str]:
        return list(self.arguments)

    def __call__(self, phi: Values) -> Values:
        raise InputError("a file holds no function; give the potential to pbhjax.Isocurvature anew")


class Isocurvature(BesideFluid, KleinGordon):
    """ζ = 0, and the profile is that of a field φ at rest, in reduced Planck masses.

    The field's energy is taken out of the fluid's, and is negligible while the bump is far outside
    the horizon.

        pbhjax.Isocurvature(lambda phi, m: m**2 * phi**2 / 2, m=1.0)

    Args:
        potential: V(φ, **parameters) in JAX, in units of M_pl² H² at t_H, with a minimum V(0) = 0.
            By default the field is massless.
        fluid: radiation by default.
    """

    potential: Formula | StoredPotential | None
    kind: ClassVar[str] = "isocurvature"
    _title: ClassVar[str] = "isocurvature field"
    profile_is_zeta: ClassVar[bool] = False
    fields: ClassVar[dict[str, MatterField]] = {"phi": MatterField(), "Pi": MatterField(grows=True)}

    @refuses_shared_names
    def __init__(
        self,
        potential: Callable[..., ScalarLike] | None = None,
        *,
        fluid: Fluid | None = None,
        **parameters: ScalarLike,
    ):
        self.fluid = ConstantW() if fluid is None else fluid
        if not isinstance(self.fluid, Fluid) or self.fluid.other_matter:
            name = type(fluid).__name__
            raise InputError(f"fluid must be a fluid alone, like pbhjax.ConstantW(), not a {name}")
        if potential is None and parameters:
            raise InputError(f"{', '.join(parameters)} needs a potential that takes it")
        for name in parameters.keys() & {*self.fluid.parameters, "mu"}:
            raise InputError(f"the name {name!r} in the potential is in use already; rename it")
        self.potential = None
        if potential is not None:
            self.potential = Formula(potential, parameters, "the potential", "φ")
        self._validate()

    def _validate(self) -> None:
        self.fluid._validate()
        super()._validate()
        if not isinstance(self.potential, Formula):
            return
        if fails(_all_have_minima(frozen(self.potential)), bool):
            raise InputError(
                "the potential must have a minimum V(0) = 0, since the background is the fluid's"
            )

    @property
    def _own_names(self) -> list[str]:
        return [] if self.potential is None else self.potential.scalars

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {name: self.parameter_slot(name) for name in self._own_names} | super().parameters

    def parameter_slot(self, name: str) -> Any:
        if self.potential is not None and name in self._own_names:
            return self.potential.arguments[name]
        return super().parameter_slot(name)

    def as_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        of_fluid, columns = self.fluid.as_stored()
        keywords: dict[str, Any] = {"fluid": {"kind": self.fluid.kind, **of_fluid}}
        if isinstance(self.potential, Formula):
            # Rounded, so that another machine finds the same numbers.
            probed = self.potential(jnp.asarray(_PROBES)).tolist()
            keywords["potential"] = [float(f"{V:.9g}") for V in probed]
        elif self.potential is not None:
            keywords["potential"] = list(self.potential.probed)
        if self.potential is not None:
            keywords["arguments"] = {name: self.parameter_slot(name) for name in self._own_names}
        return keywords, columns

    @classmethod
    def from_stored(cls, keywords: dict[str, Any], columns: dict[str, np.ndarray]) -> Self:
        massless = cls(fluid=keywords["fluid"])
        if "potential" not in keywords:
            return massless
        arguments: Any = {name: np.asarray(value) for name, value in keywords["arguments"].items()}
        stored = StoredPotential(arguments, tuple(keywords["potential"]))
        return massless.with_fields(potential=stored)

    def background_field(self, n: Scalar) -> tuple[Scalar, Scalar]:
        return jnp.zeros(()), jnp.zeros(())

    def potential_energy(self, phi: Values, at: Geometry) -> Values:
        if self.potential is None:
            return jnp.zeros_like(phi)
        hubble = jnp.exp(-at.n) / at.epsilon
        return self.potential(phi) / hubble**2

    def can_linger(self, values: Fieldset, at: Geometry) -> Flag:
        return self.potential_energy(values["phi"], at) != 0

    def own_fits(self, of_fluid: Fits, n: Scalar) -> Fits:
        return of_fluid._replace(
            dispersal_level=jnp.minimum(of_fluid.dispersal_level, klein_gordon.DISPERSAL_LEVEL),
            threshold_factor=jnp.asarray(_THRESHOLD_RATIO),
            critical_exponent=jnp.asarray(klein_gordon.CRITICAL_EXPONENT),
        )

    def initial_fields(self, r: Values, profile: Jet, law: Law, n: Scalar, exact_k: Flag) -> Fields:
        (phi, slope, _), zero, flrw = profile, jnp.zeros_like(r), law.background(n)
        flat = uniform_expansion(r, (zero, zero, zero), flrw)
        values = {"phi": phi, "Pi": zero}
        energy = self.stress(values, flat.geometry(n, flrw, lambda *_: slope)).rho
        if self.potential is not None:  # under `jit`, no error could be raised for it
            energy = jnp.where(_has_minimum_at_zero(frozen(self.potential)), energy, jnp.nan)
        return flat._replace(matter=values | {"d": law.log_entropy(n, 1 - energy)})


@quickly_compiled
def _all_have_minima(potential: Formula) -> Flag:
    """A scan checks all of its points at once, with arrays for the parameters."""

    def at(*values: Scalar) -> Flag:
        changed = potential.arguments | dict(zip(potential.scalars, values, strict=True))
        return _has_minimum_at_zero(eqx.tree_at(lambda V: V.arguments, potential, changed))

    if not potential.scalars:
        return _has_minimum_at_zero(potential)
    return jnp.vectorize(at)(*(potential.arguments[name] for name in potential.scalars)).all()


def _has_minimum_at_zero(potential: Any) -> Flag:
    """Otherwise the field would not stay at rest far from the bump."""
    origin = jnp.zeros(())
    value, slope = jax.value_and_grad(potential)(origin)
    is_level = jnp.abs(value) + jnp.abs(slope) < _ROUNDING
    return is_level & jnp.all(potential(jnp.array([-_NEARBY, _NEARBY])) >= value)
