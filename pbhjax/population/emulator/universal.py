"""A collapse model without simulations: the universal window, on a grid that just holds a box.

That window W(kR) is the same for every spectrum. A profile collapses about when ∫ ζ_k W d ln k
exceeds 1 at some radius R.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from pbhjax._jax.types import Numbers, Scalar, Values
from pbhjax.numerics.stencil import binned, from_position
from pbhjax.population.count import rice
from pbhjax.population.count import window_basis as basis
from pbhjax.population.count.field import Field
from pbhjax.profiles.spectra.spectrum import Spectrum

# In x = ln R and in ln k: twice the step of a full abundance. It errs by less than 1e-4 in ν.
STEP = 2 * basis.STEP
_LOG_KR = basis.LOG_KR[::2]
# ln(R/Mpc) at the rows of the tables over epochs: from below the Planck mass to beyond today.
EPOCHS = STEP * np.arange(-1000, 150)


class Grids(NamedTuple):
    """Where an emulator evaluates a spectrum, and the tables of its universe."""

    along: Float[np.ndarray, " mode"]  # see `Spectrum.sampled_modes`
    x: Float[np.ndarray, " scale"]  # ln R, in the unit of `Field`
    softening: Float[np.ndarray, " epoch"]  # see `Universe.log_softening`
    log_horizon_mass: Float[np.ndarray, " epoch"]  # in solar masses
    log_dark_matter: Float[np.ndarray, ""]


class ModelColumns(NamedTuple):
    """What a count takes from a collapse model, at each scale: `rice.Moments`, and the mass.

    Unlike the model's windows, these few numbers are smooth across a box and quick to count.
    """

    log_nu: Values  # of the threshold in standard deviations, at unit variance
    log_turn: Values  # of φ′² + `TURN_OFFSET`, where φ′ is how fast the window turns with x
    log_kappa: Values  # of the inverse size of a peak
    log_mass: Values  # in solar masses, at the middle one of `MASS_STEPS`

    @staticmethod
    def of(moments: rice.Moments, log_mass: Any) -> "ModelColumns":
        log_turn = jnp.log(moments.turn + TURN_OFFSET)
        return ModelColumns(moments.log_nu, log_turn, moments.log_kappa, log_mass)


# A narrow spectrum's φ′² vanishes, and then plays no part. This keeps its logarithm smooth.
TURN_OFFSET = 0.02


def first_epoch(grids: Grids, field: Field) -> Scalar:
    """The position in `EPOCHS` of the smallest scale."""
    return (grids.x[0] - field.log_mean_k - field.log_unit - EPOCHS[0]) / STEP


def field_of(spectrum: Spectrum, along: Numbers) -> Field:
    return Field.from_modes(spectrum, *spectrum.sampled_modes(along))


@functools.cache
def _averages(scales: int) -> Float[np.ndarray, "5 scale node"]:
    """From P on a lattice in ln k to the averages of `window_basis.products` at each scale."""
    window, change = basis.VALUES @ basis.UNIVERSAL, basis.SLOPES @ basis.UNIVERSAL
    products = np.array(basis.products(window, change))[:, ::2]
    # Each larger scale sees the same products one node further toward small k.
    rows = [np.pad(products, [(0, 0), (scales - 1 - row, row)]) for row in range(scales)]
    return np.stack(rows, axis=1)


def columns(grids: Grids, field: Field) -> ModelColumns:
    """Without simulations: the threshold is the fluid's guessed one, and the mass is M_H."""
    averages = _averages(len(grids.x))
    # Modes beyond the lattice are left at its ends, where no window sees them.
    position = (field.log_k + grids.x[-1] - _LOG_KR[0]) / STEP
    moments = rice.moments(averages @ binned(position, field.weights, averages.shape[-1]), grids.x)
    tables = jnp.stack([grids.softening, grids.log_horizon_mass])
    softening, log_mass = from_position(tables, first_epoch(grids, field), len(grids.x))
    return ModelColumns.of(moments._replace(log_nu=moments.log_nu + softening), log_mass)
