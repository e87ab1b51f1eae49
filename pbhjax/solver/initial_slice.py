"""From a profile to the first slice of a run, on a grid fitted to it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Nodal, Scalar, Values
from pbhjax.numerics.chebyshev import NODES
from pbhjax.numerics.domains import Domains
from pbhjax.physics.equations import GEOMETRY_FIELDS, Fields
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.law import Law
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Survey, situate
from pbhjax.profiles.trimming import TAIL_RADII, JetOfZeta, Tail, taper_radius, trim
from pbhjax.solver import regrid
from pbhjax.solver.settings import LADDER, OWN, Grid, Settings, resolution
from pbhjax.solver.slices import Problem, Slice, View, geometry_on

# Holes form inside this many radii of the outermost near-critical peak. Sinc's next shell, which
# does not collapse, is at 3.4.
WATCH = 2.0
# A user's formula may cancel closer to the centre than this; the centre is flat to its square.
_CENTRE = 1e-4
# Each pass moves the domains only part of the way, as a regrid does.
_FITTING_PASSES = 10


class InitialData(NamedTuple):
    problem: Problem
    first: Slice
    survey: Survey


def blank_start(fluid: Fluid, settings: Settings, capacity: int) -> tuple[Problem, Slice]:
    """Zeros in the shapes that `initial_data` gives."""
    zero, contents = jnp.zeros(()), fluid.contents(fluid.law())
    y = jnp.zeros((len(GEOMETRY_FIELDS) + 1 + len(contents.fields), capacity, NODES))
    outskirts = jnp.zeros(TAIL_RADII)
    tail = Tail(outskirts, outskirts, outskirts, jnp.array(False))
    problem = Problem(
        contents, resolution(settings, OWN), zero, zero, zero, tail, jnp.array(True), zero
    )
    return problem, Slice(zero, y, jnp.array(False))


def growing_mode(
    zeta: JetOfZeta, fluid: Fluid, law: Law, n: Scalar, r: Nodal, dr_dx: Nodal, inner: Scalar,
    exact_k: bool,
) -> Fields:  # fmt: skip
    """The initial fields at the nodes r. The profile's innermost peak is at `inner`."""
    off_centre = jnp.maximum(r, _CENTRE * inner)
    f = fluid.initial_fields(off_centre, zeta(off_centre), law, n, jnp.array(exact_k))
    return f._replace(R=f.R * r / off_centre, B=f.B * dr_dx)


def initial_data(profile: Profile, fluid: Fluid, grid: Grid) -> InitialData:
    """Survey the profile, taper it, choose the starting time, and fit the domains to the fields."""
    (seen, law, w, *_), settings, capacity = situate(profile, fluid), grid.settings, grid.capacity
    chosen = resolution(settings, grid.level)
    chosen = chosen._replace(max_steps=jnp.minimum(chosen.max_steps, grid.most_steps))
    # What a shock's width costs a threshold falls slowly, so fine grids narrow it faster.
    narrowed = jnp.maximum(jnp.asarray(LADDER)[grid.level], 1.0) ** (0.5 * grid.narrow)
    chosen = chosen._replace(viscosity=chosen.viscosity / narrowed)
    # The radii and the starting time are numerical choices, and carry no derivative.
    still, fixed, fixed_w = jax.lax.stop_gradient((profile, seen, w))
    # The innermost and outermost radii, in r_m, of the peaks of compaction that could collapse.
    inner, outer = fixed.peaks[0], fixed.reach
    least, has_field = chosen.radius * outer, fluid.scalar_field is not None
    taper, tail = taper_radius(still, fixed_w, fixed, least, grid.mass_tol, waves_grow=has_field)
    trimmed, far_zeta = trim(profile, w, seen, chosen.cusp * inner, taper)
    problem = Problem(
        contents=fluid.contents(law),
        resolution=chosen,
        watch=WATCH * outer,
        taper=taper,
        far_zeta=jax.lax.stop_gradient(far_zeta if fluid.profile_is_zeta else 0 * far_zeta),
        tail=tail,
        single=fixed.peaks[-1] < 1.1,  # r_m itself is at 1
        spread=grid.spread,
    )
    edge = problem.extent

    # Start so far outside the horizon that the density contrast is small everywhere.
    epsilon = chosen.start * jnp.minimum(inner, jnp.sqrt(2 / fixed.contrast))
    n = jax.lax.stop_gradient(law).starting_time(epsilon)
    domains = Domains.build(capacity, chosen.domains, jnp.array(True))

    def sample(edges: Float[Array, " edge"]) -> tuple[Slice, Values]:
        r, stretch = domains.nodes(edges, outer)
        f = growing_mode(trimmed, fluid, law, n, r, stretch, inner, settings.initial_k == "exact")
        matter = problem.contents.initial(f.matter, geometry_on(domains, n, law.background(n), f))
        y = jnp.where(seen.usable, f._replace(matter=matter).stacked(), jnp.nan)
        return Slice(n, y, jnp.array(False)), r

    def fit(_: int, carry: tuple[Values, Slice]) -> tuple[Values, Slice]:
        first, r = sample(carry[0])
        view = View(*jax.lax.stop_gradient((problem, first)))
        return regrid.choose_edges(view, r, jnp.zeros(()), edge), first

    # The first edges are even inside the innermost peak, and even in ln r beyond it.
    share = np.arange(capacity + 1) / chosen.domains
    edges = inner * jnp.sinh(share * jnp.arcsinh(edge / inner))
    blank = blank_start(fluid, settings, capacity)[1]
    return InitialData(problem, jax.lax.fori_loop(0, _FITTING_PASSES, fit, (edges, blank))[1], seen)
