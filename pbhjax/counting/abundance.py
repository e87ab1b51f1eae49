"""The fraction of dark matter in black holes, and their mass function."""

import copy
import dataclasses
import json
import warnings
from collections.abc import Sequence
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from pbhjax._types import ScalarLike
from pbhjax._validation import frozen, is_traced, require, require_choice
from pbhjax.analysis import calls
from pbhjax.analysis.driver import Progress
from pbhjax.analysis.results import plain
from pbhjax.counting import design
from pbhjax.counting.bounds import Bound
from pbhjax.counting.census import Census, Count
from pbhjax.counting.compaction import Compaction
from pbhjax.counting.family import SMOOTHINGS, Family
from pbhjax.counting.peaks import Peaks
from pbhjax.counting.results import Abundance, Amplitude, ScalingLaw
from pbhjax.counting.ridge import Ridge
from pbhjax.counting.simulations import Simulations, prepared
from pbhjax.errors import InputError, Status, UnresolvedError
from pbhjax.evolution.settings import Settings
from pbhjax.fluids.base import Fluid
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.matter import is_radiation
from pbhjax.profiles.spectrum import Spectrum
from pbhjax.tables import curves

METHODS = "peaks", "compaction", "likeliest"
Method = Literal["peaks", "compaction", "likeliest"]
Smoothing = Literal["top-hat", "uncut-top-hat", "gaussian"]
_MASSES = 1024
# Below exp(-_RARE), the tolerance applies to that share of ln f_PBH.
_RARE = 100.0


def check_method(method: Any, smoothing: Any) -> None:
    if method is None:
        raise InputError(f"an abundance needs a method (--method): {', '.join(METHODS)}")
    require_choice("method", method, METHODS)
    if smoothing is not None:
        require_choice("smoothing", smoothing, SMOOTHINGS)
        if method != "compaction":
            raise InputError('smoothing applies to method="compaction" only')


def _require_countable(runs: Simulations) -> None:
    spectrum, fluid = runs.fixed[:2]
    if spectrum.k_unit is None:
        raise InputError(
            'an abundance needs the physical unit of k: k_unit="1/Mpc" (--k-unit 1/Mpc)'
        )
    if not np.isfinite(runs.fixed.horizon_mass(1.0)):
        raise InputError("a table of w against ρ does not say when a scale enters the horizon")
    if "w" in fluid.parameters and not is_radiation(fluid.parameters["w"]):
        warnings.warn(
            "w applies to the collapse alone; masses and densities are the radiation era's",
            stacklevel=3,
        )
    if spectrum._rows:
        table, (low, high) = np.asarray(spectrum._slot("table")), spectrum.span
        k, inside = spectrum._rows.columns["k"], table[len(table) // 50 : -len(table) // 50].max()
        # The user's own k_min or k_max is a deliberate edge.
        for edge, power, is_end in (low, table[0], low <= k[0]), (high, table[-1], high >= k[-1]):
            if is_end and power > 1.001 * inside and spectrum.window == "none":
                raise InputError(
                    f"{spectrum._rows.source.name}: P peaks at the table's edge, k = {edge:.3g}, so "
                    "most of what forms black holes is missing; extend the table"
                )


def _mass_function(count: Count) -> tuple[np.ndarray, np.ndarray]:
    """Masses, and the share of f_PBH in each ln M there."""
    from scipy.interpolate import CubicSpline

    shares, logs = count.shares, np.asarray(frozen(count.log_mass)) + 0 * count.shares
    counted = logs[shares > 1e-10 * shares.max()]
    grid, density = np.linspace(counted.min(), counted.max() + 0.1, _MASSES), np.zeros(_MASSES)
    for row in np.flatnonzero(shares.sum(axis=1) > 1e-14):
        rising = np.cumprod(np.gradient(logs[row]) > 0).astype(bool) & (shares[row] > 1e-200)
        if rising.sum() > 3:
            own = np.log(shares[row] / np.abs(np.gradient(logs[row])) + 1e-300)[rising]
            curve = CubicSpline(logs[row, rising], own, extrapolate=False)(grid)
            density += np.nan_to_num(np.exp(np.minimum(curve, own.max() + 0.1)))
    return np.exp(grid), density / np.trapezoid(density, grid)


def _table_error(census: Census, count: Count, log_factor: float) -> float:
    """What a spectrum's other readings change in the statistics, for the same collapses."""
    family, changes, other = census.family, [], copy.copy(census)
    likeliest = count.x[count.shares.sum(axis=1).argmax()]
    central = census.members[census.nodes[np.abs(census.nodes - likeliest).argmin()]]
    for spectrum in family.runs.spectrum._readings():
        other.family, nudge = family.reread(family.runs._replace(spectrum=spectrum), central)
        changes.append(other.count(count.x, log_factor, nudge).ln_f - count.ln_f)
    return float(curves.spread(np.array(changes))) if changes else 0.0


def _surveyed(
    runs: Simulations, build: Any, law: ScalingLaw, tol: float, ln_f: float | None
) -> tuple[Census, np.ndarray, float]:
    """The members that this amplitude needs. They begin with those for f_PBH = 1, which serve most."""
    unit = -float(np.log(runs.spectrum._modes()[1].sum() / 0.01))
    threshold_tol = float(np.clip(tol * 1e-3, 1e-6, 2e-4))
    while True:
        census = Census(build(runs), law, threshold_tol, min(0.3 * tol, 0.05))
        _, log_factor = design.refine(census, 0.0, unit, 0.6 * tol)
        x, log_factor = (
            census.solve(ln_f, log_factor) if ln_f is not None else (census.grid(0.0), 0.0)
        )
        count = census.count(x, log_factor)
        allowed = tol * max(1, -float(count.ln_f) / _RARE)
        errors = census.errors(count, log_factor)
        if (
            count.ln_f > 0
            or sum(errors[name].sum() for name in errors if name != "input") < allowed
        ):
            return census, x, log_factor
        if errors["thresholds"].sum() < allowed / 3 or threshold_tol < 2e-5 or census.failed:
            return census, *design.refine(census, ln_f, log_factor, allowed)
        threshold_tol /= 8


def abundance(
    spectrum: Spectrum,
    fluid: Fluid | None = None,
    *,
    method: Method | None = None,
    law: ScalingLaw | None = None,
    smoothing: Smoothing | None = None,
    f_pbh: ScalarLike | None = None,
    bounds: Sequence[Bound] = (),
    cosmology: Cosmology | None = None,
    tol: ScalarLike = 0.1,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
) -> Abundance:
    """The fraction f_PBH of dark matter, and the mass function, from simulated collapses.

    `ln_f_pbh` is differentiable with respect to the parameters of the spectrum, fluid and law.

    method: "peaks", "compaction" or "likeliest". They differ by far more than `error`.
    law: fitted numbers to use in place of simulated ones.
    smoothing: the window of "compaction": "top-hat" (the default, cut at its first zero),
        "uncut-top-hat" or "gaussian".
    f_pbh: rescale P to give this abundance, and report the `factor`.
    bounds: observational bounds, from `read_bound`, to compare the mass function with.
    tol: the largest acceptable error in ln f_PBH.
    settings, throw, progress: as for `find_threshold`.
    """
    check_method(method, smoothing)
    runs, given = (
        prepared("an abundance", spectrum, fluid, settings, progress, cosmology),
        calls.positive("tol", tol),
    )
    require("tol", given, lambda tol: tol >= 3e-3, "be at least 3e-3")
    if not isinstance(law := law or ScalingLaw(), ScalingLaw) or not all(
        isinstance(b, Bound) for b in bounds
    ):
        raise InputError("law must be a pbhjax.ScalingLaw, and bounds must come from read_bound")
    _require_countable(runs)
    target = None if f_pbh is None else jnp.log(calls.positive("f_pbh", f_pbh))

    def build(runs: Simulations) -> Family:
        if method == "likeliest":
            return Ridge(runs, float(np.clip(given / 250, 2e-5, 1e-3)))
        return Peaks(runs) if method == "peaks" else Compaction(runs, smoothing or "top-hat")

    choices = {
        "law": vars(frozen(law)),
        "smoothing": smoothing,
        "cosmology": dataclasses.asdict(runs.cosmology),
    }
    labels: Any = {
        "method": method,
        "choices": json.dumps(plain(choices)),
        "bound_names": "\n".join(b.name for b in bounds),
    }
    try:
        ln_f = None if target is None else float(frozen(target))
        census, x, log_factor = _surveyed(runs.fixed, build, frozen(law), float(given), ln_f)
    except UnresolvedError as error:
        return calls.finish(Abundance.blank(runs, given, error, **labels), throw)

    values = _described(census, x, log_factor, bounds)
    counted, factor = census.count(x, log_factor), jnp.asarray(log_factor)
    slope = float(census.count(x, log_factor + 1e-5).ln_f - counted.ln_f) / 1e-5
    if is_traced((runs[:2], law, target)):
        census = census.repeated(build(runs), law)
        if target is not None:
            miss = census.count(x, log_factor).ln_f - target
            factor = factor - (miss - frozen(miss)) / slope
        counted = census.count(x, factor)
    log_number, scale = (
        logsumexp(counted.log_number),
        jnp.exp(factor) if target is not None else np.asarray(np.nan),
    )
    if counted.ln_f > 1e-6 and target is None:
        warnings.warn(
            "f_PBH exceeds 1: these black holes would outweigh the dark matter", stacklevel=2
        )
    amplitude = scale * getattr(runs.spectrum, "amplitude", np.nan)
    profile = runs.fixed.spectrum
    profile = (
        profile.replace(amplitude=frozen(amplitude)) if np.isfinite(frozen(amplitude)) else profile
    )
    met = values["error"] <= given * max(1, -float(frozen(counted.ln_f)) / _RARE)
    result = Abundance(
        profile,
        runs.fixed.fluid,
        settings,
        given,
        np.asarray(Status.OK if met else Status.NOT_CONVERGED),
        ln_f_pbh=counted.ln_f,
        f_pbh=jnp.exp(counted.ln_f),
        number_density=jnp.exp(log_number),
        mean_mass=jnp.exp(counted.ln_f + counted.log_dark_matter - log_number),
        factor=scale,
        factor_error=np.asarray(frozen(scale) * values["error"] / slope),
        amplitude=amplitude,
        **values,
        **labels,
    )
    return calls.finish(result, throw)


def _described(
    census: Census, x: np.ndarray, log_factor: float, bounds: Sequence[Bound]
) -> dict[str, Any]:
    """The fields that carry no derivatives."""
    count, runs = census.count(x, log_factor), census.family.runs
    errors, shares, ln_f = census.errors(count, log_factor), count.shares, float(count.ln_f)
    halved = shares[:, ::2] if census.family.discrete else 2 * shares[::2, ::2]
    cut = shares[:, -1].sum() + (0 if census.family.discrete else 10 * shares[[0, -1]].sum())
    quadrature = abs(2 * halved.sum() - 1) + cut
    masses, density = _mass_function(count)
    members = [
        [node, *np.exp([census.members[node].logs[k] for k in ("t_c", "radius")])]
        for node in census.nodes
    ]
    r_m = np.exp(
        np.interp(shares.sum(axis=1) @ x, census.nodes, np.asarray(census.residuals("radius")))
        + census.family.trend(shares.sum(axis=1) @ x).get("radius", 0.0)
    )
    horizon_mass = float(runs.horizon_mass(r_m))
    epoch = float(runs.fluid._horizon_mass(jnp.asarray(runs.spectrum._unit / r_m)))
    for text in (
        runs.fluid._doubts(epoch, runs.spectrum._unit / r_m) if not runs.cosmology.k_eq else ()
    ):
        warnings.warn(text, stacklevel=3)
    return {
        "error": np.asarray(quadrature + sum(errors[k].sum() for k in errors if k != "input")),
        "input_error": np.asarray(errors["input"].sum() + _table_error(census, count, log_factor)),
        "masses": masses,
        "mass_shares": density,
        "mass_function": np.exp(ln_f) * density,
        "members": np.array(members),
        "bound_curves": np.array([bound.curve for bound in bounds]).reshape(
            len(bounds), 2, -1 if bounds else 0
        ),
        "bound_limits": np.array([bound.largest(masses, density) for bound in bounds]),
        "r_m": np.asarray(r_m),
        "horizon_mass": np.asarray(horizon_mass),
    }


def required_amplitude(
    spectrum: Spectrum, fluid: Fluid | None = None, *, f_pbh: ScalarLike = 1.0, **options: Any
) -> Amplitude:
    """The factor on P that gives this f_PBH. The options are those of `abundance`."""
    found = abundance(spectrum, fluid, f_pbh=f_pbh, **options)
    shared = {f.name: getattr(found, f.name) for f in dataclasses.fields(Amplitude)}
    scale = frozen(found.factor_error / found.error)
    return Amplitude(
        **shared | {"error": found.factor_error, "input_error": scale * found.input_error}
    )
