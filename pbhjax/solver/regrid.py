"""Move the domains to where the spectral tail is large, and carry the fields over.

A domain's tail is the size of its highest Chebyshev modes, which estimates its error. (It has
nothing to do with `Problem.tail`, the profile's outskirts.)
The number of domains stays fixed, so shapes do too. The choice of edges is a choice of
coordinates, and carries no derivative, except that they move with the grid's two ends.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.types import Flag, Nodal, PerDomain, Scalar
from pbhjax.numerics import series
from pbhjax.numerics.chebyshev import TO_TAIL
from pbhjax.numerics.domains import Domains
from pbhjax.physics.equations import Fields
from pbhjax.solver.slices import Slice, View
from pbhjax.solver.viscosity import fronts

# Whatever the tails say, domains are this share as dense as if all were spread evenly in ln R.
_BASE_SHARE = 0.4
# How fast domain lengths may grow with distance; more lets a front reach a coarse domain.
_GRADING = 1.0
# The shortest domain, in viscous lengths. Shorter ones only shorten the step.
_SHORTEST = 4.0
# Domain lengths go as the tail to this power. Less follows a front too slowly; more swings.
_GAIN = 1 / 8


def tails(view: View) -> PerDomain:
    """The size of each domain's top three modes, relative to the fields' own scale."""
    f, active = view.f, view.domains.active

    def largest(values: Nodal) -> Nodal:
        return jnp.max(jnp.abs(values), axis=-1, keepdims=True)

    # Outside the horizon the perturbations are tiny but will grow, so they are rescaled.
    amplitude = jnp.minimum(
        jnp.max(jnp.where(active, jnp.abs(f.d), 0.0)) + 1e-3 * view.flrw.epsilon**2, 1.0
    )
    rate = amplitude * (jnp.sqrt(largest(view.stress.rho)) + largest(f.k) + largest(f.u))
    scaled = [f.d / amplitude, f.u / rate, f.k / rate, view.Gamma / (1 + largest(view.Gamma))]
    for other in view.problem.contents.others:
        for name, kind in other.fields.items():
            values = f.matter[name]
            scale = kind.scale or jnp.max(jnp.where(active, jnp.abs(values), 0.0)) + 1e-300
            scaled.append(values / scale / jnp.where(kind.odd, view.domains.node_map.odd_factor, 1))
    modes = jnp.stack(scaled) @ TO_TAIL
    return jnp.sqrt(jnp.sum(modes**2, axis=(0, 2)))


def choose_edges(
    view: View, position: Nodal, inner: Scalar, outer: Scalar
) -> Float[Array, " edge"]:
    """Edges in `position` between `inner` and `outer` that give each domain an equal tail."""
    domains = view.domains
    old = jnp.concatenate([view.inner[None], position[:, -1]])
    kept = jnp.where(np.arange(len(old)) < domains.used, jnp.clip(old, inner, outer), outer)
    overlap = jnp.where(domains.active[:, 0], jnp.diff(kept), 0.0)
    length = jnp.where(domains.active[:, 0], jnp.diff(old), jnp.inf)
    centre = (kept[1:] + kept[:-1]) / 2

    def normalised(density: PerDomain) -> PerDomain:
        return density * domains.used / jnp.sum(density * overlap)

    # The wanted number of domains per unit length, on each old domain.
    interest = view.interest[:, 0]
    # By tails alone, the ripples behind a shock draw its domains away, and it rings the more.
    need = (tails(view) * interest + 1e-12) ** _GAIN * (1 + fronts(view) * interest)
    wanted = normalised(need / length)
    base = normalised(1 / (centre + view.core))
    density = normalised(jnp.maximum(wanted, _BASE_SHARE * base))
    # From that, a length that is not too short, and does not jump between neighbours.
    shortest = _SHORTEST * view.viscous_length.min(axis=-1) * (1 + domains.folded[:, 0])
    size = jnp.where(overlap > 0, jnp.maximum(1 / density, shortest), jnp.inf)
    # Each size becomes the least of size_j + _GRADING |centre - centre_j|, from either side.
    slope = _GRADING * centre
    size = jnp.minimum(
        jax.lax.cummin(size - slope) + slope, jax.lax.cummin(size + slope, reverse=True) - slope
    )

    # The new edges divide the count of domains so far into equal parts.
    cumulative = jnp.concatenate([jnp.zeros(1), jnp.cumsum(overlap / size)])
    index = jnp.arange(len(old))
    # The edges are in order already. A sort keeps XLA from fusing the whole run into one
    # kernel, which would take twice as long to compile and save a fifth of the run.
    edges = jnp.sort(jnp.interp(index / domains.used * cumulative[-1], cumulative, kept))
    # Spare domains repeat the length of the whole grid.
    edges = jnp.where(index < domains.used, edges, outer + (index - domains.used) * outer)
    return edges.at[0].set(inner)


def regrid(view: View, fields: Fields, inner: Scalar, outer: Scalar, excised: Flag) -> Slice:
    """Fields on the view's nodes, moved to new domains between two proper lengths."""
    old, f = view.domains, view.f
    new = Domains.build(len(f.R), old.used, ~excised)
    fixed = View(*jax.lax.stop_gradient((view.problem, view.now)))
    edges = choose_edges(fixed, fixed.s, *jax.lax.stop_gradient((inner, outer)))
    # The ends' tangents are shared out over the edges between them.
    moved = (inner - jax.lax.stop_gradient(inner), view.outer - fixed.outer)
    share = (edges - fixed.inner) / (fixed.outer - fixed.inner)
    edges = edges + moved[0] + (moved[1] - moved[0]) * share
    s, stretch = new.nodes(edges, jnp.where(excised, 0.0, fixed.core))
    s = jnp.where(new.active, s, edges[old.used])

    # Find the old domain of each new node, and its coordinate ξ there.
    # In the folded domain s is odd, so s² and the odd fields over s are expanded there.
    source = jnp.sum((s[..., None] > view.s[:-1, -1]) & old.active[1:, 0], axis=-1)
    in_fold = old.folded[source, 0]
    coordinate = series.expand(jnp.where(old.folded, view.s**2, view.s))[source]
    target = jnp.where(in_fold, s**2, s)
    low, high = series.evaluate(coordinate, -1.0), series.evaluate(coordinate, 1.0)
    xi = series.solve(coordinate, target, 2 * (target - low) / (high - low) - 1)

    named, odd = fields.by_name(), [name for name, kind in view.problem.kinds.items() if kind.odd]
    named |= {name: named[name] / jnp.where(old.folded, view.s, 1) for name in odd}
    values = jnp.stack([*named.values()])
    carried = series.evaluate(series.expand(values)[:, source], xi)
    # Beyond the old grid space is flat: R grows as s, and the other fields stay as they are.
    beyond = s > view.outer * (1 + 1e-9)
    carried = jnp.where(beyond, values[:, old.used - 1, -1, None, None], carried)
    named = dict(zip(named, carried, strict=True))
    named |= {name: named[name] * jnp.where(in_fold, s, 1.0) for name in odd}
    named["R"] += beyond * (s - view.outer)
    return Slice(view.now.n, fields.having(named | {"B": stretch}).stacked(), excised)
