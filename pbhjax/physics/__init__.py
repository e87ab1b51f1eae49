"""The equations, their initial data, and the units."""
