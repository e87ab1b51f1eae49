"""The built-in plasma against a table of Saikawa and Shirai (arXiv:1803.01038), which you supply.

    python -m benchmarks.validation.plasma TABLE [--fit]

It says how far w, g and thresholds are from the table's. With --fit it prints the numbers of
`pbhjax/physics/matter/saikawa_shirai.py` instead.
"""

import argparse

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.optimize import least_squares

import pbhjax as pbh
from benchmarks.validation.checks import check, conclude
from pbhjax.physics.matter import saikawa_shirai

# In log10(T/GeV). They are close at the QCD and electroweak crossovers, but always more than two
# rows apart: closer ones would follow the kinks where the table joins two calculations.
KNOTS = np.array([
    -3, -2.6, -2.25, -2, -1.8, -1.6, -1.4, -1.25, -1.12, -1.02, -0.95, -0.89, -0.83, -0.77, -0.71,
    -0.64, -0.56, -0.45, -0.3, -0.15, 0, 0.2, 0.45, 0.7, 1, 1.25, 1.5, 1.75, 1.95, 2.1, 2.25, 2.45,
    2.7, 3, 3.5, 4.2, 5.2, 6.5, 8.5, 11, 13.5, 16,
])  # fmt: skip
# The weight of a miss in ln g_s, where one in w has 1. More trades w for g; less lets g drift.
G_WEIGHT = 0.03
# In log10(T/GeV): where the table breaks dp = s dT, so that no plasma has both its w and its g.
# Below DECOUPLING neutrinos fall behind, and only w is fitted. Across JOINED the table passes from
# one calculation to another, and w gives way there, so that it need not at the QCD crossover.
DECOUPLING, JOINED, JOINED_WEIGHT = -2.3, (1.0, 2.1), 0.1
HORIZON_MASSES = 1e-20, 1e-6, 1e-5, 1e-4, 1e-2, 0.1, 0.3, 1, 3, 10, 100


def misses(columns: dict[str, np.ndarray], table: pbh.Thermal) -> tuple[np.ndarray, ...]:
    """log10 T of the table's rows, and by how much a plasma exceeds their w, ln g_ρ and ln g_s."""
    inside = (table.T >= columns["T"][0]) & (table.T <= columns["T"][-1])
    T, g_rho, g_s = table.T[inside], table.g_rho[inside], table.g_s[inside]
    own_rho, own_s = (
        CubicSpline(np.log(columns["T"]), columns[name])(np.log(T)) for name in ("g_rho", "g_s")
    )
    # A collapse feels w at a given density, not at a given temperature.
    density, ratio = columns["g_rho"] * columns["T"] ** 4, columns["g_s"] / columns["g_rho"]
    in_w = 4 / 3 * (CubicSpline(np.log(density), ratio)(np.log(g_rho * T**4)) - g_s / g_rho)
    return np.log10(T), in_w, np.log(own_rho / g_rho), np.log(own_s / g_s)


def fit(table: pbh.Thermal) -> None:
    def missed(numbers: np.ndarray) -> tuple[np.ndarray, ...]:
        return misses(saikawa_shirai.plasma(KNOTS, numbers[:-1], numbers[-1]), table)

    def residuals(numbers: np.ndarray) -> np.ndarray:
        log10_T, in_w, _, in_g_s = missed(numbers)
        joined = (log10_T > JOINED[0]) & (log10_T < JOINED[1])
        trust = np.where(joined, JOINED_WEIGHT, 1.0)
        return np.append(trust * in_w, trust * G_WEIGHT * in_g_s * (log10_T > DECOUPLING))

    start = np.append(np.full(len(KNOTS), 1 / 3), 10.75)
    numbers = least_squares(residuals, start, x_scale="jac", gtol=1e-14).x.round(6)
    log10_T, in_w, *_ = missed(numbers)
    nearest = np.abs(log10_T[:, None] - KNOTS).argmin(axis=1)
    for index, knot in enumerate(KNOTS):
        miss = np.ceil(1e5 * np.abs(in_w[nearest == index]).max()) / 1e5
        print(f"({knot:.2f}, {numbers[index]:.6f}, {miss:.5f}),", end=" \n"[index % 3 == 2])
    print(f"FIRST_G_P = {numbers[-1]}")


def compare(table: pbh.Thermal) -> None:
    log10_T, *found = misses(saikawa_shirai.columns(), table)
    for low, high in (-3, -2), (-2, 0.5), (0.5, 3), (3, 16):
        worst = [np.abs(miss[(log10_T >= low) & (log10_T < high)]).max() for miss in found]
        print(
            f"1e{low} to 1e{high} GeV:", "w {:.1e}, ln g_rho {:.1e}, ln g_s {:.1e}".format(*worst)
        )
    for mass in (mass for mass in HORIZON_MASSES if mass > 10 * table.mass_range[0]):
        own, other = (
            pbh.find_threshold(pbh.Exponential(), fluid.replace(horizon_mass=mass), tol=3e-5)
            for fluid in (pbh.StandardModel(), table)
        )
        check(
            abs(own.mu_c - other.mu_c) <= own.input_error + other.input_error + 2 * own.error,
            f"{mass:g} solar masses: built in {own.mu_c:.5f} ± {own.input_error:.1e}, "
            f"the table {other.mu_c:.5f} ± {other.input_error:.1e}",
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("table")
    parser.add_argument("--fit", action="store_true")
    arguments = parser.parse_args()
    (fit if arguments.fit else compare)(pbh.read_thermal(arguments.table))
    conclude()
