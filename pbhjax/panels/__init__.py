"""Single plots of results. `pbhjax.plot` offers them to users."""
