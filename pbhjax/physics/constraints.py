"""Einstein's two constraints, as what each adds up along the proper length s (over a).

    M′ = 4π R² B (ρ Γ + flux U)        R C ε²/3 = ∫ `mass_source` ds
    U′/B = -(K + 2U/R) Γ + 4π R flux   R³ u/3   = ∫ `expansion_source` ds

Here C is the compaction. The solver measures and damps both, and R = ∫ Γ ds with them.
"""

from pbhjax._jax.types import Scalar, Values
from pbhjax.physics.equations import Fields
from pbhjax.physics.matter.interface import Stress


def mass_source(f: Fields, stress: Stress, epsilon: Scalar) -> Values:
    """The Hamiltonian constraint's: the energy beyond the background's."""
    at_rest = (stress.rho - 1) * f.R**2 * f.Gamma
    return at_rest if stress.flux is None else at_rest + stress.flux * f.R**2 * f.U(epsilon)


def expansion_source(f: Fields, stress: Stress, epsilon: Scalar) -> Values:
    """The momentum constraint's. Without a flux, u is the average of k over the volume."""
    at_rest = f.k * f.R**2 * f.Gamma
    return at_rest if stress.flux is None else at_rest + stress.flux * f.R**3 / (2 * epsilon)
