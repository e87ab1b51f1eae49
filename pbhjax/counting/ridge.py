"""Peaks of the field that the likeliest profile's own window smooths.

The likeliest profiles of all scales form a ridge of the collapse boundary. x is their scale: minus
the mean of ln k under P b², shifted to equal ln r_m at the optimum. The boundary is taken as flat
across the ridge, and a Gaussian then lies beyond it with the probability ∫ exp(-ν²/2) dφ/2π. The
angle φ grows by dx/2s, where s is the deviation of that ln k. Each peak has one x, so counts once.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from pbhjax._compile import Compiled
from pbhjax._types import Numbers, Scalar, Values
from pbhjax._validation import frozen
from pbhjax.counting import optima
from pbhjax.counting.family import Family, Member
from pbhjax.counting.optima import Optimum
from pbhjax.counting.pins import Wavenumber
from pbhjax.counting.simulations import Simulations
from pbhjax.errors import UnresolvedError

# A window whose ln k deviates by less than this has no room to change its scale. The boundary is
# then flat along the ridge too.
_NARROW = 0.15
# The first step from an optimum, in φ.
_TURN = 0.2
# Beyond this ln k above its mean a window is only the basis's ripple, which would scatter s_1.
_FELT = 2.2


@Compiled
def _log_number(logs: dict[str, Values], excess: Values, log_factor: Scalar) -> Values:
    """Peaks above ν number (s_1/√3 s_0)³ (ν² - 1) exp(-ν²/2)/4π² for a flat boundary."""
    critical = jnp.exp(logs["height"] - log_factor / 2)[:, None]
    nu = critical * (1 + excess)
    number = jnp.log(jnp.maximum(nu**3 - 3 * nu, 1e-3) * critical) - nu**2 / 2
    number += (3 * logs["wavenumber"] - np.log(3**1.5 * 4 * np.pi**2))[:, None]
    return number + (
        logs["turn"][:, None] + jnp.log(nu / np.sqrt(2 * np.pi)) if "turn" in logs else 0
    )


class Ridge(Family):
    def __init__(self, runs: Simulations, tol: float):
        super().__init__(runs)
        self.tol, self.optima = tol, optima.find(runs, tol)
        best, (means, widths) = self.optima[0], np.array([*map(self._scale, self.optima)]).T
        self.discrete, self.origin = bool(all(widths < _NARROW)), np.log(best.r_m) + means[0]
        if not self.discrete and widths.min() < _NARROW / 2:
            raise UnresolvedError(
                "the spectrum has both a narrow and a broad peak; count each alone, between k_min "
                "and k_max, and add the abundances"
            )
        self.known = dict(zip(self.origin - means, self.optima, strict=True))
        self.log_variance = np.log(runs.fixed.spectrum._modes()[1].sum())
        self.x = np.array(sorted(self.known)) if self.discrete else self.log_radii[::2]
        # The Gaussian window finds the peak at a radius of its own.
        near = np.abs(self.log_radii - np.log(best.r_m)) < 0.6
        own = self.log_radii[near][self.deviation[near].argmax()] - np.log(best.r_m)
        plateau = self.deviation[near].min() > 0.97 * self.deviation[near].max()
        self.shift = 0.0 if plateau else own

    def _scale(self, best: Optimum) -> tuple[float, float]:
        """The mean of ln k under P b², and its deviation."""
        log_k, weights = map(np.asarray, self.runs.fixed.spectrum._modes())
        shares = weights * np.asarray(best.shape.b(log_k)) ** 2
        mean = np.average(log_k, weights=shares)
        return mean, np.sqrt(np.average((log_k - mean) ** 2, weights=shares))

    def measure(self) -> None:
        self.log_radii, self.deviation = optima.deviations(self.runs)

    def reread(self, runs: Simulations, central: Member) -> tuple[Family, float]:
        modes, shape = (each.spectrum._modes() for each in (self.runs, runs)), central.shape
        before, after = (jnp.sum(weights * shape.b(log_k) ** 2) for log_k, weights in modes)  # type: ignore[attr-defined]
        return self, float(np.log(before / after)) / 2

    def trend(self, x: Any) -> dict[str, Any]:
        rarity = -np.log(np.interp(x + self.shift, self.log_radii, self.deviation))
        return {"radius": x, "wavenumber": -x, "height": rarity - self.log_variance / 2}

    def guess(self) -> dict[str, Any]:
        best = self.optima[0]
        height = np.log(best.nu) - self.log_variance / 2 - self.trend(np.log(best.r_m))["height"]
        logs = {"height": height, "t_c": np.log(best.mu_c.value), "radius": 0.0, "wavenumber": 1.0}
        return logs if self.discrete else logs | {"turn": 0.0}

    def first(self, peaks: list[float]) -> list[float]:
        return list(self.known)

    def spacing(self) -> float:
        return 2 * _TURN * self._scale(self.optima[0])[1]

    def member(self, x: float, tol: float, threshold: Any) -> Member:
        nearest = min(self.known, key=lambda known: abs(known - x))
        if abs(nearest - x) > 1e-9:
            pin, near = Wavenumber(x, self.origin - x), (self.known[nearest], x - nearest)
            self.known[nearest := x] = optima.find(self.runs, self.tol, pin, near)[0]
        best = self.known[nearest]
        nu, mu_c = optima.significance(self.runs, best, self.tol)
        log_k, weights = self.runs.spectrum._modes()
        felt = jnp.exp(-jnp.exp(4 * jnp.minimum(log_k + x - self.origin - _FELT, 3.0)))
        shares = weights * felt * best.shape.b(log_k) ** 2
        wavenumber = jnp.log(jnp.sum(shares * jnp.exp(2 * (log_k + x))) / shares.sum()) / 2 - x
        logs: dict[str, Any] = {"height": jnp.log(nu), "t_c": jnp.log(mu_c)}
        if self.discrete:
            logs |= {
                "radius": jnp.log(self.runs.radius(best.shape, mu_c)),
                "wavenumber": wavenumber,
            }
        else:  # a change of scale moves the weight to other members, and leaves each as it is
            logs |= {"radius": x, "wavenumber": frozen(wavenumber)}
            logs["turn"] = -np.log(2 * self._scale(best)[1])
        errors = best.error + best.mu_c.error, best.mu_c.input_error
        offset = 0.0 if self.discrete else np.log(best.r_m) - x
        return Member(best.shape, mu_c, logs, *errors, offset)

    def log_number(
        self, x: Numbers, logs: dict[str, Values], excess: Numbers, log_factor: Scalar
    ) -> Values:
        return _log_number(logs, excess, log_factor)
