"""Numbers that are fitted to w, or that follow from it alone. They guide runs and searches."""

from typing import NamedTuple

import jax.numpy as jnp

from pbhjax._jax.types import Scalar, ScalarLike

# A softer fluid's core needs more room to disperse in, and opens no shock nearby.
_SOFT = 1.5


def compaction_limit(w: ScalarLike) -> Scalar:
    """f(w) = 3(1+w)/(5+3w): the largest super-horizon compaction."""
    return jnp.asarray(3 * (1 + w) / (5 + 3 * w))


class Fits(NamedTuple):
    """A `Law` gives these for each time, so another kind of background can give its own."""

    dispersal_level: Scalar  # a compaction that is safely below every threshold
    threshold_factor: Scalar  # about a threshold in -r ζ′ over that in radiation
    critical_exponent: Scalar  # about the γ of critical scaling
    accretion_slope: Scalar  # d(1/M)/dH of a hole in steady accretion
    core_room: Scalar  # how much further than in radiation a run keeps the flow around a core

    @staticmethod
    def of(w: Scalar) -> "Fits":
        # The Jeans estimate of the threshold, from arXiv:1309.4201.
        jeans = compaction_limit(w) * jnp.sin(jnp.pi * jnp.sqrt(w) / (1 + 3 * w)) ** 2
        return Fits(
            dispersal_level=0.65 * jeans,
            threshold_factor=(3 * w) ** 0.45,
            # Through Maison's values (gr-qc/9504008), to 0.007.
            critical_exponent=0.106 + 0.75 * w + 0.5 * jnp.maximum(w - 0.6, 0.0) ** 2,
            accretion_slope=(1 + 3 * w) ** ((1 + 3 * w) / (2 * w)) / (8 * w**1.5),  # Michel's
            core_room=1 + _SOFT * jnp.maximum(1 / 3 - w, 0.0),
        )
