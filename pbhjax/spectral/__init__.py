"""Chebyshev matrices, joined domains and interpolation. Knows no physics."""
