"""The mass of a family's members against their excess over the threshold."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from pbhjax._types import Values
from pbhjax._validation import frozen
from pbhjax.counting import mass_slope
from pbhjax.counting.family import Family, Member
from pbhjax.counting.results import ScalingLaw
from pbhjax.errors import UnresolvedError
from pbhjax.profiles.estimates import critical_exponent

# μ/μ_c - 1 of the simulated masses. For f_PBH near 1, nine tenths of the mass lies between
# the outer two. Every member has the middle one.
STEPS = 0.008, 0.025, 0.08


def log_mass(family: Family, member: Member, step: float, tol: float) -> tuple[Any, Any, float]:
    """The excess at a step above the threshold, ln(M/M_H) there, and its error."""
    value, error, _ = family.runs.mass(member.shape, frozen(member.mu_c) * (1 + step), tol)
    excess = family.excess(member, step)
    if not frozen(excess) > 0:
        raise UnresolvedError(
            "the compaction falls as the amplitude rises, so it cannot count this collapse"
        )
    return excess, value, error + member.error / step / 3


class MassLaw:
    """ln M - γ ln(excess) as a quadratic in excess^γ, the leading correction to scaling.

    The central member gives the curve, and the others a factor on it.
    """

    def __init__(self, family: Family, central: Member, tol: float):
        law = frozen(family.runs.fluid).law(1.0)
        self.gamma = float(critical_exponent(law.background(jnp.asarray(-30.0)).w))
        points = [log_mass(family, central, step, tol) for step in STEPS]
        excesses, logs, errors = zip(*points, strict=True)
        self.z = np.array(frozen(excesses)) ** self.gamma
        self.values, self.errors = np.array(frozen(logs)) - np.log(self.z), np.array(errors)
        # The middle mass's derivative stands for all.
        self.slope = mass_slope.variation(
            family.runs, central.shape, float(frozen(central.mu_c)), STEPS[1]
        ) - self.gamma * (excesses[1] / frozen(excesses[1]) - 1)

    def _shares(self, excess: Any, degree: int) -> np.ndarray:
        """Each simulated mass's weight. Beyond the last one the curve goes on straight."""
        z, fit = np.asarray(excess) ** self.gamma, np.linalg.pinv(np.vander(self.z, degree + 1))
        inside = np.minimum(z, self.z[-1])
        slopes = np.vander(inside, degree) @ (np.arange(degree, 0, -1)[:, None] * fit[:-1])
        return np.vander(inside, degree + 1) @ fit + (z - inside)[:, None] * slopes

    def __call__(self, excess: Any) -> Values:
        return self.gamma * np.log(excess) + self._shares(excess, 2) @ self.values + self.slope

    def error(self, excess: Any, weights: np.ndarray) -> float:
        """Of the mean ln M: the masses' own, and the difference from a straight line."""
        quadratic, line = (weights @ self._shares(excess, degree) for degree in (2, 1))
        return float(np.abs(quadratic) @ self.errors + abs((quadratic - line) @ self.values))


def imposed(
    law: ScalingLaw, simulated: MassLaw | None, log_threshold: Values, excess: Any
) -> Values:
    """ln(M/M_H) by a law that gives K, γ or both. The other matches the simulation mid-way."""
    K, gamma, middle = law.K, law.gamma, np.array([STEPS[1], 1.001 * STEPS[1]])
    if simulated is not None:
        here, above = simulated(middle)
        gamma = (above - here) / np.log(1.001) if gamma is None else gamma
        K = jnp.exp(here - gamma * (log_threshold[:, None] + np.log(middle[0]))) if K is None else K
    return jnp.log(K) + gamma * (log_threshold[:, None] + np.log(excess))
