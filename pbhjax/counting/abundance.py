"""The fraction of dark matter in black holes, and their mass function."""

import dataclasses
import json
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, Literal

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logsumexp

from pbhjax._types import ScalarLike
from pbhjax._validation import frozen, is_traced, require, require_choice
from pbhjax.analysis import calls
from pbhjax.analysis.driver import Progress
from pbhjax.analysis.results import plain
from pbhjax.counting import design, report
from pbhjax.counting.bounds import Bound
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

METHODS = "peaks", "compaction", "likeliest"
Method = Literal["peaks", "compaction", "likeliest"]
Smoothing = Literal["top-hat", "uncut-top-hat", "gaussian"]


def check_method(method: Any, smoothing: Any) -> None:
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
                    f"{spectrum._rows.source.name}: P peaks at the table's edge, k = {edge:.3g}, "
                    "so most of what forms black holes is missing; extend the table"
                )


def _family(runs: Simulations, method: Any, smoothing: str | None, tol: float) -> Family:
    if method == "likeliest":
        return Ridge(runs, float(np.clip(tol / 250, 2e-5, 1e-3)))
    return Peaks(runs) if method == "peaks" else Compaction(runs, smoothing or "top-hat")


def abundance(
    spectrum: Spectrum,
    fluid: Fluid | None = None,
    *,
    method: Method = "likeliest",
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

    method: "likeliest", "peaks" or "compaction". They differ by far more than `error`.
    law: fitted numbers to use in place of simulated ones.
    smoothing: the window of "compaction": "top-hat" (the default, cut at its first zero),
        "uncut-top-hat" or "gaussian".
    f_pbh: rescale P to give this abundance, and report the `factor`.
    bounds: observational bounds, from `read_bound`, to compare the mass function with.
    tol: the largest acceptable error in ln f_PBH. Below exp(-100), it is per 100 of ln f_PBH.
    settings, throw, progress: as for `find_threshold`.
    """
    check_method(method, smoothing)
    runs = prepared("an abundance", spectrum, fluid, settings, progress, cosmology)
    tol, law = calls.positive("tol", tol), law or ScalingLaw()
    require("tol", tol, lambda tol: tol >= 3e-3, "be at least 3e-3")
    if not isinstance(law, ScalingLaw) or not all(isinstance(b, Bound) for b in bounds):
        raise InputError("law must be a pbhjax.ScalingLaw, and bounds must come from read_bound")
    if method == "likeliest" and law.threshold is not None:
        raise InputError('a fitted threshold needs method="peaks" or "compaction" (--method)')
    _require_countable(runs)
    target = None if f_pbh is None else jnp.log(calls.positive("f_pbh", f_pbh))
    build = partial(_family, method=method, smoothing=smoothing, tol=float(tol))
    choices = {"law": vars(frozen(law)), "smoothing": smoothing, "cosmology": vars(runs.cosmology)}
    values: dict[str, Any] = {"method": method, "choices": json.dumps(plain(choices))}
    values["bound_names"] = "\n".join(bound.name for bound in bounds)

    try:
        ln_f = None if target is None else float(frozen(target))
        census, count, log_factor = design.survey(
            partial(build, runs.fixed), frozen(law), float(tol), ln_f
        )
    except UnresolvedError as error:
        return calls.finish(Abundance.blank(runs, tol, error, **values), throw)
    values |= report.described(census, count, log_factor, bounds)
    met = values["error"] <= design.allowed_error(float(tol), float(count.ln_f))
    if count.ln_f > 1e-6 and target is None:
        warnings.warn("f_PBH exceeds 1, which is more than all of the dark matter", stacklevel=2)

    slope = float(census.count(count.x, log_factor + 1e-5).ln_f - count.ln_f) / 1e-5
    factor = jnp.exp(log_factor) if target is not None else np.asarray(np.nan)
    if is_traced((runs[:2], law, target)):
        # The factor's derivatives follow from holding f_PBH at its target.
        census = census.repeated(build(runs), law)
        miss = 0.0 if target is None else census.count(count.x, log_factor).ln_f - target
        shift = (frozen(miss) - miss) / slope
        count, factor = census.count(count.x, log_factor + shift), factor * jnp.exp(shift)
    amplitude, shown = factor * getattr(runs.spectrum, "amplitude", np.nan), runs.fixed.spectrum
    if np.isfinite(frozen(amplitude)):
        shown = shown.replace(amplitude=frozen(amplitude))
    log_number = logsumexp(count.log_number)
    values |= {
        "status": np.asarray(Status.OK if met else Status.NOT_CONVERGED),
        "ln_f_pbh": count.ln_f,
        "f_pbh": jnp.exp(count.ln_f),
        "number_density": jnp.exp(log_number),
        "mean_mass": jnp.exp(count.ln_f + count.log_dark_matter - log_number),
        "factor": factor,
        "factor_error": np.asarray(frozen(factor) * values["error"] / slope),
        "amplitude": amplitude,
    }
    return calls.finish(Abundance(shown, runs.fixed.fluid, settings, tol, **values), throw)


def required_amplitude(
    spectrum: Spectrum, fluid: Fluid | None = None, *, f_pbh: ScalarLike = 1.0, **options: Any
) -> Amplitude:
    """The factor on P that gives this f_PBH. The options are those of `abundance`."""
    found = abundance(spectrum, fluid, f_pbh=f_pbh, **options)
    shared = {f.name: getattr(found, f.name) for f in dataclasses.fields(Amplitude)}
    scale = frozen(found.factor_error / found.error)
    shared |= {"error": found.factor_error, "input_error": scale * found.input_error}
    return Amplitude(**shared)
