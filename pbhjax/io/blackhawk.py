"""A mass function as BlackHawk (arXiv:1905.04268) reads one, with `spectrum_choice = -1`.

Its reader skips one word, takes the spins, and then a mass and a number for each spin in turn.
It knows no comments, and does not notice when a word is no number.
"""

import warnings

import numpy as np

from pbhjax._validation import as_count
from pbhjax.errors import AccuracyWarning
from pbhjax.numerics.rows import Column
from pbhjax.physics import units

_HEADER = "mass/spin\t0.0"  # a spherical collapse gives no spin
# The sum over the masses errs by less than this. If more is missing, it lies outside their range.
_QUADRATURE = 0.01


def table(
    masses: Column, shares: Column, number_density: float, mean_mass: float, bins: int | None
) -> str:
    """From solar masses in even steps of ln M, their shares of f_PBH, and the number per Mpc³."""
    bins = len(masses) if bins is None else as_count("bins", bins, 1, len(masses))
    of_number = mean_mass * shares / masses * np.log(masses[1] / masses[0])
    if abs((covered := of_number.sum()) - 1) < _QUADRATURE:
        of_number /= covered
    else:
        warnings.warn(
            f"the mass function holds {covered:.2g} of number_density; the other holes are too "
            "light to add to f_PBH, and are left out",
            AccuracyWarning,
            stacklevel=3,
        )
    rows = [_HEADER]
    for group in np.array_split(np.arange(len(masses)), bins):
        # With the mean mass of its holes, a wide bin keeps both their number and their mass.
        mass = np.average(masses[group], weights=of_number[group] + 1e-200)
        number = number_density * of_number[group].sum() / units.CM_IN_MPC**3
        rows.append(f"{mass * units.GRAMS:.10e}\t{number:.10e}")
    return "\n".join(rows) + "\n"
