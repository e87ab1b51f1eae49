"""The moments of the universal window for any spectrum, on a grid just large enough for a box."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._types import Numbers, Scalar, Values
from pbhjax.counting import window_basis as basis
from pbhjax.counting.field import Field
from pbhjax.counting.window import FELT, FLOOR
from pbhjax.profiles.spectrum import Spectrum

# In x = ln R and in ln k: twice the step of a full abundance. It errs by less than 1e-4 in ν.
STEP = 2 * basis.STEP
_LOG_KR = basis.LOG_KR[::2]
# ln(R/Mpc) at the rows of the tables over epochs: from the Planck mass to beyond today's horizon.
EPOCHS = STEP * np.arange(-1000, 150)


class Grids(NamedTuple):
    """Where an emulator evaluates a spectrum, and the tables of its universe."""

    along: Float[np.ndarray, " mode"]  # see `Spectrum._sampled`
    x: Float[np.ndarray, " scale"]  # ln R, in the unit of `Field`
    softening: Float[np.ndarray, " epoch"]  # see `Universe.log_softening`
    log_horizon_mass: Float[np.ndarray, " epoch"]  # in solar masses
    log_dark_matter: Float[np.ndarray, ""]


class Columns(NamedTuple):
    """A collapse model at each scale. The first three are those of `rice.Moments`."""

    log_nu: Values
    log_turn: Values  # of φ′² + `TURN_OFFSET`
    log_kappa: Values
    log_mass: Values  # in solar masses, at the middle one of `MASS_STEPS`


# A narrow spectrum's φ′² vanishes, and then plays no part. This keeps its logarithm smooth.
TURN_OFFSET = 0.02


def lagrange(fraction: Any) -> Float[Array, "... 6"]:
    """The weights of six nodes, at this fraction of the step from the third to the fourth.

    They equal those of `modes.stencil`. As one product, their derivatives compile much faster.
    """
    powers = jnp.stack([fraction**power for power in range(6)], axis=-1)
    return powers @ np.linalg.inv(np.vander(np.arange(-2.0, 4), increasing=True))


def from_row(table: Numbers, first: Scalar, count: int) -> Values:
    """So many steps along a table's last axis, from a position that lies between its rows."""
    first = jnp.clip(first, 2, table.shape[-1] - count - 3)
    below = jnp.floor(jax.lax.stop_gradient(first))
    rows = jax.lax.dynamic_slice_in_dim(table, below.astype(int) - 2, count + 5, axis=-1)
    return jnp.stack([rows[..., i : i + count] for i in range(6)], axis=-1) @ lagrange(
        first - below
    )


def first_epoch(grids: Grids, field: Field) -> Scalar:
    """The position in `EPOCHS` of the smallest scale."""
    return (grids.x[0] - field.log_mean_k - field.log_unit - EPOCHS[0]) / STEP


def field_of(spectrum: Spectrum, along: Numbers) -> Field:
    return Field.from_modes(spectrum, *spectrum._sampled(along))


@functools.cache
def _averages(scales: int) -> Float[np.ndarray, "5 scale node"]:
    """From P on a lattice in ln k to ⟨W²⟩, ⟨W W′⟩, ⟨W′²⟩, and the two averages that give κ."""
    window, change = (part[::2] @ basis.UNIVERSAL for part in (basis.VALUES, basis.SLOPES))
    felt = FELT[::2] * window**2
    products = [window**2, window * change, change**2, felt, felt * np.exp(2 * _LOG_KR)]
    # Each larger scale sees the same products one node further toward small k.
    rows = [np.pad(products, [(0, 0), (scales - 1 - row, row)]) for row in range(scales)]
    return np.stack(rows, axis=1)


def columns(grids: Grids, field: Field) -> Columns:
    """Without simulations: the threshold is the fluid's guessed one, and the mass is M_H."""
    averages = _averages(len(grids.x))
    # Modes beyond the lattice are left at its ends, where no window sees them.
    position = jnp.clip((field.log_k + grids.x[-1] - _LOG_KR[0]) / STEP, 2, averages.shape[-1] - 4)
    below = jnp.floor(jax.lax.stop_gradient(position))
    nodes, shares = below.astype(int)[:, None] + np.arange(-2, 4), lagrange(position - below)
    power = jnp.zeros(averages.shape[-1]).at[nodes].add(field.weights[:, None] * shares)
    variance, overlap, change, felt, squares = averages @ power

    floor: Scalar = FLOOR * variance.max()
    variance, felt, squares = (jnp.maximum(part, 0.0) + floor for part in (variance, felt, squares))
    turn = jnp.maximum(change / variance - (overlap / variance) ** 2, 0.0)
    tables = jnp.stack([grids.softening, grids.log_horizon_mass])
    softening, log_mass = from_row(tables, first_epoch(grids, field), len(grids.x))
    return Columns(
        log_nu=softening - jnp.log(variance) / 2,
        log_turn=jnp.log(turn + TURN_OFFSET),
        log_kappa=jnp.log(squares / felt) / 2 - grids.x,
        log_mass=log_mass,
    )
