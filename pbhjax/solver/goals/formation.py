"""What runs that follow a hole beyond its birth have in common: its time and its class.

A hole is of type B if the throat is still open (Γ < 0) when it stalls, and otherwise of type A.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.types import Flag, Scalar
from pbhjax.solver import diagnostics
from pbhjax.solver.diagnostics import Sphere
from pbhjax.solver.march import Events, Fired
from pbhjax.solver.slices import View


class Formation(NamedTuple):
    n: Scalar  # of the first marginally trapped surface; NaN before it
    size: Scalar  # its areal radius; until then, the least comoving size of the core
    Gamma: Scalar  # at the throat when it stalls, or when it is found closed; NaN before
    dispersed: Flag
    escaped: Flag

    @property
    def formed(self) -> Flag:
        return jnp.isfinite(self.n)

    @property
    def type_b(self) -> Flag:
        return self.formed & (self.Gamma < 0)

    @property
    def classified(self) -> Flag:
        return self.dispersed | (self.formed & jnp.isfinite(self.Gamma))

    @property
    def lost(self) -> Flag:
        """Whether the dispersal that was seen may only be matter leaving the grid."""
        return self.dispersed & self.escaped


def begin(view: View) -> Formation:
    unknown, no = jnp.full((), jnp.nan, float), jnp.array(False)
    # A core that never shrinks to a quarter of the watched region is far from the threshold.
    return Formation(unknown, view.problem.watch / 4, unknown, no, no)


class Spheres(NamedTuple):
    trapped: Sphere  # the one nearest to being trapped
    throat: Sphere
    extrema: Sphere  # of R: its maximum, then its minimum


def nearest_to_trapping(view: View) -> tuple[Sphere, Sphere]:
    """The sphere that is nearest to being trapped, and the extrema of R."""
    extrema = jax.vmap(lambda sign: diagnostics.extremal(view, sign))(np.array([-1.0, 1.0]))
    # Where Γ changes sign, trapping can begin at the zero itself.
    three = Sphere(*jax.tree.map(jnp.append, extrema, diagnostics.most_compact(view)))
    trapping = diagnostics.trapping(three)
    return diagnostics.best(three, trapping, jnp.isfinite(trapping)), extrema


def events(view: View) -> tuple[Events, Spheres]:
    """The first trapping, and the stalling of an open throat."""
    throat = diagnostics.throat(view)
    trapped, extrema = nearest_to_trapping(view)
    followed = (throat.Gamma < diagnostics.CLOSED) & ~view.now.excised
    stalling = jnp.where(followed, diagnostics.stalling(view, throat), jnp.nan)
    return jnp.stack([diagnostics.trapping(trapped), stalling]), Spheres(trapped, throat, extrema)


def observe(past: Formation, view: View, measured: Spheres, firing: Fired) -> Formation:
    throat, forming = measured.throat, firing[0]
    formed = past.formed | forming
    # A minimum of R that has stopped expanding is a bifurcation, and may be excised before
    # the least Γ stalls.
    plain = (throat.Gamma > diagnostics.CLOSED) | (measured.extrema.U[1] < 1e-6)
    read = jnp.isnan(past.Gamma) & (firing[1] | (formed & plain))
    # Without a compaction that could collapse, the core's size is that of noise.
    shrinking = ~(formed | past.dispersed) & diagnostics.near_critical(view).any()
    size = jnp.where(shrinking, jnp.minimum(past.size, view.core), past.size)
    return Formation(
        n=jnp.where(forming, view.now.n, past.n),
        size=jnp.where(forming, measured.trapped.R, size),
        Gamma=jnp.where(read, throat.Gamma, past.Gamma),
        dispersed=~formed & (past.dispersed | diagnostics.dispersed(view)),
        escaped=past.escaped | (~past.dispersed & diagnostics.escaping(view)),
    )
