"""ALF, SmoQyDQMC, and several files as one batch."""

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
    assert_allclose(open_data(path, beta=10, matrix=True).G[..., 0] / g[0, 0, 0], [[1, 0.1j], [-0.1j, 1]])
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
