"""The spherical profile that the Gaussian field produces most often, among all that collapse."""

import jax.numpy as jnp
import numpy as np

from pbhjax._jax.tracing import Mode, frozen
from pbhjax._jax.types import ScalarLike
from pbhjax._validation import one_positive_number, require
from pbhjax.collapse.driver import Progress
from pbhjax.collapse.result import finish
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import InputError, Status, UnresolvedError
from pbhjax.numerics import curves
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.population.descent import optima
from pbhjax.population.descent.pins import Radius
from pbhjax.population.model.simulations import OutOfTimeError, prepared
from pbhjax.population.results import Likeliest
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.solver.inputs import Physics, physical_scales, situated
from pbhjax.solver.settings import Settings


def likeliest_profile(
    spectrum: Spectrum,
    fluid: Fluid | None = None,
    *,
    radius: ScalarLike | None = None,
    tol: ScalarLike | None = None,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
    time_limit: float | None = None,
) -> Likeliest:
    """Find the likeliest spherical profile that collapses, and its significance ν.

    Its probability goes as exp(-ν²/2). `nu` is differentiable with respect to the parameters of
    the spectrum and the fluid; the other fields carry no derivatives.

    Args:
        radius: an r_m to hold the profile to, in the unit of 1/k.
        tol: the largest acceptable relative error in ν. Without one, it aims for 1e-3, and warns if
            it has to settle for more.
        settings: as for `find_threshold`.
        throw: as for `find_threshold`.
        progress: as for `find_threshold`.
        time_limit: as for `find_threshold`.
    """
    runs = prepared("likeliest_profile", spectrum, fluid, settings, progress, None, time_limit)
    if not (mode := Mode.of(runs.spectrum, runs.fluid, radius, tol)).knows_values:
        raise InputError(
            "likeliest_profile chooses its runs as it goes, so it cannot run under jit or vmap"
        )
    tolerance = Tolerance.of("likeliest", tol)
    given = tolerance.aim
    require("tol", given, lambda tol: tol >= 1e-5, "be at least 1e-5")
    pin = None if radius is None else Radius(np.log(frozen(one_positive_number("radius", radius))))
    try:
        found = optima.find(runs, float(given), pin)
    except UnresolvedError as failure:
        return finish(Likeliest.blank(runs, given, failure), throw)
    except OutOfTimeError:
        return Likeliest.blank(runs, given, Status.TIME_LIMIT)
    runs = runs._replace(deadline=None)

    best, fixed = found[0], runs.fixed
    nu, (log_k, weights) = optima.significance(runs, best), fixed.spectrum.weighted_modes()
    error, scale = best.error + best.mu_c.error, np.sqrt(float(weights.sum()))
    norms = [
        jnp.sum(w * best.shape.b(k) ** 2)
        for k, w in (s.weighted_modes() for s in fixed.spectrum.other_tables())
    ]
    table = curves.spread(np.sqrt(np.array(norms)) / scale - 1) if norms else 0.0
    profiles = [
        fixed.profile(each.shape, each.mu_c.value).with_fields(spectrum=fixed.spectrum)
        for each in found
    ]
    seen = [situated(Physics(profile, fixed.fluid).solvable())[0] for profile in profiles]
    rows = [
        (each.nu / scale, each.r_m, s.survey.compaction(s.w))
        for each, s in zip(found, seen, strict=True)
    ]
    # The window is known where the spectrum has power, and within the reach of the basis.
    known = np.asarray(log_k)[
        (weights > 1e-6 * weights.max()) & (np.abs(log_k + np.log(best.r_m)) < 3.5)
    ]
    k = np.linspace(known.min(), known.max(), 256)
    result = Likeliest(
        profiles[0],
        fixed.fluid,
        settings,
        met := tolerance.met(error),
        jnp.asarray(Status.OK if error <= met else Status.NOT_CONVERGED, int),
        nu=nu,
        error=np.asarray(error * rows[0][0]),
        input_error=np.asarray((best.mu_c.input_error + table) * rows[0][0]),
        mu_c=np.asarray(best.mu_c.value),
        delta_c=np.asarray(rows[0][2]),
        k=np.exp(k),
        window=np.asarray(best.shape.b(k)) * best.nu / scale**2,
        optima=np.array(rows),
        steps=jnp.asarray(best.steps, int),
        **physical_scales(Physics(profiles[0], fixed.fluid), mode, seen[0]),
    )
    return finish(result, throw, tolerance, mode)
