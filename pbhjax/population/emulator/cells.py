"""An emulator's count: `count.summed` on fixed cells, which need no search."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from pbhjax._jax.compile import Compiled
from pbhjax._jax.types import Scalar, Values
from pbhjax.numerics.stencil import finer
from pbhjax.population.count import mass_function, rice
from pbhjax.population.count.collapse_model import MassLaw
from pbhjax.population.count.count import Cells, Census, CountTable, summed
from pbhjax.population.count.field import Field
from pbhjax.population.count.likeliest import Windows
from pbhjax.population.emulator import universal
from pbhjax.population.emulator.universal import TURN_OFFSET, Grids, ModelColumns

# The holes of a narrow spectrum have nearly one scale, so the sum needs finer steps than the grids.
FINER = 4
_STEP = universal.STEP / FINER
# Their scales are blurred over at least so many steps, for which the sum ripples by 1e-5.
_LEAST_WIDTH = 0.8
# A peak's relative excess over the threshold, in its typical size 1/ν². Either end leaves out 2e-4
# at most.
_EXCESS = np.exp(np.linspace(-8.4, 3.6, 16))
# A mass function needs closer ones, and follows the heavy tail further. It has so many masses.
_EXCESS_FOR_MASSES, _MASSES = np.exp(np.linspace(-9.0, 5.0, 48)), 256


class Holes(NamedTuple):
    """All that is needed to count the holes of one spectrum."""

    rows: CountTable  # at each of the fine scales, which are its `radius`
    log_variance: Scalar

    @staticmethod
    def of(
        grids: Grids, field: Field, columns: ModelColumns, law: MassLaw, log_variance: Scalar
    ) -> "Holes":
        x, log_nu, log_turn, log_kappa, log_mass = finer(jnp.stack([grids.x, *columns]), FINER)
        turn = rice.positive(jnp.exp(log_turn) - TURN_OFFSET, 1e-3)
        moments = rice.Moments(log_nu, rice.derivative(log_nu, _STEP), turn, log_kappa)
        # Beyond ν = 20 no blur is wide enough, and the sum tends to its largest term.
        nu = jnp.exp(-jnp.logaddexp(log_variance - 2 * log_nu.min(), -2 * np.log(20.0)) / 2)
        blur = (rice.BLUR**4 + (_LEAST_WIDTH * _STEP * nu) ** 4) ** 0.25
        rows = CountTable(
            statistics=rice.statistics(moments, _STEP, blur),
            radius=x,
            log_mass=log_mass,
            law=law,
            map=None,
            log_volume=field.log_volume,
            log_dark_matter=jnp.asarray(grids.log_dark_matter),
        )
        return Holes(rows, log_variance)

    @property
    def nu_squared(self) -> Scalar:
        """Of the likeliest collapse."""
        return jnp.exp(2 * self.rows.statistics["log_nu"].min() - self.log_variance)

    def _summed(self, excess: np.ndarray) -> tuple[Census, Values]:
        cells = Cells(jnp.asarray(self.rows.radius), jnp.asarray(_STEP), excess / self.nu_squared)
        return summed(Windows(), self.rows, cells, self.log_variance)

    def totals(self) -> tuple[Scalar, Scalar, Float[Array, " x"]]:
        """ln f_PBH, ln of the mean mass, and each scale's share of f_PBH."""
        found, of_each_x = self._summed(_EXCESS)
        return found.ln_f, found.log_mean_mass, jax.nn.softmax(of_each_x)


@Compiled
def mass_shares(holes: Holes) -> tuple[Float[Array, " mass"], Float[Array, " mass"]]:
    """Masses, and the share of f_PBH in each ln M there."""
    return mass_function.of(holes._summed(_EXCESS_FOR_MASSES)[0], _MASSES)
