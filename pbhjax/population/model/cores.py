"""What the matter in a collapsing core means for its mass: above all, the exponent γ."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.types import Numbers, Scalar, Values
from pbhjax.errors import UnresolvedError
from pbhjax.physics.matter.constant_w import DUST, DUST_W
from pbhjax.physics.matter.fluid import Fluid, law_at
from pbhjax.population.count.collapse_model import ROWS
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.model import stiff
from pbhjax.population.model.family import LOOSEST_TOL
from pbhjax.population.model.simulations import Effort

# A core a few per cent above its threshold is as dense as the background was so many e-folds before
# t_H. At the threshold itself there is no limit, for which the second stands.
_TYPICAL, _DENSEST = -1.0, -30.0
# A fluid whose w comes this near to 1/3 at high densities is radiation with a crossover.
_RADIATION_LIKE = 0.02
# With more than this share of a field, a small hole can keep the finest grids busy for an hour.
_SOME_FIELD, _IN_FIELD = 0.05, Effort(points=(192, 288), steps=120)
# Below this w, a hole starts tiny and grows for long: 200 steps for each point at w = 0.07, and
# over 500 at 0.05.
_SOFT, _IN_SOFT = 0.09, Effort(points=(192, 288), steps=400, persists=False)


class Cores(NamedTuple):
    """Each has a value for each scale."""

    gamma: Numbers  # of critical scaling
    w: Numbers  # of the fluid there, without any field
    echoes: Numbers  # the share of a scalar field, whose masses wiggle about their power law

    @property
    def is_soft(self) -> bool:
        return bool(self.w < _SOFT)

    @property
    def has_field(self) -> bool:
        return bool(self.echoes > _SOME_FIELD)

    @property
    def least_tol(self) -> float:
        """Of a threshold that is worth asking for. With a field, masses err by more than this."""
        if self.w < DUST_W:
            raise UnresolvedError(f"it collapses where w = {self.w:.1g}, and {DUST}")
        return LOOSEST_TOL if self.has_field else stiff.least_tol(float(self.w))

    @property
    def effort(self) -> Effort | None:
        """For the masses of one scale; None if they resolve in good time by themselves."""
        return _IN_FIELD if self.has_field else _IN_SOFT if self.is_soft else None


def _of_scale(fluid: Fluid, k: Scalar) -> Cores:
    law, early = law_at(fluid, k), fluid.law(1.0)
    # A crossover is soon passed in a core, but an era before radiation is not.
    is_radiation = jnp.abs(early.background(jnp.asarray(_DENSEST)).w - 1 / 3) < _RADIATION_LIKE
    n = jnp.asarray(_TYPICAL)
    gamma = jnp.where(
        is_radiation,
        early.fits(jnp.asarray(_DENSEST)).critical_exponent,
        fluid.contents(law).fits(n).critical_exponent,
    )
    return Cores(gamma, *law.makeup(n))


@quickly_compiled
def _at_wavenumbers(universe: Universe, k: Values) -> Cores:
    return jax.vmap(lambda k: _of_scale(universe.fluid, k * universe.stretch))(k)


def of(field: Field, universe: Universe, log_radii: Numbers) -> Cores:
    """At these ln r_m, in the unit of the field."""
    k = np.exp(np.asarray(field.log_mean_k) + np.asarray(field.log_unit) - np.asarray(log_radii))
    return jax.tree.map(np.asarray, _at_wavenumbers(universe, k))


def typical_exponent(field: Field, universe: Universe) -> float:
    """γ for the holes that the spectrum's mean k makes, whose r_m is about e times its inverse."""
    return float(of(field, universe, np.ones(ROWS)).gamma[0])
