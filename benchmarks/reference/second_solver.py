"""A second solver in plain NumPy, which shares no code and no numerics with pbhjax.

It takes the paper's six fields over their FLRW values, on a fixed comoving grid r = sinh x, with
sixth-order differences, Kreiss-Oliger damping and RK4. It has no excision, so it gives thresholds
and formation times. An optional viscous pressure passes a shock outside the core, but the grid is
too coarse in a void for the strong shocks of β ≥ 5.

`python -m benchmarks.reference.second_solver` regenerates the smooth cases of `values.py`, and its
threshold at fnl = -1.5.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

Shape = Callable[[np.ndarray], np.ndarray]
_FIRST = np.array([0, -1, 9, -45, 0, 45, -9, 1, 0]) / 60
_SECOND = np.array([0, 2, -27, 270, -490, 270, -27, 2, 0]) / 180
_EIGHTH = np.array([1, -8, 28, -56, 70, -56, 28, -8, 1]) / 256
_PARITY = -1, -1, 1, 1, 1, 1  # of U, R, ρ, Γ, B and K


def _stencil(weights: np.ndarray, values: np.ndarray, parity: int) -> np.ndarray:
    ahead = values[-1] + (values[-1] - values[-2]) * np.arange(1, 5)
    return np.correlate(np.concatenate([parity * values[3::-1], values, ahead]), weights)


def formation_time(
    zeta: Shape, w: float = 1 / 3, points: int = 400, core: float = 0.3, edge: float = 14.0,
    start: float = 2e-3, viscosity: float = 0.0,
) -> float:  # fmt: skip
    """When a sphere is first trapped, in t_H for r_m = 1; infinite if the fluctuation disperses.

    start: the initial ε. The default shifts a Gaussian's threshold by 2e-7.
    viscosity: the width of a shock in x.
    """
    h = np.arcsinh(edge / core) / points
    x = (np.arange(points) + 0.5) * h
    r, stretch, growth = core * np.sinh(x), core * np.cosh(x), (1 + 3 * w) / 2

    def d(values: np.ndarray, parity: int) -> np.ndarray:
        return _stencil(_FIRST, values, parity) / (h * stretch)

    def dd(values: np.ndarray) -> np.ndarray:
        return (_stencil(_SECOND, values, 1) / h**2 - r * d(values, 1)) / stretch**2

    def viscous(n: float, y: np.ndarray) -> np.ndarray:
        """The viscous pressure over ρ + p: quadratic in a steep compression, and else quartic."""
        U, R, _, _, B, K = y
        reach = viscosity * B * stretch / (3 * np.exp(growth * n))
        shear, bulk = (reach * np.maximum([K + 3 * U / R, K], 0)) ** 2
        return shear**2 / (shear + viscosity / 10) + bulk**2 / (bulk + viscosity)

    def rates(n: float, y: np.ndarray) -> np.ndarray:
        (U, R, rho, Gamma, B, K), eps2 = y, np.exp(2 * growth * n)
        A, p = rho ** (-w / (1 + w)), w * rho
        if viscosity:
            chi = viscous(n, y)
            push = chi / (1 + chi) * _stencil(_FIRST, np.log(rho), 1) / (1 + w)
            A *= np.exp(np.cumsum(push[::-1])[::-1] - push / 2) / (1 + chi)
            p += (1 + w) * rho * chi
        dA, radial = d(A, 1), K + 2 * U / R
        laplacian = (dd(A) + dA * (2 * d(R, -1) / R - d(B, 1) / B)) / B**2
        gravity = (eps2 * (1 - Gamma**2) + U**2) / (2 * R) + 1.5 * p * R
        focusing = radial**2 + 2 * (U / R) ** 2 + 1.5 * (rho + 3 * p)
        return np.array(
            [
                growth * U - A * gravity + eps2 * dA * Gamma / B,
                A * U - R,
                (rho + p) * A * K + 3 * (1 + w) * rho,
                dA * U / B,
                -B * (A * radial + 1),
                1.5 * (1 + w) * K + A * focusing - eps2 * laplacian,
            ]
        )

    # The growing mode.
    n, z = np.log(start) / growth, zeta(r)
    slope, factor = d(z, 1), start**2 * np.exp(-2 * z) / (5 + 3 * w)
    contrast = -2 * factor * (dd(z) + slope * (2 / r + slope / 2))
    u = factor * slope * (2 / r + slope)
    R = r * np.exp(z) * (1 + (u - w * contrast) / (2 * growth))
    B = np.exp(z) * (1 - ((1 + w) * contrast + 2 * u) / (2 * growth))
    y = np.array([R * (1 + u), R, 1 + (1 + w) * contrast, 1 + r * slope, B, contrast - 3])
    before = -1.0
    while np.isfinite(y).all():
        (U, R, rho, Gamma, B, K), eps = y, np.exp(growth * n)
        A = rho ** (-w / (1 + w))
        crossing = eps * np.sqrt(w) * A / (B * h * stretch)
        step = min(0.9 / crossing.max(), 0.01 / np.max(A * np.maximum(abs(K) / 3, np.sqrt(rho))))
        if viscosity:
            diffusion = crossing * np.sqrt(viscous(n, y) / w) * viscosity / h
            step = min(step, 0.3 / (diffusion.max() + 1e-99))
        k1 = rates(n, y)
        k2 = rates(n + step / 2, y + step / 2 * k1)
        k3 = rates(n + step / 2, y + step / 2 * k2)
        y = y + step / 6 * (k1 + 2 * k2 + 2 * k3 + rates(n + step, y + step * k3))
        ripples = [_stencil(_EIGHTH, *pair) for pair in zip(y, _PARITY, strict=True)]
        y[:, :-4] -= (step * crossing * ripples)[:, :-4]
        n, (U, R, rho, Gamma, B, K), eps = n + step, y, np.exp(growth * (n + step))

        excess = np.where(U < 0, (U / eps) ** 2 - Gamma**2, -1.0)
        top = int(np.clip(excess.argmax(), 1, points - 2))
        a, b, c = excess[top - 1 : top + 2]
        peak = b + (a - c) ** 2 / (8 * (2 * b - a - c)) if min(a, c) > -1 and b > max(a, c) else b
        if peak > 0:
            return np.exp(1.5 * (1 + w) * (n - step * peak / (peak - before)))
        before, compaction = peak, 1 + (U**2 - R**2) / eps**2 - Gamma**2
        if n > 0 and K[0] < 0 and compaction[r < 2].max() < 0.7 * w**0.7:
            return np.inf
    raise FloatingPointError("the second solver broke down, as it does at a steep shock")


def threshold(shape: Shape, low: float, high: float, width: float, **options: float) -> float:
    """By bisection, for ζ = μ shape(r)."""
    while high - low > width:
        mu = (low + high) / 2
        collapses = np.isfinite(formation_time(lambda r, mu=mu: mu * shape(r), **options))
        low, high = (low, mu) if collapses else (mu, high)
    return (low + high) / 2


def main() -> None:
    from benchmarks.reference import values as reference

    for beta, expected in reference.FORMATION_TIMES:
        found = formation_time(lambda r, beta=beta: np.exp(-(r ** (2 * beta))), points=800)
        print(f"β={beta}, μ=1: t_form={found:.4f}, off by {found - expected:.0e}", flush=True)
    for name, shape, w, expected in reference.SHAPES:
        found = threshold(shape, 0.9 * expected, 1.13 * expected, 2e-4, w=w)
        print(f"{name}: μ_c={found:.4f} ± 1e-4, off by {found - expected:.0e}", flush=True)

    def zeta(r: np.ndarray, mu: float) -> np.ndarray:
        gaussian = mu * reference.log_normal(r, 0.1, 2.74)
        return gaussian + 0.6 * -1.5 * gaussian**2

    for points, viscosity in (1600, 0.02), (3200, 0.01):
        options = {"points": points, "core": 0.1, "edge": 18, "start": 1e-4, "viscosity": viscosity}
        for mu in 1.10980, 1.10981:
            found = formation_time(partial(zeta, mu=mu), **options)
            print(f"σ=0.1, fnl=-1.5, μ={mu:.5f}, {points} points: t_form={found:.2f}", flush=True)


if __name__ == "__main__":
    main()
