"""What every fluid offers."""

from abc import abstractmethod
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Flag, Jet, Scalar, ScalarLike, Values
from pbhjax.physics import units
from pbhjax.physics.equations import Fields
from pbhjax.physics.initial_data import long_wavelength
from pbhjax.physics.matter.contents import Contents
from pbhjax.physics.matter.law import Law
from pbhjax.physics.parametrised import Parametrised

# A stated horizon mass may differ from that of the profile's scale by this, without a warning.
_SAME_MASS = 0.05


class Fluid(Parametrised):
    """Base class of the equations of state.

    A family of your own needs just the method `law`, in JAX. Each field that it adds is a
    parameter, which can be varied and differentiated. The law is that of a built-in fluid: a
    `ConstantW` itself, or the `law` of a `Thermal`.

        class BySoundSpeed(Fluid):
            speed: float

            def law(self, horizon_mass=None):
                return pbhjax.ConstantW(self.speed**2)

        pbhjax.find_threshold(pbhjax.Exponential(), BySoundSpeed(0.5))
    """

    _title: ClassVar[str] = "fluid"
    profile_is_zeta: ClassVar[bool] = True  # otherwise it is that of a field, and ζ = 0

    @abstractmethod
    def law(self, horizon_mass: ScalarLike = jnp.nan) -> Law:
        """The law about t_H. `horizon_mass` sets the epoch of a fluid that has none of its own."""

    def own_outputs(self, x: Scalar) -> Any:
        law = self.law(x)
        return law.background(x), law.matter(x, x)

    @property
    def other_matter(self) -> tuple[Any, ...]:
        """The components beside the perfect fluid; see `Matter`."""
        return ()

    @property
    def scalar_field(self) -> Any:
        """The one of those that is a `KleinGordon`, or None."""
        return None

    def contents(self, law: Law) -> Contents:
        """All the matter of a run, in the epoch that this law is for."""
        return Contents(law, self.other_matter)

    def initial_fields(self, r: Values, profile: Jet, law: Law, n: Scalar, exact_k: Flag) -> Fields:
        """Far outside the horizon, for the profile and its two derivatives at comoving radii r."""
        return long_wavelength(r, profile, law, n, exact_k)

    def mass_of_scale(self, k: Scalar) -> Scalar:
        """The M_H that an abundance gives to k. Unless a table says more, it is radiation's."""
        return units.RADIATION_MASS / k**2

    def horizon_mass_at(self, k: Scalar) -> Scalar:
        """M_H in solar masses when k, in 1/Mpc or NaN, enters the horizon; NaN if unknown."""
        return jnp.full((), jnp.nan)

    def require_epoch(self, has_scale: bool) -> None:
        """Raise `InputError` if an epoch is needed and nothing sets it."""

    def epoch_cautions(self, horizon_mass: float, k: float) -> list[str]:
        """What to warn of in a collapse at this epoch and scale."""
        return []

    def other_epoch(self, horizon_mass: float, k: float) -> list[str]:
        """The warning on a given `horizon_mass` that is not the one of this scale."""
        if not np.isfinite(k + self.parameters["horizon_mass"]):
            return []
        implied = float(self.mass_of_scale(jnp.asarray(k)))
        if not abs(np.log(implied / horizon_mass)) > _SAME_MASS:
            return []
        return [
            f"the spectrum's r_m enters at a horizon mass of {implied:.3g} solar masses, "
            f"but the given horizon_mass of {horizon_mass:.3g} is used"
        ]


def law_at(fluid: Fluid, k: Scalar) -> Law:
    """The law about the time at which k, in 1/Mpc, enters the horizon."""
    return fluid.law(fluid.horizon_mass_at(k))
