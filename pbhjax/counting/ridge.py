"""Peaks of the field that the likeliest profile's own window smooths.

x is ln r_m. The likeliest profiles of all radii form a ridge of the collapse boundary. In the plane
of the ridge, a Gaussian lies beyond it with the probability ∫ exp(-ν²/2) dφ/2π, where φ is the
angle of the profile's unit vector. That counts each peak once, at the scale of its own direction.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np

from pbhjax._compile import Compiled
from pbhjax._types import Numbers, Scalar, Values
from pbhjax._validation import frozen
from pbhjax.counting import likeliest
from pbhjax.counting.family import Family, Member
from pbhjax.counting.simulations import Simulations
from pbhjax.errors import InputError
from pbhjax.profiles.filtered import Gaussians

# A window whose ln k deviates by less than this has no room to change its scale. The boundary is
# then flat along the ridge too.
_NARROW = 0.15
_DILATION = 1e-3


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
        self.tol, self.optima = tol, likeliest.optima(runs, tol, None)
        log_k, weights = map(np.asarray, runs.fixed.spectrum._modes())
        shares = [weights * np.asarray(best.shape.b(log_k)) ** 2 for best in self.optima]
        self.discrete = all(np.cov(log_k, aweights=share) < _NARROW**2 for share in shares)
        self.log_variance = np.log(weights.sum())
        radii = np.log([best.r_m for best in self.optima])
        self.x = np.sort(radii) if self.discrete else self.log_radii[::2]
        # The Gaussian window finds the peak at a radius of its own.
        near = np.abs(self.log_radii - radii[0]) < 0.6
        plateau = self.deviation[near].min() > 0.97 * self.deviation[near].max()
        self.shift = (
            0.0 if plateau else self.log_radii[near][self.deviation[near].argmax()] - radii[0]
        )

    def measure(self) -> None:
        self.log_radii, self.deviation = likeliest.deviations(self.runs)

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

    def first(self, x: float) -> float:
        return float(np.log(self.optima[0].r_m))

    def spacing(self) -> float:
        return 0.2 / float(self._turn(self.optima[0]))

    def _turn(self, best: likeliest.Optimum) -> Any:
        """dφ/dx, from a dilation of the window."""
        runs = self.runs.fixed
        log_k, weights = map(np.asarray, runs.spectrum._modes())
        moved = Gaussians(best.shape.log_radii + _DILATION, best.shape.coefficients)
        vectors = [np.sqrt(weights) * np.asarray(shape.b(log_k)) for shape in (best.shape, moved)]
        angle = np.linalg.norm(np.subtract(*(v / np.linalg.norm(v) for v in vectors)))
        return angle / abs(np.log(runs.radius(moved, best.mu_c.value) / best.r_m))

    def member(self, x: float, tol: float, threshold: Any) -> Member:
        if threshold is not None:
            raise InputError(
                'method="likeliest" is defined by its simulated threshold, and takes no other'
            )
        known = [best for best in self.optima if abs(np.log(best.r_m) - x) < 1e-9]
        best = (known or likeliest.optima(self.runs, self.tol, x))[0]
        nu, mu_c = likeliest.significance(self.runs, best, self.tol)
        log_k, weights = self.runs.spectrum._modes()
        share, radius = weights * best.shape.b(log_k) ** 2, np.log(best.r_m)
        wavenumber = jnp.log(jnp.sum(share * jnp.exp(2 * (log_k + x))) / share.sum()) / 2 - x
        logs = {
            "height": jnp.log(nu),
            "t_c": jnp.log(mu_c),
            "radius": radius,
            "wavenumber": wavenumber,
        }
        if self.discrete:
            logs["radius"] = jnp.log(self.runs.radius(best.shape, mu_c))
        else:
            logs |= {"turn": np.log(self._turn(best)), "wavenumber": frozen(wavenumber)}
        return Member(best.shape, mu_c, logs, best.error + best.mu_c.error, best.mu_c.input_error)

    def log_number(
        self, x: Numbers, logs: dict[str, Values], excess: Numbers, log_factor: Scalar
    ) -> Values:
        return _log_number(logs, excess, log_factor)
