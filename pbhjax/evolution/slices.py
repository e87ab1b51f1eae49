"""One moment of a run, and the numerical choices that stay fixed through it."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from pbhjax._types import Count, Flag, Mask, Scalar
from pbhjax.physics.equations import Fields, matter_of
from pbhjax.physics.matter import Law
from pbhjax.profiles.trimming import Tail
from pbhjax.spectral.domains import Domains

# In fade radii: where the fade has left 1e-8 of a profile, so that space is flat.
EXTENT = 1.8
# Beyond _FAR watched radii and the fade, shocks are made _WIDER so that few domains hold them.
# Narrower ones ring, and the noise falls onto the hole.
_WIDER, _FAR = 10.0, 4.0
# Nearer in they are wider by this, as are those beyond _APART radii of a core. Without it, shocks
# that run into a small hole take most of the steps; twice as much damps the waves that feed it.
_AROUND, _APART = 3.0, 12.0
# Likewise outside the profile's peak, in a run that follows the outgoing wave. With less, the
# constraint behind that wave does not converge.
_OUTGOING = 3.0


class Resolution(NamedTuple):
    """Everything that a convergence test varies. None of it triggers a compilation."""

    domains: Count
    step: Scalar
    start: Scalar
    radius: Scalar
    viscosity: Scalar
    core: Scalar  # the radius inside which a cusp is rounded, over the innermost peak's
    constraint_limit: Scalar
    max_steps: Count


class Problem(NamedTuple):
    law: Law
    resolution: Resolution
    watch: Scalar  # the comoving radius inside which a black hole could form
    fade: Scalar  # the comoving radius around which ζ is levelled off
    level: Scalar  # ζ beyond it
    tail: Tail
    single: Flag  # whether no peak that could collapse lies outside r_m
    spread: Scalar  # the share of the Hubble radius that is resolved besides

    @property
    def extent(self) -> Scalar:
        """The comoving radius beyond which space starts out flat."""
        return EXTENT * self.fade


class Slice(NamedTuple):
    n: Scalar
    y: Float[Array, "field domain node"]
    excised: Flag

    @property
    def fields(self) -> Fields:
        return Fields(*self.y)


class View:
    """A slice with the quantities that every diagnostic needs."""

    def __init__(self, problem: Problem, now: Slice):
        self.problem, self.now = problem, now
        self.f = f = now.fields
        self.domains = Domains.build(now.y.shape[1], problem.resolution.domains, ~now.excised)
        self.flrw = problem.law.background(now.n)
        self.matter = matter_of(problem.law, now.n, f)
        self.r, self.U, self.Gamma = f.r, f.U(self.flrw.epsilon), f.Gamma
        self.compaction = f.compaction(self.flrw.epsilon)
        self.compactness = 1 + self.U**2 - self.Gamma**2  # 2M/R
        watch = jnp.maximum(problem.watch, 2 * self.r[0, 0])
        self.watched: Mask = self.domains.active & (self.r < watch)
        # Proper length over a; after excision it starts from the edge's areal radius.
        self.inner = jnp.where(now.excised, f.R[0, 0], 0.0)
        self.s = self.inner + self.domains.integral(jnp.ones_like(f.B), f.B)
        self.outer = self.domains.outermost(self.s)
        self.core = self._core()
        # How much accuracy matters. All that surrounds a hole can send sound back to it.
        focus = jnp.maximum(watch, problem.spread * self.flrw.epsilon)
        self.interest = jnp.where(
            now.excised, 1.0, 1 / (1 + (self.r / focus) ** 6) / (1 + (self.r / (1.5 * focus)) ** 8)
        )
        far = jnp.maximum(
            _WIDER / (1 + (jnp.maximum(_FAR * watch, problem.fade) / self.r) ** 4), _AROUND
        )
        apart = _AROUND / (1 + (_APART * self.core / f.R) ** 4)
        widening = 1 + jnp.where(now.excised, far, apart)
        widening += (problem.spread > 0) * _OUTGOING / (1 + (watch / 2 / self.r) ** 4)
        self.viscous_length = (
            problem.resolution.viscosity * widening * jnp.sqrt(f.R**2 + self.core**2)
        )

    def _core(self) -> Scalar:
        """The radius (over a) of the compaction's peak, as a smooth average."""
        strength = jnp.where(
            self.watched, jnp.maximum(self.compaction, -0.25 * self.compaction), 0.0
        )
        # Flat space has no peak, and then the watched region's own size stands in.
        weight = (strength / (strength.max() + 1e-6)) ** 8 / self.f.R + 1e-6 * self.watched
        weight *= self.f.B * jnp.sqrt(1.01 - self.domains.geometry.x**2)
        mean = jnp.exp(jnp.sum(weight * jnp.log(self.f.R)) / jnp.sum(weight))
        return jnp.where(self.now.excised, self.inner, mean)
