"""A method of counting: a family of profiles with one parameter x, and how often each occurs."""

import copy
import functools
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from pbhjax._compile import quickly_compiled
from pbhjax._types import Numbers, Scalar, Values
from pbhjax.counting.simulations import Simulations
from pbhjax.profiles import modes
from pbhjax.profiles.filtered import Filter


def _top_hat(x: Any) -> Any:
    from scipy.special import spherical_jn

    return 3 * spherical_jn(1, x) / x


_FIRST_ZERO = 4.493409457909064
SMOOTHINGS = {
    "top-hat": lambda x: _top_hat(x) * (x < _FIRST_ZERO),
    "uncut-top-hat": _top_hat,
    "gaussian": lambda x: np.exp(-(x**2) / 4),
}


class Member(NamedTuple):
    """One simulated profile. The method's own statistic t, such as μ, has the threshold t_c."""

    shape: Filter
    mu_c: Any
    logs: dict[str, Any]  # `height`, `t_c`, `radius` and the family's own, to interpolate in x
    error: float  # of the `height`, which is ln t_c or whatever else sets the rarity
    input_error: float
    offset: float = 0.0  # ln r_m less the `radius`, where that stands for a smoother scale


class Family(ABC):
    """`x` spans the family in even steps, or lists it if it is `discrete`."""

    x: np.ndarray
    discrete = False
    is_scale = True  # whether x is the logarithm of a radius, so that the epoch changes with it

    def __init__(self, runs: Simulations):
        self.runs = runs
        self.measure()

    @abstractmethod
    def member(self, x: float, tol: float, threshold: Any) -> Member:
        """Simulated to `tol` in μ_c, unless its `threshold` t_c is given."""

    @abstractmethod
    def guess(self) -> dict[str, Any]:
        """Rough `logs` to find the first member with."""

    @abstractmethod
    def log_number(
        self, x: Numbers, logs: dict[str, Values], excess: Numbers, log_factor: Scalar
    ) -> Values:
        """ln dn/(dx d excess) at t = t_c (1 + excess), in the unit of k³, for a factor on P."""

    def trend(self, x: Any) -> dict[str, Any]:
        """What is known of the `logs` without simulation. Only the rest is interpolated."""
        return {"radius": x} if self.is_scale else {}

    def excess(self, member: Member, step: float) -> Any:
        """That of the statistic at μ = μ_c (1 + step)."""
        return step

    def first(self, peaks: list[float]) -> list[float]:
        """The members to begin with, if the weight seems to have these peaks."""
        return [round(x, 3) for x in peaks]

    def reread(self, runs: Simulations, central: Member) -> tuple["Family", float]:
        """The same collapses in another reading of P, and the change in their `height`."""
        family = copy.copy(self)
        family.runs = runs
        family.measure()
        return family, 0.0

    @abstractmethod
    def measure(self) -> None:
        """Take what the statistics need from the spectrum."""

    def spacing(self) -> float:
        """The largest step in x to take from the first member."""
        return np.inf


@functools.cache
def _kernels(smoothing: str) -> Any:
    def functions(x: Any) -> Any:
        g, wave = 4 / 9 * x**2 * SMOOTHINGS[smoothing](x), np.sinc(x / np.pi)
        return np.exp(-((x / modes.FOLLOWED) ** 8)) * np.array([g, wave, g**2, g * wave, wave**2])

    return modes.kernel(functions)


@quickly_compiled
def _transformed(log_k: Values, weights: Values, kernels: Any) -> tuple[Values, Scalar]:
    centre = modes.central(log_k, weights)
    return modes.transform(log_k, weights, kernels, centre), centre


def smoothed(log_k: Values, weights: Values, smoothing: str) -> tuple[Values, Any]:
    """Sums over the modes of g, ζ, g², g ζ and ζ², and the ln R at which they are given.

    g = (4/9) (kR)² W(kR) is the linear compaction of a mode in radiation, and ζ = sinc(kR).
    """
    sums, centre = _transformed(log_k, weights, _kernels(smoothing))
    return sums, modes.LOG_RADII - float(centre)
