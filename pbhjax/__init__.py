"""Primordial black hole formation in spherical symmetry, differentiably.

Importing this package turns on float64 in JAX. The names listed here are its public interface.

It is a solver for one collapse (`physics/`, `profiles/`, `solver/`, `collapse/`), and on top of
that the statistics of many (`population/`). docs/code.md has the map.
"""

import time as _time

_began = _time.time()

from pbhjax._jax.compile import configure_jax

_started = configure_jax()

from pbhjax import plot
from pbhjax._jax import cache as _cache
from pbhjax._jax.cache import enable_cache
from pbhjax._version import __version__
from pbhjax.collapse.evolve import evolve
from pbhjax.collapse.mass import final_mass
from pbhjax.collapse.optimize import Optimum, optimize_shape
from pbhjax.collapse.results import Evolution, Mass, Threshold
from pbhjax.collapse.scaling import Exponent, Scaling, critical_exponent, critical_scaling
from pbhjax.collapse.threshold import find_threshold
from pbhjax.errors import (
    AccuracyWarning,
    InputError,
    InputWarning,
    MachineWarning,
    PbhjaxWarning,
    PhysicsWarning,
    Status,
    UnresolvedError,
    UnusedWarning,
)
from pbhjax.files import load, save
from pbhjax.io.tables.readers import read_bound, read_profile, read_spectrum, read_thermal
from pbhjax.physics.bounds import Bound
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.matter.constant_w import ConstantW
from pbhjax.physics.matter.era import Era
from pbhjax.physics.matter.fluid import Fluid
from pbhjax.physics.matter.interface import MatterField, Stress
from pbhjax.physics.matter.isocurvature import Isocurvature
from pbhjax.physics.matter.matter import Matter
from pbhjax.physics.matter.mixture import Mixture
from pbhjax.physics.matter.scalar_field import ScalarField
from pbhjax.physics.matter.standard_model import StandardModel
from pbhjax.physics.matter.thermal import Thermal
from pbhjax.physics.state import FieldVariables, State, Variables
from pbhjax.population.abundance import abundance
from pbhjax.population.count.collapse_model import ScalingLaw
from pbhjax.population.emulator.emulate import emulate
from pbhjax.population.emulator.emulator import Emulated, Emulator
from pbhjax.population.likeliest_profile import likeliest_profile
from pbhjax.population.limits.amplitude_limit import amplitude_limit, required_amplitude
from pbhjax.population.limits.results import Limit
from pbhjax.population.model.store import forget
from pbhjax.population.results import Abundance, Amplitude, Likeliest
from pbhjax.profiles.areal import CustomK, KExponential
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.custom import Custom
from pbhjax.profiles.exponential import Exponential
from pbhjax.profiles.local_map import LocalMap
from pbhjax.profiles.non_gaussianity import Curvaton
from pbhjax.profiles.polynomial import Polynomial
from pbhjax.profiles.sinc import Sinc
from pbhjax.profiles.spectra.broken_power_law import BrokenPowerLaw
from pbhjax.profiles.spectra.log_normal import LogNormal
from pbhjax.profiles.spectra.spectrum import Spectrum
from pbhjax.profiles.tabulated import Tabulated
from pbhjax.scans.scan import scan
from pbhjax.scans.table import Scan
from pbhjax.solver.inputs import curvature
from pbhjax.solver.settings import Settings
from pbhjax.solver.system.solution import Solution
from pbhjax.solver.system.system import System

_cache.seal(_began, _started)

__all__ = [
    "Abundance", "AccuracyWarning", "Amplitude", "Bound", "BrokenPowerLaw", "ConstantW",
    "Cosmology", "Curvaton", "Custom", "CustomK", "Emulated", "Emulator", "Era", "Evolution",
    "Exponent", "Exponential", "FieldVariables", "Fluid", "InputError", "InputWarning",
    "Isocurvature", "KExponential", "Likeliest", "Limit", "LocalMap", "LogNormal", "MachineWarning",
    "Mass", "Matter", "MatterField", "Mixture", "Optimum", "PbhjaxWarning", "PhysicsWarning",
    "Polynomial", "ScalarField", "Scaling", "ScalingLaw", "Scan", "Settings", "Shaped", "Sinc",
    "Solution", "Spectrum", "StandardModel", "State", "Status", "Stress", "System", "Tabulated",
    "Thermal", "Threshold", "UnresolvedError", "UnusedWarning", "Variables", "__version__",
    "abundance", "amplitude_limit", "critical_exponent", "critical_scaling", "curvature", "emulate",
    "enable_cache", "evolve", "final_mass", "find_threshold", "forget", "likeliest_profile", "load",
    "optimize_shape", "plot", "read_bound", "read_profile", "read_spectrum", "read_thermal",
    "required_amplitude", "save", "scan",
]  # fmt: skip
