"""The largest variance of P that a set of constraints allows, for one collapse model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pbhjax.counting import mass_function
from pbhjax.counting.bounds import Bound
from pbhjax.counting.count import Count, Table, count
from pbhjax.counting.method import Method

DARK_MATTER, NO_LIMIT = "dark matter", "none"
# No limit is sought below this ν², where peaks are no longer rare and the count does not hold.
_LEAST_NU_SQUARED = 9.0
_MOST_STEPS = 40
# In ln(f_PBH/its limit): where the search stops, and what stands for a bound that sees no holes.
CLOSE, _UNSEEN = 2e-3, -1e3
_SHIFT = 0.02  # in ln M, to see how steep a bound is for a mass function


class Saturated(NamedTuple):
    """A count that just meets one constraint, and breaks none."""

    log_variance: float
    nu_squared: float
    binding: int  # 0 for the ceiling on f_PBH, and from 1 up for the bounds
    found: Count
    slope: float  # of ln(f_PBH/its limit), by ln P


class Constraints:
    """f_PBH ≤ `ceiling`, and each bound. With `lasting`, evaporated holes are no dark matter."""

    def __init__(self, bounds: Sequence[Bound], ceiling: float = 1.0, lasting: bool = True):
        # The ceiling is one more bound, which is flat.
        lightest = mass_function.LASTING if lasting else 1e-60
        self.bounds = [Bound(np.array([lightest, 1e23]), np.full(2, ceiling), DARK_MATTER), *bounds]
        self.curves = [mass_function.sampled(bound) for bound in self.bounds]

    def _log_weights(self, found: Count, shift: float = 0.0) -> np.ndarray:
        """ln ∫ (share of f_PBH)/f_max d ln M for each constraint, with the masses times e^shift."""
        masses, shares = map(np.asarray, mass_function.of(found))
        limits = [mass_function.largest(masses * np.exp(shift), shares, c) for c in self.curves]
        return np.maximum(-np.log(np.array(limits)), _UNSEEN)

    def saturate(self, method: Method, table: Table, nu_squared: float) -> Saturated | None:
        """From a first guess of ν². It is None if nothing binds while the peaks are rare."""
        allowed, excluded, before, slope = np.inf, 0.0, None, 0.0
        for _ in range(_MOST_STEPS):
            log_variance = table.log_variance_at(np.sqrt(nu_squared))
            found = count(method, table, log_variance)
            ratios = float(found.ln_f) + self._log_weights(found)
            worst = float(ratios.max())
            if worst < 0 and nu_squared <= _LEAST_NU_SQUARED:
                return None
            # That logarithm is nearly linear in ν², and falls at least as fast as ln f_PBH.
            rate = float(found.slope) / nu_squared
            if before and before[0] != nu_squared and min(before[1], worst) > _UNSEEN / 2:
                rate = max((before[1] - worst) / (nu_squared - before[0]), rate / 4)
            slope, before = rate * nu_squared, (nu_squared, worst)
            allowed, excluded = (nu_squared, excluded) if worst < 0 else (allowed, nu_squared)
            if -CLOSE < worst <= 0 or allowed - excluded < 1e-6:
                break
            nu_squared = max(nu_squared + (worst + CLOSE / 2) / max(rate, 0.05), _LEAST_NU_SQUARED)
            if not excluded < nu_squared < allowed:
                nu_squared = (excluded + allowed) / 2
        return Saturated(float(log_variance), nu_squared, int(ratios.argmax()), found, slope)

    def as_seen(self, at: Saturated) -> tuple[Count, float]:
        """The count, with shares of what the binding constraint sees in place of those of f_PBH.

        Also the factor by which an error in the masses weighs more than it does in f_PBH.
        """
        here, heavier = (self._log_weights(at.found, shift)[at.binding] for shift in (0.0, _SHIFT))
        seen = mass_function.seen_shares(at.found, self.curves[at.binding])[0]
        return at.found._replace(log_shares=seen), max(abs(1 + (heavier - here) / _SHIFT), 1.0)  # type: ignore[arg-type]
