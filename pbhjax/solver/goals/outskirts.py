"""What the far parts of a profile will still do to a hole's mass, when their sound arrives."""

from typing import NamedTuple

import jax.numpy as jnp

from pbhjax._jax.types import Scalar, Values
from pbhjax.profiles.trimming import TAIL_STEP, UNTAPERED
from pbhjax.solver.slices import View

# The sound of a radius has passed the hole once it could have come from 1/_PASSED times as far.
_PASSED = 0.6
# A run waits for sound that passes by this share of t_end. It needs the rest to settle again.
_WAITING = 0.25


class Outskirts(NamedTuple):
    """Masses are in M_H."""

    sound_progress: (
        Scalar  # how far sound has come, as a share of the way from where the taper begins
    )
    taper_error: Scalar  # the mass that the taper changes
    disturbance: Scalar  # the largest relative change of the accretion that is still to come
    # No extrapolation foresees a separate peak further out. Its mass is one of these two.
    awaited: Scalar  # if the run should go on until that peak has passed
    left_out: Scalar  # if that would take too long


def assess(view: View, mass: Scalar, t_end: Scalar) -> Outskirts:
    problem, tail, (w, epsilon) = view.problem, view.problem.tail, view.flrw
    speed = view.domains.outermost(view.speed) if problem.contents.others else jnp.sqrt(w)
    sound_horizon = 2 * speed * epsilon / (1 + 3 * w) * jnp.exp(-problem.far_zeta)  # comoving
    power = 3 * (1 + w) / (1 + 3 * w)  # of the distance that sound has come, in t and in 1/H

    def gain_after(radius: Values) -> Values:
        """What the hole has still to accrete when sound from this radius begins to arrive."""
        hubble = problem.law.hubble(view.now.n) * (sound_horizon / (UNTAPERED * radius)) ** power
        return mass**2 * view.fits.accretion_slope * hubble

    taper_error = gain_after(problem.taper) * jnp.interp(
        problem.taper, tail.radii, tail.disturbance
    )
    disturbance = jnp.max(jnp.where(tail.radii > UNTAPERED * sound_horizon, tail.disturbance, 0.0))

    passes_at = problem.law.time(view.now.n) * (tail.radii / (_PASSED * sound_horizon)) ** power
    on_grid, has_passed = tail.radii <= problem.taper, tail.radii < _PASSED * sound_horizon
    gains = gain_after(tail.radii) * tail.renewed * power * TAIL_STEP * ~(on_grid & has_passed)
    soon = jnp.sum(gains * (on_grid & (passes_at < _WAITING * t_end)))
    # Waiting is no use unless it removes most of the error.
    awaited = jnp.where(soon > 0.6 * gains.sum(), soon, 0.0)
    sound_progress = sound_horizon / (UNTAPERED * problem.taper)
    return Outskirts(sound_progress, taper_error, disturbance, awaited, gains.sum() - awaited)
