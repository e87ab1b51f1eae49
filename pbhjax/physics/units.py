"""Physical units, and the horizon mass of a comoving scale.

Densities are in GeV⁴, entropy densities in GeV³, wavenumbers in 1/Mpc and masses in solar masses.
"""

import re
from collections import Counter
from typing import Any

import numpy as np

from pbhjax.errors import InputError

GRAMS = 1.98841e33  # in a solar mass
_PLANCK_MASS, _GEV_GRAMS = 1.220890e19, 1.78266192e-24
_HBAR_C, _MPC, _LIGHT = 1.973269804e-16, 3.085677581e22, 299792458.0  # GeV m, m and m/s
CM_IN_MPC = 100 * _MPC
_KELVIN = 8.617333262e-14
_LITTLE_H = 0.6736  # Planck 2018
# Today's entropy density, for T = 2.7255 K and g_s = 3.931.
_LOG_ENTROPY_TODAY = np.log(2 * np.pi**2 / 45 * 3.931 * (2.7255 * _KELVIN) ** 3)
_LOG_HUBBLE = np.log(np.sqrt(8 * np.pi / 3) / _PLANCK_MASS)  # of H/√ρ

TEMPERATURES = {"eV": 1e-9, "keV": 1e-6, "MeV": 1e-3, "GeV": 1.0, "TeV": 1e3, "K": _KELVIN}
DENSITIES = {f"{name}^4": size**4 for name, size in TEMPERATURES.items() if name != "K"} | {
    "GeV/fm^3": (_HBAR_C * 1e15) ** 3,
    "MeV/fm^3": (_HBAR_C * 1e15) ** 3 / 1e3,
    "g/cm^3": (_HBAR_C * 1e2) ** 3 / _GEV_GRAMS,
}
# The planets' masses are from the IAU's nominal GM of 2015.
MASSES = {"Msun": 1.0, "g": 1 / GRAMS, "kg": 1e3 / GRAMS}
MASSES |= {"M_earth": 3.986004e14 / 1.3271244e20, "M_jupiter": 1.2668653e17 / 1.3271244e20}
_OTHER_SPELLINGS = {
    "msun": r"(?:m(?:ass)?)?_?(?:suns?|sol|solar|odot|[☉⊙])_?(?:mass(?:es)?|units)?|m_?o",
    "g": r"gr?|gm|grams?|grammes?",
    "kg": r"kilogram(?:me)?s?",
    "m_earth": r"(?:m(?:ass)?)?_?(?:earth|oplus|[⊕🜨])_?(?:mass(?:es)?)?",
    "m_jupiter": r"(?:m(?:ass)?)?_?(?:jup|jupiter)_?(?:mass(?:es)?)?|m_?j",
    "1/s": r"1/sec|rad/s",
    "mpl": r"m_?pl(?:anck)?|m_p|(?:reduced)?planck_?(?:mass(?:es)?|units)",
}
WAVENUMBERS = {
    "1/Mpc": 1.0,
    "h/Mpc": _LITTLE_H,
    "1/Gpc": 1e-3,
    "1/kpc": 1e3,
    "1/pc": 1e6,
    "1/km": _MPC / 1e3,
    "1/m": _MPC,
    "1/cm": CM_IN_MPC,
    "1/s": _MPC / _LIGHT,  # the column holds ck, an angular frequency
    "Hz": 2 * np.pi * _MPC / _LIGHT,  # the column holds the frequency f = ck/2π
    "nHz": 2e-9 * np.pi * _MPC / _LIGHT,
}
# In these, a comoving k depends on where a = 1. It is taken to be today. Mpl is the reduced mass.
ENERGIES = {name: size for name, size in TEMPERATURES.items() if name != "K"}
ENERGIES |= {"Mpl": _PLANCK_MASS / np.sqrt(8 * np.pi)}
WAVENUMBERS |= {name: float(size * _MPC / _HBAR_C) for name, size in ENERGIES.items()}


def _key(unit: str) -> str:
    """One spelling for Mpc^-1, Mpc**(-1), /Mpc and 1/Mpc."""
    unit = re.sub(r"[\s^*{}()$\\·]|mathrm|rm\b", "", unit.replace("−", "-")).lower()
    unit = re.sub(r"^(h?)([a-z]+)-1$", r"\1/\2", unit)
    unit = re.sub(r"^(?:1?/|inv_?|per_?(?!cent))", "1/", unit)
    return next((key for key, other in _OTHER_SPELLINGS.items() if re.fullmatch(other, unit)), unit)


def lookup(unit: str, known: dict[str, float]) -> str | None:
    """The usual spelling of a unit, if it is among those known."""
    return {_key(name): name for name in known}.get(_key(unit))


def is_mistyped_solar(unit: str) -> bool:
    """As Muns or Msn: the letters of a usual spelling, out of order or with one left out."""
    typed = Counter(key := _key(unit).replace("_", ""))
    return any(
        key[:1] == usual[0] and typed <= Counter(usual) and len(key) >= len(usual) - 1
        for usual in ("msun", "msolar", "solarmass", "solarmasses")
    )


def spelled(what: str, unit: Any, known: dict[str, float]) -> str:
    if not isinstance(unit, str) or not (name := lookup(unit, known)):
        raise InputError(f"unknown {what} unit {unit!r}; choose from {', '.join(known)}")
    return name


def log_horizon_mass(log_rho: Any) -> Any:
    """M_H = 1/(2GH)."""
    return np.log(_PLANCK_MASS**2 / 2 * _GEV_GRAMS / GRAMS) - _LOG_HUBBLE - log_rho / 2


def log_wavenumber(log_rho: Any, log_entropy: Any) -> Any:
    """k = aH, where s a³ is conserved and a = 1 today."""
    log_a = (_LOG_ENTROPY_TODAY - log_entropy) / 3
    return log_a + _LOG_HUBBLE + log_rho / 2 + np.log(_MPC / _HBAR_C)


def plasma(T: Any, g_rho: Any, g_s: Any) -> tuple[Any, Any]:
    """ln ρ and ln s, for ρ = π² g_ρ T⁴/30 and s = 2π² g_s T³/45."""
    return (
        np.log(np.pi**2 / 30 * g_rho) + 4 * np.log(T),
        np.log(2 * np.pi**2 / 45 * g_s) + 3 * np.log(T),
    )


# Radiation has all of the Standard Model's degrees of freedom, as the plasma does above 200 GeV.
ELECTROWEAK_T = 200.0
_RADIATION = plasma(ELECTROWEAK_T, 106.75, 106.75)
ELECTROWEAK_MASS = np.exp(log_horizon_mass(_RADIATION[0]))
RADIATION_MASS = ELECTROWEAK_MASS * np.exp(2 * log_wavenumber(*_RADIATION))  # at k = 1/Mpc
