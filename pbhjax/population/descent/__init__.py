"""The likeliest profile that collapses, by descent among spherical shapes. Start at `optima.py`.

Profiles are vectors whose length is their significance ν. Those that just collapse form the
*boundary*, and the likeliest is its nearest point to ζ = 0. A descent finds a locally nearest one,
in a basis of up to 22 functions. F is the map ζ = F(ζ_G) of any non-Gaussianity.

    basis.py        the functions that a profile is a sum of
    descent.py      from one start to the nearest point of the boundary
    differences.py  the boundary's normal in a stiff fluid
    pins.py         conditions that hold a profile to a given radius meanwhile
    optima.py       where to start, and the distinct optima that are found

`likeliest_profile` uses this. The default method of `abundance` has a cheaper way, in
`model/tangent.py`, and falls back on this one.
"""
