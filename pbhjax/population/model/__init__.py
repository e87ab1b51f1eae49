"""The simulations that make a collapse model, and the error that they leave. Start at `builder.py`.

A method of counting (`count/`) *guesses* a model along its family of profiles, which has one
parameter x: ln of their size, or in peak theory their curvature. A *sample* is the profile at one
x, with its simulated threshold and perhaps its masses. The builder adds samples until the error of
the count is small enough.

In the space of profiles, a *boundary* parts those that collapse from those that disperse. The
default method replaces it near each sample by a plane, ∫ ζ_k W d ln k = 1. W is the *window*.

    builder.py        which sample to simulate next, for abundances, limits and emulators alike
    aims.py           which error is to be made small, and how small
    uncertainty.py    that error, by its cause and by x
    samples.py        the guess corrected by the samples, with `interpolation.py` between them

One sample:

    family.py         what a sample holds, and what a method must do to simulate one
    families.py       that for each of the three methods
    tangent.py        the default method's: the likeliest profile of a scale, and its window
    lifts.py          the runs beside that profile which measure the window
    simulations.py    a single threshold or mass
    cores.py          γ in each epoch
    stiff.py          the masses of a stiff fluid, which cannot be simulated near its threshold
    store.py          those that were simulated before

What else a result needs:

    derivatives.py    how the model changes with the spectrum's and the fluid's parameters
    band.py           the error of the mass function at each mass
    troughs.py        whether troughs of ζ_G collapse too
    valleys.py        where a broken-up spectrum needs closer samples
    causes.py         in words, why a tolerance was missed
"""
