"""An abundance or a limit from plain options, as flags, configs and scans give them."""

from typing import Any

import numpy as np

from pbhjax._validation import as_count
from pbhjax.errors import InputError
from pbhjax.io.disk import PathLike
from pbhjax.io.tables.columns import Columns
from pbhjax.io.tables.readers import read_bounds
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.population.abundance import MethodName, Smoothing, abundance, check_method
from pbhjax.population.count.collapse_model import ScalingLaw
from pbhjax.population.limits.amplitude_limit import amplitude_limit
from pbhjax.population.limits.results import Limit
from pbhjax.population.results import Abundance
from pbhjax.profiles.spectra.spectrum import Spectrum


def abundance_from_options(
    spectrum: Spectrum,
    fluid: Fluid | None = None,
    *,
    method: MethodName = "likeliest",
    tol: float | None = None,
    f_pbh: float | None = None,
    smoothing: Smoothing | None = None,
    threshold: float | None = None,
    scaling_k: float | None = None,
    gamma: float | None = None,
    omega_dm_h2: float = Cosmology.omega_dm_h2,
    t_cmb: float = Cosmology.t_cmb,
    bounds: tuple[PathLike, ...] = (),
    bound_unit: str | None = None,
    bound_columns: Columns = None,
    time_limit: float | None = None,
    **others: Any,
) -> Abundance:
    """Find the fraction of dark matter in black holes, and their mass function.

    Args:
        method: likeliest, peaks or compaction.
        tol: the largest acceptable error in ln f_PBH. Without one, it aims for 0.1.
        f_pbh: rescale the spectrum to give this abundance.
        smoothing: the window of the compaction: top-hat, uncut-top-hat or gaussian.
        threshold: a number of M = K M_H (t - threshold)^gamma, in place of the simulated one.
        scaling_k: a number of M = K M_H (t - threshold)^gamma, in place of the simulated one.
        gamma: a number of M = K M_H (t - threshold)^gamma, in place of the simulated one.
        omega_dm_h2: today's Ω_DM h².
        t_cmb: today's temperature in kelvin.
        time_limit: seconds after which the best so far is returned.
        bounds: tables of the mass and the largest allowed f_PBH.
        bound_unit: of their masses, such as g. The default is each header's, or solar masses.
        bound_columns: which two of their columns, as in "1,3" or "log10_M=1,f=2".
    """
    others |= {"law": ScalingLaw(threshold, scaling_k, gamma)}
    others |= {"bounds": read_bounds(bounds, bound_columns, bound_unit)}
    others |= {"cosmology": Cosmology(omega_dm_h2, t_cmb), "smoothing": smoothing}
    others |= {"time_limit": time_limit}
    return abundance(spectrum, fluid, method=method, tol=tol, f_pbh=f_pbh, **others)


def _wavenumbers(text: str) -> np.ndarray:
    try:
        if ":" not in text:
            return np.array(text.split(","), float)
        first, last, count = text.split(":")
        return np.geomspace(float(first), float(last), as_count("k_peaks", float(count), 1, 10_000))
    except ValueError:
        raise InputError(
            f"k_peaks must be like 1e5:1e16:100, or a list such as 1e5,1e6; got {text!r}"
        ) from None


def limit_from_options(
    spectrum: Spectrum,
    fluid: Fluid | None = None,
    *,
    k_peaks: str | None = None,
    method: MethodName = "likeliest",
    tol: float | None = None,
    smoothing: Smoothing | None = None,
    threshold: float | None = None,
    scaling_k: float | None = None,
    gamma: float | None = None,
    omega_dm_h2: float = Cosmology.omega_dm_h2,
    t_cmb: float = Cosmology.t_cmb,
    bounds: tuple[PathLike, ...] = (),
    bound_unit: str | None = None,
    bound_columns: Columns = None,
    time_limit: float | None = None,
    **others: Any,
) -> Limit:
    """Find the largest amplitude of a spectrum that bounds allow, as its peak slides along k.

    Args:
        k_peaks: first:last:count, evenly in ln k; or a list such as 1e5,1e6.
        tol: the largest acceptable relative error in the amplitude. Without one, it aims for 0.05.
        method: as for an abundance.
        smoothing: as for an abundance.
        threshold: as for an abundance.
        scaling_k: as for an abundance.
        gamma: as for an abundance.
        omega_dm_h2: as for an abundance.
        t_cmb: as for an abundance.
        bounds: as for an abundance.
        bound_unit: as for an abundance.
        bound_columns: as for an abundance.
        time_limit: as for an abundance.
    """
    if k_peaks is None:
        raise InputError("a limit needs the wavenumbers of the peak, as in --k-peaks 1e5:1e16:100")
    others |= {"law": ScalingLaw(threshold, scaling_k, gamma), "smoothing": smoothing}
    others |= {"cosmology": Cosmology(omega_dm_h2, t_cmb), "time_limit": time_limit}
    read = read_bounds(bounds, bound_columns, bound_unit)
    return amplitude_limit(
        spectrum, _wavenumbers(k_peaks), read, fluid, method=method, tol=tol, **others
    )


def check_options(spectrum: Spectrum, *, method: Any, smoothing: Any, **_: Any) -> None:
    check_method(method, smoothing)
