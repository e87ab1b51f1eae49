"""Threshold statistics of the linear compaction g, smoothed on each radius (arXiv:2008.03289).

g = -(4/3) r ζ′, with the variance (16/81) ∫ (kR)⁴ W² P d ln k. It is not cut at type II.
x is ln R. Its profile is the spectrum's mean peak on that scale. The threshold is the largest g of
that profile at its critical amplitude, through the same window, so the two belong together.
With non-Gaussianity g = g_G F′(ζ_G(R)), for ζ = F(ζ_G) and the correlated Gaussians g_G and ζ_G.
"""

from typing import Any, ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics.newton import newton, newton_step
from pbhjax.population.count.collapse_model import ROWS, CollapseModel
from pbhjax.population.count.field import Field, Universe, log_softening
from pbhjax.population.count.method import Method, Statistics
from pbhjax.profiles.non_gaussianity import NonGaussianity
from pbhjax.profiles.spectra import modes
from pbhjax.profiles.spectra.smoothing import smoothed

# The part of ζ_G that is independent of g_G, in deviations for each 8 deviations of g_G.
_INDEPENDENT = np.linspace(-10, 10, 51)
# One transform covers a quarter of the table's scales.
_PARTS = 4


def _non_gaussian(variances: Values, g: Values, map: NonGaussianity) -> Values:
    """ln of the probability density of g, by an integral over the independent part of ζ_G."""
    gg, gz, zz = variances
    stretch = jax.lax.stop_gradient(jnp.clip(g[:, :1] / jnp.sqrt(gg) / 8, 1.0, 6.0))
    t = stretch * _INDEPENDENT[:, None, None]
    along, offset = gz / gg, t * jnp.sqrt(jnp.maximum(zz - gz**2 / gg, 0.0) + 1e-14 * zz)

    def miss(gaussian: Values) -> tuple[Values, Values]:
        zeta = map.short_of_pole(along * gaussian + offset, 1e-6)
        gain, curvature = jax.jvp(map.slope, (zeta,), (jnp.ones_like(zeta),))
        return gaussian * gain - g, gain + gaussian * along * curvature

    def rising(gaussian: Values) -> tuple[Values, Values]:
        excess, slope = miss(gaussian)
        return excess, jnp.maximum(slope, 0.02)

    # The last step, from the root, carries the derivatives.
    root = jax.lax.stop_gradient(newton(rising, 0 * t * g, 14, longest=g / 4))
    gaussian = newton_step(rising, root, longest=g / 4)
    excess, slope = miss(gaussian)
    exists = map.toward_pole(along * root + offset) < 0.999
    found = (jnp.abs(excess) < 1e-6) & (slope > 0.02) & exists
    density = -(gaussian**2 / gg + t**2) / 2 - jnp.log(jnp.maximum(slope, 0.02))
    measure = stretch * (_INDEPENDENT[1] - _INDEPENDENT[0]) / (2 * np.pi * jnp.sqrt(gg))
    return logsumexp(jnp.where(found, density, -1e30), axis=0) + jnp.log(measure)


class Compaction(Method):
    smoothing: str = eqx.field(static=True)
    is_gaussian: bool = eqx.field(static=True)
    has_own_radius: ClassVar[bool] = True

    def guess(self, field: Field, universe: Universe, threshold: Any) -> CollapseModel:
        if threshold is not None:
            return CollapseModel.guessed(jnp.log(threshold) + np.zeros(ROWS), self.x)
        # The usual thresholds in radiation for each window, as a first guess.
        usual = np.log(0.28 if self.smoothing == "gaussian" else 0.77)
        # g follows the fluid's stiffness by about half as much as μ does.
        return CollapseModel.guessed(usual + log_softening(field, universe, self.x) / 2, self.x)

    def statistics(self, field: Field, universe: Universe, model: CollapseModel) -> Statistics:
        def variances(x: Values) -> Values:
            sums = smoothed(field.log_k, field.weights, self.smoothing, -x.mean())
            return modes.between(sums[2:], x - x.mean())

        gg, gz, zz = jnp.concatenate(jax.vmap(variances)(jnp.reshape(self.x, (_PARTS, -1))), axis=1)
        # Below this floor the transform is rounding.
        gg = jnp.maximum(gg, 0.0) + 1e-12 * gg.max()
        # Each e-fold of horizon mass has one trial in each sphere of radius R.
        heavier, lighter = (
            universe.horizon_mass(field.wavenumber(self.x + step)) for step in (0.01, -0.01)
        )
        trials = jnp.log(heavier / lighter) / 0.02 * 3 / (4 * np.pi)
        return {
            "log_nu": model.threshold - jnp.log(gg) / 2,
            "threshold": model.threshold,
            "gz": gz,
            "zz": zz,
            "log_trials": jnp.log(trials) - 3 * self.x,
        }

    def log_density(self, at: Statistics, excess: Values, log_variance: Scalar, map: Any) -> Values:
        at = {name: column[:, None] for name, column in at.items()}
        g, variance = jnp.exp(at["threshold"]) * (1 + excess), jnp.exp(log_variance)
        gg = jnp.exp(2 * (at["threshold"] - at["log_nu"])) * variance
        if self.is_gaussian:
            density = -(g**2) / (2 * gg) - jnp.log(2 * np.pi * gg) / 2
        else:
            variances = jnp.stack([gg, at["gz"] * variance, jnp.maximum(at["zz"], 0.0) * variance])
            density = _non_gaussian(variances, g, map)
        return density + at["threshold"] + at["log_trials"]
