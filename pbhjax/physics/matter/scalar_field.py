"""A universe of one scalar field.

Slices that follow the field itself end where ∇φ turns null. These follow a weightless fluid
instead, which sets the lapse and has no other effect.
"""

from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, one_number, require
from pbhjax.physics.matter import klein_gordon
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.fits import Fits
from pbhjax.physics.matter.interface import Geometry
from pbhjax.physics.matter.klein_gordon import RollingField
from pbhjax.physics.matter.law import Background, FluidState, Makeup

# With a third of this drag, a small hole's constraints are violated five times as much, and with
# none its run fails. More changes little.
_DRAG = 6.0
# A fluctuation that disperses well below the threshold stays under this Γ, and feels no drag.
_ONSET = 1.25


def field_fits(w: ScalarLike) -> Fits:
    """Its waves move at the speed of light, whatever the background's w."""
    return Fits(
        dispersal_level=jnp.asarray(klein_gordon.DISPERSAL_LEVEL),
        threshold_factor=1.17 * jnp.asarray(w) ** -0.25,  # through a Gaussian's at w = 1 and 1/3
        critical_exponent=jnp.asarray(klein_gordon.CRITICAL_EXPONENT),
        accretion_slope=jnp.asarray(klein_gordon.ACCRETION_SLOPE),
        core_room=jnp.ones(()),
    )


class ScalarField(RollingField):
    """A scalar field alone. By default it is massless, which is kination.

    Args:
        w: the background's p/ρ, in (0, 1]. Below 1, the field rolls on the attractor of the
            potential exp(-λφ), with λ² = 3 (1 + w).
        gauge_w: that of the weightless fluid which the slices follow. No physical result depends on
            it, but times and slices do.
    """

    w: Scalar
    gauge_w: Scalar
    kind: ClassVar[str] = "scalar-field"
    _title: ClassVar[str] = "scalar field"
    _names: ClassVar[tuple[str, ...]] = ("w",)

    def __init__(self, w: ScalarLike = 1.0, *, gauge_w: ScalarLike = 1 / 3):
        self.w, self.gauge_w = as_number("w", w), one_number("gauge_w", gauge_w)
        self._validate()

    def _validate(self) -> None:
        require("w", self.w, lambda w: (w > 0) & (w <= 1), "lie in (0, 1]")
        require("gauge_w", self.gauge_w, lambda w: w > 0, "be positive")
        # In a stiffer gauge, a mere shift of the slices in time would grow.
        require("2 gauge_w - w", 2 * self.gauge_w - self.w, lambda x: x <= 1, "be at most 1")

    def as_stored(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        return {"w": self.w, "gauge_w": self.gauge_w}, {}

    def background(self, n: Values) -> Background:
        return ConstantW(self.w).background(n)

    def time(self, n: Values) -> Values:
        return ConstantW(self.w).time(n)

    def efolds(self, t: Values) -> Values:
        return ConstantW(self.w).efolds(t)

    def matter(self, n: Values, d: Values) -> FluidState:
        weightless = jnp.zeros_like(d)
        return ConstantW(self.gauge_w).matter(n, d)._replace(rho=weightless, p=weightless)

    def makeup(self, n: Values) -> Makeup:
        return Makeup(self.gauge_w + 0 * n, 1.0 + 0 * n)

    def drag(self, R: Values, U: Values, Gamma: Values) -> Values:
        """Around a small core, pressure alone would drive the slices toward the speed of light.

        The drag sets in smoothly above Γ = `_ONSET`, and only where gravity is weak: U ≈ ±Γ.
        """
        excess, compactness = jnp.maximum(Gamma - _ONSET, 1e-2), 1 + U**2 - Gamma**2
        onset = jnp.exp(-1 / excess - (2 * compactness) ** 2)
        return _DRAG * U / (_ONSET + excess) * excess * onset / R

    def background_field(self, n: Scalar) -> tuple[Scalar, Scalar]:
        steepness = jnp.sqrt(3 * (1 + self.w))  # λ
        return steepness * n, steepness

    def potential_energy(self, phi: Values, at: Geometry) -> Values:
        """On the attractor, V is the share (1 - w)/2 of the density."""
        return 1.5 * (1 - self.w) * jnp.exp(-jnp.sqrt(3 * (1 + self.w)) * phi)

    def own_fits(self, of_fluid: Fits, n: Scalar) -> Fits:
        return field_fits(self.w)
