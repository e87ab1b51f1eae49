"""An abundance in a millisecond, for the spectra in a *box* of up to four parameters.

Nearly all of an abundance's dependence on the spectrum needs no simulation: it follows from one
universal window. What simulations add is small and smooth. It is measured at some *points* of the
box, and interpolated between them by Gaussian processes. docs/emulator.md has the method.

A call:

    emulator.py     `Emulator`, and the `Emulated` that it gives. Start here.
    box.py          whether a spectrum is one that the emulator was built for
    universal.py    ν, the size and the mass of the holes at each scale, without simulations
    corrections.py  what the simulations add to those
    cells.py        the fixed cells on which `count/` then sums the holes

The build:

    emulate.py      `emulate`: simulate, test, refit, and go on
    design.py       the grids, and which points to simulate next
    points.py       one point: a full abundance, kept at a few *places* in x
    fitting.py      the fit to all points, and how far it misses them
    resuming.py     the file that a build writes, and resumes

Files store the fields of `Box`, `Grids`, `Corrections` and `Points` by name, and rest on `STEP`,
`EPOCHS` and `window_basis.UNIVERSAL`. A change to any of them needs a new format.
"""
