"""One scale of a profile whose peaks lie too far apart for one run. See `collapse/scales.py`."""

from functools import partial
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp

from pbhjax._jax.types import Jet, Scalar, Values
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.profiles import trimming
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import situate, with_amplitude


class Part(Profile):
    """The `whole` at the amplitude `mu`, as a profile with an r_m and a t_H of its own.

    Its peaks are those inside the radius `edge`. What lies beyond stays, as a tail. If it has a
    `core`, the smaller scales in there are smoothed over.
    """

    whole: Profile
    core: Scalar | None
    edge: Scalar
    _regular = True  # the whole has been checked

    fnl = property(lambda self: getattr(self.whole, "fnl", 0.0))
    non_gaussianity = property(lambda self: getattr(self.whole, "non_gaussianity", None))

    @staticmethod
    def of(whole: Profile, core: Any, edge: Any) -> "Part":
        return Part(whole.mu, whole, core, edge).with_fields(table_rows=whole.table_rows)

    @property
    def at_mu(self) -> Profile:
        return with_amplitude(self.whole, self.mu)

    def zeta_jet(self, x: Values, w: Scalar) -> Jet:
        whole = partial(self.at_mu.zeta_jet, w=w)
        return whole(x) if self.core is None else trimming.smoothed(whole, w, self.core, x)

    def nonlinear_energy(self, w: Scalar) -> Scalar:
        return trimming.nonlinear_energy(partial(self.at_mu.zeta_jet, w=w), w, self.core)  # type: ignore[arg-type]

    def largest_amplitude(self, w: Scalar) -> Scalar:
        return self.at_mu.largest_amplitude(w)

    def survey_radii(self) -> Values:
        radii = self.whole.survey_radii()
        return jnp.geomspace(radii[0], jnp.minimum(self.edge, radii[-1]), len(radii))

    def wavenumber_of(self, radius: Scalar) -> Scalar:
        return self.whole.wavenumber_of(radius)

    def in_epoch(self, fluid: Fluid, r_m: Scalar) -> tuple[Fluid, Scalar]:
        """A `horizon_mass` that the fluid was given is that of the whole, and so is set aside."""
        if "horizon_mass" not in fluid.parameters:
            return super().in_epoch(fluid, r_m)
        seen, law, _, _, horizon_mass, _ = situate(self.at_mu, fluid)
        timeless = eqx.tree_at(lambda fluid: fluid.parameter_slot("horizon_mass"), fluid, jnp.nan)
        return timeless, horizon_mass / law.hubble(law.crossing(jnp.log(r_m / seen.r_m)))

    def solvable(self) -> Self:
        return self.with_fields(whole=self.whole.solvable(), table_rows=None)

    def other_readings(self) -> list[tuple[Any, Any]]:
        variants = self.whole.other_readings()
        return [(self.with_fields(whole=whole, table_rows=None), gain) for whole, gain in variants]
