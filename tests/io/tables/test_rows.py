"""Every line with numbers is read, warned of or refused."""

import re
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pbhjax as pbh
from pbhjax.io.tables.columns import read_table

K = np.geomspace(2e4, 3e7, 12)
P = 0.02 * np.exp(-(np.log(K / 1e6) ** 2))
ROWS = [f"{k!r} {p!r}" for k, p in zip(K.tolist(), P.tolist(), strict=True)]
# What may become of a row, with {0} and {1} for its numbers and {d} for the file's delimiter.
CHANGES = [
    "{0}{d}{1}{d}edge", "{0}{d}{1} (see Fig. 2)", "{0}{d}{1}{d}7.5", "{0}{d}{1}{d}n/a", "{0}", "7",
    "{0}{d}n/a", "n/a{d}{1}", "n/a{d}3", "{0}{d}", "{d}{1}", "{0}{d}<{1}", "~{0}{d}{1}*",
    "{0}x{d}{1}y", "{0},{1}", "{0};{1}", "{0} {1}", "{0}\t{1}", "first{d}{0}{d}{1}", "12{d}2",
    "k={0}{d}P={1}", "peak at {0}", "{0}{d}{1} %", "({0}, {1})", "{0}{d}{d}{1}", "3{d}--",
]  # fmt: skip


@pytest.fixture
def read(tmp_path):
    def read(*lines, **options):
        (tmp_path / "a.txt").write_text("\n".join(lines))
        return pbh.read_spectrum(tmp_path / "a.txt", **options)

    return read


def assert_clean(spectrum):
    np.testing.assert_allclose(list(spectrum.table_rows.columns.values()), [K, P], rtol=1e-12)


@settings(max_examples=300)
@given(
    delimiter=st.sampled_from([" ", "\t", ",", ";", " | "]),
    header=st.sampled_from([None, "# k{d}P", "k{d}P", "# made up"]),
    count=st.integers(2, 12),
    changes=st.dictionaries(
        st.sampled_from([0, 1, 2, 5, 11]), st.sampled_from(CHANGES), max_size=3
    ),
)
def test_no_line_with_numbers_is_passed_over(tmp_path_factory, delimiter, header, count, changes):
    pairs = [row.split() for row in ROWS[:count]]
    rows = [changes.get(i, "{0}{d}{1}").format(*pair, d=delimiter) for i, pair in enumerate(pairs)]
    above = [header.format(d=delimiter)] if header else []
    path = tmp_path_factory.getbasetemp() / "changed.txt"
    path.write_text("\n".join(above + rows))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = read_table(path)
            values = np.transpose([table.column(index) for index in table.numeric])
        except pbh.InputError as error:
            assert changes and "changed.txt" in str(error)
            return
    listed = re.findall(r"lines? ([\d, ]+):", " ".join(str(each.message) for each in caught))
    warned = set(map(int, re.findall(r"\d+", " ".join(listed))))
    read = dict(zip(table.source.lines, values.tolist(), strict=True))
    for number, row in enumerate(rows, len(above) + 1):
        written = [float(cell) for cell in re.findall(r"\d[\d.]*(?:e-\d+)?", row)]
        in_text_column = any("holds text" in str(each.message) for each in caught)
        assert number in warned or read[number] == written or in_text_column


@pytest.mark.parametrize("line", ["12 2", "2 12", "12", "13, 2", "12 2\nk P"])
def test_a_line_that_counts_the_rows_is_no_row(read, line):
    with pytest.warns(match="line 1: .* size of the table"):
        assert_clean(read(line, *ROWS))


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        (["40 2", *ROWS], "line 1: .* but 12 rows of 2 follow"),
        (["# k P P_t", *ROWS[:4], *(f"{row} 1e-11" for row in ROWS[4:])], "line 2: 2 values.*nan"),
        ([f"{ROWS[0]} 1e-11", *ROWS[1:]], "line 1: 3 values"),
        (["about 100;1", *(row.replace(" ", ";") for row in ROWS)], "line 1: 'about 100'"),
        (["1 1", "2 0.5", "1,000 0.5", "2,000 0.1"], "line 3: .* mixes decimal points and commas"),
        (["10000 n/a", *ROWS], "line 1: 'n/a'"),
        (["1e4 2.5 e-9", *ROWS], "line 1: 3 values"),
        (["# k P", *ROWS[:6], "# k[h/Mpc] P", *ROWS[6:]], "line 8: another header"),
        ([f"{row} {'Hz' if i else '1/s'}" for i, row in enumerate(ROWS)], "mixes the units"),
        ([f"{row} %" for row in ROWS], "gives a scale"),
        (["{{1., 2.}, {2., 3.}, {3., 1.}}*10^-9"], "a number outside the rows"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*taking", "ignore:.*holds text")
def test_what_cannot_be_read_names_its_line(read, lines, cause):
    with pytest.raises(pbh.InputError, match=cause):
        read(*lines)


def test_remarks_are_warned_of_and_their_rows_read(read):
    with pytest.warns(match="lines 2, 3: what follows column 2"):
        assert_clean(read("# k P", f"{ROWS[0]} edge", f"{ROWS[1]} (from Fig. 2)", *ROWS[2:]))
    with pytest.warns(match="column 3 holds text"):
        assert_clean(read("# k P", *(f"{row} measured" for row in ROWS)))
    with pytest.warns(match="line 9: .* read as one curve"):
        assert_clean(read("# k P", *ROWS[::2], "", *ROWS[1::2]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "row"),
    [('"k" "P"', '"{}" {} {}'), ("k\tP", "{}\t{}\t{}"), ('"","k","P"', '"{}",{},{}')],
)
def test_tables_from_r(read, header, row):
    assert_clean(read(header, *(row.format(i, *line.split()) for i, line in enumerate(ROWS, 1))))
