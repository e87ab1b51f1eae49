"""Files: users' tables in `tables/`, and results in HDF5.

hdf5.py           a result, field by field. Start here.
inputs.py         its profile, fluid and settings as plain data, and back
catalog.py        the profiles and fluids that can be named
checksums.py      against damage that HDF5 would not notice
older_formats.py  where files of earlier releases differ
blackhawk.py      a mass function as BlackHawk reads it
disk.py           reading bytes and text, and writing so that a crash leaves a whole file
locks.py          one writer at a time
"""
