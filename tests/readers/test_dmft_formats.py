"""Whole matrices, DLR meshes, killed runs, DCore and eDMFT."""

import h5py
import numpy as np
import pytest
from helpers import run
from numpy.testing import assert_allclose
from test_hdf5_formats import FULL, SIZES, put_blocks, put_gf, put_w2dynamics

from fesom_xr.errors import InputError
from fesom_xr.readers import describe, open_data

MIXING = np.array([[1, 0.2j], [-0.2j, 2]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "output.dat"


def test_triqs_keeps_whole_blocks(m, path):
    g = m.giw(m.both)[:, None, None]
    with h5py.File(path, "w") as f:
        put_blocks(f, "G", {"up": g * MIXING, "dn": 3 * g * MIXING})
        put_blocks(f, "G_unlike", {"b": g * MIXING, "a": 3 * g})
        put_gf(f, "G_tau", m.gtau(m.tau)[:, None, None] * MIXING, mesh="ImTime")
    assert "matrix=True" in open_data(path, select="G").notes
    data = open_data(path, select="G", matrix=True)
    assert (data.G.dims, data.matrix) == (
        ("block", "orbital", "orbital2", "matsubara"),
        ["orbital", "orbital2"],
    )
    assert_allclose(data.G.sel(block="dn", orbital=0, orbital2=1), 0.6j * g[:, 0, 0])
    data = open_data(path, select="G_unlike", matrix=True)
    assert list(data.orbital) == list(data.orbital2) == ["b:0", "b:1", "a:0"]
    assert_allclose(data.G[..., 0] / g[0], [[1, 0.2j, 0], [-0.2j, 2, 0], [0, 0, 3]])
    assert_allclose(open_data(path, select="G_tau", matrix=True).G[0, 1], 0.2j * m.gtau(m.tau))


@pytest.mark.parametrize(("kind", "first", "count"), [(0, 0.125, 40), (1, 0, 41), (2, 0, 40)])
def test_triqs_times_before_1_4(m, path, kind, first, count):
    tau = first + 0.25 * np.arange(count)
    with h5py.File(path, "w") as f:
        put_gf(f, "G", m.gtau(tau), mesh="ImTime", layout="1.4")
        f["G/mesh/kind"] = kind
    assert_allclose(open_data(path).tau, tau)


@pytest.mark.parametrize("statistic", ["F", "B"])
def test_triqs_dlr(m, path, statistic):
    n, t = np.array([-40, -3, -1, 0, 2, 9]), np.array([0.01, 0.2, -0.4, -0.02])
    w = (2 * n + (statistic == "F")) * np.pi / 10
    weights = m.weights / (np.tanh(5 * m.poles) if statistic == "B" else 1)
    with h5py.File(path, "w") as f:
        for name, values in {
            "DLR": weights,
            "DLRImFreq": m.giw(w),
            "DLRImTime": m.gtau(10 * (t % 1)),
        }.items():
            put_gf(f, name, values + 0j, mesh=name, statistic=statistic)
            f[f"{name}/mesh/dlr_if/if"], f[f"{name}/mesh/dlr_it/it"] = n, t
            f[f"{name}/mesh/dlr_freq"] = 10 * m.poles
    for name in ("DLR", "DLRImFreq"):
        assert_allclose(open_data(path, select=name).G, m.giw(w))
        assert_allclose(open_data(path, select=name).matsubara, w)
    assert_allclose(open_data(path, select="DLRImTime").G, m.gtau(np.array([0.1, 2, 6, 9.8])))


@pytest.mark.parametrize("name", ["G_dlr_iw", "G_dlr_tau", "G_dlr"])
def test_the_public_dlr_file_gives_its_pole(real_file, name):
    result = run(open_data(real_file("triqs_dlr/one_pole.h5"), select=name), realizations=10)
    assert result.fesom.weight(0.69, 0.71)["weight"] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("has_link", [True, False])
def test_a_killed_w2dynamics_run_keeps_its_atoms(m, path, has_link):
    with h5py.File(path, "w") as f:
        put_w2dynamics(f, m)
        f.copy("dmft-001/ineq-001", "dmft-003/ineq-001")
        if not has_link:
            del f["dmft-last"]
    data = open_data(path)
    assert_allclose(data.G.sel(ineq=2), 4 * SIZES[..., None] * m.giw(m.both))
    assert "Passed over dmft-003" in data.notes
    assert "may lack atoms" in open_data(path, select="dmft-003/giw").notes


def test_w2dynamics_matrices(m, path):
    full = FULL.astype(complex)
    full[0, 1, 1, 1] = 0.5j
    with h5py.File(path, "w") as f:
        put_w2dynamics(f, m)
        f["dmft-002/ineq-001/siw-full/value"][...] = full * m.giw(m.both)
        f["dmft-002/ineq-001/smom-full/value"] = FULL * [5, -1]
        full[0, 0, 0, 1] = 7
        f["dmft-001/ineq-001/siw-full/value"][...] = full * m.giw(m.both)
    data = open_data(path, select="ineq-001/siw", matrix=True).sel(spin="down")
    assert_allclose(data.G, np.multiply.outer([[2, 0.5j], [0, 4]], m.giw(m.both)))
    assert_allclose(data.constant, np.diag([10, 20]))
    data = open_data(path, select="dmft-001/ineq-001/siw", matrix=True)
    assert_allclose(data.G.sel(orbital="0 up", orbital2="0 down"), 7 * m.giw(m.both))
    data = open_data(path, select="ineq-001/gleg", matrix=True)
    assert_allclose(data.G.sel(spin="up"), np.multiply.outer(np.eye(2), m.gl(30)))


def test_dcapp_matrices_and_a_missing_grid(m, path):
    with h5py.File(path, "w") as f:  # Fortran's order: the row is the last index
        f["functions/Self_Energy"] = np.einsum("w,st,ij->wtjsi", m.giw(m.both), np.eye(2), MIXING)[:, None]
    with pytest.raises(InputError, match="Give beta"):
        open_data(path)
    data = open_data(path, beta=10, matrix=True)
    assert_allclose(data.G.isel(k=0, spin=1), np.multiply.outer(MIXING, m.giw(m.both)))
    assert_allclose(data.matsubara, m.both)


def test_dcapp_with_a_covariance_for_each_node(m, path):
    values = np.array([m.g.real, m.g.imag]).reshape(2, 24, 1, 1, 1)
    with h5py.File(path, "w") as f:
        f["functions/G_k_w"], f["parameters/nodes"] = values, [4]
        f["functions/G_k_w_covariance"] = np.diag(np.arange(1.0, 49)).reshape(values.shape * 2)
    data = open_data(path, beta=10).squeeze()
    assert_allclose([data.G, data.matsubara], [m.g, m.wn])
    assert data.covariance[1, 0, 1, 0] == 25 / 4


def test_dcore(m, tmp_path):
    path, sigma = tmp_path / "x_sigma_iw.npz", (2 + m.giw(m.both))[:, None, None] * MIXING
    np.savez(
        path,
        beta=10.0,
        iwn=1j * m.both,
        data0=sigma,
        data1=2 * sigma,
        hartree_fock0=2 * MIXING,
        hartree_fock1=4 * MIXING,
    )
    data = open_data(path)
    assert (data.quantity, data.G.dims) == ("self_energy", ("block", "orbital", "matsubara"))
    assert_allclose(data.constant, [[2, 4], [4, 8]])
    assert_allclose(open_data(path, select="data1", matrix=True).G, np.moveaxis(2 * sigma, 0, -1))
    assert "DCore" in describe(path)
    np.savez(path, data0=sigma)
    assert_allclose(open_data(path, beta=10).matsubara, m.both)
    with pytest.raises(InputError, match="Give beta"):
        open_data(path)
    np.savez(path, beta=10.0, data0=np.array([print], object))
    with pytest.raises(InputError, match="pickled"):
        open_data(path)


@pytest.mark.parametrize(("name", "missing"), [("sig.inp.12.1", [5.0, 7.0]), ("sig.out", [4.0, 4.0])])
def test_edmft_gets_back_what_its_header_holds(m, write, name, missing):
    sigma = np.array([5 + m.g, 7 + 2 * m.g])
    stored = sigma - np.reshape(missing, (2, 1))
    header = "# s_oo= [np.float64(5.0), np.float64(7.0)]\n# Edc= [4.0, 4.0]"
    data = open_data(
        write(m.wn, *(part(x) for x in stored for part in (np.real, np.imag)), name=name, header=header)
    )
    assert (data.quantity, data.G.dims) == ("self_energy", ("orbital", "matsubara"))
    assert_allclose(data.G, sigma)
    with pytest.raises(InputError, match="list of 1 numbers"):
        open_data(write(m.wn, m.g.real, m.g.imag, header="# s_oo= [__import__('os').getpid()]"))


def test_edmft_solver_files_and_their_namesakes(m, write):
    columns, header = (
        (m.wn, m.g.real, m.g.imag, 2 * m.g.real, 2 * m.g.imag),
        "# nf=1.0 mu=2.5 T=0.1 mom=[0.5,0.5]",
    )
    assert open_data(write(*columns, name="Sig.out", header=header)).quantity == "self_energy"
    assert_allclose(open_data(write(*columns, name="Gf.out.3.1")).G, [m.g, 2 * m.g])
    assert_allclose(open_data(write(*columns[:3], m.err, m.err, name="Sig.out")).sigma.real, m.err)
