"""Users' tables, as people and programs save them. A header is understood, or questioned.

    readers.py      `read_profile`, `read_spectrum`, `read_thermal` and `read_bound`. Start here.

From bytes to a `table.py` of titles and numbers:

    arrays.py       NumPy's and HDF5's formats
    delimited.py    text, with `cells.py` for one line, `body.py` for the rows and `header.py` above
    mathematica.py  nested lists

From that to quantities:

    columns.py      which column holds which, and in what unit
    names.py        what one title says
    meaning.py      whether that is the quantity that is wanted
    notes.py        comments that bear on the numbers
    blocks.py       one block of rows, if there is one for each time
    gaps.py         whether an empty line parts two curves
"""
