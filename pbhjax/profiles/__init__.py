"""Profiles of the curvature perturbation, one to a file."""
