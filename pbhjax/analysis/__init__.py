"""Thresholds, masses, critical scaling and shape optimisation."""
