"""Rows of numbers: their checks, and curves through them. Knows no physics."""
