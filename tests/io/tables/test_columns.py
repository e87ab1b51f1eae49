"""Headers are understood or questioned, in every format."""

import warnings

import h5py
import numpy as np
import pytest

import pbhjax as pbh

K = 1e6 * np.exp(np.linspace(-3, 3, 61))
P = 0.02 * np.exp(-2 * np.log(K / 1e6) ** 2)
N, TENSOR = np.linspace(17, 23, 61), 1e-11 * (K / 1e6) ** -0.01
CLEAN = pbh.Spectrum(P, k=K)


def is_clean(spectrum):
    r = np.linspace(0.1, 3, 7)
    same_shape = np.allclose(pbh.curvature(spectrum, r), pbh.curvature(CLEAN, r), atol=1e-7)
    return same_shape and np.allclose(spectrum.span, CLEAN.span)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "columns", "unit"),
    [
        ("", (K, P), None),
        ("ln k    P", (np.log(K), P), None),
        ("ln k ln P", (np.log(K), np.log(P)), None),
        ("lgk Pzeta", (np.log10(K), P), None),
        ("log10(k/Mpc^-1) log10(P_R)", (np.log10(K), np.log10(P)), "1/Mpc"),
        ("log_10 k, P(k)", (np.log10(K), P), None),
        ("N k_modes P_scalar", (N, K, P), None),
        ("k P_tensor P_scalar", (K, TENSOR, P), None),
        ("k P_t P_s", (K, TENSOR, P), None),
        ("P_err P k [h/Mpc]", (P / 9, P, K), "h/Mpc"),
        ("k (1/Mpc) Delta^2", (K, P), "1/Mpc"),
        ("k in 1/Mpc P", (K, P), "1/Mpc"),
        ("k_Mpc Pk", (K, P), "1/Mpc"),
        (r"$k\,[\mathrm{Mpc}^{-1}]$ $\mathcal{P}_\zeta(k)$", (K, P), "1/Mpc"),
        ("1:k [1/Mpc]  2:P_scalar  3:P_tensor", (K, P, TENSOR), "1/Mpc"),
        ("column 1: N\ncolumn 2: ln k\ncolumn 3: P", (N, np.log(K), P), None),
        ("k P\n1/kpc -", (K, P), "1/kpc"),
        ("ln_k P\nsecond run", (np.log(K), P), None),
    ],
)
def test_usual_headers(saved, header, columns, unit):
    spectrum = pbh.read_spectrum(saved(header, *columns))
    assert is_clean(spectrum) and spectrum.k_unit == unit
    assert "table.dat" in spectrum.source and (unit or "any unit") in spectrum.source


@pytest.mark.parametrize(
    ("header", "columns", "cause"),
    [
        ("", (np.log(K), P), "looks like a logarithm"),
        ("k P", (np.log10(K), P), "looks like a logarithm"),
        ("k P", (np.log(K / 1e6), P), "looks like a logarithm"),
        ("", (N, K, P), "looks like a logarithm"),
        ("", (np.arange(61), K, P), "only rises"),
        ("k P", (K, np.log(P)), "power is negative"),
        ("log k P", (np.log(K), P), "could be log10 or ln"),
        ("N P", (N - 16.9, P), "1: 'N', 2: 'P'"),
        ("k P_tensor", (K, TENSOR), "does not say which"),
        ("k P_zeta P_R", (K, P, P), "--columns"),
        ("a b c", (K, TENSOR, P), "1: 'a', 2: 'b', 3: 'c'"),
        ("the first column holds the log of k", (np.log(K / 4e4), P), "mentions a logarithm"),
        ("k P[Mpc^3]", (K, P), "dimensionless"),
        ("k[1e6/Mpc] P", (K, P), "unknown k unit"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*taking")
def test_doubt_is_refused_with_the_way_out(saved, header, columns, cause):
    with pytest.raises(pbh.InputError, match=cause):
        pbh.read_spectrum(saved(header, *columns))


def test_the_user_can_say_what_each_column_is(saved):
    path = saved("", TENSOR, np.log(K), P)
    assert is_clean(pbh.read_spectrum(path, columns="P=3,ln_k=2"))
    path = saved("k P_tensor P", K, TENSOR, P)
    for columns in "3,1", "1,2":
        with pytest.raises(pbh.InputError, match="but is headed"):
            pbh.read_spectrum(path, columns=columns)
    with pytest.warns(match="taking column 1 as k"):
        assert is_clean(pbh.read_spectrum(saved("foo bar", K, P)))
    with pytest.warns(match="but 1/pc is used"):
        assert pbh.read_spectrum(saved("k[1/Mpc] P", K, P), k_unit="pc^-1").k_unit == "1/pc"


@pytest.mark.parametrize(
    "row", ["#DIV/0! 0.02", "#N/A 0.02", "####### 0.02", "1e6 #VALUE!", "1e6 1.#INF", "1e6 2.0%"]
)
def test_a_damaged_cell_is_no_comment(saved, row):
    path = saved("k P", K, P)
    lines = path.read_text().splitlines()
    path.write_text("\n".join([*lines[:31], row, *lines[32:]]))
    with pytest.raises(pbh.InputError, match="line 32"):
        pbh.read_spectrum(path)


def test_other_formats(tmp_path):
    np.savez(tmp_path / "named.npz", Pzeta=P, karray=K, seed=3)
    np.savez(tmp_path / "plain.npz", K, P)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["run/P_R"], file["run/k"], file["N"] = P, K, N[:9]
        file["run/k"].attrs["units"] = "Mpc^-1"
    cells = [[f"{x:.12e}".replace("e", "`15.2*^").replace("+", "") for x in c] for c in (K, P)]
    rows = ",\n".join(f"{{{k}, {p}}}" for k, p in zip(*cells, strict=True))
    (tmp_path / "rows.m").write_text(f"(* Created with the Wolfram Language *)\npk = {{{rows}}};")
    (tmp_path / "lists.m").write_text("{{" + "},\n{".join(map(", ".join, cells)) + "}}")
    assert all(is_clean(pbh.read_spectrum(path)) for path in tmp_path.iterdir())
    assert pbh.read_spectrum(tmp_path / "a.h5").k_unit == "1/Mpc"
    np.savez(tmp_path / "vague.npz", a=P, b=K)
    with pytest.raises(pbh.InputError, match="1: 'a', 2: 'b'"):
        pbh.read_spectrum(tmp_path / "vague.npz")


def test_too_many_rows_are_refused_before_parsing(tmp_path, monkeypatch):
    monkeypatch.setattr("pbhjax.io.tables.delimited.decode", None)
    (tmp_path / "long.dat").write_text("1 2\n" * 1_100_000)
    np.savez_compressed(tmp_path / "long.npz", k=np.zeros(1_100_000), P=np.zeros(1_100_000))
    for path in tmp_path.iterdir():
        with pytest.raises(pbh.InputError, match="limit of 1,000,000 rows"):
            pbh.read_spectrum(path)


def test_numbers_as_spreadsheets_write_them(tmp_path):
    T = np.geomspace(10, 1e4, 9).round(1)
    rows = [f"{t:,.1f} MeV;50;50".translate(str.maketrans(",.", ".,")) for t in T]
    (tmp_path / "g.csv").write_text("\n".join(["```", "T;g_rho;g_s", *rows, "```"]))
    assert pbh.read_thermal(tmp_path / "g.csv", 1.0).T == pytest.approx(T / 1e3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("k P[1e-9]", (K, P * 1e9)),
        ("k P/10^-9", (K, P * 1e9)),
        ("k 10^9 P", (K, P * 1e9)),
        ("k P x 1e9", (K, P * 1e9)),
        ("k P*(1e9)", (K, P * 1e9)),
        ("k, P in units of 2.1e-9", (K, P / 2.1e-9)),
        ("k P\n- 10^-9", (K, P * 1e9)),
        (r"$k$ $10^{9}\times\mathcal{P}_\zeta$", (K, P * 1e9)),
        ("k [10⁶ Mpc⁻¹] ln(10^10 P)", (K / 1e6, np.log(P * 1e10))),
        ("k/1e6 P^(1/2)", (K / 1e6, np.sqrt(P))),
        ("k sqrt(P) [1e-5]", (K, np.sqrt(P) * 1e5)),
        ("k √P", (K, np.sqrt(P))),
        ("k P_zeta(k)**0.5", (K, np.sqrt(P))),
        ("k k^3P/(2pi^2)", (K, P)),
        ("k sqrt(P) P 1e9*P", (K, np.sqrt(P), P, P * 1e9)),
    ],
)
def test_scales_and_roots_are_undone(saved, header, columns):
    found = pbh.read_spectrum(saved(header, *columns)).table_rows.columns
    np.testing.assert_allclose(list(found.values()), [K, P], rtol=1e-12)


@pytest.mark.parametrize(
    ("header", "cause"),
    [
        ("k P^2", "formula"),
        ("1/k P", "formula"),
        ("k/(2pi) P", "formula"),
        ("k exp(P)", "formula"),
        ("k P/k", "formula"),
        ("k sqrt(P/1e-9)", "formula"),
        ("k P (x10^9)", r"two ways.*P\[1e-9\]=2"),
        ("P is multiplied by 1e9\nk P", "gives a scale"),
        ("1:k (h/Mpc)  2:P (Mpc/h)^3", "has a dimension"),
        ("k P_lin", "spectrum of matter"),
        ("f P", "needs --k-unit Hz"),
    ],
)
def test_a_title_that_changes_the_numbers_is_never_ignored(saved, header, cause):
    with pytest.raises(pbh.InputError, match=cause):
        pbh.read_spectrum(saved(header, K, P))


def test_scales_reach_profiles_and_thermal_tables(saved):
    r, T = np.linspace(0, 4, 40), np.geomspace(1, 1e3, 9)
    profile = pbh.read_profile(saved("r zeta[1e-2]", r, 100 * np.exp(-(r**2))))
    assert profile.zeta == pytest.approx(np.exp(-(r**2)))
    fluid = pbh.read_thermal(saved("T [100 MeV] g_rho/100 g_s/100", T, 0 * T + 0.5, 0 * T + 0.5))
    assert fluid.T == pytest.approx(T / 10) and fluid.g_s == pytest.approx(50)
    with pytest.raises(pbh.InputError, match="mentions the unit MeV"):
        pbh.read_thermal(saved("Temperatures are in MeV\nT g_rho g_s", T, 0 * T + 50, 0 * T + 50))


def test_hertz_has_the_two_pi(saved):
    # f = 1.546e-15 Hz at k = 1/Mpc.
    in_hertz = pbh.read_spectrum(saved("f[Hz] P", 1.5464e-15 * K, P))
    angular = pbh.read_spectrum(saved("k[s^-1] P", 2 * np.pi * 1.5464e-15 * K, P))
    with pytest.warns(match="f = ck/2π"):
        vague = pbh.read_spectrum(saved("k[Hz] P", 1.5464e-15 * K, P))
    for spectrum in in_hertz, angular, vague:
        assert spectrum.span * spectrum.k_unit_in_mpc == pytest.approx(K[[0, -1]], rel=1e-4)


def test_a_power_with_a_dimension_is_known_by_its_numbers(saved):
    wide, low = np.geomspace(1e-3, 1e8, 200), np.geomspace(1e-4, 10, 100)
    bump = 2e-9 + 0.02 * np.exp(-2 * np.log(wide / 1e6) ** 2)
    for k, power, cause in [
        (wide, 2 * np.pi**2 * bump / wide**3, "falls as k⁻³"),
        (K, 2 * np.pi**2 * P / K**3, "reaches only"),
        (low, 4e6 * low / (1 + (low / 0.02) ** 1.7) ** 2, "spectrum of matter"),
    ]:
        with pytest.raises(pbh.InputError, match=f"{cause}.*k=1,P=2"):
            pbh.read_spectrum(saved("k P", k, power))
        assert pbh.read_spectrum(saved("k P", k, power), columns="k=1,P=2").span[0] == k[0]
    assert pbh.read_spectrum(saved("k P", wide, bump)).span[1] == wide[-1]


def test_a_lattice_codes_counts_are_not_its_power(saved):
    k = 0.5 * np.arange(40)
    counts, power = np.round(12 * k**2 * np.exp(-k / 9)) + 1, 0.02 * k**3 / (1 + k**2) ** 3
    with pytest.warns(match="count of modes") as caught:
        spectrum = pbh.read_spectrum(saved("", k, counts, power))
    assert len(caught) == 1 and np.array_equal(spectrum.table_rows.columns["power"], power)
    with pytest.raises(pbh.InputError, match="count of modes.*--columns"):
        pbh.read_spectrum(saved("", k, counts, k**2, power))
    with warnings.catch_warnings(action="error"):
        assert pbh.read_spectrum(saved("", k, power)).span[0] == 0.5
