"""The equations on a fixed comoving grid, as pure functions of the time and the variables.

They call the right-hand side, the RK4 step, the filter and the diagnostics of `solver/`. They
leave out the rest of what the time loop does: regridding, constraint damping and the viscosity.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import Compiled, quickly_compiled
from pbhjax._jax.types import Flag, Nodal, Scalar
from pbhjax.numerics import rk4
from pbhjax.numerics.domains import Domains, Walled, joined, split
from pbhjax.physics.matter.contents import Contents
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.law import Law
from pbhjax.physics.state import State, Variables
from pbhjax.physics.variables import AnyVariables, to_fields, to_variables
from pbhjax.profiles.base import Profile
from pbhjax.profiles.survey import Fluctuation, situate
from pbhjax.profiles.trimming import UNTAPERED, trim
from pbhjax.solver import diagnostics, stepper
from pbhjax.solver.filtering import filter_rate
from pbhjax.solver.goals.formation import nearest_to_trapping
from pbhjax.solver.goals.readout import nodal_state
from pbhjax.solver.initial_slice import WATCH, blank_start, growing_mode
from pbhjax.solver.rhs import Flow, flow
from pbhjax.solver.settings import OWN, Settings, resolution
from pbhjax.solver.slices import EXTENT, Slice, View

# Domains are of even length inside this share of the innermost peak's radius, and grow with r
# beyond it. Less leaves too few for the peak's steep flank; more, too few for a collapsing core.
_EVEN = 0.5
# The step in units of the fastest expansion or collapse time. Its error goes as the fourth power,
# and is about 1e-6 of a formation time.
_STEP = 0.01
# Outside the horizon the step shrinks as √ε: see `stable_step`.
_EARLY_POWER = 0.5
# The filter's strength, over the time loop's. Here it is part of the right-hand side, where more
# would shorten the stable step.
_FILTER = 0.5
# How far a user's state may be from the background at the wall. Times are off by as much.
_FLAT = 1e-3


class Mesh(NamedTuple):
    """A grid and the fluid on it. It holds no profile, so all profiles share their compilations."""

    fluid: Fluid
    horizon_mass: Scalar  # which sets the epoch of a thermal fluid
    r: Nodal
    dr_dx: Nodal
    inner: Scalar  # the radius of the innermost peak that could collapse
    outer: Scalar  # and of the outermost
    taper: Scalar  # the radius around which ζ is levelled off
    level: Scalar  # ζ beyond it

    @property
    def law(self) -> Law:
        return self.fluid.law(self.horizon_mass)

    @property
    def contents(self) -> Contents:
        return self.fluid.contents(self.law)

    @property
    def domains(self) -> Walled:
        """Without a wall, waves would enter through the outer edge and grow."""
        return Walled(*_domains(len(self.r)))


def _domains(count: int) -> Domains:
    return Domains.build(count, jnp.array(count), jnp.array(True))


def _rounded(radius: Scalar) -> Scalar:
    """To a power of √2, so that the grid stays the same while a parameter changes a little."""
    return 2 ** (jnp.round(2 * jnp.log2(jax.lax.stop_gradient(radius))) / 2)


@quickly_compiled
def lay_out(
    fluctuation: Fluctuation, fluid: Fluid, count: int, start: Scalar, radius: Scalar
) -> tuple[Mesh, Scalar]:
    """`count` domains around a profile, and the time at which its innermost peak has ε = start."""
    inner, outer = _rounded(fluctuation.survey.peaks[0]), _rounded(fluctuation.survey.reach)
    taper, even = radius * outer, _EVEN * inner
    edges = even * jnp.sinh(np.linspace(0, 1, count + 1) * jnp.arcsinh(EXTENT * taper / even))
    r, dr_dx = _domains(count).nodes(edges, outer)
    t0 = fluctuation.law.time(fluctuation.law.crossing(jnp.log(start * inner)))
    level = fluctuation.survey.far
    return Mesh(fluid, fluctuation.horizon_mass, r, dr_dx, inner, outer, taper, level), t0


@quickly_compiled
def initial(mesh: Mesh, profile: Profile, t: Scalar) -> AnyVariables:
    """The growing mode, for the profile trimmed as `evolve` trims it. NaN if it is unusable."""
    seen, law, w, *_ = situate(profile, mesh.fluid)
    cap = resolution(Settings(mesh.r.size), OWN).cusp * mesh.inner
    zeta, _ = trim(profile, w, seen, cap, mesh.taper)
    n = law.efolds(t)
    f = growing_mode(zeta, mesh.fluid, law, n, mesh.r, mesh.dr_dx, mesh.inner, exact_k=False)
    y = to_variables(mesh.fluid.contents(law), n, f, mesh.dr_dx)
    return jax.tree.map(lambda field: jnp.where(seen.usable, joined(field), jnp.nan), y)


def _view(mesh: Mesh, t: Scalar, y: AnyVariables) -> View:
    contents = mesh.contents
    # A regular centre is flat and expands isotropically, which fixes the ratios that are 0/0.
    R = y.B[0] * mesh.r[0, 0]
    y = y._replace(R=y.R.at[0].set(R), U=y.U.at[0].set(-y.K[0] * R / 3), Gamma=y.Gamma.at[0].set(1))
    n = contents.law.efolds(t)
    f = to_fields(contents, n, jax.tree.map(split, y), mesh.r, mesh.dr_dx)
    problem, _ = blank_start(mesh.fluid, Settings(mesh.r.size), len(mesh.r))
    problem = problem._replace(contents=contents, watch=WATCH * mesh.outer, taper=mesh.taper)
    return View(problem, Slice(n, f.stacked(), jnp.array(False)))


def _flow(mesh: Mesh, view: View) -> Flow:
    return flow(view.problem, mesh.domains, None, view.now.n, view.f)


def _frequency(view: View) -> Nodal:
    """Of the shortest sound wave in each domain, per e-fold."""
    sound = stepper.lapse_for_step(view) * view.speed
    return view.flrw.epsilon * jnp.mean(stepper.highest_wavenumber(view) * sound, -1, keepdims=True)


def _efolds_per_time(mesh: Mesh, n: Scalar) -> Scalar:
    """dn/dt, for t in units of t_H."""
    return 1 / jax.jvp(mesh.law.time, (n,), (jnp.ones(()),))[1]


@Compiled
def rhs(mesh: Mesh, t: Scalar, y: AnyVariables) -> AnyVariables:
    """dy/dt, by the chain rule from the rates of the scaled fields."""
    view = _view(mesh, t, y)
    rates = _flow(mesh, view).rates
    damping = _FILTER * _frequency(view)
    # Sound carries the growing fields. They vanish in the background, which is thus left alone.
    growing = [name for name, kind in view.problem.kinds.items() if kind.grows]
    own, values = rates.by_name(), view.f.by_name()
    rates = rates.having({name: own[name] + filter_rate(values[name], damping) for name in growing})
    rates = rates._replace(u=rates.u.at[0, 0].set(rates.k[0, 0]))  # the centre stays isotropic
    _, per_efold = jax.jvp(
        lambda n, f: to_variables(mesh.contents, n, f, mesh.dr_dx),
        (view.now.n, view.f),
        (jnp.ones(()), rates),
    )
    per_time = _efolds_per_time(mesh, view.now.n)
    return jax.tree.map(lambda rate: joined(rate) * per_time, per_efold)


@Compiled
def step(mesh: Mesh, t: Scalar, y: AnyVariables, dt: Scalar) -> AnyVariables:
    def change(share: Scalar, y: AnyVariables) -> AnyVariables:
        return jax.tree.map(lambda rate: dt * rate, rhs(mesh, t + share * dt, y))

    return rk4.step(change, y)[0]


@Compiled
def stable_step(mesh: Mesh, t: Scalar, y: AnyVariables) -> Scalar:
    """The shorter of the steps that sound and accuracy allow."""
    view = _view(mesh, t, y)
    A, epsilon = stepper.lapse_for_step(view), view.flrw.epsilon
    frequency = epsilon * stepper.highest_wavenumber(view) * A * view.speed
    # These variables include the background, whose errors act as curvature and so grow as 1/ε².
    early = jnp.minimum(epsilon / mesh.inner, 1.0) ** _EARLY_POWER
    accurate = _STEP * early / stepper.fastest_rate(view, A)
    accurate = stepper.following_matter(view, A, accurate, _STEP)
    efolds = jnp.minimum(stepper.COURANT / frequency.max(), accurate)
    return efolds / _efolds_per_time(mesh, view.now.n)


@quickly_compiled
def state(mesh: Mesh, t: Scalar, y: AnyVariables) -> State:
    view = _view(mesh, t, y)
    derived = nodal_state(view, _flow(mesh, view))
    derived = jax.tree.map(lambda leaf: joined(leaf) if leaf.ndim else leaf, derived)
    given = {name: value for name, value in y._asdict().items() if name in Variables._fields}
    return State(**vars(derived) | given | {"r": joined(mesh.r), "t": t})


@Compiled
def constraint(mesh: Mesh, t: Scalar, y: AnyVariables) -> Scalar:
    """The largest violation of either constraint on the whole grid; NaN if a field is not finite.

    Far out it is taken relative to the background's 2M/R, which grows as r².
    """
    view = _view(mesh, t, y)
    weight = 1 / jnp.maximum(mesh.r / view.problem.watch, 1.0) ** 2
    worst = jnp.max(jnp.abs(diagnostics.residuals(view)) * weight)
    return jnp.where(jnp.isfinite(view.now.y).all(), worst, jnp.nan)


@Compiled
def trapping(mesh: Mesh, t: Scalar, y: AnyVariables) -> Scalar:
    """The largest -U - |Γ|, which rises through zero when the first sphere is trapped."""
    sphere, _ = nearest_to_trapping(_view(mesh, t, y))
    # While nothing contracts there is no such sphere, and the value is its floor of -1.
    value = jnp.where(jnp.isnan(sphere.U), -1.0, diagnostics.trapping(sphere))
    # A sort keeps XLA from fusing the loops around this into one kernel, which compiles slowly.
    return jnp.sort(jnp.append(value, -1.0))[-1]


@quickly_compiled
def ends_in_background(mesh: Mesh, t: Scalar, y: AnyVariables) -> Flag:
    """Whether the state meets the background of time t at the wall, which is what defines t."""
    f = _view(mesh, t, y).f
    return jnp.abs(f.d[-1, -1]) + jnp.abs(f.k[-1, -1]) < _FLAT


def edge_is_felt(mesh: Mesh, t: Scalar) -> Flag:
    """Whether sound from where ζ is levelled off has reached the centre, and so the wall too."""
    w, epsilon = mesh.law.background(mesh.law.efolds(t))
    speed = jnp.sqrt(w) if mesh.fluid.scalar_field is None else 1.0
    sound_horizon = 2 * speed * epsilon / (1 + 3 * w) * jnp.exp(-mesh.level)
    return sound_horizon > UNTAPERED * mesh.taper
