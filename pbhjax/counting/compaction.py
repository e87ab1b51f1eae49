"""Threshold statistics of the linear compaction g, smoothed on each radius (arXiv:2008.03289).

x is ln R. Its profile is the spectrum's mean peak on that scale. The threshold is the largest g of
that profile at its critical amplitude, through the same window, so the two belong together.
With non-Gaussianity g = g_G F′(ζ_G(R)), for ζ = F(ζ_G) and the correlated Gaussians g_G and ζ_G.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from pbhjax._compile import Compiled, quickly_compiled
from pbhjax._types import Numbers, Scalar, Values
from pbhjax._validation import frozen, is_traced
from pbhjax.counting.family import Family, Member, smoothed
from pbhjax.counting.simulations import Simulations
from pbhjax.profiles import modes
from pbhjax.profiles.filtered import Filter, Gaussians

# The part of ζ_G that is independent of g_G, in deviations for each 8 deviations of g_G.
_INDEPENDENT = np.linspace(-10, 10, 51)


def _gain(zeta: Values, fnl: Scalar, log_ng: Scalar) -> tuple[Values, Values]:
    """F′ and F″."""
    pole = 1 / jnp.maximum(1 - log_ng * zeta, 1e-6)
    return pole + 1.2 * fnl * zeta, log_ng * pole**2 + 1.2 * fnl


@quickly_compiled
def _peak(sums: Values, mu: Scalar, fnl: Scalar, log_ng: Scalar) -> tuple[Scalar, Scalar]:
    """A profile's g at its innermost high peak, and where that lies among `modes.LOG_RADII`."""
    g = mu * sums[0] * _gain(mu * sums[1], fnl, log_ng)[0]
    top = jnp.argmax((g[1:-1] > g[2:]) & (g[1:-1] > 0.9 * g.max())) + 1
    before, at, after = g[top - 1], g[top], g[top + 1]
    shift = (before - after) / (2 * (before - 2 * at + after))
    return at - (before - after) * shift / 4, top + shift


@Compiled
def _log_density(variances: Values, g: Values, log_factor: Scalar, skew: Any) -> Values:
    """ln of the probability density of g, for each radius."""
    least = np.array([1e-18, -np.inf, 0])[:, None] * jax.lax.stop_gradient(variances[0].max())
    gg, gz, zz = (jnp.maximum(variances, least) * jnp.exp(log_factor))[..., None]
    if skew is None:
        return -(g**2) / (2 * gg) - jnp.log(2 * np.pi * gg) / 2
    stretch = jax.lax.stop_gradient(jnp.clip(g[:, :1] / jnp.sqrt(gg) / 8, 1.0, 6.0))
    t = stretch * _INDEPENDENT[:, None, None]
    along, offset = gz / gg, t * jnp.sqrt(jnp.maximum(zz - gz**2 / gg, 0.0) + 1e-14 * zz)

    def miss(gaussian: Values) -> tuple[Values, Values]:
        gain, bend = _gain(along * gaussian + offset, *skew)
        return gaussian * gain - g, gain + gaussian * along * bend

    def newton(_: int, gaussian: Values) -> Values:
        excess, slope = miss(gaussian)
        return gaussian - jnp.clip(excess / jnp.maximum(slope, 0.02), -g / 4, g / 4)

    # The last step, from the root, carries the derivatives.
    root = jax.lax.stop_gradient(jax.lax.fori_loop(0, 14, newton, 0 * t * g))
    gaussian = newton(0, root)
    excess, slope = miss(gaussian)
    found = (jnp.abs(excess) < 1e-6) & (slope > 0.02) & (skew[1] * (along * root + offset) < 0.999)
    density = -(gaussian**2 / gg + t**2) / 2 - jnp.log(jnp.maximum(slope, 0.02))
    measure = stretch * (_INDEPENDENT[1] - _INDEPENDENT[0]) / (2 * np.pi * jnp.sqrt(gg))
    return logsumexp(jnp.where(found, density, -1e30), axis=0) + jnp.log(measure)


class Compaction(Family):
    def __init__(self, runs: Simulations, smoothing: str):
        self.smoothing, self.skew = smoothing, (runs.spectrum.fnl, runs.spectrum.log_ng)
        super().__init__(runs)

    def measure(self) -> None:
        self.sums, log_radii = smoothed(*self.runs.spectrum._modes(), self.smoothing)
        self.x, self.centre = log_radii[4:-4:2], float(modes.LOG_RADII[0] - log_radii[0])

    def guess(self) -> dict[str, Any]:
        height = np.log(0.28 if self.smoothing == "gaussian" else 0.77)
        return {"height": height, "t_c": height, "radius": 0.0}

    def _largest(self, shape: Filter, mu: Any) -> tuple[Scalar, Scalar]:
        """g at the profile's peak, and ln R there."""
        log_k, weights = self.runs.profile(shape).spectrum._modes()
        sums, log_radii = smoothed(log_k, shape(log_k, weights), self.smoothing)
        g, index = _peak(sums, jnp.asarray(mu), *self.skew)
        return g, log_radii[0] + index * (log_radii[1] - log_radii[0])

    def member(self, x: float, tol: float, threshold: Any) -> Member:
        shape = Gaussians(np.array([x]), np.ones(1))
        if threshold is not None:
            logs = {"height": jnp.log(threshold), "t_c": jnp.log(threshold), "radius": x}
            return Member(shape, np.nan, logs, 0.0, 0.0)
        mu_c, *errors = self.runs.threshold(shape, tol)
        g, peak = self._largest(shape, mu_c)
        # Masses are in M_H at r_m, which is not where a window finds the peak.
        radius = x + jnp.log(self.runs.radius(shape, mu_c)) - peak
        member = Member(
            shape, mu_c, {"height": jnp.log(g), "t_c": jnp.log(g), "radius": radius}, 0, 0
        )
        power = abs(float(frozen(self.excess(member, 1e-3)))) / 1e-3
        return member._replace(error=power * errors[0], input_error=power * errors[1])

    def excess(self, member: Member, step: float) -> Any:
        g = self._largest(member.shape, member.mu_c * (1 + step))[0]
        return g / jnp.exp(member.logs["t_c"]) - 1

    def log_number(
        self, x: Numbers, logs: dict[str, Values], excess: Numbers, log_factor: Scalar
    ) -> Values:
        critical, variances = jnp.exp(logs["height"])[:, None], _between(self.sums, x + self.centre)
        skewed = is_traced(self.skew) or np.any(self.skew)
        density = _log_density(
            variances[2:], critical * (1 + excess), log_factor, self.skew if skewed else None
        )
        # Each e-fold of horizon mass has one trial in each sphere of radius R.
        heavier, lighter = (self.runs.horizon_mass(jnp.exp(x + step)) for step in (0.01, -0.01))
        trials = jnp.log(jnp.log(heavier / lighter) / 0.02 * 3 / (4 * np.pi)) - 3 * x
        return density + jnp.log(critical) + trials[:, None]


_between = quickly_compiled(modes.between)
