"""Primordial black hole formation in spherical symmetry, differentiably.

Importing this package turns on float64 in JAX.
"""

from pbhjax._compile import configure_jax

configure_jax()

from pbhjax.analysis.evolve import evolve
from pbhjax.analysis.mass import final_mass
from pbhjax.analysis.threshold import find_threshold
from pbhjax.evolution.settings import Settings
from pbhjax.physics.areal import *
from pbhjax.physics.profiles import *
from pbhjax.physics.fluid import *
