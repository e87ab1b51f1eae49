"""The calls on one profile. Each compares runs of `solver/` on several grids, to give an error.

    evolve.py       `evolve`: the outcome, the class and snapshots
    mass.py         `final_mass`
    threshold.py    `find_threshold`, whose search is in `search/`. Start here.
    scaling.py      `critical_scaling` and `critical_exponent`, whose runs are in `approaches.py`
    optimize.py     `optimize_shape`
    results.py      what the first three return; `result.py` has what all results share

A call checks its input, and asks once for its `Mode`. An eager call refines its grid, and raises if
it fails. Under `grad` it refines but cannot raise, and under `jit` or `vmap` it does neither. It
then uses:

    tolerance.py    what `tol` means: a demand if it is given, and otherwise an aim
    driver.py       the grids, the cores and the deadline that it may use
    scales.py       a profile with peaks far apart is split, and evolved one scale at a time
    derivatives.py  the rule by which `grad` and `jvp` get their tangents
    agreement.py    for `evolve` and `final_mass`: refine until two grids agree
    input_error.py  what the rows of an input table leave open
"""
