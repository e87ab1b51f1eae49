"""Where F turns back, a deep trough of ζ_G is a peak of ζ, and can collapse too.

An abundance counts the peaks of ζ_G alone. This bounds what the troughs would add.
"""

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._compile import quickly_compiled
from pbhjax._types import Scalar
from pbhjax.counting.count import Count
from pbhjax.counting.field import Field, Universe
from pbhjax.counting.refinement import Refinement
from pbhjax.counting.samples import Samples
from pbhjax.profiles.non_gaussianity import PROBES, Reflected

# In radiation, no profile collapses whose centre stands less than this above the rest of it. The
# sharpest exponential profiles need 0.4.
_LEAST_CONTRAST = 0.3
# ln f_PBH of the troughs is only simulated to this, since it serves as a bound.
_TOL = 0.7


@quickly_compiled
def _least_depth(field: Field, universe: Universe, log_radius: Scalar) -> Scalar:
    """The least -ζ_G at which ζ has risen again by enough for a collapse, or infinity."""
    zeta = field.map(-jnp.asarray(PROBES))
    contrast = zeta - jax.lax.cummin(jnp.minimum(jnp.nan_to_num(zeta), 0.0))
    needed = _LEAST_CONTRAST * jnp.exp(universe.log_softening(field.wavenumber(log_radius)).min())
    return jnp.min(jnp.where(contrast > needed, PROBES * PROBES[0] / PROBES[1], jnp.inf))


def share(samples: Samples, found: Count, log_variance: float, negligible: float) -> float:
    """At most this much of f_PBH is left out. It takes simulations only if it may not be small."""
    depth = float(_least_depth(samples.field, samples.universe, found.radius[::16]))
    # ζ_G(0) has the whole variance, so no trough's ν is below its depth in deviations. The
    # peaks' ν² exceeds twice the slope by the powers of ν in the count, 4 at most.
    with np.errstate(over="ignore"):
        exponent = float(found.slope) + 2 - depth**2 * np.exp(-log_variance) / 2
    if not exponent > np.log(negligible) - 3:
        return float(np.exp(np.nan_to_num(exponent, nan=-np.inf)))

    runs = samples.runs
    reflected = runs.spectrum._with(non_gaussianity=Reflected(runs.spectrum._map))
    troughs = Refinement(
        Samples.begin(samples.method, runs._replace(spectrum=reflected), samples.law), _TOL
    )

    def bound() -> float:
        theirs, errors = troughs.estimate(np.asarray(log_variance))
        return float(np.exp(min(float(theirs.ln_f - found.ln_f), 50.0)) * (1 + 2 * errors.total))

    if not bound() < negligible:
        troughs.reach(lambda _: np.asarray(log_variance))
    return float(np.nan_to_num(bound(), nan=np.inf))
