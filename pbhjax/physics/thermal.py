"""A plasma in equilibrium, from its effective degrees of freedom.

With ρ = π² g_ρ T⁴/30 and s = 2π² g_s T³/45, the pressure is Ts - ρ, so w = 4 g_s/(3 g_ρ) - 1.
Everything else is derived from a smooth w(σ), σ = ln s, through d ln ρ/dσ = 1 + w. The result
is exactly barotropic, whatever the rounding of the table.
"""

from typing import Any, ClassVar, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike

from pbhjax._types import Scalar, ScalarLike, Values
from pbhjax._validation import as_number, require, require_choice
from pbhjax.physics.fluid import Background, Fluid, Law, Matter
from pbhjax.physics.rows import Rows, Source
from pbhjax.spectral.piecewise import Piecewise

UNITS = {"eV": 1e-9, "keV": 1e-6, "MeV": 1e-3, "GeV": 1.0, "TeV": 1e3}
_PLANCK_MASS, _SOLAR_MASS = 1.220890e19, 1.115450e57  # GeV
# M_H = 1/(2H) in solar masses is exp(_LOG_MASS)/√ρ, for ρ in GeV⁴.
_LOG_MASS = np.log(_PLANCK_MASS**3 / (2 * _SOLAR_MASS) * np.sqrt(3 / (8 * np.pi)))
_PIECES = 2048
# Smoothing of w, in σ: 3% in temperature. More flattens the QCD dip; less keeps rounding noise.
_SMOOTHING = 0.1

# Borsanyi et al., arXiv:1606.07494, table S2: log10(T/MeV), g_ρ and g_ρ/g_s.
_STANDARD_MODEL = np.array([
    (0.00, 10.71, 1.00228), (0.50, 10.74, 1.00029), (1.00, 10.76, 1.00048),
    (1.25, 11.09, 1.00505), (1.60, 13.68, 1.02159), (2.00, 17.61, 1.02324),
    (2.15, 24.07, 1.05423), (2.20, 29.84, 1.07578), (2.40, 47.83, 1.06118),
    (2.50, 53.04, 1.04690), (3.00, 73.48, 1.01778), (4.00, 83.10, 1.00123),
    (4.30, 85.56, 1.00389), (4.60, 91.97, 1.00887), (5.00, 102.17, 1.00750),
    (5.45, 104.98, 1.00023),
])  # fmt: skip


class _Curves(NamedTuple):
    """Functions of σ. Beyond the table w keeps its last value."""

    w: Piecewise
    slope: Piecewise  # dw/dσ
    excess: Piecewise  # ln ρ - 4σ/3
    age: Piecewise  # H t
    ends: Values  # of the pieces

    def at(self, curve: Piecewise, sigma: Values) -> Values:
        return curve(jnp.clip(sigma, self.ends[0], self.ends[1]), uniform=True)

    def log_density(self, sigma: Values) -> Values:
        """ln ρ - 4σ/3, continued beyond the ends."""
        beyond = sigma - jnp.clip(sigma, self.ends[0], self.ends[1])
        return self.at(self.excess, sigma) + (self.at(self.w, sigma) - 1 / 3) * beyond


class _ThermalLaw(Law):
    curves: _Curves
    sigma: Scalar  # at t_H

    def _log_hubble(self, n: Values) -> Values:
        density = self.curves.log_density
        return (density(self.sigma - 3 * n) - density(self.sigma)) / 2 - 2 * n

    def background(self, n: Values) -> Background:
        w = self.curves.at(self.curves.w, self.sigma - 3 * n)
        return Background(w, jnp.exp(-n - self._log_hubble(n)))

    def matter(self, n: Values, d: Values) -> Matter:
        curves, outside = self.curves, self.sigma - 3 * n
        w, w_b = curves.at(curves.w, outside + d), curves.at(curves.w, outside)
        log_rho = 4 / 3 * d + (curves.log_density(outside + d) - curves.log_density(outside))
        # The lapse is the inverse of the enthalpy per entropy, (ρ + p)/s.
        log_lapse = d - log_rho - jnp.log((1 + w) / (1 + w_b))
        speed = jnp.sqrt(w + curves.at(curves.slope, outside + d) / (1 + w))
        return Matter(jnp.exp(log_rho), w * jnp.exp(log_rho), log_lapse, speed)

    def _age(self, n: Values) -> Values:
        return self.curves.at(self.curves.age, self.sigma - 3 * n)

    def time(self, n: Values) -> Values:
        return self._age(n) / self._age(jnp.zeros(())) * jnp.exp(-self._log_hubble(n))

    def efolds(self, t: Values) -> Values:
        def newton(_: int, n: Values) -> Values:
            return n + jnp.log(t / self.time(n)) * self._age(n)

        return jax.lax.fori_loop(0, 6, newton, jnp.log(t) / 2 + 0 * self.sigma)


def _curves(rows: Rows, T: Any, g_rho: Any, g_s: Any) -> tuple[_Curves, Any]:
    """The curves, and a table of σ against the logarithm of the horizon mass."""
    from scipy.integrate import solve_ivp
    from scipy.interpolate import CubicSpline, PchipInterpolator
    from scipy.ndimage import gaussian_filter1d

    sigma, w = np.log(2 * np.pi**2 / 45 * g_s) + 3 * np.log(T), 4 * g_s / (3 * g_rho) - 1
    reason = "the sound speed is outside (0, 1]; are g_rho and g_s in the right order?"
    rows.require((w > 0) & (w <= 1), reason)
    rows.require(np.diff(sigma, prepend=-np.inf) > 0, f"the entropy falls with T, so {reason}")
    grid, spacing = np.linspace(sigma[0] - 3, sigma[-1] + 3, _PIECES + 1, retstep=True)
    inside = np.clip(grid, sigma[0], sigma[-1])
    smooth = gaussian_filter1d(
        PchipInterpolator(sigma, w)(inside), max(_SMOOTHING / spacing, 1.0), mode="nearest"
    )
    curve = CubicSpline(grid, smooth, bc_type="clamped")
    squared = smooth + curve(grid, 1) / (1 + smooth)
    if squared.min() <= 0 or squared.max() > 1 + 1e-9:
        worst = inside[np.argmax(np.abs(squared - 0.5))]
        raise rows.error(reason, int(np.searchsorted(sigma, worst)))

    # d(Ht)/dσ = (1 + w) Ht/2 - 1/3, from the early end, where w is constant.
    age = solve_ivp(
        lambda s, y: (1 + curve(s)) * y / 2 - 1 / 3,
        (grid[-1], grid[0]),
        [2 / (3 * (1 + smooth[-1]))],
        t_eval=grid[::-1],
        rtol=1e-9,
        atol=1e-11,
        max_step=0.25,
    ).y[0, ::-1]
    excess = CubicSpline(grid, smooth - 1 / 3, bc_type="clamped").antiderivative()
    splines = curve, curve.derivative(), excess, CubicSpline(grid, age)
    curves = _Curves._make([*map(Piecewise.of, splines), grid[[0, -1]]])
    log_mass = _LOG_MASS - (np.log(np.pi**2 / 30 * g_rho) + 4 * np.log(T)) / 2
    rows.require(np.diff(log_mass, prepend=np.inf) < 0, f"the density falls with T, so {reason}")
    epochs = Piecewise.of(PchipInterpolator(log_mass[::-1], sigma[::-1]))
    return curves, (epochs, np.exp(log_mass[[-1, 0]]))


class Thermal(Fluid):
    """A table of T, g_ρ and g_s, at the epoch whose horizon mass M_H is given in solar masses."""

    horizon_mass: Scalar
    T: Values  # in GeV
    g_rho: Values
    g_s: Values
    curves: _Curves
    epochs: Piecewise
    mass_range: Values
    kind: ClassVar[str] = "thermal"

    def __init__(
        self,
        T: ArrayLike,
        g_rho: ArrayLike,
        g_s: ArrayLike,
        horizon_mass: ScalarLike,
        *,
        unit: Literal["eV", "keV", "MeV", "GeV", "TeV"] = "GeV",
        source: Source | None = None,
    ):
        require_choice("temperature unit", unit, UNITS)
        rows = Rows({"T": T, "g_rho": g_rho, "g_s": g_s}, 4, source)
        rows.require(np.min(rows.columns, axis=0) > 0, "T, g_rho and g_s must be positive")
        columns: Any = rows.columns[0] * UNITS[unit], *rows.columns[1:]
        self.curves, (self.epochs, self.mass_range) = _curves(rows, *columns)
        self.T, self.g_rho, self.g_s = columns
        self.horizon_mass = as_number("horizon_mass", horizon_mass)
        self._validate()

    @property
    def parameters(self) -> dict[str, Scalar]:
        return {"horizon_mass": self.horizon_mass}

    def _validate(self) -> None:
        if isinstance(self.mass_range, np.ndarray):
            low, high = self.mass_range
            covered = f"lie between {low:.3g} and {high:.3g} solar masses, which the table covers"
            require("horizon_mass", self.horizon_mass, lambda m: (m >= low) & (m <= high), covered)

    def law(self) -> Law:
        covered = (self.horizon_mass >= self.mass_range[0]) & (
            self.horizon_mass <= self.mass_range[1]
        )
        sigma = jnp.where(covered, self.epochs(jnp.log(self.horizon_mass)), jnp.nan)
        return _ThermalLaw(self.curves, sigma)


class StandardModel(Thermal):
    """The Standard Model plasma of Borsanyi et al. (arXiv:1606.07494), from 1 MeV to 280 GeV."""

    kind: ClassVar[str] = "standard-model"

    def __init__(self, horizon_mass: ScalarLike):
        log_T, g_rho, ratio = _STANDARD_MODEL.T
        super().__init__(10**log_T, g_rho, g_rho / ratio, horizon_mass, unit="MeV")
