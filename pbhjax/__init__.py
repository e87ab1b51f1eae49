"""Primordial black hole formation in spherical symmetry, differentiably.

Importing this package turns on float64 in JAX. The names listed here are its public interface.
"""

import time as _time

_began = _time.time()

from pbhjax._compile import configure_jax

_started = configure_jax()

from pbhjax import _cache, plot
from pbhjax._cache import enable_cache
from pbhjax._version import __version__
from pbhjax.abundances.abundance import abundance
from pbhjax.analysis.calls import curvature
from pbhjax.analysis.evolve import evolve
from pbhjax.analysis.mass import final_mass
from pbhjax.analysis.memory import forget
from pbhjax.analysis.optimize import Optimum, optimize_shape
from pbhjax.analysis.results import Evolution, Mass, Threshold
from pbhjax.analysis.scaling import Exponent, Scaling, critical_exponent, critical_scaling
from pbhjax.analysis.threshold import find_threshold
from pbhjax.batch.emulate import emulate
from pbhjax.batch.scan import scan
from pbhjax.batch.table import Scan
from pbhjax.counting.bounds import Bound
from pbhjax.counting.results import Abundance, Amplitude, Likeliest, ScalingLaw
from pbhjax.emulation.results import Emulated, Emulator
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
from pbhjax.evolution.settings import Settings
from pbhjax.files import load, save
from pbhjax.fluids.base import Fluid
from pbhjax.fluids.constant_w import ConstantW
from pbhjax.fluids.standard_model import StandardModel
from pbhjax.fluids.thermal import Thermal
from pbhjax.io.readers import read_bound, read_profile, read_spectrum, read_thermal
from pbhjax.likeliest.call import likeliest_profile
from pbhjax.limits.calls import amplitude_limit, required_amplitude
from pbhjax.limits.results import Limit
from pbhjax.physics.cosmology import Cosmology
from pbhjax.physics.state import State, Variables
from pbhjax.profiles.areal import CustomK, KExponential
from pbhjax.profiles.base import Shaped
from pbhjax.profiles.broken_power_law import BrokenPowerLaw
from pbhjax.profiles.custom import Custom
from pbhjax.profiles.exponential import Exponential
from pbhjax.profiles.local_map import LocalMap
from pbhjax.profiles.log_normal import LogNormal
from pbhjax.profiles.non_gaussianity import Curvaton
from pbhjax.profiles.polynomial import Polynomial
from pbhjax.profiles.sinc import Sinc
from pbhjax.profiles.spectrum import Spectrum
from pbhjax.profiles.tabulated import Tabulated
from pbhjax.system.solution import Solution
from pbhjax.system.system import System

_cache.seal(_began, _started)

__all__ = [
    "Abundance", "AccuracyWarning", "Amplitude", "Bound", "BrokenPowerLaw", "ConstantW",
    "Cosmology", "Curvaton", "Custom", "CustomK", "Emulated", "Emulator", "Evolution", "Exponent",
    "Exponential", "Fluid", "InputError", "InputWarning", "KExponential", "Likeliest", "Limit",
    "LocalMap", "LogNormal", "MachineWarning", "Mass", "Optimum", "PbhjaxWarning", "PhysicsWarning",
    "Polynomial", "Scaling", "ScalingLaw", "Scan", "Settings", "Shaped", "Sinc", "Solution",
    "Spectrum", "StandardModel", "State", "Status", "System", "Tabulated", "Thermal", "Threshold",
    "UnresolvedError", "UnusedWarning", "Variables", "__version__", "abundance", "amplitude_limit",
    "critical_exponent", "critical_scaling", "curvature", "emulate", "enable_cache", "evolve",
    "final_mass", "find_threshold", "forget", "likeliest_profile", "load", "optimize_shape", "plot",
    "read_bound", "read_profile", "read_spectrum", "read_thermal", "required_amplitude", "save",
    "scan",
]  # fmt: skip
