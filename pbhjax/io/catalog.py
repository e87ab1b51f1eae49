"""The profiles and fluids that configs, flags and files can name."""

from typing import Any

from pbhjax.io.tables.readers import read_profile, read_spectrum
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.era import Era
from pbhjax.physics.matter.isocurvature import Isocurvature
from pbhjax.physics.matter.mixture import Mixture
from pbhjax.physics.matter.scalar_field import ScalarField
from pbhjax.physics.matter.standard_model import StandardModel
from pbhjax.physics.matter.thermal import Thermal
from pbhjax.profiles.areal import KExponential
from pbhjax.profiles.exponential import Exponential
from pbhjax.profiles.polynomial import Polynomial
from pbhjax.profiles.sinc import Sinc
from pbhjax.profiles.spectra.broken_power_law import BrokenPowerLaw
from pbhjax.profiles.spectra.log_normal import LogNormal
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.profiles.tabulated import Tabulated

_PROFILES = (
    Exponential, Polynomial, Sinc, KExponential, Tabulated, Spectrum, LogNormal, BrokenPowerLaw,
)  # fmt: skip
PROFILES: dict[str, Any] = {profile.kind: profile for profile in _PROFILES}
_FLUIDS = ConstantW, StandardModel, Thermal, ScalarField, Mixture, Isocurvature, Era
FLUIDS: dict[str, Any] = {fluid.kind: fluid for fluid in _FLUIDS}
READERS: dict[str, Any] = {"table": read_profile, "spectrum": read_spectrum}
