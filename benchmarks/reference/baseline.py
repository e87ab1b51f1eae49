"""The scheme of arXiv:2504.05813 as published, in plain NumPy. It shares no code with pbhjax.

One Chebyshev domain of 501 points on [0, 10 r_m], RK4 with dt = 1e-3 (t/t0)^α from t0 = 1,
r_m = 10 R_H, the exact initial K, and the paper's boundary conditions.
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class Baseline:
    mu: float
    beta: float = 1.0
    w: float = 1 / 3
    points: int = 501
    dt0: float = 1e-3
    horizons: float = 10.0  # r_m/R_H at t0
    extent: float = 10.0  # r_max/r_m

    def __post_init__(self) -> None:
        self.alpha = 2 / (3 * (1 + self.w))
        self.r_m = self.horizons / self.alpha
        self.t_H = self.horizons ** (1 / (1 - self.alpha))
        index = np.arange(self.points)
        self.r = self.extent * self.r_m * (1 - np.cos(np.pi * index / index[-1])) / 2
        weights = (-1.0) ** index * np.where(index % index[-1] == 0, 2, 1)
        gaps = self.r[:, None] - self.r + np.eye(self.points)
        self.D = weights[:, None] / weights / gaps
        self.D -= np.diag(self.D.sum(axis=1))
        self.t, self.steps = 1.0, 0
        self.y = self.constrained(self.initial())

    def background(self, t: float) -> float:
        return 3 * (self.alpha / t) ** 2 / (8 * np.pi)

    def initial(self) -> np.ndarray:
        w, H, beta, r = self.w, self.alpha, self.beta, np.maximum(self.r, 1e-9)
        power = (r / self.r_m) ** (2 * beta)
        zeta = self.mu * np.exp(-power)
        slope = -2 * beta * power * zeta / r
        bend = slope * (2 * beta * (1 - power) - 1) / r
        factor = np.exp(-2 * zeta) / ((5 + 3 * w) * H**2)
        contrast = -2 * (1 + w) * factor * (bend + slope * (2 / r + slope / 2))
        u = factor * slope * (2 / r + slope)
        R = r * np.exp(zeta) * (1 + (u - w * contrast / (1 + w)) / (1 + 3 * w))
        B = np.exp(zeta) * (1 - (contrast + 2 * u) / (1 + 3 * w))
        U, Gamma, rho = H * R * (1 + u), 1 + r * slope, self.background(1.0) * (1 + contrast)
        gravity = (U**2 - r * slope * (1 + Gamma)) / (2 * R)
        K = -(4 * np.pi * rho * R - gravity + (slope + r * bend) / B) / U - 2 * U / R
        return np.array([U, R, rho, Gamma, B, K])

    def constrained(self, y: np.ndarray) -> np.ndarray:
        """U = R = 0, Γ = 1 and K′ = 0 at the centre; ρ′ = 0 at the outer edge."""
        D = self.D
        y[[0, 1, 3], 0] = 0, 0, 1
        y[5, 0] = -(D[0, 1:] @ y[5, 1:]) / D[0, 0]
        y[2, -1] = -(D[-1, :-1] @ y[2, :-1]) / D[-1, -1]
        return y

    def rates(self, t: float, y: np.ndarray) -> np.ndarray:
        (U, R, rho, Gamma, B, K), w, D = y, self.w, self.D
        A = (self.background(t) / rho) ** (w / (1 + w))
        dA = D @ A
        radius = R.copy()
        radius[0] = 1.0
        expansion = U / radius
        expansion[0] = -K[0] / 3
        gravity = (1 + U**2 - Gamma**2) / (2 * radius)
        laplacian = (D @ dA + dA * (2 * (D @ R) / radius - (D @ B) / B)) / B**2
        focusing = (K + 2 * expansion) ** 2 + 2 * expansion**2 + 4 * np.pi * (1 + 3 * w) * rho
        return np.array(
            [
                -A * (gravity + 4 * np.pi * w * rho * R) + dA * Gamma / B,
                A * U,
                A * (1 + w) * rho * K,
                dA * U / B,
                -A * B * (K + 2 * expansion),
                A * focusing - laplacian,
            ]
        )

    def step(self, until: float = np.inf) -> None:
        t, y = self.t, self.y
        dt = min(self.dt0 * t**self.alpha, until - t)
        k1 = self.rates(t, y)
        k2 = self.rates(t + dt / 2, self.constrained(y + dt / 2 * k1))
        k3 = self.rates(t + dt / 2, self.constrained(y + dt / 2 * k2))
        k4 = self.rates(t + dt, self.constrained(y + dt * k3))
        self.y = self.constrained(y + dt / 6 * (k1 + 2 * k2 + 2 * k3 + k4))
        self.t, self.steps = t + dt, self.steps + 1

    def compaction(self) -> np.ndarray:
        U, R, _, Gamma, _, _ = self.y
        return 1 + U**2 - Gamma**2 - 8 * np.pi / 3 * self.background(self.t) * R**2

    def collapses(self) -> bool:
        """Run until a sphere is trapped, or the compaction's peak has fallen below 0.3."""
        while self.t < 1000 * self.t_H:
            for _ in range(20):
                self.step()
            if not np.isfinite(self.y).all():
                break
            if np.any(self.y[0] + np.abs(self.y[3]) < 0):
                return True
            if self.t > self.t_H and self.compaction().max() < 0.3:
                return False
        raise FloatingPointError(f"the baseline broke down at mu = {self.mu}")


def bisect(beta: float = 1.0, half_width: float = 3e-4) -> tuple[float, float]:
    low, high = 0.4, 1.0
    while high - low > 2 * half_width:
        middle = (low + high) / 2
        low, high = (low, middle) if Baseline(middle, beta).collapses() else (middle, high)
    return low, high
