"""The equations and their matter, point by point. Nothing here knows of a grid.

    equations.py     Einstein's equations, to read beside the paper. Start here.
    constraints.py   the two constraints that go with them
    initial_data.py  the growing mode outside the horizon
    matter/          each kind of matter, behind one interface
    state.py         a slice in the paper's variables, as users get it
    variables.py     from the scaled fields of `equations.py` to those variables, and back
    parametrised.py  the named parameters that profiles and fluids have
    formula.py       a user's function, as a profile or a potential keeps it

The universe around a collapse:

    units.py         physical units, and the horizon mass of a comoving scale
    cosmology.py     today's dark matter and temperature
    bounds.py        an observational bound on black holes
"""
