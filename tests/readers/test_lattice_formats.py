"""ALF, SmoQyDQMC, and several files as one batch."""

import h5py
import numpy as np
import pytest
from helpers import error, peaks, quick
from numpy.testing import assert_allclose

import fesom_xr
from fesom_xr.errors import InputError
from fesom_xr.readers import describe, open_data

EVEN = peaks((-1.5, 0.5, 0.5), (1.5, 0.5, 0.5))


def put_alf(path, tau, g, error, channel, orbitals=1):
    path.parent.mkdir(exist_ok=True)
    header = f"{len(tau)} 50 1.00000000E+001 {orbitals} {channel}"
    np.savetxt(path, np.column_stack([tau, g, error + 0 * tau]), header=header, comments="")
    return path


@pytest.mark.parametrize(("channel", "statistics"), [("PH", "boson"), ("PH_C", "boson"), ("P_PH", "fermion")])
def test_alf_channels_that_stop_halfway_give_the_even_spectrum(tmp_path, channel, statistics):
    data = fesom_xr.synthetic(2 * EVEN, axis="tau", statistics=statistics, points=101).isel(tau=slice(51))
    path = put_alf(tmp_path / "g_dat", data.tau, abs(data.G), data.sigma, channel, orbitals=2)
    assert error(quick(open_data(path), realizations=40), 2 * EVEN) < 0.24


def test_the_public_alf_file_needs_no_option(real_file):
    result = quick(open_data(real_file("alf_honeycomb/g_R0")), realizations=10)
    assert result.fesom.mean().integrate("omega") == pytest.approx(2)


def test_a_folder_of_alf_is_a_batch(m, tmp_path):
    for name, factor in {"Green_3.14_0.00": 2, "Green_0.00_0.00": 1, "Green_R0": 3}.items():
        put_alf(tmp_path / name / "g_dat", m.tau, -factor * m.gtau(m.tau), 1e-3, "P")
    put_alf(tmp_path / "SpinZ_3.14_3.14/g_dat", m.tau[:21], m.chitau(m.tau[:21]), 1e-3, "PH")
    data = open_data(tmp_path)
    assert_allclose(data.G, -np.outer([1, 2], m.gtau(m.tau)))
    assert (list(data.kx), data.beta) == ([0, 3.14], 10)
    assert open_data(tmp_path, select="SpinZ").symmetric
    assert_allclose(open_data(tmp_path, select="Green_R0").G, -3 * m.gtau(m.tau))
    assert "--select SpinZ" in describe(tmp_path)
    (tmp_path / "Green_3.14_0.00/g_dat").write_text("")
    with pytest.raises(InputError, match=r"Green_3\.14_0\.00/g_dat"):
        open_data(tmp_path)


def put_smoqy(path, g, parts="MEAN_R MEAN_I", space="K", pairs=((1, 1),), separator=" "):
    rows = [f"INDEX ORBITAL_ID_2 ORBITAL_ID_1 TAU {space}_2 {space}_1 {parts} STD"]
    for first, second in pairs:
        for (t, k2, k1), value in np.ndenumerate(g):
            value *= 1 if first == second else 0.1j
            rows.append(
                f"{len(rows)} {second} {first} {t} {k2} {k1} {value.real:.12f} {value.imag:.12f} 0.001"
            )
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("\n".join(rows).replace(" ", separator))
    return path


@pytest.mark.parametrize(("parts", "separator"), [("MEAN_R MEAN_I", " "), ("MEAN_REAL MEAN_IMAG", ",")])
def test_smoqy_counts_slices(m, tmp_path, parts, separator):
    g = -m.gtau(m.tau)[:, None, None] * [[1, 2, 3], [4, 5, 6]]
    path = put_smoqy(tmp_path / "time-displaced/greens/greens_stats.csv", g, parts, separator=separator)
    with pytest.raises(InputError, match="β = 40 · Δτ"):
        open_data(path)
    data = open_data(path, beta=10)
    assert (data.G.dims, data.statistics) == (("k_1", "k_2", "tau"), "fermion")
    assert_allclose(data.tau, m.tau)
    assert_allclose(data.G, g.T, atol=1e-12)
    (tmp_path / "model_summary.toml").write_text("beta = 10.000000\n\ndtau = 0.250000\n\nL_tau = 40\n")
    assert open_data(path).equals(data)
    with pytest.raises(InputError, match="beta = 10"):
        open_data(path, beta=40)
    with pytest.raises(InputError, match="has 29 slices"):
        open_data(put_smoqy(path, g[:30]))


def test_smoqy_pairs_and_distances(m, tmp_path):
    g = m.chitau(m.tau)[:, None, None] * np.ones((2, 2))
    path = put_smoqy(tmp_path / "spin_z_stats.csv", g, space="R", pairs=((1, 1), (1, 2), (2, 2)))
    data = open_data(path, beta=10)
    assert (data.G.dims, data.statistics) == (("orbital", "tau"), "boson")
    assert "Kept R = 0" in data.notes
    assert_allclose(open_data(path, beta=10, matrix=True).G[..., 0] / g[0, 0, 0], [[1, -0.1j], [0.1j, 1]])
    path.write_text(path.read_text().rsplit("\n", 9)[0])
    with pytest.raises(InputError, match="lacks rows"):
        open_data(path, beta=10)


def test_several_files_are_a_batch_with_their_own_temperatures(model, write):
    hot, cold = model(5.0, 12), model(20.0)
    files = [write(m.wn, m.g.real, m.g.imag, m.err, name=f"{m.beta:g}.dat") for m in (hot, cold)]
    data = open_data(files)
    assert (list(data.file), list(data.beta)) == (["5.dat", "20.dat"], [5, 20])
    assert_allclose(data.G.sel(file="5.dat").dropna("matsubara"), hot.g)
    assert "5.dat: The frequencies are fermionic, with β = 5" in data.notes
    with pytest.raises(InputError, match=r"chi\.dat has the statistics boson"):
        open_data([*files, write(cold.nu, cold.chi(cold.nu), cold.err, name="chi.dat")], beta=None)
    with pytest.raises(InputError, match="twice"):
        open_data(files * 2)


def put_composite(folder, name, functions):
    rows = [f"{t + 1} {t} {k} {g:.9f} 0 0.0001" for (t, k), g in np.ndenumerate(np.transpose(functions))]
    path = folder / f"{name}_momentum_time-displaced_stats.csv"
    path.write_text("\n".join(["INDEX TAU K_1 MEAN_REAL MEAN_IMAG STD", *rows]))
    return path


@pytest.mark.parametrize("factor", [1, 2, 3, 0.7])
@pytest.mark.parametrize("name", ["tr_greens", "trace", "density_of_states"])
def test_smoqy_composites_of_greens_are_fermions_whatever_their_name(m, tmp_path, name, factor):
    g = -factor * m.gtau(m.tau)
    data = open_data(put_composite(tmp_path, name, [g, g[::-1]]), beta=10)
    assert data.statistics == "fermion"
    assert data.get("norm", 1) == pytest.approx(factor)


def test_smoqy_composites_whose_ends_are_equal(m, tmp_path):
    def statistics(name, *functions):
        return open_data(put_composite(tmp_path, name, functions), beta=10).statistics

    one = m.chitau(m.tau) / m.chitau(0)
    assert statistics("cdw", one, 1.5 * one) == statistics("cdw", 0.8 * one) == "boson"
    assert (statistics("tr_greens", one), statistics("tr_phonon_greens", one)) == ("fermion", "boson")
    with pytest.raises(InputError, match="Give statistics"):
        statistics("cdw", one)


@pytest.mark.parametrize("channel", ["T0", "--"])
def test_alf_names_tell_the_statistics_where_the_channel_does_not(m, tmp_path, channel):
    expected = {"Green": "fermion", "Green_e": "fermion", "SpinZ": "boson", "Den": "boson"}
    for name in expected:
        put_alf(tmp_path / f"{name}_0.00_3.14/g_dat", m.tau, m.chitau(m.tau), 1e-3, channel)
    assert {name: open_data(tmp_path, select=name).statistics for name in expected} == expected
    alone = open_data(tmp_path / "SpinZ_0.00_3.14/g_dat")
    assert (alone.statistics, alone.beta) == ("boson", np.inf if channel == "T0" else 10)


def put_pyalf(run, name, tau, functions):
    folder = run / "res" / f"{name}_tau"
    paths = [folder / k / "dat" for k in ("-1.57_0.00", "0.00_0.00")] + [folder / "R0"]
    for path, g in zip(paths, [*functions, np.mean(functions, axis=0)], strict=True):
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(path, np.column_stack([tau, g, 1e-3 + 0 * g]), ["%14.7f", "%16.8f", "%16.8f"])


def test_pyalf_folders(m, tmp_path):
    g = -2 * m.gtau(m.tau)
    put_pyalf(tmp_path, "Green", m.tau, [g, g[::-1]])
    put_pyalf(tmp_path, "SpinZ", m.tau, [m.chitau(m.tau)] * 2)
    for folder in ("", "res", "res/Green_tau"):
        data = open_data(tmp_path / folder)
        assert (data.statistics, data.beta, list(data.kx), list(data.norm)) == (
            "fermion",
            10,
            [-1.57, 0],
            [2, 2],
        )
        assert_allclose(data.G, [g, g[::-1]], atol=1e-8)
    assert open_data(tmp_path, select="SpinZ_tau").statistics == "boson"
    assert_allclose(open_data(tmp_path, select="Green_R0").G, (g + g[::-1]) / 2, atol=1e-8)


def test_pyalf_needs_to_be_told_of_a_projector(m, tmp_path):
    put_pyalf(tmp_path, "SpinZ", m.tau, [0.4 * np.exp(-m.tau)] * 2)
    with pytest.raises(InputError, match="inf for a projector"):
        open_data(tmp_path)
    assert open_data(tmp_path, beta=np.inf).beta == np.inf
    (tmp_path / "parameters").write_text("&VAR_Model_Generic\nProjector = .F. ! projector = true is T = 0\n/")
    assert open_data(tmp_path).beta == 10
    (tmp_path / "parameters").write_text("&var_model_generic\n    projector = .true.\n/")
    assert open_data(tmp_path).beta == np.inf
    (tmp_path / "parameters").unlink()
    with h5py.File(tmp_path / "data.h5", "w") as bins:
        bins.create_group("SpinZ_tau").attrs["Channel"] = np.bytes_("T0")
    assert (open_data(tmp_path).beta, open_data(tmp_path).statistics) == (np.inf, "boson")
