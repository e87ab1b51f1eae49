"""Power spectra P(k). Each is also a profile: its mean peak. Start at `spectrum.py`.

spectrum.py          `Spectrum`, from a table or a user's function
log_normal.py, broken_power_law.py   the built-in ones, on `peaked.py`
resampling.py        a table's rows at even steps of ln k
dimension.py         whether a table holds the P of dimension volume by mistake
moving_steps.py      derivatives by a parameter that moves a step in P

modes.py             the sum of spherical waves that the solver is given
filtered.py          the same waves in other proportions, as in a likeliest profile
smoothing.py         their linear compaction, through the usual windows
"""
