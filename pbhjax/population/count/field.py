"""The random field ζ and the universe around it, as plain numbers."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.types import Numbers, Scalar, Values
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.matter.fluid import Fluid, law_at
from pbhjax.physics.matter.law import Makeup
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.spectra.spectrum import Spectrum

# A collapse feels the background's w during these e-folds after t_H, with these weights. They
# follow the dip of simulated thresholds through the QCD crossover to about 2%.
_EFOLDS = np.linspace(-0.6, 0.9, 16)
_FELT = np.exp(-(((_EFOLDS - 0.15) / 0.25) ** 2) / 2)
# ln of the threshold of ζ = μ exp(-r²) in kination over that in radiation.
_KINATION = 0.16


class Field(NamedTuple):
    """A Gaussian field ζ_G, and the map to ζ.

    Lengths are in units of 1/k̄, where ln k̄ is the mean of ln k under P. Neither the amplitude of P
    nor its place on the k axis therefore enters `log_k` and `weights`.
    """

    log_k: Float[Array, " mode"]
    weights: Float[Array, " mode"]  # P d ln k over the variance
    log_variance: Scalar
    log_mean_k: Scalar  # ln k̄, in the spectrum's own unit
    log_unit: Scalar  # of that unit, in 1/Mpc
    map: NonGaussianity

    @staticmethod
    def of(spectrum: Spectrum) -> "Field":
        return Field.from_modes(spectrum, *spectrum.weighted_modes())

    @staticmethod
    def from_modes(spectrum: Spectrum, log_k: Values, weights: Values) -> "Field":
        unit: Any = np.asarray(np.log(spectrum.k_unit_in_mpc))
        return Field(*_centred(log_k, weights), unit, spectrum.gaussian_map)  # type: ignore[call-arg]

    @property
    def log_volume(self) -> Scalar:
        """Of a cube whose side is the unit of length, in Mpc³."""
        return -3 * (self.log_mean_k + self.log_unit)

    def wavenumber(self, log_radius: Numbers) -> Values:
        """1/radius in 1/Mpc."""
        return jnp.exp(self.log_mean_k + self.log_unit - log_radius)


@quickly_compiled
def _centred(log_k: Values, weights: Values) -> tuple[Values, Values, Scalar, Scalar]:
    # Dividing by the largest weight first keeps the derivatives finite at any amplitude.
    largest = jax.lax.stop_gradient(weights.max())
    total = jnp.sum(weights / largest)
    shares = weights / largest / total
    mean = shares @ log_k
    return log_k - mean, shares, jnp.log(total) + jnp.log(largest), mean


class Universe(NamedTuple):
    """The fluid that collapses, and what turns holes into a share of today's dark matter."""

    fluid: Fluid
    stretch: Any  # see `Cosmology.stretch`
    shorthand: Any  # M_eq k_eq² if the cosmology gives them; otherwise 0
    log_dark_matter: Any  # of its density, in solar masses per Mpc³

    @staticmethod
    def of(fluid: Fluid, cosmology: Cosmology) -> "Universe":
        shorthand = (cosmology.M_eq or 0.0) * (cosmology.k_eq or 0.0) ** 2
        numbers = cosmology.stretch, shorthand, np.log(cosmology.dark_matter)
        return Universe(fluid.solvable(), *map(np.asarray, numbers))

    def horizon_mass(self, k: Values) -> Values:
        """M_H in solar masses when k, in 1/Mpc, enters the horizon."""
        own = self.fluid.mass_of_scale(k * self.stretch)
        return jnp.where(self.shorthand > 0, self.shorthand / k**2, own)

    def log_softening(self, k: Values) -> Values:
        """A first guess of ln(threshold/threshold in radiation), for profiles with r_m = 1/k.

        The parabola goes through the thresholds of ζ = μ exp(-r²) at w = 0.15, 1/3 and 0.5.
        """

        def felt(k: Scalar) -> Makeup:
            passing = law_at(self.fluid, k * self.stretch).makeup(jnp.asarray(_EFOLDS))
            return Makeup(*(jnp.sum(each * _FELT) / _FELT.sum() for each in passing))

        w, field_share = jax.vmap(felt)(k)
        stiffness = jnp.maximum(jnp.log(3 * w), -2.5)
        return stiffness * (0.38 - 0.15 * stiffness) + _KINATION * field_share


@quickly_compiled
def log_softening(field: Field, universe: Universe, log_radii: Numbers) -> Values:
    """`Universe.log_softening` at these ln r_m, in the unit of the field."""
    return universe.log_softening(field.wavenumber(log_radii))
