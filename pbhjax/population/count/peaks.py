"""Peak theory: peaks of -∇²ζ_G by their height and curvature (arXiv:2008.02425).

Here κ² is a peak's curvature in units of σ₄/σ₂, and γ₃ = σ₃²/(σ₂ σ₄) says how narrow P is.
x is no scale, but x = (κ² - γ₃)/√(1 - γ₃²), which stays finite for a single wavenumber.
"""

import warnings
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import frozen
from pbhjax._jax.types import Scalar, Values
from pbhjax._validation import fails
from pbhjax.errors import InputError, PhysicsWarning
from pbhjax.population.count.collapse_model import ROWS, CollapseModel
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.method import Method, Statistics
from pbhjax.profiles.spectra import modes
from pbhjax.profiles.spectra.filtered import Filter

# Below these γ = σ_n²/(σ_n-1 σ_n+1) the moments follow the shortest modes, first in part and then
# wholly. They are those of log-normals of width 0.25 and 0.68.
_DOUBTFUL, _TOO_BROAD = 0.88, 0.4
# The samples of a profile in which r_m is sought, around the wavelength that dominates its peak.
_NEAR = len(modes.LOG_RADII) // 2 + np.arange(-500, 1000)


def _moments(log_k: Values, weights: Values) -> tuple[Values, Scalar, Scalar, Values]:
    """ln σ_n for n = 0 to 4, γ₃, √(1 - γ₃²), and k² σ_2/σ_4."""
    centre = frozen(jnp.sum(weights * log_k) / weights.sum())
    squares = jnp.exp(2 * (log_k - centre))
    sums = jnp.stack([jnp.sum(weights * squares**n) for n in range(5)])
    scaled, gamma = squares * jnp.sqrt(sums[2] / sums[4]), sums[3] / jnp.sqrt(sums[2] * sums[4])
    spread = jnp.sqrt(jnp.sum(weights * squares**2 * (scaled - gamma) ** 2) / sums[2] + 1e-12)
    return jnp.log(sums) / 2 + np.arange(5) * centre, gamma, spread, scaled


class Curvature(Filter):
    """The mean profile of peaks with one x, whose amplitude is μ = -∇²ζ_G(0) σ_1²/σ_2²."""

    x: Any

    def __call__(self, log_k: Values, weights: Values) -> Values:
        _, gamma, spread, scaled = _moments(log_k, weights)
        return (
            weights * scaled * (1 + self.x * (scaled - gamma) / spread) / jnp.sum(weights * scaled)
        )

    def dilated(self, log_factor: Any) -> "Curvature":
        return self


def _curvature_weight(xi: Values) -> Values:
    """f(ξ) of Bardeen, Bond, Kaiser and Szalay."""
    tails = (8 / 5 + 31 / 4 * xi**2) * jnp.exp(-5 / 8 * xi**2)
    tails += (xi**2 / 2 - 8 / 5) * jnp.exp(-5 / 2 * xi**2)
    rise = (erf(np.sqrt(5 / 2) * xi / 2) + erf(np.sqrt(5 / 2) * xi)) / 2
    return xi * (xi**2 - 3) * rise + np.sqrt(2 / (5 * np.pi)) * tails


@quickly_compiled
def _log_radii(field: Field, x: Values, mu: Scalar) -> Values:
    """ln r_m of the profile of each x. It is found for every tenth, and is smooth between."""
    log_sigma = frozen(_moments(field.log_k, field.weights)[0])
    centre = log_sigma[2] - log_sigma[1]

    def samples(x: Scalar) -> Values:
        return modes.waves(field.log_k, Curvature(x)(field.log_k, field.weights), centre)[:2, _NEAR]

    # A profile is linear in x.
    mean, steeper = jax.vmap(samples)(jnp.array([0.0, 1.0]))

    def of_profile(x: Scalar) -> Scalar:
        gaussian, slope = mu * (mean + x * (steeper - mean))
        heights = -slope * field.map.slope(field.map.short_of_pole(gaussian, 1e-6))
        return modes.LOG_RADII[_NEAR[0]] + modes.innermost_peak(heights)[1] - centre

    return jnp.interp(x, x[::10], jax.vmap(of_profile)(x[::10]))


@quickly_compiled
def _narrowness(field: Field) -> Scalar:
    """The least γ. A spectrum that is cut off has narrow high moments, however broad it is."""
    return jnp.exp(-jnp.diff(_moments(field.log_k, field.weights)[0], 2)).min()


class Peaks(Method):
    step: ClassVar[float] = 6 / ROWS
    is_scale: ClassVar[bool] = False

    def is_suitable(self, field: Field) -> Any:
        least = _narrowness(frozen(field))
        if fails(least, lambda least: least >= _DOUBTFUL):
            cause = (
                f"the spectrum is too broad for peak theory (γ = {least:.2f}), whose peaks then "
                'follow the shortest modes; give it a window, or use method="likeliest"'
            )
            if not least >= _TOO_BROAD:
                raise InputError(cause)
            warnings.warn(cause, PhysicsWarning, stacklevel=3)
        return least >= _TOO_BROAD

    def guess(self, field: Field, universe: Universe, threshold: Any) -> CollapseModel:
        mu_c = np.asarray(0.6) if threshold is None else threshold
        return CollapseModel.guessed(
            jnp.log(mu_c) + np.zeros(ROWS), _log_radii(field, self.x, mu_c)
        )

    def statistics(self, field: Field, universe: Universe, model: CollapseModel) -> Statistics:
        sigma, gamma, spread, _ = _moments(field.log_k, field.weights)
        log_height = model.threshold + sigma[2] - 2 * sigma[1]
        return {
            "log_nu": log_height + np.log1p(self.x**2) / 2,
            "log_height": log_height,
            "x": jnp.asarray(self.x),
            "curvature": gamma + spread * self.x,
            "log_volume": jnp.full(ROWS, 3 * (sigma[3] - sigma[4]) + 1.5 * np.log(6 * np.pi)),
        }

    def log_density(self, at: Statistics, excess: Values, log_variance: Scalar, map: Any) -> Values:
        at = {name: column[:, None] for name, column in at.items()}
        critical = jnp.exp(at["log_height"] - log_variance / 2)
        nu = critical * (1 + excess)
        weight = _curvature_weight(jnp.maximum(nu * at["curvature"], 0.1))
        exponent = nu**2 * (1 + at["x"] ** 2) / 2
        return jnp.log(weight * nu * critical / (2 * np.pi)) - at["log_volume"] - exponent
