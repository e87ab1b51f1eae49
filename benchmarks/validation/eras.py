"""Abundances in an era before radiation, beside exact scalings and other ways to them."""

import warnings
from typing import Any

import jax
import numpy as np

import pbhjax as pbh
from benchmarks.validation.checks import agrees, check, run_parts
from pbhjax.physics import units
from pbhjax.population.model import stiff as stiff_masses
from pbhjax.population.model.family import Hole

ENDS_AT, K_END = 1e4, 1.717e11  # in GeV, and aH there in 1/Mpc
# w, the era's matter, and an amplitude that gives f_PBH near 1 far before the end.
ERAS = {
    "soft": (0.2, pbh.ConstantW(0.2), 4.3e-3),
    "stiff": (0.6, pbh.ConstantW(0.6), 8.5e-3),
    "kination": (1.0, pbh.ScalarField(), 7.5e-3),
}
# Maison, gr-qc/9504008.
EXPONENTS = {0.1: 0.1875, 0.2: 0.2614, 0.5: 0.4774, 0.6: 0.5556, 0.7: 0.6392}


def counted(fluid: Any, k_peak: Any, amplitude: float, **options: Any) -> Any:
    return pbh.abundance(pbh.LogNormal(amplitude, k_peak, sigma=0.5), fluid, **options)


def _scalings(name: str) -> None:
    """Far before the end, f_PBH goes as k^(6w/(1 + 3w)) ends_at^((1 - 3w)/(1 + 3w))."""
    (w, matter, amplitude), point = ERAS[name], np.log([1e21, ENDS_AT])

    def ln_f(point: Any) -> Any:
        k_peak, ends_at = jax.numpy.exp(point)
        return counted(pbh.Era(matter, ends_at), k_peak, amplitude).ln_f_pbh

    (value, slopes), exact = jax.value_and_grad(ln_f)(point), np.array([6 * w, 1 - 3 * w])
    for i, by in enumerate(["k", "ends_at"]):
        difference = (ln_f(point + np.log(2) * np.eye(2)[i]) - value) / np.log(2)
        for way, slope in ("gradient", slopes[i]), ("difference", difference):
            agrees(f"{name}, by {by}, {way}", slope, exact[i] / (1 + 3 * w), 0.03)


def scalings() -> None:
    for name in ERAS:
        _scalings(name)


def afterwards() -> None:
    """Well after the end, and for w = 1/3, it is radiation."""
    radiation = counted(None, 1e13, 8.4e-3)
    eras = {name: pbh.Era(matter, 1e16) for name, (_, matter, _) in ERAS.items()}
    for name, era in (eras | {"w = 1/3": pbh.Era(pbh.ConstantW(), ENDS_AT)}).items():
        found = counted(era, 1e13, 8.4e-3)
        agrees(name, found.ln_f_pbh, radiation.ln_f_pbh, found.error + radiation.error)


def likeliest() -> None:
    """For rare peaks, ln f_PBH is -ν²/2."""
    for name in "soft", "stiff":
        _, matter, amplitude = ERAS[name]
        era, spectrum = pbh.Era(matter, ENDS_AT), pbh.LogNormal(amplitude, 1e16, sigma=0.5)
        # So little power leaves nothing but the exponent.
        rare = [pbh.abundance(spectrum.scaled(1 / n), era).ln_f_pbh for n in (100, 200)]
        nu, best = np.sqrt((rare[0] - rare[1]) / 50), pbh.likeliest_profile(spectrum, era)
        agrees(f"{name}: ν", nu, best.nu, best.error + 2e-3 * best.nu)


def as_table(w: float, ends_at: float) -> pbh.Thermal:
    """The same history as w against ρ, from its formula."""
    a, sign = np.geomspace(1e9, 1e-9, 600), np.sign(w - 1 / 3)
    early, later = a ** (-3 * (1 + w) * sign), a ** (-4 * sign)
    rho = np.exp(units.plasma(ends_at, 106.75, 106.75)[0]) * (early + later) ** sign
    columns = {"rho": rho, "w": (w * early + later / 3) / (early + later)}
    return pbh.Thermal.from_stored({"horizon_mass": None}, columns)


def _across(name: str) -> None:
    """Far apart across the end, and then closely where ln f_PBH changes most."""
    w, matter, _ = ERAS[name]
    era, shifts = pbh.Era(matter, 1e12), 1.5 * np.arange(-2, 4)
    found = [counted(era, 1e8 * K_END * np.exp(shift), 5e-3, f_pbh=1.0) for shift in shifts]
    values = np.log([each.amplitude for each in found])
    errors = np.array([each.factor_error / each.factor for each in found])
    print(name, "amplitudes for f_PBH = 1:", np.exp(values), "±", errors)
    for shift, before in zip(shifts[2:4], found[2:4], strict=True):
        k, amplitude = 1e8 * K_END * np.exp(shift), float(before.amplitude)
        near = [counted(era, k * np.exp(step), amplitude) for step in (-0.2, 0.2)]
        middle, error = np.mean([each.ln_f_pbh for each in near]), max(n.error for n in near)
        agrees(f"  ln f_PBH between neighbours at {shift:+}", middle, 0.0, error + before.error)
        if name != "kination":
            table = counted(as_table(w, 1e12), k, amplitude)
            agrees("  and from a table", table.ln_f_pbh, 0.0, table.error + before.error)
    check(np.all(np.abs(np.diff(values, 3)) < 0.15), "  third differences:", np.diff(values, 3))


def ending() -> None:
    for name in ERAS:
        _across(name)


def stiff() -> None:
    """Masses that are continued toward the threshold, beside those that still resolve there."""
    profiles = pbh.Exponential(), pbh.Polynomial(p=2.0), pbh.LogNormal(sigma=0.7)
    for w, profile in ((w, profile) for w in (0.5, 0.6) for profile in profiles):
        fluid, settings = pbh.ConstantW(w), pbh.Settings(max_steps=25_000)
        mu_c, holes = pbh.find_threshold(profile, fluid, tol=1.9e-4).mu_c, []
        for step in 0.21, 0.084, 0.056, 0.0375, 0.025, 0.017, 0.011:
            above = profile.replace(mu=mu_c * (1 + step))
            hole = pbh.final_mass(above, fluid, tol=0.02, settings=settings, throw=False)
            if hole.status == pbh.Status.OK:
                holes.append(Hole(step, step, np.log(hole.mass), hole.error / hole.mass))
        if len(holes) < 3:
            print(f"w = {w}, {profile.kind}: no mass resolves nearer than {holes[-1].step}")
            continue
        far, near, *_, last = holes
        guess = stiff_masses.continued(near, far, EXPONENTS[w], last.step, last.excess)
        name = f"w = {w}, {profile.kind}, ln M at {last.step}"
        agrees(name, guess.log_mass, last.log_mass, guess.error + last.error)


def exponents() -> None:
    for w, gamma in EXPONENTS.items():
        found = pbh.critical_exponent(pbh.ConstantW(w))
        agrees(f"γ for w = {w}", found.gamma, gamma, min(found.error, 0.02))


if __name__ == "__main__":
    warnings.simplefilter("ignore", pbh.PbhjaxWarning)
    run_parts(scalings, afterwards, likeliest, ending, stiff, exponents)
