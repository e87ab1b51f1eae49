"""What the far parts of a profile will still do to a hole's mass, when their sound arrives."""

from typing import NamedTuple

import jax.numpy as jnp

from pbhjax._types import Scalar, Values
from pbhjax.evolution.slices import View
from pbhjax.goals.extrapolation import steady_slope
from pbhjax.profiles.trimming import TAIL_STEP, UNTAPERED

# The sound of a radius has passed the hole once it could have come from 1/_PASSED times as far.
_PASSED = 0.6
# A run waits for sound that passes by this share of t_end. It needs the rest to settle again.
_WAITING = 0.25


class Outskirts(NamedTuple):
    """Masses are in M_H."""

    early: Scalar  # how far sound has come, as a share of the way from where the taper begins
    missed: Scalar  # the mass that the taper changes
    ahead: Scalar  # the largest relative change of the accretion that is still to come
    # No extrapolation foresees a separate peak further out. Its mass is one of these two.
    awaited: Scalar  # if the run should go on until that peak has passed
    left_out: Scalar  # if that would take too long


def assess(view: View, mass: Scalar, t_end: Scalar) -> Outskirts:
    problem, tail, (w, epsilon) = view.problem, view.problem.tail, view.flrw
    heard = 2 * jnp.sqrt(w) * epsilon / (1 + 3 * w) * jnp.exp(-problem.far_zeta)
    power = 3 * (1 + w) / (1 + 3 * w)  # of the distance that sound has come, in t and in 1/H

    def gain_after(radius: Values) -> Values:
        """What the hole has still to accrete when sound from this radius begins to arrive."""
        hubble = problem.law.hubble(view.now.n) * (heard / (UNTAPERED * radius)) ** power
        return mass**2 * steady_slope(w) * hubble

    missed = gain_after(problem.taper) * jnp.interp(problem.taper, tail.radii, tail.unrest)
    ahead = jnp.max(jnp.where(tail.radii > UNTAPERED * heard, tail.unrest, 0.0))

    passes_at = problem.law.time(view.now.n) * (tail.radii / (_PASSED * heard)) ** power
    on_grid, has_passed = tail.radii <= problem.taper, tail.radii < _PASSED * heard
    gains = gain_after(tail.radii) * tail.renewed * power * TAIL_STEP * ~(on_grid & has_passed)
    soon = jnp.sum(gains * (on_grid & (passes_at < _WAITING * t_end)))
    # Waiting is no use unless it removes most of the error.
    awaited = jnp.where(soon > 0.6 * gains.sum(), soon, 0.0)
    early = heard / (UNTAPERED * problem.taper)
    return Outskirts(early, missed, ahead, awaited, gains.sum() - awaited)
