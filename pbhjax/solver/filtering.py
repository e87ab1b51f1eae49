"""The spectral filter: damp each domain's three highest modes, and leave the rest alone.

Without it a sawtooth stands at the joins, and the shortest waves at the centre grow at 2% of their
frequency. A resolved field has almost nothing in these modes, so it is almost unchanged.
"""

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Nodal
from pbhjax.numerics.chebyshev import BUBBLES, TO_TAIL
from pbhjax.physics.equations import Fields
from pbhjax.solver.slices import View

# The damping rate of each mode, over the domain's highest frequency. More costs accuracy; with
# less, the ripples behind a shock grow.
_RATES = np.array([0.01, 0.1, 1.0])


def filter_top_modes(view: View, f: Fields, phase: Nodal) -> Fields:
    """The fields after the filter has acted for this phase of each domain's highest frequency."""
    # The central domain holds even functions, so an odd field is filtered over s there.
    parity = jnp.where(view.domains.folded, view.s, 1.0)
    factors = {name: parity if kind.odd else 1.0 for name, kind in view.problem.kinds.items()}
    values = jnp.stack([f.by_name()[name] / factor for name, factor in factors.items()])
    values += ((values @ TO_TAIL) * jnp.expm1(-phase * _RATES)) @ BUBBLES
    return f.having({name: v * factors[name] for name, v in zip(factors, values, strict=True)})


def filter_rate(values: Nodal, frequency: Nodal) -> Nodal:
    """The same filter as a term in the rate of an even field. It vanishes at the joins."""
    return -((values @ TO_TAIL) * frequency * _RATES) @ BUBBLES
