"""The search for the threshold μ_c, as pure functions from what runs showed to the next amplitude.

It makes no run itself: `analysis/rounds.py` asks `steps.amplitudes` what to evolve, and hands the
outcomes to `steps.update`. Of the evolution it knows only the ladder of grids, whose rungs are the
levels.

A *trial* is one run at one amplitude μ, and a *round* is the trials that run at once: one, except
in a wide bisection. A *miss* is a trial that was unresolved. A *stride* is a step in μ made without
an estimate of μ_c. Each grid has a threshold of its own, which errs by that grid's error.

    bracket.py  On one grid, keep the highest amplitude that dispersed and the lowest that
                collapsed. A run that failed counts for neither side.
    root.py     A collapse has an order parameter L ∝ (μ - μ_c)^γ, such as the radius of the first
                trapped sphere. Extrapolating to L = 0 estimates μ_c.
    aim.py      Try next just above that estimate. If it is not credible, stride outward or bisect.
    wide.py     Or, with many lanes, try evenly spaced amplitudes at once.
    steps.py    Once the bracket is narrow, compare it with the last grid's. Their distance gives
                the error. Stop if that meets the tolerance, or else go on to a finer grid.

A typical search starts above an analytic guess on the coarsest grid, and strides until two
amplitudes have collapsed. Their L give a root, and each further collapse a better one. When a
collapse is close to the root, a dispersal just below it finishes the bracket. The next grid starts
from that collapse, and often needs just the same two amplitudes again.

The estimate only saves runs. A result rests on a run on each side, on each of two grids. The
same code runs under `jit`, so it computes every alternative and picks one with `where` or `select`.
NaN stands for what is not known yet, and fails every comparison.
"""
