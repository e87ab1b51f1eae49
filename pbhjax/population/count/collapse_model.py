"""A collapse model: thresholds and masses along a method's family of profiles, as numbers."""

from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Numbers, ScalarLike, Values
from pbhjax._validation import one_positive_number

# Rows of every table over x. At the step of 0.04 that scales have, they span 44 decades.
ROWS = 2560
# μ/μ_c - 1 of the simulated masses. The typical excess is 1/ν², so for f_PBH near 1 about three
# quarters of the mass lies between the outer two.
MASS_STEPS = np.array([0.008, 0.025, 0.08])

AlongFamily = Float[Array | np.ndarray, " x"]


class ScalingLaw(eqx.Module):
    """M = K M_H (t - threshold)^gamma, in place of simulations.

    What is left out is simulated. Without gamma, simulated masses correct the fluid's own scaling.
    t is μ for "peaks" and "likeliest", and the smoothed linear compaction for "compaction".
    """

    threshold: Any
    K: Any
    gamma: Any

    def __init__(
        self,
        threshold: ScalarLike | None = None,
        K: ScalarLike | None = None,
        gamma: ScalarLike | None = None,
    ):
        for name, value in {"threshold": threshold, "K": K, "gamma": gamma}.items():
            setattr(self, name, None if value is None else one_positive_number(name, value))

    @property
    def is_complete(self) -> bool:
        """Whether it leaves nothing to simulate."""
        return all(value is not None for value in (self.threshold, self.K, self.gamma))


class MassLaw(NamedTuple):
    """ln M = γ ln e + a quadratic in e^γ, up to a constant, for the excess e = t/t_c - 1.

    The first term is critical scaling, and the quadratic is its correction. Beyond the largest
    excess that was simulated, the correction goes on straight.
    """

    gamma: Any
    correction: Float[Array | np.ndarray, "3"]  # highest power first
    largest: Any  # e^γ at that excess

    @staticmethod
    def power_law(gamma: Any, log_factor: Any = 0.0) -> "MassLaw":
        return MassLaw(gamma, np.array([0.0, 0.0, 1.0]) * log_factor, np.ones(()))

    @staticmethod
    def through(gamma: Any, excess: Any, light: Any, heavy: Any) -> "MassLaw":
        """Through three masses at these excesses, and relative to the middle one.

        `light` and `heavy` are by how much ln of the outer two depart from critical scaling.
        """
        first, middle, last = excess**gamma
        below, above = light / (first - middle), heavy / (last - middle)
        bend = (above - below) / (last - first)
        slope = below - bend * (first + middle)
        xp = slope.__array_namespace__()
        level = -xp.log(middle) - middle * (slope + bend * middle)
        return MassLaw(gamma, xp.stack([bend, slope, level]), last)

    def __call__(self, excess: Numbers) -> Values:
        power, (bend, slope, level) = excess**self.gamma, self.correction
        inside = jnp.minimum(power, self.largest)
        correction = level + slope * power + bend * inside * (2 * power - inside)
        return self.gamma * jnp.log(excess) + correction


class CollapseModel(NamedTuple):
    """A hole at x has the mass M_H(exp(`radius`)) exp(`mass` + `law`(e))."""

    # ln t_c, for the method's own statistic t, such as μ. The default method uses it only with a
    # fitted K: its thresholds are in the `window`, which is scaled so that collapse begins at 1.
    threshold: AlongFamily
    radius: AlongFamily  # ln r_m, in the unit of `Field`
    window: Float[Array | np.ndarray, "x function"]  # of the default method; otherwise empty
    mass: AlongFamily
    law: MassLaw

    @staticmethod
    def guessed(threshold: Any, radius: Any, window: Any = None) -> "CollapseModel":
        """With a typical mass law, which only serves to choose the first simulations."""
        window = np.zeros((ROWS, 0)) if window is None else window
        law = MassLaw.power_law(np.asarray(0.36), np.log(3.0))
        return CollapseModel(threshold, radius, window, np.zeros(ROWS), law)

    def with_fitted(self, law: ScalingLaw) -> "CollapseModel":
        """With M = K M_H (t - t_c)^γ. If only K or γ is given, the other matches this mid-way."""
        if law.threshold is not None:
            self = self._replace(threshold=jnp.log(law.threshold) + np.zeros(ROWS))
        if law.K is None and law.gamma is None:
            return self
        middle = MASS_STEPS[1]
        if law.K is None:
            log_factor = self.law(middle) - law.gamma * np.log(middle)
            return self._replace(law=MassLaw.power_law(law.gamma, log_factor))
        gamma = law.gamma
        if gamma is None:
            gamma = (self.law(1.001 * middle) - self.law(middle)) / np.log(1.001)
        mass = jnp.log(law.K) + gamma * self.threshold
        return self._replace(mass=mass, law=MassLaw.power_law(gamma))
