"""Peak theory: peaks of -∇²ζ_G by their height and curvature (arXiv:2008.02425).

The curvature is counted by x = (κ² - γ₃)/√(1 - γ₃²), which stays finite for a single wavenumber.
"""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import erf

from pbhjax._compile import Compiled
from pbhjax._types import Numbers, Scalar, Values
from pbhjax._validation import frozen
from pbhjax.counting.family import Family, Member
from pbhjax.counting.simulations import Simulations
from pbhjax.errors import InputError
from pbhjax.profiles.filtered import Filter

# Below these γ = σ_n²/(σ_n-1 σ_n+1) the moments follow the shortest modes, first in part and then
# wholly. They are those of log-normals of width 0.25 and 0.68.
_DOUBTFUL, _TOO_BROAD = 0.88, 0.4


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


def _curvature_weight(xi: Values) -> Values:
    """f(ξ) of Bardeen, Bond, Kaiser and Szalay."""
    tails = (8 / 5 + 31 / 4 * xi**2) * jnp.exp(-5 / 8 * xi**2)
    tails += (xi**2 / 2 - 8 / 5) * jnp.exp(-5 / 2 * xi**2)
    rise = (erf(np.sqrt(5 / 2) * xi / 2) + erf(np.sqrt(5 / 2) * xi)) / 2
    return xi * (xi**2 - 3) * rise + np.sqrt(2 / (5 * np.pi)) * tails


@Compiled
def _log_number(
    moments: Any, x: Values, height: Values, excess: Values, log_factor: Scalar
) -> Values:
    sigma, gamma, spread = moments
    critical = jnp.exp(height + sigma[2] - 2 * sigma[1] - log_factor / 2)[:, None]
    nu, x = critical * (1 + excess), x[:, None]
    weight = _curvature_weight(jnp.maximum(nu * (gamma + spread * x), 0.1))
    scale = 3 * (sigma[4] - sigma[3]) - 1.5 * np.log(6 * np.pi) - np.log(2 * np.pi)
    return scale + jnp.log(weight * nu * critical) - nu**2 * (1 + x**2) / 2


@Compiled
def _compiled_moments(log_k: Values, weights: Values) -> Any:
    return _moments(log_k, weights)[:3]


class Peaks(Family):
    is_scale = False

    def __init__(self, runs: Simulations):
        super().__init__(runs)
        sigma, gamma, spread = map(np.asarray, frozen(self.moments))
        # A spectrum that is cut off has narrow high moments, however broad it is.
        if not (least := np.exp(-np.diff(sigma, 2)).min()) >= _DOUBTFUL:
            cause = (
                f"the spectrum is too broad for peak theory (γ = {least:.2f}), whose peaks then "
                'follow the shortest modes; give it a window, or use method="likeliest"'
            )
            if not least >= _TOO_BROAD:
                raise InputError(cause)
            warnings.warn(cause, stacklevel=5)
        self.x = np.linspace(max(-0.98 * float(gamma / spread), -3.0), 3.0, 2401)

    def measure(self) -> None:
        self.moments = _compiled_moments(*self.runs.spectrum._modes())

    def guess(self) -> dict[str, Any]:
        sigma = frozen(self.moments[0])
        return {"height": np.log(0.6), "t_c": np.log(0.6), "radius": 1 + sigma[1] - sigma[2]}

    def member(self, x: float, tol: float, threshold: Any) -> Member:
        shape = Curvature(np.asarray(x))
        found = self.runs.threshold(shape, tol) if threshold is None else (threshold, 0.0, 0.0)
        height, radius = jnp.log(found[0]), jnp.log(self.runs.radius(shape, found[0]))
        return Member(
            shape, found[0], {"height": height, "t_c": height, "radius": radius}, *found[1:]
        )

    def log_number(
        self, x: Numbers, logs: dict[str, Values], excess: Numbers, log_factor: Scalar
    ) -> Values:
        return _log_number(self.moments, x, logs["height"], excess, log_factor)
