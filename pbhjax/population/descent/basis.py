"""Functions b(k) that are orthonormal under a spectrum, and their profiles."""

from typing import Any, NamedTuple

import numpy as np

from pbhjax._jax.compile import quickly_compiled
from pbhjax.profiles.spectra.filtered import Gaussians, gaussians
from pbhjax.profiles.spectra.modes import Modes

# The radii of `gaussians` over r_m: those that a descent starts with, then those that it adds.
_FIRST = np.log(np.geomspace(0.11, 2.6, 8))
LOG_RADII = np.concatenate([_FIRST, (_FIRST[1:] + _FIRST[:-1]) / 2, np.log([0.07, 4.2, 7.0])])
# Where F is curved, a nearly constant ζ_G helps or hinders a collapse, so longer modes count too.
# Without these, ν is 0.1% too high for a width of 0.9 and log_ng = 1.2.
LONG_RADII = np.log([12.0, 21.0, 37.0, 65.0])
# Combinations with less than this share of the largest norm are too rare to matter, and are noisy.
_LEAST = 3e-4
_profile, _gaussians = quickly_compiled(Modes.summed), quickly_compiled(gaussians)


class Basis(NamedTuple):
    """A vector a of coefficients is the profile Σ a_j ∫ P b_j sinc(kr) d ln k, and ν = |a|.

    P has unit variance here.
    """

    log_radii: np.ndarray
    mixing: np.ndarray  # from a to the coefficients of the Gaussians
    first: int  # how many of the functions come from the first radii alone
    values: np.ndarray  # √weight b_j at each mode
    samples: np.ndarray  # each function's profile, as `Modes` holds it
    blank: Modes

    @staticmethod
    def of(
        log_k: Any,
        weights: Any,
        log_radius: float,
        blank: Modes,
        radii: Any = LOG_RADII,
    ) -> "Basis":
        """`blank` has the non-Gaussianity and the unit of k."""
        root, log_radii = np.sqrt(np.asarray(weights / np.sum(weights))), log_radius + radii
        design = root[:, None] * np.asarray(_gaussians(log_k, log_radii))
        mixing, counts, least = np.zeros((len(log_radii), 0)), [], 0.0
        for count in len(_FIRST), len(log_radii):
            known = design @ mixing
            rest = np.eye(len(log_radii))[:, :count] - mixing @ (known.T @ design[:, :count])
            _, norms, axes = np.linalg.svd(design @ rest, full_matrices=False)
            kept = norms > (least := least or _LEAST * norms[0])
            mixing = np.hstack([mixing, rest @ axes[kept].T / norms[kept]])
            counts.append(mixing.shape[1])
        values, centre = design @ mixing, np.asarray(-log_radius)
        each = [_profile(blank, log_k, root * b, centre) for b in values.T]
        samples = np.array([profile.samples for profile in each])
        return Basis(log_radii, mixing, counts[0], values, samples, each[0])

    def centre(self, a: np.ndarray) -> float:
        """ζ_G(0)."""
        return float(self.samples[:, 0, 0] @ a)

    def profile(self, a: np.ndarray) -> Modes:
        """With the amplitude ζ_G(0)."""
        samples = np.tensordot(a / self.centre(a), self.samples, 1)
        return self.blank.with_fields(mu=np.asarray(self.centre(a)), samples=samples)

    def filter(self, a: np.ndarray) -> Gaussians:
        return Gaussians(self.log_radii, self.mixing @ a)
