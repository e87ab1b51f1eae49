"""A first guess of the window at each scale, from one criterion that is almost universal.

A profile collapses about when ∫ K(r/R) ζ(r) d ln r exceeds 1 for some R, where K is the universal
window in real space. For a Gaussian field that is a plane. With ζ = F(ζ_G) it is a curved surface,
and the guess is its tangent plane at the likeliest point.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import Compiled, quickly_compiled
from pbhjax._jax.types import Values
from pbhjax.population.count import window_basis as basis
from pbhjax.population.count.collapse_model import ROWS
from pbhjax.population.count.field import Field, Universe

# ln(r/R) at the nodes of the integral over K, which goes as r³ inside and is zero beyond.
_STEP = 0.04
_LOG_R = np.arange(-6.0, 2.8, _STEP)
# Whole steps toward the tangent plane can cycle. Half-steps converge in about 25 turns.
_TURNS, _DAMPING = 48, 0.5
_BATCH = 128
_AMPLITUDES = np.geomspace(0.01, 8.0, 40)  # of ζ_G(0), to find a start among
_least_variance = quickly_compiled(basis.least_variance)


@functools.cache
def _real_space() -> tuple[np.ndarray, np.ndarray]:
    """K d ln r at each radius, and sinc(kr) for each node and radius."""
    y = np.exp(_LOG_R)[:, None] / basis.RADII
    kernel = 4 / np.sqrt(np.pi) * y**3 * (6 - 4 * y**2) * np.exp(-(y**2)) @ basis.UNIVERSAL[:-1]
    kr = np.exp(basis.LOG_KR[:, None] + _LOG_R)
    # Faster waves average out against K, and the nodes could not follow them.
    return _STEP * kernel, np.sinc(kr / np.pi) * np.exp(-((kr / 40) ** 6))


@quickly_compiled
def universal(field: Field, universe: Universe, x: Values) -> tuple[Values, Values]:
    """The universal window's variance at each scale, and the level of collapse there."""
    variance = basis.band(field, np.arange(ROWS)) @ (basis.VALUES @ basis.UNIVERSAL) ** 2
    return variance, jnp.exp(universe.log_softening(field.wavenumber(x)))


@Compiled
def _tangent_planes(field: Field, rows: Any, level: Values) -> tuple[Values, Values]:
    """By Hasofer and Lind's iteration; and how far each moved in its last turn, relatively."""
    (kernel, waves), weights = _real_space(), basis.band(field, rows)
    to_window = (basis.fit() @ waves).T
    # For each row: ζ_G(r) of each basis function's profile, and their inner products.
    weighted = weights[:, None, :] * basis.VALUES.T
    profiles, gram = weighted @ waves, weighted @ basis.VALUES

    def turn(_: int, state: tuple[Values, Values]) -> tuple[Values, Values]:
        gaussian = field.map.short_of_pole(jnp.sum(state[0][..., None] * profiles, axis=1), 0.01)
        gain = kernel * field.map.slope(gaussian)
        # The criterion, linearised about this profile, is ∫ gain ζ_G d ln r > offset.
        offset = level + jnp.sum(gain * gaussian - kernel * field.map(gaussian), axis=1)
        window = gain @ to_window / offset[:, None]
        nearest = window / jnp.einsum("xf,xfg,xg->x", window, gram, window)[:, None]
        return state[0] + _DAMPING * (nearest - state[0]), window

    # The iteration starts where the universal window's own profile first meets the criterion.
    shape = basis.UNIVERSAL @ profiles
    zeta = field.map(
        field.map.short_of_pole(_AMPLITUDES[:, None, None] * shape / shape[:, :1], 0.01)
    )
    meets = zeta @ kernel > level
    amplitude = jnp.where(meets.any(axis=0), jnp.asarray(_AMPLITUDES)[meets.argmax(axis=0)], 0.0)
    start = (amplitude / shape[:, 0])[:, None] * basis.UNIVERSAL
    profile, before = jax.lax.fori_loop(0, _TURNS, turn, (start, start))
    window = turn(0, (profile, before))[1]
    return window, jnp.linalg.norm(window - before, axis=1) / jnp.linalg.norm(window, axis=1)


def windows(field: Field, universe: Universe, x: np.ndarray) -> np.ndarray:
    """The coefficients at each x = ln R, for which collapse is ∫ ζ_k W(kR) d ln k > 1."""
    variance, level = map(np.asarray, universal(field, universe, x))
    flat = basis.UNIVERSAL / level[:, None]
    if field.map.is_identity():
        return flat
    rows = np.flatnonzero(variance > _least_variance(variance) / 2)
    batches = np.resize(rows, (-(-len(rows) // _BATCH), _BATCH))
    solved = [_tangent_planes(field, batch, level[batch]) for batch in batches]
    curved, moved = (np.concatenate(parts)[: len(rows)] for parts in zip(*solved, strict=True))
    if not (settled := moved < 1e-3).any():
        return flat
    # Elsewhere, the nearest scales lend their change.
    change = (curved - flat[rows])[settled]
    return flat + np.column_stack([np.interp(x, x[rows[settled]], column) for column in change.T])
