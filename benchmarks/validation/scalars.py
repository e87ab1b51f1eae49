"""Scalar fields, beside an independent solver and what is known exactly."""

from typing import Any

import jax
import numpy as np
from scipy.interpolate import BarycentricInterpolator

import pbhjax as pbh
from benchmarks.reference import values as reference
from benchmarks.validation.checks import agrees, check, run_parts
from pbhjax.numerics.chebyshev import NODES

GAUSSIAN, KINATION = pbh.Exponential(), pbh.ScalarField()
# Rounding at the start acts as a curvature, which grows as ε², by 1e8 until t = 30.
FLAT = 1e-7


def massive(phi: Any, m: Any) -> Any:
    return m**2 * phi**2 / 2


def double_well(phi: Any, m: Any) -> Any:
    """With minima at 0 and 1. A wall between them has the tension m/6."""
    return m**2 * phi**2 * (1 - phi) ** 2 / 2


def momentum_violation(state: pbh.State, with_flux: bool = True) -> float:
    """Of U′/B = -(K + 2U/R) Γ + 4π R flux inside 2 r_m, from the state's own numbers."""
    r, U, flux = np.asarray(state.r), np.asarray(state.U), with_flux * np.asarray(state.flux)
    wanted = -(state.K + 2 * U / state.R) * state.Gamma + 4 * np.pi * state.R * flux
    worst = 0.0
    # The first domain is half of one that reaches through the centre.
    for start in range(NODES - 1, np.sum(r < 2) - NODES, NODES - 1):
        nodes = slice(start, start + NODES)
        slope = BarycentricInterpolator(r[nodes], U[nodes]).derivative(r[nodes])
        worst = max(worst, np.abs(slope / state.B[nodes] - wanted[nodes]).max())
    return float(worst / np.abs(wanted[r < 2]).max())


def references() -> None:
    for matter, expected, uncertainty in reference.SCALAR_THRESHOLDS:
        found = pbh.find_threshold(GAUSSIAN, matter, tol=3e-4)
        agrees(f"{matter.kind}, μ_c", found.mu_c, expected, found.error + uncertainty)
    for m, expected, uncertainty in reference.ISOCURVATURE_TIMES:
        run = pbh.evolve(pbh.Exponential(4.0), pbh.Isocurvature(massive, m=m))
        agrees(f"m = {m}, t_form", run.t_form, expected, run.t_form_error + uncertainty)


def exact() -> None:
    for matter, *_ in reference.SCALAR_THRESHOLDS:
        flat = pbh.evolve(pbh.Exponential(0.0), matter, t_end=30.0).final
        agrees(f"{matter.kind}, flat", np.abs(flat.rho / flat.rho_background - 1).max(), 0, FLAT)

    weak, t = pbh.Exponential(0.5), np.exp(3 * 0.8)
    field, fluid = (
        pbh.evolve(weak, matter, t_end=t).final.rho[0]
        for matter in (pbh.ScalarField(gauge_w=1.0), pbh.ConstantW(1.0))
    )
    agrees("the field over the w = 1 fluid, ρ at the centre", field / fluid, 1, 1e-4)

    # The field's energy grows in the collapse, so it raises the threshold by 1.3 times this share.
    found = pbh.find_threshold(GAUSSIAN, pbh.Mixture(share=1e-4), tol=1e-3)
    agrees("a share of 1e-4, μ_c", found.mu_c, reference.THRESHOLDS[0][3], found.error)
    found = pbh.find_threshold(GAUSSIAN, pbh.Mixture(share=1e-7), tol=3e-5)
    agrees("a share of 1e-7, μ_c", found.mu_c, reference.THRESHOLDS[0][3], found.error)


def constraints() -> None:
    peak, grids = pbh.Exponential(0.95), map(pbh.Settings, (96, 192, 384))
    runs = [pbh.evolve(peak, KINATION, t_end=15.0, settings=grid, throw=False) for grid in grids]
    for name, violations in {
        "Hamiltonian": np.array([run.constraint for run in runs]),
        "momentum": np.array([momentum_violation(run.final) for run in runs]),
    }.items():
        check(np.all(violations[1:] < violations[:-1] / 4), name, "constraint:", violations)


def gauges() -> None:
    both = KINATION, pbh.ScalarField(gauge_w=0.25)
    one, other = (pbh.find_threshold(GAUSSIAN, matter, tol=3e-4) for matter in both)
    agrees("gauge_w = 0.25, μ_c", other.mu_c, one.mu_c, one.error + other.error)
    for mu in 1.0, 1.2, 2.0:
        usual, soft = (pbh.final_mass(pbh.Exponential(mu), matter, tol=1e-2) for matter in both)
        agrees(f"gauge_w = 0.25, M at {mu}", soft.mass, usual.mass, usual.error + soft.error)


def masses() -> None:
    for mu in 1.0, 1.2, 2.0:
        hole, closer = (pbh.final_mass(pbh.Exponential(mu), KINATION, tol=t) for t in (1e-2, 3e-4))
        agrees(f"M at {mu}", hole.mass, closer.mass, hole.error)
        agrees("  its F", hole.accretion_efficiency, 2, 0.1)


def slopes() -> None:
    def mass(mu: Any) -> Any:
        return pbh.final_mass(pbh.Exponential(mu), KINATION).mass

    for mu in 1.0, 1.2, 2.0:
        difference = (mass(mu + 0.005) - mass(mu - 0.005)) / 0.01
        agrees(f"∂M/∂μ at {mu}", jax.grad(mass)(mu), difference, 0.03 * difference)

    def threshold(share: Any) -> Any:
        return pbh.find_threshold(GAUSSIAN, pbh.Mixture(share=share), tol=1e-4).mu_c

    difference = (threshold(0.55) - threshold(0.45)) / 0.1
    agrees("∂μ_c/∂share", jax.grad(threshold)(0.5), difference, 0.03 * difference)


def scaling() -> None:
    fit = pbh.critical_scaling(GAUSSIAN, KINATION, tol=2e-2, local=False)
    agrees(f"γ (± {fit.gamma_error:.3f}, from {fit.masses})", fit.gamma, 0.374, 0.04)


def wall() -> None:
    """A bump that reaches the other minimum."""
    bump, matter = pbh.Exponential(1.0, beta=3.0), pbh.Isocurvature(double_well, m=15.0)
    run, finer = (pbh.evolve(bump, matter, settings=pbh.Settings(n)) for n in (192, 384))
    check(run.collapsed & finer.collapsed, "a domain wall:", run.outcome)
    agrees("  its t_form", run.t_form, finer.t_form, run.t_form_error)


if __name__ == "__main__":
    run_parts(references, exact, constraints, gauges, masses, slopes, scaling, wall)
