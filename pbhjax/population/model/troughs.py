"""Where F turns back, a deep trough of ζ_G is a peak of ζ, and can collapse too.

The troughs are the peaks of the reflected map F(-ζ_G). Mostly their depth alone shows that they add
nothing. Otherwise they are simulated, and the default method counts them as a second branch.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.types import Scalar
from pbhjax.population.count.collapse_model import ScalingLaw
from pbhjax.population.count.count import Census
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.count.likeliest import Windows
from pbhjax.population.model import aims
from pbhjax.population.model.builder import Builder
from pbhjax.population.model.simulations import Simulations
from pbhjax.profiles.non_gaussianity import PROBES, Reflected

# In radiation, no profile collapses whose centre stands less than this above the rest of it. The
# sharpest exponential profiles need 0.4.
_LEAST_CONTRAST = 0.3
# ln f_PBH of the troughs is only simulated to this, since it serves as a bound.
_TOL = 0.7
# Of the tolerance. Troughs that add less than this to f_PBH only add to the error.
NEGLIGIBLE = 0.05


class Uncounted(NamedTuple):
    """Troughs that a count leaves out, and its error covers."""

    share: float = 0.0  # a bound on what they add to f_PBH, relatively
    why: str = "only `abundance`, by its default method, counts them"
    out_of_time: bool = False


@quickly_compiled
def _least_depth(field: Field, universe: Universe, log_radius: Scalar) -> Scalar:
    """The least -ζ_G at which ζ has risen again by enough for a collapse, or infinity."""
    zeta = field.map(-jnp.asarray(PROBES))
    contrast = zeta - jax.lax.cummin(jnp.minimum(jnp.nan_to_num(zeta), 0.0))
    needed = _LEAST_CONTRAST * jnp.exp(universe.log_softening(field.wavenumber(log_radius)).min())
    return jnp.min(jnp.where(contrast > needed, PROBES * PROBES[0] / PROBES[1], jnp.inf))


def reflected(runs: Simulations) -> Simulations:
    return runs._replace(
        spectrum=runs.spectrum.with_fields(non_gaussianity=Reflected(runs.spectrum.gaussian_map))
    )


def share_by_depth(field: Field, universe: Universe, found: Census, log_variance: float) -> float:
    """A bound on what the troughs add to f_PBH, relatively, that needs no simulation."""
    depth = float(_least_depth(field, universe, found.radius[::16]))
    # ζ_G(0) has the whole variance, so no trough's ν is below its depth in deviations. The
    # peaks' ν² exceeds twice the slope by the powers of ν in the count, 4 at most. The e³ is a
    # margin for the prefactor, which goes as k: it covers troughs 20 times smaller than the peaks.
    with np.errstate(over="ignore"):
        exponent = float(found.slope) + 2 + 3 - depth**2 * np.exp(-log_variance) / 2
        return float(np.exp(np.nan_to_num(exponent, nan=-np.inf)))


def uncounted(peaks: Builder, found: Census, log_variance: float, negligible: float) -> Uncounted:
    """With a closer bound, where `share_by_depth` is not `negligible`.

    It is the default method's count, whose profiles are the likeliest, whatever counted the peaks.
    """
    samples = peaks.samples
    if (rough := share_by_depth(samples.field, samples.universe, found, log_variance)) < negligible:
        return Uncounted(rough)
    troughs = Builder(Windows(), reflected(samples.runs), ScalingLaw(), _TOL)

    def bound() -> float:
        theirs, errors = troughs.estimate(np.asarray(log_variance))
        return float(np.exp(min(float(theirs.ln_f - found.ln_f), 50.0)) * (1 + 2 * errors.total))

    if not bound() < negligible:
        troughs.meet(aims.at_variance(lambda _: np.asarray(log_variance)))
    share = min(rough, float(np.nan_to_num(bound(), nan=np.inf)))
    return Uncounted(share, out_of_time=troughs.out_of_time)
