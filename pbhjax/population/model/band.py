"""The error of ln(df/d ln M) at each mass.

The tails of a mass function add nothing to f_PBH, so its `error` says little about them. Here every
cell of the count is moved by its own errors, in number and in mass, and the function made again.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import Compiled
from pbhjax._jax.types import Values
from pbhjax.population.count import mass_function
from pbhjax.population.count.count import Census, together
from pbhjax.population.model import uncertainty
from pbhjax.population.model.builder import Builder

# A sample tells nothing of scales that lie further from it than so many `guess_length`.
_REACH = 3.0
# In ln M. The count blurs a narrow spectrum's masses by 0.03, and this allows for that.
_LEAST_SHIFT = 0.005
# Between simulated masses, errors of either sign partly cancel in f_PBH, but not at one mass.
# Without this factor, the band of a QCD plateau with one simulated mass misses by up to 1.8 times.
_UNAVERAGED = 2.0


class _Doubts(NamedTuple):
    number: Any  # in ln, for each cell
    mass: Any  # in ln M, for each x
    law: Any  # in ln M, for each excess
    unsimulated: Any  # whether no sample bears on an x


def _doubts(branch: Builder, found: Census, troughs: float) -> _Doubts:
    samples, x, excess = branch.samples, np.asarray(found.x), np.asarray(found.excess)
    local = uncertainty.local_errors(samples, branch.table, branch.guessed, found)
    # A higher peak is rarer, and its number so much more sensitive to the threshold.
    number = np.outer(local.thresholds + np.log1p(local.between_thresholds), (1 + excess) ** 2)
    distance = np.abs(x[:, None] - [sample.place for sample in samples.simulated]).min(axis=1)
    unsimulated = distance > _REACH * uncertainty.guess_length(samples)
    mass = local.masses + _UNAVERAGED * local.between_masses + _LEAST_SHIFT
    law = uncertainty.law_errors(samples, excess) if samples.with_holes else 0 * excess
    return _Doubts(number + np.log1p(troughs), mass, law, unsimulated)


@Compiled
def _varied(found: Census, doubts: _Doubts, log_masses: Values) -> Values:
    """df/d ln M as it is, with more and fewer holes, without the simulated ones; and then with
    heavier and lighter holes, first by their x and then by their excess."""
    more = found.log_shares + doubts.number
    variants = [found, *(found._replace(log_shares=shares) for shares in (
        more, found.log_shares - doubts.number, jnp.where(doubts.unsimulated[:, None], more, -1e3)
    ))]  # fmt: skip
    for sign in 1, -1:
        shares = found.log_shares + sign * doubts.mass[:, None]
        variants.append(
            found._replace(log_shares=shares, log_mass=found.log_mass + sign * doubts.mass)
        )
    for sign in 1, -1:
        shares = found.log_shares + sign * doubts.law
        variants.append(
            found._replace(log_shares=shares, log_law=found.log_law + sign * doubts.law)
        )
    stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *variants)
    return jax.lax.map(lambda variant: mass_function.density(variant, log_masses), stacked)


def of(
    branches: Sequence[Builder], counts: Sequence[Census], masses: Any, troughs: float
) -> np.ndarray:
    """It is infinite where most of what there could be comes from scales far from any sample.

    `troughs` is the share of f_PBH that may have been left out.
    """
    each = [
        _varied(found, _doubts(branch, found, troughs), np.log(masses))
        for branch, found in zip(branches, counts, strict=True)
    ]
    varied = np.log(np.tensordot(together(counts)[2], each, axes=1) + 1e-300)
    own, more, fewer, unsimulated, *moved = varied
    of_number = np.maximum(more - own, own - fewer)
    by_x, by_excess = np.abs(moved - own).reshape(2, 2, -1).max(axis=1)
    quadrature = max(float(found.error) for found in counts)
    error = of_number + by_x + by_excess + quadrature
    return np.where(unsimulated > more - np.log(2), np.inf, error)
