"""Numerical tools that know no physics.

The solver's grid, best read in this order:

    chebyshev.py   the nodes and matrices of one Chebyshev domain
    domains.py     derivatives and integrals on a chain of such domains
    series.py      values, roots and peaks between the nodes

General methods:

    rk4.py         the Runge-Kutta step
    newton.py      Newton's method
    jets.py        a function with its first two derivatives
    stencil.py     interpolation on an even grid
    piecewise.py   splines as JAX evaluates them
    regression.py  Gaussian processes

Tables of numbers:

    rows.py        the checks that every table must pass
    curves.py      a curve through rows, and the other *readings* that the same rows allow
    segments.py    the lowest branch of a curve that turns back
"""
