"""An observational bound on f_PBH, and what it allows of an extended mass function."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from pbhjax.errors import InputError

# No bound in solar masses lies wholly above this, and none in grams wholly below.
_HEAVIEST = 1e13
_ROWS = 512


class Bound:
    """The largest f_PBH that is allowed for each single mass, in solar masses.

    The rows are a curve in their own order, which may turn back. The lowest branch counts, and
    nothing is known beyond the curve's ends.
    """

    def __init__(self, masses: ArrayLike, f_max: ArrayLike, name: str = "bound"):
        self.masses, self.f_max, self.name = (
            np.asarray(masses, float),
            np.asarray(f_max, float),
            name,
        )
        if self.masses.ndim != 1 or self.masses.shape != self.f_max.shape or len(self.masses) < 2:
            raise InputError(f"{name}: a bound needs two equally long columns of at least two rows")
        if not np.all(np.isfinite(self.masses + self.f_max) & (self.masses > 0) & (self.f_max > 0)):
            raise InputError(
                f"{name}: masses and f_max must be finite and positive; if a column is a "
                "logarithm, name it log10_M or log10_f"
            )
        if self.masses.min() > 1e8 and self.masses.max() > _HEAVIEST:
            raise InputError(
                f"{name}: masses from {self.masses.min():.3g} to {self.masses.max():.3g} look like "
                'grams; give solar masses, or head the column M[g] (unit="g")'
            )

    def __repr__(self) -> str:
        return (
            f"Bound({self.name}: {self.masses.min():.3g} to {self.masses.max():.3g} solar masses)"
        )

    def at(self, masses: Any) -> np.ndarray:
        """f_max, which is infinite where the bound says nothing."""
        x, y, at = np.log(self.masses), np.log(self.f_max), np.log(masses)[:, None]
        widths = np.diff(x)
        along = (at - x[:-1]) / np.where(widths == 0, 1e-300, widths)
        crossing = (along >= -1e-9) & (along <= 1 + 1e-9)
        return np.exp(
            np.where(crossing, y[:-1] + along.clip(0, 1) * np.diff(y), np.inf).min(axis=1)
        )

    @property
    def curve(self) -> np.ndarray:
        masses = np.geomspace(self.masses.min(), self.masses.max(), _ROWS)
        return np.array([masses, self.at(masses)])

    def largest(self, masses: np.ndarray, shares: np.ndarray) -> float:
        """From ∫ (df/d ln M)/f_max d ln M ≤ 1 (arXiv:1705.05567); infinite without any overlap."""
        total = np.trapezoid(shares / self.at(masses), np.log(masses))
        return float(1 / total) if total > 0 else np.inf
