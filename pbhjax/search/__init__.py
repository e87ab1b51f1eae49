"""The search for the threshold μ_c, as pure functions from what runs showed to the next amplitude.

It makes no run itself: `analysis/rounds.py` asks `steps.amplitudes` what to evolve, and hands the
outcomes to `steps.update`. Of the evolution it knows only the ladder of grids, whose rungs are the
levels.

    bracket.py  On one grid, keep the highest amplitude that dispersed and the lowest that
                collapsed. A run that failed counts for neither side.
    root.py     A collapse has an order parameter L ∝ (μ - μ_c)^γ, such as the radius of the first
                trapped sphere. Extrapolating to L = 0 estimates μ_c.
    aim.py      Try next just above that estimate. If it is not credible, stride outward or bisect.
    steps.py    Once the bracket is narrow, compare it with the last grid's. Their distance gives
                the error. Stop if that meets the tolerance, or else go on to a finer grid.

The estimate only saves runs. A result rests on a run on each side, on each of two grids.
"""
