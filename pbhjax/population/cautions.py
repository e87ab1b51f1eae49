"""What an abundance refuses before it starts, and what it warns of when it is done."""

import warnings
from typing import Any

import jax.numpy as jnp
import numpy as np
from scipy.special import logsumexp

from pbhjax._jax.compile import quickly_compiled
from pbhjax._jax.tracing import frozen, is_traced
from pbhjax._validation import fails
from pbhjax.errors import InputError, PhysicsWarning
from pbhjax.physics.matter.constant_w import DUST, DUST_W, ConstantW
from pbhjax.physics.matter.fluid import Fluid, law_at
from pbhjax.physics.matter.law import is_radiation
from pbhjax.physics.matter.thermal_table import NO_ENTROPY
from pbhjax.population.count.field import Field, Universe
from pbhjax.population.model.simulations import Simulations

# Scales below this k, in 1/Mpc, enter when matter is more than about a tenth of the density.
_RADIATION_ERA = 0.1
# Below this significance, peaks above a threshold are no longer rare and far apart.
_RARE_NU = 3.0
# Of f_PBH, in evaporated holes or at the end of a table.
_NOTABLE_SHARE = 0.01
# Down to w = 0.1, simulations in three dimensions find that a peak's shape lowers the count only a
# few times (arXiv:2410.03451). In dust it does so by many orders (arXiv:1609.01588).
_SOFTEST_TESTED = 0.0995
_PLANCK_MASS = 1.1e-38  # in solar masses
_K_TIMES_RADIUS = 2.7  # of a hole's r_m, and the modes that make it
TROUGHS = (
    "F turns back, so troughs of ζ_G may collapse too. A fitted threshold counts only the peaks; "
    "the default method counts both"
)


def _table_ends(runs: Simulations) -> list[tuple[float, float]]:
    """k and P at each end of a table, unless the user's k_min, k_max or window cuts it off."""
    spectrum = frozen(runs.spectrum)
    if not spectrum.table_rows or spectrum.window != "none" or is_traced(spectrum):
        return []
    k, table = spectrum.table_rows.columns["k"], np.asarray(spectrum.parameter_slot("table"))
    (low, high), shift = np.asarray(spectrum.parameter_slot("span")), float(spectrum._shift)
    cut_below, cut_above = spectrum.table_rows.source.cut
    ends = [
        (low, table[0], low <= k[0] and not cut_below),
        (high, table[-1], high >= k[-1] and not cut_above),
    ]
    return [(shift * edge, power) for edge, power, is_end in ends if is_end]


@quickly_compiled
def _w_in_epoch(fluid: Fluid, k: Any) -> Any:
    return law_at(fluid, k).background(jnp.zeros(())).w


def _w_at_entry(fluid: Fluid, k: Any) -> float:
    if isinstance(fluid, ConstantW):
        return float(fluid.w)
    return float(_w_in_epoch(fluid.solvable(), np.asarray(k)))


def is_no_dust(runs: Simulations) -> Any:
    """In the epoch of the spectrum's mean k. An eager call raises instead."""
    spectrum, fluid = runs.fixed[:2]
    if "horizon_mass" not in fluid.parameters:
        return True
    k = Field.of(spectrum).wavenumber(np.log(_K_TIMES_RADIUS)) * runs.cosmology.stretch
    if fails(w := _w_in_epoch(fluid.solvable(), k), lambda w: ~(w < DUST_W)):
        raise InputError(f"these scales enter the horizon where w = {w:.1g}, and {DUST}")
    return ~(w < DUST_W)


def require_countable(runs: Simulations) -> None:
    spectrum, fluid = runs.fixed[:2]
    if spectrum.k_unit is None:
        raise InputError(
            'an abundance needs the physical unit of k: k_unit="1/Mpc" (--k-unit 1/Mpc)'
        )
    mass = Universe.of(fluid, runs.cosmology).horizon_mass(np.ones(()))  # type: ignore[arg-type]
    if fails(mass, np.isfinite):
        raise InputError(f"a table of {NO_ENTROPY}")
    is_era = "ends_at" in fluid.parameters
    if is_era and runs.cosmology.k_eq:
        raise InputError("k_eq and M_eq give radiation's masses, so they do not go with an era")
    if not is_era and fails(fluid.parameters.get("w", 1 / 3), is_radiation):
        warnings.warn(
            "w applies to the collapse alone; masses and densities are the radiation era's. "
            "Era(ConstantW(w), ends_at) (--era-ends) gives those of an era with this w",
            PhysicsWarning,
            stacklevel=3,
        )
    if fails(fluid.parameters.get("horizon_mass", np.nan), np.isnan):
        warnings.warn(
            "horizon_mass applies to the collapse alone; the masses follow from k. Leave it out to "
            "have each scale collapse in its own epoch",
            PhysicsWarning,
            stacklevel=3,
        )
    for edge, power in _table_ends(runs):
        table = np.asarray(spectrum.parameter_slot("table"))
        ends = max(len(table) // 50, 1)
        if power > 1.001 * table[ends:-ends].max():
            raise InputError(
                f"{spectrum.table_rows.source.name}: P peaks at the table's edge, k = {edge:.3g}, "  # type: ignore[union-attr]
                "so most of what forms black holes is missing; extend the table, or if P does end, "
                "say where with k_min and k_max (--k-min, --k-max)"
            )


def _log_bubbles(field: Field, log_variance: float) -> float:
    """ln of the peaks of ζ_G beyond a pole of F, per Mpc³, by the formula for rare peaks."""
    if not (inverse_pole := np.abs(field.map.inverse_poles()).max()):
        return -np.inf
    nu = np.exp(min(-log_variance / 2 - np.log(inverse_pole), 300.0))
    log_squared_k = logsumexp(2 * np.asarray(field.log_k), b=np.asarray(field.weights))
    log_k = log_squared_k / 2 + float(field.log_mean_k + field.log_unit) - np.log(3) / 2
    return 3 * log_k + np.log(max(nu**2 - 1, 1.0) / (4 * np.pi**2)) - nu**2 / 2


def about_the_epoch(runs: Simulations, k: float) -> list[str]:
    """The warnings on holes whose 1/r_m is this k, in 1/Mpc."""
    fluid, cautions = runs.fluid, []
    if not runs.cosmology.k_eq:
        cautions += fluid.epoch_cautions(float(fluid.horizon_mass_at(np.asarray(k))), k)  # type: ignore[arg-type]
    if (w := _w_at_entry(fluid, k)) < _SOFTEST_TESTED:
        cautions.append(
            f"these holes form where w = {w:.2g}. Below 0.1, shape and spin decide more and more "
            "which peaks collapse, so spherical collapse counts too many holes"
        )
    if fluid.mass_of_scale(np.asarray(k)) < _PLANCK_MASS:  # type: ignore[arg-type]
        cautions.append(
            f"the typical scale, 1/k = {1 / k:.3g} Mpc, would enter the horizon above the Planck "
            "density; a comoving k must be given with a = 1 today"
        )
    if k < _RADIATION_ERA:
        cautions.append(
            f"the typical scale, {1 / k:.3g} Mpc, enters the horizon near or after "
            "matter-radiation equality, but its collapse and mass are those of the radiation era"
        )
    return cautions


def about_bubbles(field: Field, log_variance: float, log_number: float) -> list[str]:
    if not _log_bubbles(field, log_variance) > log_number:
        return []
    return [
        "vacuum bubbles, where ζ_G passes the pole of its non-Gaussianity, outnumber these "
        "collapses; they form black holes too, and are not counted"
    ]


def about(runs: Simulations, field: Field, found: Any, values: dict[str, Any]) -> list[str]:
    """The warnings on a finished count, and on the fields of its result."""
    spectrum = runs.spectrum
    cautions = about_the_epoch(runs, spectrum.k_unit_in_mpc / float(values["r_m"]))
    if values["evaporated"] > _NOTABLE_SHARE:
        cautions.append(
            f"{100 * values['evaporated']:.3g}% of this f_PBH is in holes below 5e14 g, which have "
            "evaporated by today and are no dark matter"
        )
    if found.ln_f > 1e-6 and np.isnan(values["factor"]):
        cautions.append("f_PBH exceeds 1, which is more than all of the dark matter")
    elif found.slope < _RARE_NU**2 / 2 - 2:  # d ln f_PBH/d ln variance is about ν²/2 - 2
        cautions.append("the collapsing peaks are not rare, but the count assumes that they are")
    log_variance = float(field.log_variance) + np.nan_to_num(np.log(values["factor"]))
    cautions += about_bubbles(field, log_variance, found.log_number)
    for edge, power in _table_ends(runs):
        # A hole feels the modes within about 1.5 e-folds of its own.
        radii = np.asarray(found.radius - field.log_mean_k)
        near = np.abs(radii + np.log(edge / _K_TIMES_RADIUS)) < 1.5
        share = np.exp(np.asarray(found.log_shares))[near].sum()
        beside = spectrum.power(np.clip(edge * np.exp(np.linspace(-1.5, 1.5, 61)), *spectrum.span))
        if share > _NOTABLE_SHARE and power * spectrum._factor > 0.1 * beside.max():
            cautions.append(
                f"the table ends at k = {edge:.3g}, where P is still large and holes form; any "
                "power beyond would add to them. Extend it, or confirm the edge with k_min or k_max"
            )
    return cautions
