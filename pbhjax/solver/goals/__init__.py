"""What the time loop is run for. A goal watches a run, places its edges and stops it.

`Goal` in `solver/march.py` says what one must offer. There are three kinds. Start at the first.

    verdict.py        for thresholds: collapse or dispersal, or type A or B, as early as possible
    recording.py      snapshots and a history, for `evolve`
    accretion.py      the hole's growth, for `final_mass`

Their parts:

    formation.py      the time and the class of a hole's birth, for the last two
    readout.py        a slice in the paper's variables, with its horizons
    extrapolation.py  from the mass so far to the final mass
    outskirts.py      what far parts of the profile will still add to that
"""
