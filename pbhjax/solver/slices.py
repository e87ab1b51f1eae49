"""One moment of a run, and the numerical choices that stay fixed through it."""

from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from pbhjax._jax.types import Count, Flag, Mask, Nodal, Scalar
from pbhjax.numerics.domains import Domains
from pbhjax.physics.equations import GEOMETRY_FIELDS, Fields
from pbhjax.physics.matter.contents import Contents
from pbhjax.physics.matter.fits import Fits
from pbhjax.physics.matter.interface import Geometry, MatterField, Stress
from pbhjax.physics.matter.law import Background, Law
from pbhjax.profiles.survey import VOID
from pbhjax.profiles.trimming import Tail

# In taper radii: where the taper has left 1e-8 of a profile, so that space is flat.
EXTENT = 1.8
# Before excision, shocks beyond _APART radii of the core get _AROUND times their width added. After
# it, all do. Without that, shocks that run into a small hole take most of the steps; twice as much
# damps the waves that feed it.
_AROUND, _APART = 3.0, 12.0
# After excision, those beyond _FAR watched radii and the taper get _WIDER times it added, so that
# few domains hold them. Narrower ones ring, and the noise falls onto the hole.
_WIDER, _FAR = 10.0, 4.0
# Likewise outside the profile's peak, in a run that follows the outgoing wave. With less, the
# constraint behind that wave does not converge.
_OUTGOING = 3.0
# Waves that will feed a hole get this interest before it forms. With a tenth of it they are damped
# before they set out; with 1 they take the domains that a near-critical core needs.
_WAVES = 0.01


class Resolution(NamedTuple):
    """Everything that a convergence test varies. None of it triggers a compilation."""

    domains: Count  # those in use; the arrays may hold more
    step: Scalar  # this and the next three are as in `Settings`
    start: Scalar
    radius: Scalar
    viscosity: Scalar
    cusp: Scalar  # the radius inside which a cusp is rounded, over the innermost peak's
    constraint_limit: Scalar
    max_steps: Count


class Problem(NamedTuple):
    """What stays fixed through a run. The profile is not part of it, so all share one loop."""

    contents: Contents  # the equation of state, and any other matter
    resolution: Resolution
    watch: Scalar  # the comoving radius inside which a black hole could form
    taper: Scalar  # the comoving radius around which ζ is levelled off
    far_zeta: Scalar  # the constant ζ beyond it
    tail: Tail  # what was tapered off, for the error of a mass
    single: Flag  # whether no peak that could collapse lies outside r_m
    spread: Scalar  # the share of the Hubble radius to resolve too, for the outgoing sound wave

    @property
    def law(self) -> Law:
        return self.contents.law

    @property
    def kinds(self) -> dict[str, MatterField]:
        """How to treat each field but B, by its name."""
        return GEOMETRY_FIELDS | self.contents.fields

    @property
    def extent(self) -> Scalar:
        """The comoving radius beyond which space starts out flat."""
        return EXTENT * self.taper


class Slice(NamedTuple):
    """The fields at one time."""

    n: Scalar  # ln a, which is 0 at t_H
    y: Float[Array, "field domain node"]  # `Fields`, stacked
    excised: Flag  # whether the grid begins inside a black hole instead of at the centre


def geometry_on(domains: Domains, n: Scalar, flrw: Background, f: Fields) -> Geometry:
    """What the matter is told of a slice."""
    return f.geometry(n, flrw, lambda values, odd=False: domains.derivative(values, f.B, odd))


def _beyond(edge: Scalar, r: Nodal) -> Nodal:
    """A smooth step from 0 inside the edge to 1 outside it."""
    return 1 / (1 + (edge / r) ** 4)


class View:
    """A slice with the quantities that every diagnostic needs.

    f, flrw: the fields, and the background.
    fluid: the perfect fluid's density, pressure, lapse and sound speed.
    stress, speed: of all matter, without viscosity; and that of its fastest signal.
    r, s: the comoving radius, and the proper length over a, from `inner` to `outer`.
    watched: the nodes in the region where a black hole could form.
    core: the present size of the fluctuation, over a; after excision, the inner edge's radius.
    strength: the compaction, with a void counted as a weak peak.
    interest: where `regrid.py` should spend domains, from 1 to 0.
    viscous_length: the width that `viscosity.py` gives to a shock.
    """

    def __init__(self, problem: Problem, now: Slice):
        self.problem, self.now = problem, now
        self.f = f = Fields.unstacked(now.y, problem.contents.fields)
        self.domains = Domains.build(now.y.shape[1], problem.resolution.domains, ~now.excised)
        self.flrw = problem.law.background(now.n)
        self.fluid = problem.law.matter(now.n, f.d)
        self.geometry = geometry_on(self.domains, now.n, self.flrw, f)
        self.r, self.U, self.Gamma = f.r, f.U(self.flrw.epsilon), f.Gamma
        self.compaction = f.compaction(self.flrw.epsilon)
        self.strength = jnp.maximum(self.compaction, -VOID * self.compaction)
        self.compactness = 1 + self.U**2 - self.Gamma**2  # 2M/R
        watch = jnp.maximum(problem.watch, 2 * self.r[0, 0])
        self.watched: Mask = self.domains.active & (self.r < watch)
        # Proper length over a; after excision it starts from the edge's areal radius.
        self.inner = jnp.where(now.excised, f.R[0, 0], 0.0)
        self.s = self.inner + self.domains.integral(jnp.ones_like(f.B), f.B)
        self.outer = self.domains.outermost(self.s)
        self.core = self._core()
        self.interest = self._interest(watch)
        self.viscous_length = self._viscous_length(watch)

    @cached_property
    def stress(self) -> Stress:
        return self.problem.contents.summed(self.fluid).stress(self.f.matter, self.geometry)

    @cached_property
    def speed(self) -> Nodal:
        return self.problem.contents.summed(self.fluid).fastest_speed(self.f.matter, self.geometry)

    @cached_property
    def fits(self) -> Fits:
        return self.problem.contents.fits(self.now.n)

    def _interest(self, watch: Scalar) -> Nodal:
        """How much accuracy matters, from 1 to 0. All around a hole, sound can return to it."""
        focus = jnp.maximum(watch, self.problem.spread * self.flrw.epsilon)
        # It falls in two stages. A sudden fall would leave an outgoing wave on one long domain.
        falling = 1 / (1 + (self.r / focus) ** 6) / (1 + (self.r / (1.5 * focus)) ** 8)
        waves = _WAVES * self.problem.tail.feeding / (1 + (self.r / self.problem.taper) ** 16)
        return jnp.where(self.now.excised, 1.0, jnp.maximum(falling, waves))

    def _viscous_length(self, watch: Scalar) -> Nodal:
        """The width given to a shock: a share of its radius, and more where it matters less."""
        problem, R = self.problem, self.f.R
        far = _WIDER * _beyond(jnp.maximum(_FAR * watch, problem.taper), self.r)
        outside_core = _AROUND * _beyond(_APART * self.core, R)
        widening = 1 + jnp.where(self.now.excised, jnp.maximum(far, _AROUND), outside_core)
        widening += (problem.spread > 0) * _OUTGOING * _beyond(watch / 2, self.r)
        return problem.resolution.viscosity * widening * jnp.sqrt(R**2 + self.core**2)

    def _core(self) -> Scalar:
        """The radius (over a) of the compaction's peak, as a smooth average."""
        strength = jnp.where(self.watched, self.strength, 0.0)
        # Flat space has no peak, and then the watched region's own size stands in.
        weight = (strength / (strength.max() + 1e-6)) ** 8 / self.f.R + 1e-6 * self.watched
        # The high power picks out the peak, and this factor makes the sum an integral over length.
        weight *= self.f.B * jnp.sqrt(1.01 - self.domains.node_map.x**2)
        mean = jnp.exp(jnp.sum(weight * jnp.log(self.f.R)) / jnp.sum(weight))
        return jnp.where(self.now.excised, self.inner, mean)
