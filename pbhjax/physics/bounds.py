"""An observational bound on f_PBH, and what it allows of an extended mass function."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from jaxtyping import ArrayLike

from pbhjax.errors import AccuracyWarning, InputError
from pbhjax.numerics.rows import Column, Source, printable
from pbhjax.numerics.segments import Segments

# Masses are taken for grams if they start above the first and end above the second, or if they
# pass the third, which in solar masses is more than the observable universe holds.
_LIGHTEST, _HEAVIEST, _UNIVERSE = 1e8, 1e13, 1e24
_ROWS = 512
# A count holds every df_PBH/d ln M above this, however much larger another population is. The
# strongest bounds, on evaporating holes, reach about 1e-12.
LEAST_F = 1e-35
# A bound this many times above that loses nothing that matters.
_CLEARANCE = 1e5
# In ln M: so near a curve's end, a mass differs from it only by rounding.
_SAME_MASS = 1e-9


def require_solar_masses(masses: Column, name: str) -> None:
    """Refuse masses that have no stated unit, and look like grams."""
    low, high = masses.min(), masses.max()
    if (low > _LIGHTEST and high > _HEAVIEST) or high > _UNIVERSE:
        raise InputError(
            f"{name}: masses from {low:.3g} to {high:.3g} look like grams; give solar masses, or "
            'state the unit with --bound-unit g (unit="g") or a header such as M[g]'
        )


class Bound:
    """The largest f_PBH that is allowed for each single mass, in solar masses.

    The rows are a curve in their own order, which may turn back. The lowest branch counts, and
    nothing is known beyond the curve's ends.

    Args:
        breaks: the rows, counted from 0, that start another curve and are not joined to the row
            before.
    """

    def __init__(
        self,
        masses: ArrayLike,
        f_max: ArrayLike,
        name: str = "bound",
        *,
        breaks: Sequence[int] = (),
        source: Source | None = None,
    ):
        self.name = printable(name) or "bound"
        origin = source or Source(self.name)
        try:
            # These are copies, so that the caller may go on to change its own arrays.
            self.masses, self.f_max = np.array(masses, float), np.array(f_max, float)
            self.breaks = tuple(breaks)
        except (TypeError, ValueError):
            raise InputError(
                f"{origin.name}: masses, f_max and breaks must each be a flat list of real numbers"
            ) from None
        if self.masses.ndim != 1 or self.masses.shape != self.f_max.shape or len(self.masses) < 2:
            raise InputError(
                f"{origin.name}: a bound needs two equally long columns of at least two rows"
            )
        for title, column in ("M", self.masses), ("f", self.f_max):
            if len(bad := np.flatnonzero(~(np.isfinite(column) & (column > 0)))):
                hint = f"; if the column is a logarithm, name it log10_{title} or ln_{title}"
                raise InputError(
                    f"{origin.place(bad[0])}: {title} is {column[bad[0]]:g}, but must be finite "
                    f"and positive{hint if column[bad[0]] <= 0 else ''}"
                )
        starts = np.array([0, *self.breaks, len(self.masses)])
        if starts.dtype.kind != "i" or np.any(np.diff(starts) < 2):
            raise InputError(f"{origin.name}: breaks must be rising rows that leave each curve two")
        if source is None:  # a reader knows whether its file states the unit
            require_solar_masses(self.masses, self.name)

    def __repr__(self) -> str:
        return (
            f"Bound({self.name}: {self.masses.min():.3g} to {self.masses.max():.3g} solar masses)"
        )

    @property
    def _segments(self) -> Segments:
        joined = np.delete(np.arange(len(self.masses) - 1), [row - 1 for row in self.breaks])
        return Segments.between(np.log(self.masses), np.log(self.f_max), joined)

    def at(self, masses: Any) -> np.ndarray:
        """f_max, which is infinite where the bound says nothing."""
        least, _ = self._segments.lowest(np.log(np.ravel(masses)), _SAME_MASS)
        return np.exp(least).reshape(np.shape(masses))

    @property
    def curve(self) -> np.ndarray:
        masses = np.geomspace(self.masses.min(), self.masses.max(), _ROWS)
        return np.array([masses, self.at(masses)])

    def largest(self, masses: np.ndarray, shares: np.ndarray) -> float:
        """From ∫ (df/d ln M)/f_max d ln M ≤ 1 (arXiv:1705.05567); infinite without any overlap."""
        total = np.trapezoid(shares / self.at(masses), np.log(masses))
        return float(1 / total) if total > 0 else np.inf


def distinct_names(bounds: Sequence[Bound]) -> list[str]:
    """The bounds' names, in which a repeat becomes "name (2)", "name (3)" and so on."""
    given = [printable(bound.name) or "bound" for bound in bounds]
    names: list[str] = []
    for name in given:
        numbered = (f"{name} ({number})" for number in range(2, len(given) + 2))
        free = next(each for each in numbered if each not in given + names)
        names.append(free if name in names else name)
    return names


def as_bounds(given: Any) -> list[Bound]:
    """One bound, or any collection of them, as a list."""
    bounds = list(given) if isinstance(given, Iterable) else [given]
    if not all(isinstance(bound, Bound) for bound in bounds):
        raise InputError(f"bounds must come from read_bound or pbhjax.Bound, not {given!r}")
    for bound in bounds:
        if bound.f_max.min() < _CLEARANCE * LEAST_F:
            warnings.warn(
                f"the bound {bound.name} reaches f = {bound.f_max.min():.2g}, but populations "
                f"below {LEAST_F:g} may be left out of a count; is it a bound on β?",
                AccuracyWarning,
                stacklevel=3,
            )
    return bounds
