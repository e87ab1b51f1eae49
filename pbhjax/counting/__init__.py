"""Abundances: from a power spectrum to the number and the masses of black holes.

An abundance has four parts. Only the third is ever simulated.

1. The spectrum, and 2. the map ζ = F(ζ_G) of its non-Gaussianity: `field.py`.
3. A collapse model, which is thresholds and masses as tables of numbers: `model.py`.
4. The count, a pure JAX function of those three: `count.py`, and `mass_function.py` after it.

A method says which profiles are counted, and how often each occurs. They form a family with one
parameter x. The methods are `window.py` (the default, "likeliest", with the formula in `rice.py`),
`peaks.py` and `compaction.py`. `likeliest.py` is another call, which counts nothing.

Each method guesses a model. `samples.py` simulates the profile at one x and corrects the guess,
with `tangent.py` for the default method. `refinement.py` adds samples where `uncertainty.py` finds
the largest error. `derivatives.py` says how the corrected model changes with the parameters.

`branches.py` puts these together, for the peaks of ζ_G and for any `troughs.py` that collapse too.

A method's amplitude t is what its threshold applies to, such as μ, and e = t/t_c - 1 is the excess.
A pole of F is a ζ_G at which ζ becomes infinite.

Start at `abundance.py`. docs/abundance.md derives the formulas.
"""
