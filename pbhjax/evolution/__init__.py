"""Time stepping, refinement, excision and the outcome of one run."""
