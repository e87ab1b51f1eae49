"""Thresholds, masses and their derivatives beside reference values. Name the parts to run."""

import time
from functools import partial
from typing import Any

import jax
import numpy as np

import pbhjax as pbh
from benchmarks import timing
from benchmarks.reference import values as reference
from benchmarks.reference.differences import differenced
from benchmarks.validation import population
from benchmarks.validation.checks import agrees, check, run_parts


def report(profile: Any, w: float, **options: Any) -> Any:
    began = time.perf_counter()
    found = pbh.find_threshold(profile, pbh.ConstantW(w), throw=False, **options)
    shape = {k: float(v) for k, v in profile.parameters.items() if v and k != "mu"}
    print(
        f"{profile.kind} {shape} w={w:.3g} {options}: {found.mu_c:.8f} ± {found.error:.1e},",
        f"{found.points} points, {found.evolutions} runs, {time.perf_counter() - began:.0f} s",
    )
    return found


def thresholds() -> None:
    others = [(pbh.LogNormal(**given), *value) for given, *value in reference.LOG_NORMAL]
    others += [(profile, mu_c, 1e-5) for profile, mu_c in population.KNOWN]
    rows = [(profile, 1 / 3, "A", *value, 1e-5) for profile, *value in others]
    for profile, w, kind, expected, uncertainty, tol in reference.THRESHOLDS + rows:
        found = report(profile, w, kind=kind, tol=tol)
        agrees("  μ_c", found.mu_c, expected, found.error + uncertainty)


def digits() -> None:
    for profile, w, _, expected, uncertainty, _ in reference.THRESHOLDS[:3]:
        found = report(profile, w, tol=1e-7)
        agrees("  μ_c", found.mu_c, expected, found.error + uncertainty)


def extremes() -> None:
    """Where no value is known: the bracket on each grid."""
    for beta, w in (12, 1 / 3), (20, 1 / 3), (1, 0.05), (1, 0.8), (1, 1):
        found = report(pbh.Exponential(beta=beta), w, tol=1e-2 if w == 1 else 1e-3)
        table = np.asarray(found.convergence)
        check(
            w == 1 or found.status == pbh.Status.OK,
            *(f"  {n:.0f}: {low:.5f} to {high:.5f}" for n, low, high in table if low < high),
        )


def masses() -> None:
    for beta, mu, at_1000, final, slope in reference.MASSES:

        def mass(mu: float, beta: float = beta) -> Any:
            return pbh.final_mass(pbh.Exponential(mu, beta)).mass

        hole = pbh.final_mass(pbh.Exponential(mu, beta))
        miss = jax.grad(mass)(mu) / slope - 1 if slope else np.nan
        check(
            abs(hole.mass - final) <= hole.error + 2e-4 * final
            and (slope is None or abs(miss) <= (2.5e-2 if mu == 2 else 8e-3)),
            f"β={beta} μ={mu}: M={hole.mass:.5f} ± {hole.error:.1e} on {hole.points} points,",
            f"off by {hole.mass / final - 1:.1e}; ∂M/∂μ by {miss:.1e};",
            f"M(1000 t_H) by {hole.mass_at(1000.0) / at_1000 - 1:.1e};",
            f"F={hole.accretion_efficiency:.3f}",
        )


def differences() -> None:
    """Central differences over autodiff, less 1, for μ, β and w."""

    def mass(p: Any) -> Any:
        return pbh.final_mass(pbh.Exponential(p[0], p[1]), pbh.ConstantW(p[2])).mass

    for point in np.array([[0.9, 1.2, 1 / 3], [1.0, 2.0, 1 / 3], [2.0, 1.2, 1 / 3]]):
        reach = np.diag(point * [0.04, 0.12, 0.1])
        slopes = np.array([differenced(mass, point, h, steps=8) for h in reach])
        misses = slopes / (reach @ jax.grad(mass)(point)) - 1
        check(np.abs(misses).max() < 1e-2, point, misses)


def shocks() -> None:
    """Subcritical runs to 300 t_H: the constraint behind the shock, and the density there."""
    for mu, beta in (0.79, 1), (0.45, 4):
        for points in 144, 288, 384:
            run = pbh.evolve(
                pbh.Exponential(mu, beta), t_end=300.0, settings=pbh.Settings(points), throw=False
            )
            behind = np.abs(run.final.constraint[run.final.r < 2]).max()
            inside = np.interp(np.linspace(1, 4, 300), run.final.r, run.final.rho)
            contrast = inside / run.final.rho_background - 1
            check(
                points < 288 or behind < 1e-3,
                f"β={beta} μ={mu}, {points} points: {run.outcome},",
                f"{behind:.1e}, δρ/ρ={contrast.mean():.4f} with a scatter of {contrast.std():.4f}",
            )


def thermal() -> None:
    constant = pbh.Thermal(np.geomspace(1e-4, 1e2, 16), [50.0] * 16, [50.0] * 16, 1.0)
    hole = pbh.final_mass(pbh.Exponential(), constant)
    agrees("constant g, M", hole.mass, pbh.final_mass(pbh.Exponential()).mass, hole.error)
    for points in 192, 288, 384:
        run = pbh.evolve(pbh.Exponential(), pbh.StandardModel(1.0), settings=pbh.Settings(points))
        check(
            run.constraint < 1e-4,
            f"Standard Model, {points} points: t={run.t_form:.6f}, constraint {run.constraint:.1e}",
        )


def tables() -> None:
    """The crossover from tables of several lengths, beside its exact threshold."""
    for mass, expected, uncertainty in reference.CROSSOVER:
        for rows in 400, 60:
            fluid = pbh.Thermal(*reference.crossover(rows), mass)
            found = pbh.find_threshold(pbh.Exponential(), fluid, tol=2e-5)
            check(
                abs(found.mu_c - expected) <= found.error + found.input_error + uncertainty,
                f"{mass} solar masses, {rows} rows: off by {found.mu_c - expected:.0e},",
                f"error {found.error:.0e}, input_error {found.input_error:.0e}",
            )


def small_holes() -> None:
    """Masses near the threshold, and their compiled times over that of β = 1 at μ = 1."""
    unit = timing.compiled(lambda: pbh.final_mass(pbh.Exponential(), tol=1e-2))
    cases = [(pbh.Exponential(0.79583174 + d), d) for d in (1e-4, 1e-5)]
    for profile, distance in cases + [(pbh.Sinc(0.60473 + d), d) for d in (0.2, 0.05, 0.01, 1e-3)]:
        hole, seconds = timing.warm(partial(pbh.final_mass, profile, tol=1e-2))
        print(
            f"{profile.kind}, {distance} above: {hole.mass:.5g} ± {hole.error / hole.mass:.1%},",
            f"{hole.points} points, {seconds:.1f} s or {seconds / unit:.0f} times",
        )


def steep_slopes() -> None:
    """∂μ_c/∂β across a shock, beside central differences."""

    def threshold(beta: float) -> Any:
        return pbh.find_threshold(pbh.Exponential(beta=beta), tol=3e-4).mu_c

    for beta in 6.0, 8.0:
        slope = differenced(threshold, beta, beta / 4, steps=3, terms=2) / (beta / 4)
        agrees(f"β={beta}, autodiff", jax.grad(threshold)(beta), slope, 0.03 * abs(slope))


if __name__ == "__main__":
    of_thresholds = thresholds, digits, extremes, steep_slopes, tables
    run_parts(*of_thresholds, masses, small_holes, differences, shocks, thermal)
