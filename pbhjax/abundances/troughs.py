"""Where F turns back, a deep trough of ζ_G is a peak of ζ, and can collapse too.

The troughs are the peaks of the reflected map F(-ζ_G). Mostly their depth alone shows that they add
nothing. Otherwise they are simulated, and the default method counts them as a second branch.
"""

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._compile import quickly_compiled
from pbhjax._types import Scalar
from pbhjax.abundances.refinement import Refinement
from pbhjax.abundances.samples import Samples
from pbhjax.analysis.simulations import Simulations
from pbhjax.counting.count import Count
from pbhjax.counting.field import Field, Universe
from pbhjax.counting.results import ScalingLaw
from pbhjax.counting.window import Windows
from pbhjax.profiles.non_gaussianity import PROBES, Reflected

# In radiation, no profile collapses whose centre stands less than this above the rest of it. The
# sharpest exponential profiles need 0.4.
_LEAST_CONTRAST = 0.3
# ln f_PBH of the troughs is only simulated to this, since it serves as a bound.
_TOL = 0.7
# Of the tolerance. Troughs that add less than this to f_PBH only add to the error.
NEGLIGIBLE = 0.05


@quickly_compiled
def _least_depth(field: Field, universe: Universe, log_radius: Scalar) -> Scalar:
    """The least -ζ_G at which ζ has risen again by enough for a collapse, or infinity."""
    zeta = field.map(-jnp.asarray(PROBES))
    contrast = zeta - jax.lax.cummin(jnp.minimum(jnp.nan_to_num(zeta), 0.0))
    needed = _LEAST_CONTRAST * jnp.exp(universe.log_softening(field.wavenumber(log_radius)).min())
    return jnp.min(jnp.where(contrast > needed, PROBES * PROBES[0] / PROBES[1], jnp.inf))


def reflected(runs: Simulations) -> Simulations:
    return runs._replace(
        spectrum=runs.spectrum._with(non_gaussianity=Reflected(runs.spectrum._map))
    )


def share_by_depth(field: Field, universe: Universe, found: Count, log_variance: float) -> float:
    """A bound on what the troughs add to f_PBH, relatively, that needs no simulation."""
    depth = float(_least_depth(field, universe, found.radius[::16]))
    # ζ_G(0) has the whole variance, so no trough's ν is below its depth in deviations. The
    # peaks' ν² exceeds twice the slope by the powers of ν in the count, 4 at most. The e³ is a
    # margin for the prefactor, which goes as k: it covers troughs 20 times smaller than the peaks.
    with np.errstate(over="ignore"):
        exponent = float(found.slope) + 2 + 3 - depth**2 * np.exp(-log_variance) / 2
        return float(np.exp(np.nan_to_num(exponent, nan=-np.inf)))


def share(peaks: Refinement, found: Count, log_variance: float, negligible: float) -> float:
    """A closer bound, where that one is not `negligible`.

    It is the default method's count, whose profiles are the likeliest, whatever counted the peaks.
    """
    samples = peaks.samples
    if (rough := share_by_depth(samples.field, samples.universe, found, log_variance)) < negligible:
        return rough
    troughs = Refinement(Samples.begin(Windows(), reflected(samples.runs), ScalingLaw()), _TOL)

    def bound() -> float:
        theirs, errors = troughs.estimate(np.asarray(log_variance))
        return float(np.exp(min(float(theirs.ln_f - found.ln_f), 50.0)) * (1 + 2 * errors.total))

    if not bound() < negligible:
        troughs.reach(lambda _: np.asarray(log_variance))
        peaks.out_of_time |= troughs.out_of_time
    return min(rough, float(np.nan_to_num(bound(), nan=np.inf)))
