"""From a power spectrum and a collapse model to the number and the masses of black holes.

Nothing here simulates, and the count is a pure JAX function. Start at `count.py`.

    field.py           its input: the spectrum, the map ζ = F(ζ_G), and the universe around them
    collapse_model.py  its other input: thresholds and masses as tables. `model/` simulates them.
    count.py           the sum over all holes, which gives f_PBH
    amplitude.py       the same in reverse: the amplitude for a given f_PBH
    mass_function.py   df/d ln M, and how much of it a bound allows
    report.py          all of those as the fields of an `Abundance`

A *method* (`method.py`) says which profiles are counted, and how often each occurs. They form a
family with one parameter x, which is mostly ln of their size. Its amplitude t, such as μ, is what
the threshold t_c applies to, and e = t/t_c - 1 is the *excess*. The three methods are:

    likeliest.py       the default: the likeliest profile of each scale. A *window* W(kR) is the
                       weight with which a collapse at the scale R feels each mode.
        rice.py            the formula for the number of its maxima
        window_basis.py    windows as sums of Gaussians
        window_guess.py    the windows before any simulation
    peaks.py           peak theory
    compaction.py      threshold statistics of the compaction

A *pole* of F is a ζ_G at which ζ becomes infinite. docs/counting.md derives the formulas.
"""
