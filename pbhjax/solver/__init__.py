"""One run: a profile, evolved at one resolution until its goal is met.

The fields are those of `physics/equations.py`, and time is n = ln a. They live on a chain of
Chebyshev domains (`numerics/`) that reaches from the centre, or from inside a black hole, to flat
space. The domains follow the flow, but their number is fixed, so a whole run is one JAX program.

Lengths are in r_m, the radius where the initial compaction peaks, and a = H = 1 at the time t_H
when r_m enters the horizon. ε = 1/(aH) is the comoving Hubble radius, which grows through 1 then.
All fields but R and B are scaled to vanish in flat FLRW:

    R      areal radius over a             d      ln of the entropy density over the background's
    u      U/(aHR) - 1, for the velocity U k      -K/(3H) - 1, for the extrinsic curvature K
    g      (1 - Γ)/R², where Γ = dR/ds     label  ln(r/R), for the comoving radius r
    B      ds/dx, for the proper length s (over a) and the grid's coordinate x

The perfect fluid has the field d. Any further matter (`physics/matter/`) adds its own fields. It
gravitates, and can raise the speed of signals. The lapse and the viscosity are the fluid's alone.

Each field is an array of (domain, node), with 12 nodes to a domain. The central domain is *folded*:
it holds one half of a function that is even or odd about r = 0. Arrays may have *spare* domains
beyond those in use, so that several resolutions share one compilation. A is the lapse, and the
compaction is 2 (M - M_b)/(aR), for the mass M within R and the background's M_b.

Read in this order:

    inputs.py         a profile and a fluid, checked, and their physical scales
    settings.py       the numerical choices, and the ladder of finer and finer grids
    slices.py         the fields at one time (`Slice`), and what follows from them (`View`)
    initial_slice.py  the initial data: the growing mode, on a grid fitted to it
    rhs.py            the right-hand side, with `lapse.py` for the lapse
    march.py          the time loop
    run.py            what callers use: initial data and loop compiled, with tangents if asked

Each pass of the loop is one regrid interval. Close to an event, it skips steps 2 to 4.

    1. diagnostics.py  measure the constraints and look for trapping; the goal says whether to stop
    2. damping.py      draw the fields back toward the constraints, where violations would grow
    3. filtering.py    damp the shortest waves
    4. regrid.py       move the domains to where they are needed, and interpolate
    5. viscosity.py    set the viscous pressure that spreads any shock over a few nodes
    6. stepper.py      choose the step and the motion of the nodes, and take 8 RK4 steps

A goal (`goals/`) says what a run is for: a verdict on collapse, snapshots, or a mass. It places the
grid's two edges, neither of which needs a boundary condition:

    outer_edge.py     the outer one moves inward faster than any signal
    excision.py       once a hole has formed, the inner one lies inside its horizon

One run has no error bar. Those come from `collapse/`, which compares runs on successive grids.
`system/` offers the same equations on a fixed grid, for users to step themselves.
"""
