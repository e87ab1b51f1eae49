"""One scale of a profile whose peaks lie too far apart for one run. See `analysis/scales.py`."""

from functools import partial
from typing import Any, Self

import equinox as eqx
import jax.numpy as jnp

from pbhjax._types import Jet, Scalar, Values
from pbhjax.fluids.base import Fluid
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
        return Part(whole.mu, whole, core, edge)._with(_rows=whole._rows)

    @property
    def _at_mu(self) -> Profile:
        return with_amplitude(self.whole, self.mu)

    def _jet(self, x: Values, w: Scalar) -> Jet:
        whole = partial(self._at_mu._jet, w=w)
        return whole(x) if self.core is None else trimming.smoothed(whole, w, self.core, x)

    def nonlinear_energy(self, w: Scalar) -> Scalar:
        return trimming.nonlinear_energy(partial(self._at_mu._jet, w=w), w, self.core)  # type: ignore[arg-type]

    def _amplitude_limit(self, w: Scalar) -> Scalar:
        return self._at_mu._amplitude_limit(w)

    def _radii(self) -> Values:
        radii = self.whole._radii()
        return jnp.geomspace(radii[0], jnp.minimum(self.edge, radii[-1]), len(radii))

    def _wavenumber(self, radius: Scalar) -> Scalar:
        return self.whole._wavenumber(radius)

    def _epoch(self, fluid: Fluid, r_m: Scalar) -> tuple[Fluid, Scalar]:
        """A `horizon_mass` that the fluid was given is that of the whole, and so is set aside."""
        if "horizon_mass" not in fluid.parameters:
            return super()._epoch(fluid, r_m)
        seen, law, *_, horizon_mass = situate(self._at_mu, fluid)
        timeless = eqx.tree_at(lambda fluid: fluid._slot("horizon_mass"), fluid, jnp.nan)
        return timeless, horizon_mass / law.hubble(law.crossing(jnp.log(r_m / seen.r_m)))

    def _solvable(self) -> Self:
        return self._with(whole=self.whole._solvable(), _rows=None)

    def _variants(self) -> list[tuple[Any, Any]]:
        variants = self.whole._variants()
        return [(self._with(whole=whole, _rows=None), gain) for whole, gain in variants]
