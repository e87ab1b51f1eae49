"""Today's universe, as far as an abundance needs it."""

import dataclasses
import warnings

import numpy as np

from pbhjax._validation import as_number, require
from pbhjax.errors import InputError, UnusedWarning
from pbhjax.physics import units

_T_CMB = 2.7255
# The critical density over h², in g/Mpc³.
_CRITICAL = 6.6223e43 / 0.12


@dataclasses.dataclass(frozen=True)
class Cosmology:
    """Planck's values by default.

    Many papers use a shorthand instead: M_H = M_eq (k_eq R)², and a growth of √(M_eq/M_H) over
    Ω_DM until equality. Give all three of its numbers to reproduce one.

    Args:
        omega_dm_h2: Ω_DM h².
        t_cmb: today's temperature in kelvin.
        k_eq: of the shorthand, in 1/Mpc and solar masses.
        M_eq: of the shorthand, in 1/Mpc and solar masses.
        omega_dm: of the shorthand, in 1/Mpc and solar masses.
    """

    omega_dm_h2: float = 0.12
    t_cmb: float = _T_CMB
    k_eq: float | None = None
    M_eq: float | None = None
    omega_dm: float | None = None

    def __post_init__(self) -> None:
        given = {name: value for name, value in vars(self).items() if value is not None}
        for name, value in given.items():
            require(name, as_number(name, value), lambda value: value > 0, "be positive")
        if len(given) not in (2, 5):
            raise InputError("k_eq, M_eq and omega_dm go together: give all or none")
        if self.k_eq and (self.omega_dm_h2, self.t_cmb) != (Cosmology.omega_dm_h2, _T_CMB):
            warnings.warn(
                "k_eq, M_eq and omega_dm set the masses and the dark matter, so omega_dm_h2 is "
                "not used, and t_cmb only for the epoch of a thermal fluid",
                UnusedWarning,
                stacklevel=3,
            )

    @property
    def stretch(self) -> float:
        """The factor on k that gives the same epoch at Planck's temperature."""
        return _T_CMB / self.t_cmb

    @property
    def dark_matter(self) -> float:
        """Its density, in solar masses per Mpc³."""
        if self.k_eq and self.M_eq and self.omega_dm:
            return self.omega_dm * self.M_eq * self.k_eq**3 * 3 / (4 * np.pi)
        return self.omega_dm_h2 * _CRITICAL / units.GRAMS
