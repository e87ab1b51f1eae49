"""The fraction of dark matter in black holes, and their mass function."""

import json
import warnings
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.tracing import Mode, frozen, is_traced
from pbhjax._jax.types import ScalarLike, unless
from pbhjax._printing import plain
from pbhjax._validation import one_positive_number, require, require_choice
from pbhjax.collapse.driver import Progress
from pbhjax.collapse.result import finish
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import InputError, Status, UnresolvedError, UnusedWarning
from pbhjax.physics.bounds import Bound, as_bounds, distinct_names
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.population import branches, cautions
from pbhjax.population.branches import Branches
from pbhjax.population.count.collapse_model import ScalingLaw
from pbhjax.population.count.compaction import Compaction
from pbhjax.population.count.field import Field
from pbhjax.population.count.likeliest import Windows
from pbhjax.population.count.method import Method
from pbhjax.population.count.peaks import Peaks
from pbhjax.population.model import causes
from pbhjax.population.model.aims import allowed_error
from pbhjax.population.model.simulations import Simulations, prepared
from pbhjax.population.results import Abundance
from pbhjax.profiles.spectra.smoothing import SMOOTHINGS
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.solver.settings import Settings

METHODS = "peaks", "compaction", "likeliest"
MethodName = Literal["peaks", "compaction", "likeliest"]
Smoothing = Literal["top-hat", "uncut-top-hat", "gaussian"]


def check_method(method: Any, smoothing: Any) -> None:
    require_choice("method", method, METHODS)
    if smoothing is not None:
        require_choice("smoothing", smoothing, SMOOTHINGS)
        if method != "compaction":
            raise InputError('smoothing applies to method="compaction" only')


def _choices(law: ScalingLaw, smoothing: str | None, cosmology: Cosmology) -> str:
    """As JSON. A number that `jit` traces is not known yet."""
    numbers = {k: "traced" if is_traced(v) else v for k, v in vars(frozen(law)).items()}
    return json.dumps(plain({"law": numbers, "smoothing": smoothing, "cosmology": vars(cosmology)}))


def _method(name: str, smoothing: str | None, spectrum: Spectrum) -> Method:
    if name != "compaction":
        return Windows() if name == "likeliest" else Peaks()
    return Compaction(smoothing or "top-hat", spectrum.gaussian_map.is_identity())


class Posed(NamedTuple):
    """The checked input of a count."""

    runs: Simulations
    counting: Method
    law: ScalingLaw
    bounds: list[Bound]
    suitable: Any  # see `Method.is_suitable`
    labels: dict[str, Any]  # the result's fields that are text


def posed(
    spectrum: Spectrum, fluid: Fluid | None, method: str = "likeliest",
    law: ScalingLaw | None = None, smoothing: str | None = None, bounds: Any = (),
    cosmology: Cosmology | None = None, settings: Settings | None = None,
    progress: Progress = None, time_limit: float | None = None,
) -> Posed:  # fmt: skip
    check_method(method, smoothing)
    runs = prepared("an abundance", spectrum, fluid, settings, progress, cosmology, time_limit)
    if not isinstance(law := law or ScalingLaw(), ScalingLaw):
        raise InputError("law must be a pbhjax.ScalingLaw")
    if method == "likeliest" and law.threshold is not None:
        raise InputError('a fitted threshold needs method="peaks" or "compaction" (--method)')
    if law.is_complete and (settings is not None or time_limit is not None):
        text = (
            "a law with all three numbers simulates nothing, so it uses no settings or time_limit"
        )
        warnings.warn(text, UnusedWarning, stacklevel=3)
    bounds = as_bounds(bounds)
    cautions.require_countable(runs)
    counting = _method(method, smoothing, runs.spectrum)
    labels = {"method": method, "choices": _choices(law, smoothing, runs.cosmology)}
    labels["bound_names"] = "\n".join(distinct_names(bounds))
    suitable = counting.is_suitable(Field.of(runs.fixed.spectrum))
    return Posed(runs, counting, law, bounds, suitable, labels)


def abundance(
    spectrum: Spectrum,
    fluid: Fluid | None = None,
    *,
    method: MethodName = "likeliest",
    law: ScalingLaw | None = None,
    smoothing: Smoothing | None = None,
    f_pbh: ScalarLike | None = None,
    bounds: Sequence[Bound] = (),
    cosmology: Cosmology | None = None,
    tol: ScalarLike | None = None,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Abundance:
    """The fraction f_PBH of dark matter, and the mass function, from simulated collapses.

    `ln_f_pbh` is differentiable with respect to the parameters of the spectrum, fluid and law.
    With a law that gives all three numbers, "peaks" and "compaction" run under `jit` and `vmap`.

    Args:
        method: "likeliest" counts the profiles that collapse most often at each scale. "peaks" is
            peak theory, and "compaction" the threshold statistics of the smoothed compaction.
            They differ by far more than `error`.
        law: fitted numbers to use in place of simulated ones, for M = K M_H (t - threshold)^γ.
        cosmology: today's dark matter and temperature; by default `Cosmology()`.
        smoothing: the window of "compaction": "top-hat" (the default, cut at its first zero),
            "uncut-top-hat" or "gaussian".
        f_pbh: rescale P to give this abundance, and report the `factor`.
        bounds: observational bounds, from `read_bound`, to compare the mass function with.
        tol: the largest acceptable error in ln f_PBH. Below exp(-100), it grows as -ln f_PBH/100.
            Without one, the call aims for 0.1, and warns if it can settle for more.
        settings: as for `find_threshold`.
        throw: as for `find_threshold`.
        progress: as for `find_threshold`.
        time_limit: as for `find_threshold`.
    """
    runs, counting, law, bounds, suitable, labels = posed(
        spectrum, fluid, method, law, smoothing, bounds, cosmology, settings, progress, time_limit
    )
    tolerance = Tolerance.of("abundance", tol)
    tol = tolerance.aim
    require("tol", tol, lambda tol: tol >= 3e-3, "be at least 3e-3")
    ln_f = None if f_pbh is None else jnp.log(one_positive_number("f_pbh", f_pbh))

    mode = Mode.of(runs.spectrum, runs.fluid, law, tol, ln_f)
    if not (mode.knows_values or law.is_complete):
        raise InputError(
            "an abundance chooses its simulations as it goes, so it cannot run under jit or vmap, "
            "unless its law gives threshold, K and gamma. pbhjax.emulate gives one that can"
        )

    suitable &= cautions.is_no_dust(runs)

    simulated = Branches()
    if not law.is_complete:
        simulated = branches.simulated(counting, runs, law, tol, ln_f, bounds)
        if failure := causes.obstacle(simulated.builders[0]):
            return finish(Abundance.blank(runs, tol, failure, **labels), throw)
    values = branches.counted(counting, runs, law, ln_f, bounds, simulated, mode)

    counted, reached = frozen((values["ln_f_pbh"], values["error"]))
    if mode.knows_values and f_pbh is not None and np.isnan(counted):
        failure = UnresolvedError("no amplitude of this spectrum gives that f_PBH")
        return finish(Abundance.blank(runs, tol, failure, **labels), throw)
    missed = Status.TIME_LIMIT if simulated.out_of_time else Status.NOT_CONVERGED
    if not simulated.out_of_time and simulated.is_only_rough:
        tol = tolerance.met(reached / allowed_error(1.0, counted))
    status = jnp.where(reached <= allowed_error(tol, counted), Status.OK, missed)
    status = jnp.where(suitable & jnp.isfinite(counted), status, Status.INVALID_INPUT).astype(int)
    if not mode.knows_values:
        valid = status != Status.INVALID_INPUT
        values = {name: unless(valid, value) for name, value in values.items()}
    elif simulated.builders and status == Status.NOT_CONVERGED:
        labels["cause"] = simulated.shortfall
    elif status == Status.INVALID_INPUT:
        labels["cause"] = "the count is not finite for this spectrum and this law"
    shown = runs.spectrum if f_pbh is None else runs.spectrum.scaled(values["factor"])
    result = Abundance(shown, runs.fluid, settings, tol, status, **values, **labels)
    return finish(result, throw, tolerance, mode)
