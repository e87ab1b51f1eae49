"""One task at many points, on cores, devices or a cluster. Start at `scan.py`.

    scan.py               the call `scan`
    table.py              the `Scan` that it fills
    layout.py             its points, checked: a sweep, a list of points, or a list of profiles
    points.py             the profile and the fluid at one point
    ensemble.py           such a list of profiles
    tasks.py              what can be run, and with which options
    options.py            a call's options, from its signature and docstring
    abundance_options.py  an abundance or a limit from plain options

The work, which `pools.py` hands to threads or to Dask:

    jobs.py               some points, one at a time
    neighbours.py         the order of a sweep of thresholds, and what each learns from the others
    batches.py            many points in one vmapped program
    lanes.py              likewise for thresholds, where no search waits for a slower one
    devices.py            such programs on all local devices, within their memory

On disk:

    journal.py            each finished point is appended at once, so a crash loses none
    scan_file.py          the HDF5 file
    resuming.py           whether a file holds the same scan
"""
