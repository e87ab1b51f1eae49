"""A spectrum's modes in other proportions: ζ_G(r) ∝ ∫ P(k) b(k) sinc(kr) d ln k."""

from abc import abstractmethod
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import Compiled
from pbhjax._jax.types import Jet, Numbers, Scalar, Values
from pbhjax.profiles.base import Profile
from pbhjax.profiles.spectra.modes import Modes, central
from pbhjax.profiles.spectra.spectrum import Spectrum


class Filter(eqx.Module):
    @abstractmethod
    def __call__(self, log_k: Values, weights: Values) -> Values:
        """The weights of P d ln k, times b, for a profile of unit amplitude."""

    @abstractmethod
    def dilated(self, log_factor: Any) -> Self:
        """The filter for lengths that are exp(log_factor) times as large."""

    def centre(self, log_k: Values, weights: Values) -> Scalar:
        """The ln k around which the profile is to be sampled, for its own weights."""
        return central(log_k, weights)


def gaussians(log_k: Numbers, log_radii: Numbers) -> Values:
    """(kR)² exp(-k²R²/4) for each R, whose profile in a flat spectrum is exp(-r²/R²)."""
    square = jnp.exp(2 * jnp.minimum(log_k[:, None] + log_radii, 10.0))
    return square * jnp.exp(-square / 4)


class Gaussians(Filter):
    """b is a sum of `gaussians`, and the amplitude is ζ_G(0)."""

    log_radii: Numbers
    coefficients: Numbers

    def b(self, log_k: Numbers) -> Values:
        return gaussians(log_k, self.log_radii) @ self.coefficients

    def __call__(self, log_k: Values, weights: Values) -> Values:
        weights = weights * self.b(log_k)
        return weights / weights.sum()

    def dilated(self, log_factor: Any) -> "Gaussians":
        return Gaussians(self.log_radii + np.asarray(log_factor), self.coefficients)


@Compiled
def _modes(blank: Modes, log_k: Values, weights: Values, shape: Filter, centre: Scalar) -> Modes:
    weights = shape(log_k, weights)
    centre = jnp.where(jnp.isnan(centre), shape.centre(log_k, weights), centre)
    return blank.summed(log_k, weights, centre)


class Filtered(Profile):
    """The profile of a spectrum with a `Filter` b(k). It has the spectrum's non-Gaussianity."""

    spectrum: Spectrum
    filter: Filter
    stretch: Any = eqx.field(static=True, default=1.0)  # see `Cosmology.stretch`
    kind: ClassVar[str] = "filtered"

    @staticmethod
    def of(spectrum: Spectrum, shape: Filter, mu: Any = 1.0, stretch: float = 1.0) -> "Filtered":
        profile = Filtered(np.asarray(mu, float), spectrum, shape, stretch)  # type: ignore[arg-type]
        return profile.with_fields(table_rows=spectrum.table_rows)

    k_unit = property(lambda self: self.spectrum.k_unit)

    @property
    def parameters(self) -> dict[str, Scalar]:
        return self.spectrum.parameters | {"mu": self.mu}

    def parameter_slot(self, name: str) -> Any:
        return self.mu if name == "mu" else self.spectrum.parameter_slot(name)

    def solvable(self, centre: Any = np.nan) -> Modes:
        spectrum = self.spectrum
        blank = Modes.blank(spectrum, self.mu, np.asarray(spectrum.k_unit_in_mpc * self.stretch))
        return _modes(blank, *spectrum.weighted_modes(), self.filter, jnp.asarray(centre, float))

    def other_readings(self) -> list[tuple[Modes, Scalar]]:
        own = self.solvable()
        others = (self.with_fields(spectrum=other) for other in self.spectrum.other_tables())
        return [own.toward(other.solvable(-own.log_unit)) for other in others]

    def zeta_jet(self, x: Values, w: Scalar) -> Jet:
        return self.solvable().zeta_jet(x, w)

    def largest_amplitude(self, w: Scalar) -> Scalar:
        return self.solvable().largest_amplitude(w)
