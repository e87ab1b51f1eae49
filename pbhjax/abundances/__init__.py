"""The call `abundance`, which simulates a collapse model and hands it to `pbhjax.counting`.

A method guesses a model along its family of profiles, which has one parameter x. A sample is the
profile at one x, with its simulated threshold and perhaps its masses.

1. `families.py` simulates a sample, with `tangent.py` for the default method.
2. `samples.py` corrects the guess by the samples so far, with `interpolation.py` between them.
3. `refinement.py` adds a sample where `uncertainty.py` finds the largest error, until it is small.
4. `derivatives.py` says how the corrected model changes with the parameters.

`branches.py` puts these together, for the peaks of ζ_G and for any `troughs.py` that collapse too.
`causes.py` words why a refinement fell short.

Start at `abundance.py`.
"""
