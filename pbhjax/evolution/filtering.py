"""The spectral filter: damp each domain's three highest modes, and leave the rest alone.

Without it a sawtooth stands at the joins, and the shortest waves at the centre grow at 2% of their
frequency. A resolved field has almost nothing in these modes, so it is almost unchanged.
"""

import jax.numpy as jnp
import numpy as np

from pbhjax._types import Nodal
from pbhjax.spectral.chebyshev import BUBBLES, TO_TAIL

# The damping rate of each mode, over the domain's highest frequency. More costs accuracy; with
# less, the ripples behind a shock grow.
_RATES = np.array([0.01, 0.1, 1.0])


def filtered(values: Nodal, phase: Nodal) -> Nodal:
    """Even functions after the filter has acted for this phase of the highest frequency."""
    return values + ((values @ TO_TAIL) * jnp.expm1(-phase * _RATES)) @ BUBBLES


def filter_rate(values: Nodal, frequency: Nodal) -> Nodal:
    """The same filter as a term of the right-hand side. It vanishes at the joins."""
    return -((values @ TO_TAIL) * frequency * _RATES) @ BUBBLES
