"""The right-hand side on a grid: what `physics/equations.py` needs, from spectral derivatives.

This is the one copy that every run uses. `pbhjax.System` calls it on nodes that stay with the
fluid, and `stepper.py` adds the terms for nodes that move through it.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Nodal, Scalar
from pbhjax.numerics.domains import Domains
from pbhjax.physics.equations import Fields, rates
from pbhjax.physics.matter.interface import Lapse, Stress
from pbhjax.physics.matter.law import Background
from pbhjax.solver.lapse import lapse_of, with_heating
from pbhjax.solver.slices import Problem, geometry_on
from pbhjax.solver.viscosity import Viscosity


class Flow(NamedTuple):
    """The fields' rates at one time, and what was found on the way to them."""

    rates: Fields  # d/dn along the fluid
    slopes: Fields  # along proper length
    flrw: Background
    stress: Stress
    lapse: Lapse


def _slopes(problem: Problem, domains: Domains, f: Fields, even: Nodal) -> tuple[Fields, Nodal]:
    """Of the fields, and of one more even function, in the slot of B, whose slope is unused."""
    is_odd: Any = {name: kind.odd for name, kind in problem.kinds.items()} | {"B": False}
    odd = np.array(jax.tree.leaves(f.having(is_odd)))[:, None, None]
    slopes = Fields.unstacked(domains.derivative(f._replace(B=even).stacked(), f.B, odd), f.matter)
    return slopes, slopes.B


def flow(
    problem: Problem, domains: Domains, viscosity: Viscosity | None, n: Scalar, f: Fields
) -> Flow:
    """The lapse from the fluid, then the rates of the matter, and then those of the geometry."""
    flrw, fluid = problem.law.background(n), problem.law.matter(n, f.d)
    log_pressure = jnp.zeros_like(f.d) if viscosity is None else viscosity.log_pressure(f)
    chi, log_lapse = jnp.exp(log_pressure) - 1, fluid.log_lapse - log_pressure
    slopes, lapse_slope = _slopes(problem, domains, f, log_lapse)
    drag = problem.law.drag(f.R, f.U(flrw.epsilon), f.Gamma)
    if viscosity is not None or drag is not None:
        log_lapse, heating = with_heating(domains, f, log_lapse, slopes.d, chi, drag)
        lapse_slope -= heating
    lapse = lapse_of(domains, f, slopes, log_lapse, lapse_slope)

    matter, at = problem.contents.summed(fluid, chi), geometry_on(domains, n, flrw, f)
    stress, of_matter = matter.stress(f.matter, at), matter.rates(f.matter, at, lapse)
    return Flow(rates(f, lapse, stress, flrw, of_matter), slopes, flrw, stress, lapse)
