"""The search for the threshold μ_c. Start at `rounds.py`.

A *trial* is one run at one amplitude μ, and a *round* is the trials that run at once: one, except
in a wide bisection. A *miss* is a trial that was unresolved. A *stride* is a step in μ made without
an estimate of μ_c. A *level* is one grid on the solver's ladder, where `OWN` is the one that the
settings name: 192 points by default. Each level has a threshold of its own, a little off the true
one. For kind B, "collapsed" and "dispersed" stand for type B and anything less.

The algorithm is pure functions, from what the runs showed to the next amplitude:

    bracket.py      On one grid, keep the highest amplitude that dispersed and the lowest that
                    collapsed. A run that failed counts for neither side.
    root.py         A collapse has an order parameter L ∝ (μ - μ_c)^γ, such as the radius of the
                    first trapped sphere. Extrapolating to L = 0 estimates μ_c.
    aim.py          Try next just above that estimate. If it is not credible, stride or bisect.
    wide.py         Or, with many lanes, try evenly spaced amplitudes at once.
    error.py        The error of a threshold, from the brackets of successive grids.
    steps.py        Stop if that meets the tolerance, or else go on to a finer grid.

These make the runs:

    rounds.py       One search: where it starts, each round, and what it found.
    lookahead.py    The likely next run, on an idle core.
    lowest.py       The lowest threshold among a profile's scales, if they lie far apart.
    hints.py        A search in a scan, which starts from its neighbours' results.
    sensitivity.py  The derivatives of μ_c.
    differences.py  The same in a stiff fluid, whose runs have no usable tangent.

A typical search starts above an analytic guess on a coarse grid, and strides until two
amplitudes have collapsed. Their L give a root, and each further collapse a better one. When a
collapse is close to the root, a dispersal just below it finishes the bracket. The next grid starts
from that collapse, and often needs just the same two amplitudes again.

The estimate only saves runs. A result rests on a run on each side, on each of two grids; in a
scan, the neighbours may vouch for the second. The same code runs under `jit`, so it computes every
alternative and picks one with `where` or `select`. NaN stands for what is not known yet, and fails
every comparison.
"""
