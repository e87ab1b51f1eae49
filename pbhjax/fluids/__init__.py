"""Equations of state, one to a file."""
