"""The largest variance of P that a set of constraints allows, for one collapse model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from pbhjax.physics.bounds import Bound
from pbhjax.population.count import mass_function
from pbhjax.population.count.count import Census, CountTable, count
from pbhjax.population.count.method import Method

DARK_MATTER, NO_LIMIT = "dark matter", "none"
# No limit is sought below this ν², where peaks are no longer rare and the count does not hold.
_LEAST_NU_SQUARED = 9.0
# A population of holes is where ln ν is within _FLAT of its least in _ROWS_AROUND rows around it.
_FLAT, _ROWS_AROUND = 0.1, 51
# Beyond this many times the least ν, a table holds only its floor.
_RAREST_POPULATION = 30.0
_MOST_STEPS = 40
# In ln(f_PBH/its limit): where the search stops, and what stands for a bound that sees no holes.
CLOSE, _UNSEEN = 2e-3, -1e3
_SHIFT = 0.02  # in ln M, to see how steep a bound is for a mass function
# A limit takes hundreds of counts, so it tries wider cells than usual. That serves while they
# are no wider in x than an abundance's can be.
_STRIDE, _WIDEST_CELL = 16, 0.08
# Of an integral against a bound, which is then good to well within `CLOSE`.
_BOUND_POINTS = 8192


class Saturated(NamedTuple):
    """A count that just meets one constraint, and breaks none."""

    log_variance: float
    nu_squared: float
    binding: int  # 0 for the ceiling on f_PBH, and from 1 up for the bounds
    found: Census
    slope: float  # of ln(f_PBH/its limit), by ln P
    masses: np.ndarray
    shares: np.ndarray  # of f_PBH, in each ln M
    ratios: np.ndarray  # ln(f_PBH/its limit), for each constraint


class Constraints:
    """f_PBH ≤ `ceiling`, and each bound. With `lasting`, evaporated holes are no dark matter."""

    def __init__(self, bounds: Sequence[Bound], ceiling: float = 1.0, lasting: bool = True):
        # The ceiling is one more bound, which is flat.
        lightest = mass_function.LASTING if lasting else 1e-60
        self.bounds = [Bound(np.array([lightest, 1e23]), np.full(2, ceiling), DARK_MATTER), *bounds]
        self.curves = [mass_function.sampled(bound, _BOUND_POINTS) for bound in self.bounds]
        self.stride: int | None = _STRIDE

    def _count(self, method: Method, table: CountTable, log_variance: Any) -> Census:
        """On few cells, until that once proves too coarse."""
        if self.stride:
            found = count(method, table, log_variance, self.stride)
            if found.error < CLOSE / 2 and np.median(np.diff(found.x)) <= _WIDEST_CELL:
                return found
            self.stride = None
        return count(method, table, log_variance)

    def _log_weight(self, which: int, masses: np.ndarray, shares: np.ndarray) -> float:
        """ln ∫ (share of f_PBH)/f_max d ln M."""
        if self.curves[which][0, 0] > masses[-1]:
            return _UNSEEN
        return max(
            -np.log(float(mass_function.largest(masses, shares, self.curves[which]))), _UNSEEN
        )

    def _least_nu_squared(self, table: CountTable) -> float:
        """Of the likeliest holes, when the likeliest that any constraint sees stop being rare."""
        from scipy.ndimage import minimum_filter1d

        log_nu = np.asarray(table.statistics["log_nu"])
        rarer = log_nu - log_nu.min()
        is_population = log_nu < minimum_filter1d(log_nu, _ROWS_AROUND) + _FLAT
        is_population &= rarer < np.log(_RAREST_POPULATION)
        masses = np.exp(np.asarray(table.log_mass)[is_population])
        is_seen = np.any([(masses > c[0, 0]) & (masses < c[0, -1]) for c in self.curves], axis=0)
        return _LEAST_NU_SQUARED * np.exp(-2 * min(rarer[is_population][is_seen], default=0.0))

    def saturate(self, method: Method, table: CountTable, nu_squared: float) -> Saturated | None:
        """From a first guess of ν². It is None if nothing binds while the peaks are rare."""
        allowed, excluded, before, slope = np.inf, 0.0, None, 0.0
        least = self._least_nu_squared(table)
        for _ in range(_MOST_STEPS):
            log_variance = table.log_variance_at(np.sqrt(nu_squared))
            found = self._count(method, table, log_variance)
            masses, shares = map(np.asarray, mass_function.of(found))
            weights = [self._log_weight(which, masses, shares) for which in range(len(self.curves))]
            ratios = float(found.ln_f) + np.array(weights)
            worst = float(ratios.max())
            if worst < 0 and nu_squared <= least:
                return None
            # That logarithm is nearly linear in ν², and falls at least as fast as ln f_PBH.
            rate = float(found.slope) / nu_squared
            if before and before[0] != nu_squared and min(before[1], worst) > _UNSEEN / 2:
                rate = max((before[1] - worst) / (nu_squared - before[0]), rate / 4)
            slope, before = rate * nu_squared, (nu_squared, worst)
            allowed, excluded = (nu_squared, excluded) if worst < 0 else (allowed, nu_squared)
            if -CLOSE < worst <= 0 or allowed - excluded < 1e-6:
                break
            nu_squared = max(nu_squared + (worst + CLOSE / 2) / max(rate, 0.05), least)
            if not excluded < nu_squared < allowed:
                nu_squared = (excluded + allowed) / 2
        binding = int(ratios.argmax())
        return Saturated(
            float(log_variance), nu_squared, binding, found, slope, masses, shares, ratios
        )

    def as_seen(self, at: Saturated, which: int) -> tuple[Census, float]:
        """The count, with shares of what one constraint sees in place of those of f_PBH.

        Also the factor by which an error in the masses weighs more than it does in f_PBH.
        """
        here = at.ratios[which] - float(at.found.ln_f)
        heavier = self._log_weight(which, at.masses * np.exp(_SHIFT), at.shares)
        seen = mass_function.seen_shares(at.found, self.curves[which], np.exp(min(-here, 600)))
        return at.found._replace(log_shares=seen), max(abs(1 + (heavier - here) / _SHIFT), 1.0)  # type: ignore[arg-type]
