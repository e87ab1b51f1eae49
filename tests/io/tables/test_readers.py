import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pbhjax as pbh
from pbhjax.cli.config import read_config

R = np.linspace(0, 4, 40).round(6)
ZETA = np.exp(-(R**2)).round(6)
CLEAN = [f"{r} {z}" for r, z in zip(R, ZETA, strict=True)]


@pytest.mark.filterwarnings("ignore:.*does not say which", "ignore:.*part of a title")
@given(
    style=st.sampled_from(
        [(" ", "."), ("\t", "."), (",", "."), (", ", "."), (";", ","), ("\t", ","), ("  ", ",")]
    ),
    exponent=st.sampled_from("eED"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "# a comment", "Résumé of run 3 of 5"]),
    header=st.booleans(),
    descending=st.booleans(),
)
def test_each_way_of_saving_gives_the_clean_table(
    tmp_path_factory, style, exponent, encoding, newline, title, header, descending
):
    delimiter, mark = style
    rows = [
        [f"{x:.7e}".replace(".", mark).replace("e", exponent) for x in (r, z, 9)]
        for r, z in zip(R, ZETA, strict=True)
    ]
    rows = rows[::-1] if descending else rows
    rows = [row[::-1] for row in [["R", "Zeta", "other"], *rows]] if header else rows
    lines = [title, *map(delimiter.join, rows[:9]), "", *map(delimiter.join, rows[9:]), ""]
    path = tmp_path_factory.mktemp("table") / "zeta.txt"
    path.write_bytes(newline.join(lines).encode(encoding))
    profile = pbh.read_profile(path)
    assert np.array_equal(profile.r, R) and np.array_equal(profile.zeta, ZETA)


def test_arrays_and_chosen_columns(tmp_path):
    np.save(tmp_path / "a.npy", [ZETA, ZETA, R])
    assert np.array_equal(pbh.read_profile(tmp_path / "a.npy", columns=[3, 1]).zeta, ZETA)
    np.savetxt(tmp_path / "a.dat", np.c_[R, R, ZETA], header="u v w")
    assert np.array_equal(pbh.read_profile(tmp_path / "a.dat", columns="V,w").zeta, ZETA)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([*CLEAN[:5], "0.45 nan", *CLEAN[5:]], "line 6: zeta is NaN"),
        ([*CLEAN[:5], *CLEAN[4:]], "line 6: the radius is repeated"),
        ([*CLEAN[:5], "0.45 oops", *CLEAN[5:]], "line 6: 'oops'"),
        (["0.0 oops", *CLEAN[1:]], "line 1: 'oops'"),
        (["n/a 1.0", *CLEAN[1:]], "line 1: 'n/a'"),
        ([*CLEAN[:5], "0.45", *CLEAN[5:]], "line 6: 1 values"),
        (CLEAN[:5], "too few rows"),
        (["nothing"], "no rows"),
    ],
)
def test_damaged_tables_name_file_line_and_cause(tmp_path, lines, cause):
    (tmp_path / "bad.txt").write_text("\n".join(lines))
    with pytest.raises(pbh.InputError, match=f"bad.txt.*{cause}"):
        pbh.read_profile(tmp_path / "bad.txt")


def test_thermal_columns_are_never_guessed(tmp_path):
    T, path = np.geomspace(1, 1e4, 9), tmp_path / "g.dat"
    table = np.c_[T, np.full(9, 48.0), np.full(9, 50.0)]
    for header in "T[MeV] g_s g_rho", "1. T [MeV]  2. g_*s  3. g_*rho":
        np.savetxt(path, table, header=header)
        fluid = pbh.read_thermal(path, 1.0)
        assert (fluid.g_rho[0], fluid.g_s[0], fluid.T[0]) == (50, 48, 1e-3)
    np.savetxt(path, table)
    with pytest.raises(pbh.InputError, match="does not say which columns"):
        pbh.read_thermal(path, 1.0)
    with pytest.warns(match="no unit"):
        assert pbh.read_thermal(path, 1e-3, columns=[1, 3, 2]).g_rho[0] == 50
    table[4, 1] = 30
    np.savetxt(path, table)
    with pytest.raises(pbh.InputError, match="line 5: the sound speed"):
        pbh.read_thermal(path, 1.0, columns=[1, 3, 2], unit="MeV")


def test_configs_forgive_encoding_and_case(tmp_path):
    path = tmp_path / "a.toml"
    path.write_bytes(
        'TOL = 1e-3\r\n[Profile]\r\nKind = "Sinc"\r\n[fluid]\r\nW = "1/4"'.encode("utf-16")
    )
    assert read_config(path) == {"tol": 1e-3, "profile": {"kind": "sinc"}, "fluid": {"w": 0.25}}
    path.write_text("#" * 1_000_001)
    with pytest.raises(pbh.InputError, match="limit of 1 MB"):
        read_config(path)
