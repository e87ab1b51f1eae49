"""Regenerate the seven figures of arXiv:2504.05813 from configs/, and compare the numbers.

Also draws the two figures of the manual. Scans resume, so a second run is quicker.
"""

import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np

import pbhjax as pbh
from benchmarks.validation.checks import agrees, check, conclude
from pbhjax.cli import config

CONFIGS = Path(__file__).parents[2] / "configs"
CASES = ("type_ii_a", "type_ii_b", "type_ii_no_hole")
OUT = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")


def compute(name: str) -> Any:
    given = config.overridden(config.read_config(CONFIGS / f"{name}.toml"), {})
    if "eos" in given["fluid"]:
        given["fluid"]["horizon_mass"] = given["sweep"]["horizon_mass"][0]
    physics = config.build_profile(given["profile"]), config.build_fluid(given["fluid"])
    options = config.build_options(given, given.get("task", "evolve"))
    if "task" not in given:
        return pbh.evolve(*physics, **options)
    return pbh.scan(
        given["task"], *physics, sweep=given["sweep"], out=OUT / f"{name}.h5", **options
    )


def panels(rows: int, columns: int) -> Any:
    return plt.subplots(rows, columns, figsize=(4.6 * columns, 3.6 * rows), layout="constrained")[1]


def keep(name: str) -> None:
    plt.savefig(OUT / f"{name}.png", dpi=100)
    plt.close()


def shapes(profiles: list[Any]) -> list[tuple[Any, ...]]:
    """Each profile's label, r, ζ, compaction, and density contrast extrapolated to ε = 1."""
    r, curves = np.linspace(1e-3, 2.5, 1000), []
    for profile in profiles:
        zeta = np.asarray(pbh.curvature(profile, r))
        slope = np.gradient(zeta, r, edge_order=2)
        contrast = (
            -4 / 9 * np.exp(-2 * zeta) * (np.gradient(slope, r) + slope * (2 / r + slope / 2))
        )
        curves.append(
            (rf"$\beta = {profile.beta:g}$", r, zeta, 2 / 3 * (1 - (1 + r * slope) ** 2), contrast)
        )
    return curves


def draw_shapes(axes: Any, profiles: list[Any], columns: dict[int, str]) -> None:
    for ax, (column, label) in zip(axes, columns.items(), strict=True):
        for curve in shapes(profiles):
            ax.plot(curve[1], curve[column], label=curve[0])
        ax.set(xlabel="$r/r_m$", ylabel=label)
        ax.legend(fontsize="small")


def draw_dynamics(runs: list[Any]) -> None:
    for number, (name, run) in enumerate(zip(CASES, runs, strict=True), 2):
        axes = panels(3, 3).ravel()
        for ax, field in zip(
            axes, ("rho", "U", "R", "Gamma", "B", "K", "lapse", "compaction"), strict=False
        ):
            pbh.plot.fields(run, field, ax=ax)
        axes[5].set_yscale("symlog", linthresh=0.1)
        pbh.plot.horizons(run, ax=axes[8])
        keep(f"{number}_{name}")
    for run, (top, bottom) in zip(runs, panels(2, 3).T, strict=True):
        pbh.plot.fields(run, "constraint", ax=top).set_title(
            rf"$\beta = {run.profile.beta:g}$, $\mu = {run.profile.mu:g}$"
        )
        pbh.plot.constraint(run, ax=bottom)
    keep("5_constraint")
    left, right = panels(1, 2)
    pbh.plot.fields(runs[1], "R", ax=left)
    pbh.plot.horizons(runs[1], ax=right)
    keep("bifurcation")


def draw_masses(masses: Any, fits: list[Any]) -> None:
    axes = panels(2, 2).ravel()
    pbh.plot.scan(masses, ax=axes[0])
    for fit in fits:
        pbh.plot.scaling(fit, ax=axes[1])
    for mu in 0.85, 1.0, 1.4, 2.0:
        hole = pbh.final_mass(pbh.Exponential(mu))
        pbh.plot.mass_history(hole, ax=axes[2])
        pbh.plot.constraint(hole, ax=axes[3])
    keep("7_masses")


def compare(runs: list[Any], a: Any, b: Any, masses: Any, fits: list[Any]) -> str:
    crossing = np.interp(0, a["mu_c"] - np.e / (2 * a["beta"]), a["beta"])
    classes = ", ".join(f"{run.fluctuation_type}-{run.pbh_type or 'none'}" for run in runs)
    rising = "rises to μ = 3" if np.all(np.diff(masses["mass"][1]) > 0) else "turns over"
    rows = [
        ("Classes of the three cases", "II-A, II-B, II-none", "", classes),
        ("t_form, β = 2, μ = 1", "9.84", "9.83947", f"{runs[0].t_form:.5f}"),
        ("β where the threshold enters type II", "2.5", "2.50 to 2.52", f"{crossing:.2f}"),
        ("Type-B threshold, β = 1", "1.75", "1.720333", f"{b['mu_c'][0]:.4f}"),
        ("M(μ), β = 3", "turns over", "rises at μ = 2.6", rising),
    ]
    for fit, gamma, K in zip(fits, ("0.353", "0.351"), ("5.0", "3.3"), strict=True):
        where = f"β = {fit.profile.beta:g}"
        rows.append(
            (
                f"γ, {where}",
                gamma,
                "0.3558 in the limit",
                f"{fit.gamma:.4f} ± {fit.gamma_error:.4f}",
            )
        )
        rows.append((f"𝒦, {where}", K, "", f"{fit.K:.2f} ± {fit.K_error:.2f}"))
    lines = [("Quantity", "Paper", "Reference", "pbhjax"), ("---",) * 4, *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines) + (
        "\n\nThe paper's type-B threshold is 2% high, its masses for β = 3 lie above both the "
        "reference's and ours, and neither finds its turnover.\n"
    )


def main() -> None:
    OUT.mkdir(exist_ok=True)
    pbh.enable_cache()
    draw_shapes(
        panels(1, 2),
        [pbh.Exponential(1, beta) for beta in (1, 1.5, 2, 3)],
        {2: r"$\zeta$", 3: "$C$"},
    )
    keep("1_profiles")
    runs = [compute(name) for name in CASES]
    draw_dynamics(runs)

    a, b, axes = compute("thresholds_a"), compute("thresholds_b"), panels(1, 3)
    pbh.plot.phase_diagram(a, b, ax=axes[0])
    critical = [pbh.Exponential(row["mu_c"], row["beta"]) for row in a.rows[::4]]
    draw_shapes(
        axes[1:],
        critical,
        {3: "critical $C$", 4: r"critical $\delta\rho/\rho_b$ at $\epsilon = 1$"},
    )
    keep("6_thresholds")
    pbh.plot.scan(compute("qcd"), "delta_c", ax=panels(1, 1))
    keep("qcd")

    def scaling(beta: float) -> Any:
        return pbh.critical_scaling(
            pbh.Exponential(beta=beta), distances=np.geomspace(1e-3, 1e-2, 5), local=False
        )

    masses = compute("masses")
    with ThreadPoolExecutor(2) as pool:
        fits = list(pool.map(scaling, (1, 3)))
    draw_masses(masses, fits)
    table = compare(runs, a, b, masses, fits)
    (OUT / "comparison.md").write_text(table, encoding="utf-8")
    print(masses, *fits, table, sep="\n\n")
    classes = [(run.fluctuation_type, run.pbh_type) for run in runs]
    check(classes == [("II", "A"), ("II", "B"), ("II", None)], "the classes are", classes)
    agrees("t_form", runs[0].t_form, 9.83947, runs[0].t_form_error + 1e-3)
    agrees("the type-B threshold", b["mu_c"][0], 1.720333, b["error"][0] + 2e-6)
    for fit in fits:
        agrees("γ", fit.gamma, 0.3558, fit.gamma_error)
    conclude()


if __name__ == "__main__":
    main()
