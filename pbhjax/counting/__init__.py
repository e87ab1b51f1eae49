"""From a power spectrum and a collapse model to the number and the masses of black holes.

Nothing here simulates. A count has four parts.

1. The spectrum, and 2. the map ζ = F(ζ_G) of its non-Gaussianity: `field.py`.
3. A collapse model, which is thresholds and masses as tables of numbers: `model.py`. It is guessed
   or fitted here. `pbhjax.abundances` corrects the guess by simulations.
4. The count, a pure JAX function of those three: `count.py`, and `mass_function.py` after it.

A method says which profiles are counted, and how often each occurs. They form a family with one
parameter x. The methods are `window.py` (the default, "likeliest", with the formula in `rice.py`),
`peaks.py` and `compaction.py`.

A method's amplitude t is what its threshold applies to, such as μ, and e = t/t_c - 1 is the excess.
A pole of F is a ζ_G at which ζ becomes infinite.

Start at `count.py`. docs/abundance.md derives the formulas.
"""
