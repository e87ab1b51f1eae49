"""Values to compare with, and their uncertainty.

Unless a comment says otherwise, they come from a sixth-order finite-difference solver that is not
part of this repository. It starts at ε = 1e-4 and runs at two resolutions; for β ≥ 5 it
extrapolates to zero viscosity. `second_solver.py` regenerates `FORMATION_TIMES`, and the thresholds
in `SHAPES` to 1e-4. Sinc's masses and all abundances rest on pbhjax's own collapses.
"""

import numpy as np

import pbhjax as pbh

E, K = pbh.Exponential, pbh.KExponential
# Profile, w, kind, μ_c, its uncertainty, and the tolerance to ask for.
THRESHOLDS = [
    (E(beta=1), 1 / 3, "A", 0.7958317, 3e-7, 1e-5),
    (E(beta=2), 1 / 3, "A", 0.5843013, 5e-7, 1e-5),
    (E(beta=3), 1 / 3, "A", 0.5150296, 5e-7, 1e-5),
    (E(beta=4), 1 / 3, "A", 0.480323, 2e-6, 1e-5),
    (E(beta=5), 1 / 3, "A", 0.45937, 5e-5, 2e-4),
    (E(beta=6), 1 / 3, "A", 0.44528, 1e-4, 2e-4),
    (E(beta=8), 1 / 3, "A", 0.4280, 3e-4, 2e-4),
    (E(beta=1), 0.15, "A", 0.534500, 1e-5, 1e-5),
    (E(beta=1), 0.5, "A", 0.90155, 1e-4, 1e-4),
    (E(beta=1), 1 / 3, "B", 1.720333, 2e-6, 1e-5),
    (E(beta=2), 1 / 3, "B", 1.252171, 2e-6, 1e-5),
    (E(beta=3), 1 / 3, "B", 1.124235, 2e-6, 1e-5),
    (K(q=0.3), 1 / 3, "A", 0.44760, 2e-5, 1e-5),
    (K(q=0.5), 1 / 3, "A", 0.46641, 2e-5, 1e-5),
    (K(q=1), 1 / 3, "A", 0.497170, 1e-5, 1e-5),
    (K(q=2), 1 / 3, "A", 0.532238, 1e-5, 1e-5),
    (K(q=1), 0.1, "A", 0.29835, 2e-5, 1e-5),
    (K(q=1), 0.2, "A", 0.41724, 2e-5, 1e-5),
    (pbh.Polynomial(p=1), 1 / 3, "A", 1.01481, 5e-5, 1e-5),
    (pbh.Sinc(), 1 / 3, "A", 0.60473, 1e-4, 1e-5),
    (pbh.Sinc(log_ng=1), 1 / 3, "A", 0.49354, 1e-4, 1e-5),
]
# β, μ, the mass at 1,000 t_H (to 2e-5), the final mass (2e-4) and ∂M/∂μ (3e-3; 2e-2 at μ = 2).
MASSES = [
    (1, 0.7988317, 0.63640, 0.6385, None),
    (1, 0.8058317, 0.98526, 0.9903, 37.63),
    (1, 0.85, 1.98664, 2.0075, 17.40),
    (1, 1.0, 3.88445, 3.9652, 10.59),
    (1, 1.4, 6.87174, 7.1306, 6.14),
    (1, 2.0, 9.51388, 10.022, 3.84),
    (2, 1.0, 5.12161, 5.2634, 6.47),
    (3, 0.518030, 0.3910, 0.3918, None),
    (3, 0.525, 0.60174, 0.6036, 22.41),
    (3, 0.6, 1.72930, 1.7450, 14.41),
    (3, 1.5, 6.63977, 6.8811, 1.325),
]
# Sinc's μ - μ_c, final mass and its uncertainty. These are from pbhjax itself: 576 points, a taper
# at 28 r_m, and 1/M read 64 times to a doubling up to 1,700 t_H. Coarser grids give less.
SINC_MASSES = [(0.2, 2.316, 6e-3), (0.05, 0.996, 3e-3), (0.01, 0.4838, 1.5e-3)]
# The arguments of a LogNormal, μ_c and its uncertainty.
LOG_NORMAL = [
    ({"sigma": 0.1}, 0.617284, 1e-5),
    ({"sigma": 0.5}, 0.834434, 1e-5),
    ({"sigma": 1.0}, 1.207782, 1e-5),
    # From `second_solver`. The outside solver has 1.109836 ± 1e-5, which both others contradict.
    ({"sigma": 0.1, "fnl": -1.5}, 1.109805, 5e-6),
]
# The horizon mass in solar masses, μ_c for β = 1 in `crossover`, and its uncertainty.
CROSSOVER = [(0.03, 0.796761, 5e-6), (0.3, 0.788351, 5e-6)]


def crossover(rows: int) -> np.ndarray:
    """T in GeV, g_ρ and g_s for p = π² g T⁴/90, where g rises from 17 to 62 at 0.2 GeV."""
    T = np.geomspace(1e-3, 1e2, rows)
    rise = np.tanh(np.log(T / 0.2) / 0.55)
    g, slope = 17 + 22.5 * (1 + rise), 22.5 / 0.55 * (1 - rise**2)
    return np.array([T, g + slope / 3, g + slope / 4])


def log_normal(r: np.ndarray, sigma: float, r_m: float) -> np.ndarray:
    """The mean peak at r/r_m, with r_m in 1/k_peak."""
    u = np.linspace(-7, 7, 4001)
    weights = np.exp(-(u**2) / 2)
    return np.sinc(np.outer(r * r_m, np.exp(sigma * u)) / np.pi) @ weights / weights.sum()


# β, and the time of the first marginally trapped surface at μ = 1 (to 1e-4).
FORMATION_TIMES = [(1, 15.97035), (2, 9.83947)]
# A name, the shape as NumPy, w and μ_c.
SHAPES = [
    ("β=1", lambda r: np.exp(-(r**2)), 1 / 3, 0.7958317),
    ("β=2", lambda r: np.exp(-(r**4)), 1 / 3, 0.5843013),
    ("β=3", lambda r: np.exp(-(r**6)), 1 / 3, 0.5150296),
    ("β=1, w=0.15", lambda r: np.exp(-(r**2)), 0.15, 0.534500),
    ("p=1", lambda r: 1 / (1 + r**2), 1 / 3, 1.01481),
    ("σ=0.5", lambda r: log_normal(r, 0.5, 2.08), 1 / 3, 0.834434),
]
# a, s and μ_c (to 1e-5) of exp(-r²) + a exp(-(r/s)²); then a, k and μ_c of exp(-r²) (1 + a cos kr).
TWO_GAUSSIANS = [(0.438, 2.369, 0.635436), (-0.392, 2.892, 0.917071)]
RIPPLED = [(0.244, 3.95, 0.777025)]

# What follows was computed outside the repository with the first release's thresholds and masses.
# Peak theory at k_peak = 1.56e13/Mpc: σ, the imposed law, the amplitude for f_PBH = 1, its error.
AMPLITUDES = [
    (0.0, pbh.ScalingLaw(0.615, 1, 0.36), 5.3203e-3, 5e-6),
    (0.0, pbh.ScalingLaw(K=1, gamma=0.36), 5.1450e-3, 5e-6),
    (0.0, None, 5.014e-3, 1.5e-5),
    (0.1, pbh.ScalingLaw(K=2.4, gamma=0.36), 5.2405e-3, 8e-6),
]
# For σ = 0.1: ln n in 1/Mpc³ at the amplitude 6e-3 (to 0.02); and κ, μ_c (to 1e-4) and r_m k_peak.
LOG_NUMBER = 58.166
PEAK_FAMILY = [(0.88, 0.50428, 2.9092), (0.944, 0.56497, 2.7582), (1.008, 0.63986, 2.5938)]
# σ, and the likeliest profile's ν at unit variance with its error. Each is from a finite basis.
LIKELIEST = [(0.1, 0.61704, 2e-4), (1.0, 1.0236, 1e-3)]

# Of the default method at σ = 0.2, amplitude 5.5e-3, K = 4 and γ = 0.36, by differences of the full
# descent: d ln f_PBH by σ (to 0.7), by ln amplitude, and by ln k_peak (which is exact).
SLOPES = -45.2, 37.74, 1.0
# What the descent and the count may differ by in ln f_PBH, through their prefactors.
PREFACTOR = 0.06


def two_bumps() -> pbh.Spectrum:
    """Two log-normals of width 0.1, ten decades apart, on a floor."""
    k = np.geomspace(1e4, 1e16, 3000)
    bumps = pbh.LogNormal(0.009, 1e5).power(k) + pbh.LogNormal(0.0046, 1e15).power(k)
    return pbh.Spectrum(2e-9 + np.asarray(bumps), k=k, k_unit="1/Mpc")


def abundances() -> list[tuple[pbh.Spectrum, pbh.Thermal | None, float, float]]:
    """Spectra, fluids, and ln f_PBH with its error, from the full descent of release 1ea1300.

    That is no independent solver. The value for two bumps is the sum of each alone.
    """
    return [
        (pbh.LogNormal(5e-3, 1e12, 0.1), None, -4.365, 0.01),
        (pbh.LogNormal(5.5e-3, sigma=0.2), None, -1.703, 0.03),
        (pbh.LogNormal(8e-3, sigma=0.5), None, -1.727, 0.03),
        (pbh.LogNormal(1.3e-2, sigma=1.0), None, -2.105, 0.02),
        (pbh.LogNormal(7e-3, sigma=0.1, fnl=-0.5), None, 0.601, 0.03),
        (two_bumps(), None, -0.675, 0.03),
        (pbh.LogNormal(1.1e-2, 2e6, 0.5), pbh.StandardModel(plasma="borsanyi"), -4.495, 0.04),
    ]


# Thresholds of the mean peak for σ = 0.5, to 2e-5: under a curvaton with r_dec = 0.5, and under
# ζ = ζ_G + (9/25) ζ_G³.
CURVATON, CUBIC = 1.063934, 0.730320

# For the profile μ exp(-r²): the matter, μ_c and its uncertainty. On 100 points, the public code
# COSMOS-S puts the last between 3.163 and 3.183.
SCALAR_THRESHOLDS = [
    (pbh.ScalarField(), 0.93311, 1e-4),
    (pbh.ScalarField(w=1 / 3), 1.2291, 2e-4),
    (pbh.Mixture(pbh.ConstantW(), share=0.5), 0.86385, 2e-4),
    (pbh.Isocurvature(), 3.1632, 3e-4),
]
# A bump of μ = 4 with V = m² φ²/2 in radiation: m, t_form and its uncertainty.
ISOCURVATURE_TIMES = [(0.0, 2.12689, 3e-5), (1.0, 2.47934, 3e-5)]
