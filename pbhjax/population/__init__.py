"""From a power spectrum to its black holes: the statistics that rest on many collapses.

The calls:

    abundance.py          `abundance`. Start here.
    likeliest_profile.py  `likeliest_profile`, on `descent/`
    limits/               `amplitude_limit` and `required_amplitude`
    emulator/             `emulate`, and the `Emulator` that it gives

An abundance, a limit and an emulator all take the same two steps:

    model/   simulate a *collapse model*: thresholds and masses along a family of profiles
    count/   count the holes that the spectrum gives with that model. Nothing there simulates.

Around them:

    branches.py  both steps for an abundance: for the peaks of ζ_G, and any troughs that collapse
    cautions.py  what a count refuses, and what it warns of
    results.py   `Abundance`, `Amplitude` and `Likeliest`
"""
