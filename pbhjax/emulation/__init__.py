"""An abundance in a millisecond, for a family of spectra with up to four parameters.

Nearly all of an abundance's dependence on the spectrum needs no simulation: it follows from the
universal window, in `plane.py`. What simulations add is small and smooth. It is measured at some
points of the box (`points.py`), and interpolated between them by Gaussian processes
(`corrections.py`, on `regression.py`). `cells.py` then counts the holes, by the same formula as a
full abundance.

`family.py` tells whether a spectrum is one that the emulator was built for. `design.py` chooses the
grids and the points, and `fitting.py` fits and tests.

Start at `results.py`, which puts these together. `batch/emulate.py` runs the build,
and docs/emulator.md describes the method.
"""
