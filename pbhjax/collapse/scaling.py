"""Critical scaling, M = 𝒦 M_H (μ - μ_c)^γ: from masses, and from the growth of a tangent."""

from typing import Any

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from pbhjax._jax.tracing import Mode
from pbhjax._jax.types import Scalar, ScalarLike
from pbhjax._schema import field
from pbhjax._validation import as_number, require
from pbhjax.collapse import approaches
from pbhjax.collapse.driver import Driver, Progress
from pbhjax.collapse.mass import final_mass
from pbhjax.collapse.result import Result, finish
from pbhjax.collapse.search.rounds import SMALLEST_TOL
from pbhjax.collapse.threshold import find_threshold
from pbhjax.collapse.tolerance import Tolerance
from pbhjax.errors import InputError, Status
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.profiles.base import Profile
from pbhjax.profiles.exponential import Exponential
from pbhjax.solver.inputs import Physics, at_amplitude, prepare
from pbhjax.solver.settings import OWN, Settings

PerDistance = Float[Array | np.ndarray, " distance"]
_DISTANCES = tuple(np.geomspace(3e-3, 1e-2, 5))
# A scalar field's masses wiggle with this period in ln(μ - μ_c) (gr-qc/9604019), and by less than
# this in ln M. Its usual distances cover one period.
_WIGGLE_PERIOD, _WIGGLE = 4.61, 0.3
_FIELD_DISTANCES = np.geomspace(1e-4, 1e-2, 7)


class Scaling(Result):
    """The result of `critical_scaling`: M = K M_H (μ - μ_c)^gamma.

    Attributes:
        mu_c: The threshold.
        gamma: The fitted exponent.
        gamma_error: It covers the masses' errors, and their scatter about the power law.
        K: The fitted factor.
        K_error: Likewise.
        distances: The values of μ - μ_c.
        masses: In M_H; NaN where unresolved.
        mass_errors: Those of each mass.
        local_exponents: (μ - μ_c) ∂ln M/∂μ at each.
    """

    mu_c: Scalar = field(shown=1)
    gamma: Scalar = field(shown=2)
    gamma_error: Scalar = field(shown=3)
    K: Scalar = field(unit="M_H", shown=4)
    K_error: Scalar = field(unit="M_H", shown=5)
    distances: PerDistance = field(axes=("distances",), shown=6)
    masses: PerDistance = field(unit="M_H", axes=("distances",), shown=7)
    mass_errors: PerDistance = field(unit="M_H", axes=("distances",))
    local_exponents: PerDistance = field(axes=("distances",), shown=8)

    def _shortfall(self) -> str:
        return "; fewer than 3 masses were found"


class Exponent(Result):
    """The result of `critical_exponent`.

    Attributes:
        gamma: The exponent of critical scaling.
        error: From the last two approaches to the threshold, and from two grids.
    """

    gamma: Scalar = field(shown=1)
    error: Scalar = field(shown=2)

    def _shortfall(self) -> str:
        return f" (the error is {self.error:.1e})"


def _eager(name: str, profile: Profile, fluid: Fluid | None, settings: Settings | None) -> Physics:
    physics = prepare(profile, fluid, settings)
    if Mode.of(physics, settings) is not Mode.EAGER:
        raise InputError(f"{name} cannot run under jit, vmap or grad")
    return physics


def _scales(found: Result) -> dict[str, Any]:
    return {"r_m": found.r_m, "horizon_mass": found.horizon_mass}


def fit_power_law(
    x: PerDistance, y: PerDistance, relative_errors: PerDistance, echoes: bool = False
) -> tuple[Any, Any]:
    """(γ, ln 𝒦) by least squares, and their errors: the scatter plus the worst case of y's own.

    `echoes` add a wiggle to ln y. It is fitted if x covers its period, and is otherwise an error.
    """
    line = np.column_stack([np.log(x), np.ones(len(x))])
    phase = 2 * np.pi * np.log(x) / _WIGGLE_PERIOD
    wiggle = np.column_stack([np.cos(phase), np.sin(phase)])
    is_fitted = echoes and len(x) >= 6 and np.ptp(phase) > 0.95 * 2 * np.pi
    design = np.column_stack([line, wiggle]) if is_fitted else line
    solver = np.linalg.pinv(design)
    fit = solver @ np.log(y)
    scatter = np.linalg.norm(design @ fit - np.log(y)) / np.sqrt(len(x) - len(fit))
    errors = scatter * np.linalg.norm(solver, axis=1) + np.abs(solver) @ relative_errors
    if echoes and not is_fitted:
        errors += _WIGGLE * np.linalg.norm(solver @ wiggle, axis=1)
    return fit[:2], errors[:2]


def critical_scaling(
    profile: Profile,
    fluid: Fluid | None = None,
    *,
    distances: ArrayLike | list[float] | tuple[float, ...] = _DISTANCES,
    tol: ScalarLike | None = None,
    local: bool = True,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
) -> Scaling:
    """Fit 𝒦 and γ to the masses at the given μ - μ_c. Unresolved masses are left out.

    With a scalar field they run from 1e-4 to 1e-2 by default, which is one period of its echoes.

    Args:
        tol: the relative tolerance of each mass. Without one, each aims for 3e-3 and may settle for
            more, with a warning.
        local: whether to find each local exponent by autodiff, which triples the cost.
    """
    physics = _eager("critical_scaling", profile, fluid, settings)
    tolerance = Tolerance.of("scaling", tol)
    echoes = physics.fluid.scalar_field is not None
    if echoes and distances is _DISTANCES:
        distances = _FIELD_DISTANCES
    gaps = np.unique(as_number("distances", distances))
    require(
        "distances",
        gaps,
        lambda gaps: len(gaps) >= 3 and gaps.min() > 0,
        "be 3 or more, all positive",
    )
    common: dict[str, Any] = {"settings": settings, "throw": False}
    precision = max(float(tolerance.aim * gaps[0]), SMALLEST_TOL)
    found = find_threshold(*physics, tol=precision, sign=1, progress=progress, **common)
    if found.status != Status.OK and found.error < tolerance.loosest * gaps[0]:
        found = find_threshold(*physics, tol=1.5 * found.error, sign=1, **common)

    def mass(mu: Any) -> tuple[Any, Any]:
        result = final_mass(*at_amplitude(physics, mu), tol=tolerance.aim, **common)
        if result.status == Status.NOT_CONVERGED:
            reached = tolerance.met(result.error * result.fit[0])
            if reached > tolerance.aim:
                result = final_mass(*at_amplitude(physics, mu), tol=1.5 * reached, **common)
        return result.mass, (result.error, result.status)

    table, status = np.full((3, len(gaps)), np.nan), int(found.status)
    for i, gap in enumerate(gaps if status == Status.OK else ()):
        if progress:
            progress(f"mass {i + 1} of {len(gaps)}")
        mu = np.asarray(found.mu_c + gap)
        if local:
            value, slope, (error, outcome) = jax.jvp(mass, (mu,), (np.ones(()),), has_aux=True)
        else:
            (value, (error, outcome)), slope = mass(mu), np.nan
        status = int(outcome) or status
        table[:, i] = value, error, gap * slope / value

    good, fit, errors = table[0] > 0, np.full(2, np.nan), np.full(2, np.nan)
    if good.sum() >= 3:
        shift = 0.5 * float(found.error) / gaps[good]
        fit, errors = fit_power_law(
            gaps[good], table[0, good], table[1, good] / table[0, good] + shift, echoes
        )
        status = Status.OK
    K = np.exp(fit[1])
    numbers = status, found.mu_c, fit[0], errors[0], K, K * errors[1], gaps, *table
    arrays: Any = map(np.asarray, numbers)
    tol = tolerance.met(np.max(table[1, good] / table[0, good], initial=0.0))
    result = Scaling(found.profile, physics.fluid, settings, tol, *arrays, **_scales(found))
    return finish(result, throw, tolerance)


def critical_exponent(
    fluid: Fluid | None = None,
    *,
    profile: Profile | None = None,
    tol: ScalarLike | None = None,
    settings: Settings | None = None,
    throw: bool = True,
    progress: Progress = None,
) -> Exponent:
    """γ from how the tangent grows as the threshold is approached.

    The first horizon's radius L goes as (μ - μ_c)^γ, and its tangent ∂ln L/∂μ as 1/(μ - μ_c).
    Between two runs γ = -Δ ln L/Δ ln(∂ln L/∂μ), which needs no value of μ_c. In a stiff
    fluid the tangent diverges, and γ comes from three values of L instead. It does not depend on
    the profile, which is a Gaussian unless given.

    Args:
        tol: the largest acceptable error, from the last two approaches and from two grids. Without
            one, it aims for 2e-3, and warns if it has to settle for more.
    """
    physics = _eager("critical_exponent", profile or Exponential(), fluid, settings)
    if physics.fluid.scalar_field is not None:
        raise InputError("a scalar field echoes, so its tangent gives no γ; use critical_scaling")
    tolerance = Tolerance.of("exponent", tol)
    options: Any = {"settings": settings, "throw": False, "progress": progress}
    found = find_threshold(*physics, tol=1e-5, sign=1, **options)

    gamma, error, status, tol = np.nan, np.nan, int(found.status), tolerance.aim
    if status == Status.OK:
        grids = [Driver(settings).grid(level) for level in (OWN - 1, OWN)]
        for approach in approaches.by_tangents, approaches.by_sizes:
            coarse, fine = (approach(physics, grid, float(found.mu_c)) for grid in grids)
            if np.isfinite(error := approaches.error(coarse, fine)):
                break
        tol = tolerance.met(error)
        gamma, status = (fine[1], Status.OK) if error <= tol else (np.nan, Status.NOT_CONVERGED)
    numbers: Any = map(np.asarray, (status, gamma, error))
    result = Exponent(found.profile, physics.fluid, settings, tol, *numbers, **_scales(found))
    return finish(result, throw, tolerance)
