"""Abundances with a curvaton or a user's map, beside what they must equal."""

import warnings
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import pbhjax as pbh
from benchmarks.validation.checks import agrees, run_parts
from pbhjax.errors import UnresolvedError
from pbhjax.population.model import tangent, troughs


def _log_normal(non_gaussianity: Any = None, **options: Any) -> pbh.LogNormal:
    return pbh.LogNormal(sigma=0.5, non_gaussianity=non_gaussianity, **options)


def equals() -> None:
    """Maps that are also a built-in non-Gaussianity."""
    usual = pbh.abundance(_log_normal(fnl=0.7), f_pbh=1e-3)
    quadratic = pbh.LocalMap(lambda z, f: z + 0.6 * f * z**2, f=0.7)
    mapped = pbh.abundance(_log_normal(quadratic, amplitude=usual.amplitude))
    agrees("a quadratic map, ln f", mapped.ln_f_pbh, usual.ln_f_pbh, mapped.error)
    curvaton = pbh.find_threshold(_log_normal(pbh.Curvaton(1.0)), tol=1e-4)
    logarithm = pbh.find_threshold(_log_normal(log_ng=-1.5), tol=1e-4)
    agrees("a curvaton with r_dec = 1, μ_c", curvaton.mu_c, logarithm.mu_c, curvaton.error)


def symmetric() -> None:
    """An even map makes as many holes from troughs as from peaks."""
    spectrum = _log_normal(pbh.LocalMap(lambda z: jnp.sqrt(z**2 + 0.04) - 0.2))
    both = pbh.abundance(spectrum, f_pbh=1e-3)
    with mock.patch.object(troughs, "uncounted", lambda *_: troughs.Uncounted()):
        peaks = pbh.abundance(both.spectrum)
    agrees("troughs and peaks over peaks", both.f_pbh / peaks.f_pbh, 2, 2 * both.error)


def gradient() -> None:
    amplitude = pbh.abundance(_log_normal(pbh.Curvaton(0.5)), f_pbh=1e-3).amplitude

    def ln_f(r_dec: Any) -> Any:
        return pbh.abundance(_log_normal(pbh.Curvaton(r_dec), amplitude=amplitude)).ln_f_pbh

    slope, difference = jax.grad(ln_f)(0.5), (ln_f(0.515) - ln_f(0.485)) / 0.03
    agrees("∂ ln f/∂r_dec", slope, difference, 0.05 * abs(difference))


def _by_descent(spectrum: pbh.Spectrum) -> pbh.Abundance:
    """With the likeliest profile and its window from the full descent, as in the fallback."""
    checked = tangent._checked

    def only_beside_another(runs: Any, field: Any, start: tangent.Start, tol: float) -> Any:
        if start.alone:
            raise UnresolvedError("the descent is wanted")
        return checked(runs, field, start, tol)

    with mock.patch.object(tangent, "_checked", only_beside_another):
        return pbh.abundance(spectrum, throw=False)


def curvatons() -> None:
    for r_dec in 0.1, 0.5, 0.9:
        found = pbh.abundance(_log_normal(pbh.Curvaton(r_dec)), f_pbh=1e-3, throw=False)
        print(f"r_dec = {r_dec}: amplitude {found.amplitude:.4e}, ± {found.error:.3f}", found.cause)
        if found.status == pbh.Status.OK:
            theirs = _by_descent(found.spectrum)
            agrees("  by descent", theirs.ln_f_pbh, np.log(1e-3), found.error + theirs.error)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "f_PBH exceeds")
    run_parts(equals, symmetric, gradient, curvatons)
