"""Fluids, profiles and the Misner-Sharp system of arXiv:2504.05813."""
