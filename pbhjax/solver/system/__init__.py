"""The equations on a fixed grid, for users to step or to hand to diffrax. Start at `system.py`.

It shares `solver/rhs.py` with the time loop, but does not regrid, excise or give error bars.

    system.py       `System`: the state, the right-hand side and the RK4 step
    comoving.py     the pure functions behind it
    integration.py  a whole run through diffrax
    solution.py     what that returns
"""
