"""The initial perturbation: a profile ζ(r) of the curvature. Start at `base.py`.

    base.py             what every profile offers

The kinds:

    exponential.py, polynomial.py, sinc.py   the built-in formulas
    areal.py            those given as a curvature K in the areal coordinate
    custom.py           a user's function, whose parameters `formula.py` makes the profile's
    tabulated.py        a table, with `from_compaction.py` for one of the compaction
    spectra/            the mean peak of a power spectrum
    non_gaussianity.py  the map ζ = F(ζ_G), with `local_map.py` for a user's own F

What is done with a profile before it evolves:

    survey.py           find r_m, the peaks of the compaction, and whether it is regular
    estimates.py        an analytic guess of its threshold
    trimming.py         drop what is too small or too far away to matter
    part.py             take one of its scales, if they lie far apart
    packed.py           turn it into numbers alone, for a batch
    archived.py         keep a user's function in a file, as a table
"""
