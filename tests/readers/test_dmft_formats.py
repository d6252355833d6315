"""Whole matrices, DLR meshes, killed runs, DCore and eDMFT."""

import h5py
import numpy as np
import pytest
from helpers import run
from numpy.testing import assert_allclose
from test_hdf5_formats import FULL, SIZES, put_blocks, put_gf, put_w2dynamics

from fesom_xr.errors import InputError
from fesom_xr.members import Terms, split
from fesom_xr.members.validation import Overrides
from fesom_xr.options import Settings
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
    assert "constant" not in data  # smom-full lacks the off-diagonal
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


def parts_of(functions):
    return [part(x) for x in functions for part in (np.real, np.imag)]


@pytest.mark.parametrize("header", ["# s_oo= [5.0, 7.0]\n# Edc= [4.0, 4.0]", ""])
def test_edmft_averages_with_deviations(m, write, header):
    deviations = 1e-3 * np.random.default_rng(0).random((2, 24)) * (1 + 2j)
    data = open_data(write(m.wn, *parts_of([m.g, 2 * m.g, *deviations]), name="sig.inpx", header=header))
    assert_allclose(data.G.imag, [m.g.imag, 2 * m.g.imag])
    assert_allclose(data.sigma[:, 2].real, np.sqrt(np.mean(deviations[:, :5].real ** 2, axis=1)))
    assert_allclose(data.sigma.imag, 2 * data.sigma.real)


@pytest.mark.parametrize("header", ["# s_oo= [0.0, 0.0]", "# nf=1.0 mu=2.5 T=0.1"])
def test_edmft_off_diagonal_columns_are_no_deviations(m, write, header):
    data = open_data(write(m.wn, *parts_of([m.g, -0.1 / (1j * m.wn - 1)]), name="sig.out", header=header))
    assert ("sigma" in data, data.sizes["orbital"]) == (False, 2)
    assert "Im > 0 at orbital 1" in data.notes


@pytest.mark.parametrize(
    "header",
    [
        "# s_oo= [5.0, 3.0, 7.0]\n# Edc= [4.0, 0.0, 4.0]",
        "# s_oo= [4.0, 5.000000001, 7.000000001]\n# Edc= [4.0, 4.0, 4.0]",
        "# s_oo= [5.0, 7.0, 3.0]",
        "# s_oo= [5.0, 7.0]   # -n [0.4, 0.4]\n# Edc= [0, 0]",
        "#s_oo=array([5. 7.]); Edc=[4, 4]",
        'A title\n"# s_oo= [5.0, 7.0]",,',
    ],
)
def test_edmft_forms_of_s_oo(m, write, header):
    data = open_data(write(m.wn, *parts_of([m.g, 2 * m.g]), header=header))
    assert_allclose(data.G, [5 + m.g, 7 + 2 * m.g])


def test_edmft_split_files_end_in_a_row_that_is_no_frequency(m, write):
    columns = parts_of([np.append(1 + m.g, 1), np.full(25, 3.0)])
    data = open_data(write(np.append(m.wn, 5000), *columns, name="sig.inp1"))
    assert data.quantity == "self_energy"
    assert_allclose([data.matsubara, data.G], [m.wn, 1 + m.g])


def test_a_bosonic_dlr_pole_at_zero_is_static(m, path):
    with h5py.File(path, "w") as f:
        put_gf(f, "chi", np.array([-2.0 + 0j]), mesh="DLR", statistic="B")
        f["chi/mesh/dlr_if/if"], f["chi/mesh/dlr_freq"] = [-3, -1, 0, 1, 3], [0.0]
    assert_allclose(open_data(path).G, [0, 0, 10, 0, 0])


def put_product(file, name, values, mesh="ImFreq", zone_first=False, zone="BrillouinZone", **options):
    """`values` has the axis first, and then the 6 points of a triangular lattice."""
    put_gf(file, name, values.swapaxes(0, 1) if zone_first else values, mesh=mesh, **options)
    gf, (axis, k) = file[name], (1, 0) if zone_first else (0, 1)
    gf.move("mesh", "factor")
    gf.create_group("mesh").attrs["Format"] = "MeshProduct"
    gf.move("factor", f"mesh/MeshComponent{axis}")
    group = gf.create_group(f"mesh/MeshComponent{k}")
    group.attrs["Format"], group["dims"] = f"Mesh{zone}", [2, 3, 1]
    group["brillouin_zone/bravais_lattice/units"] = [[1, 0], [0.5, np.sqrt(0.75)]]


@pytest.mark.parametrize("zone_first", [True, False])
@pytest.mark.parametrize("mesh", ["ImFreq", "ImTime"])
def test_triqs_product_meshes(m, path, mesh, zone_first):
    g = np.outer(m.giw(m.both) if mesh == "ImFreq" else m.gtau(m.tau), np.arange(1, 7))
    with h5py.File(path, "w") as f:
        put_product(f, "g_wk", g[..., None, None] * MIXING, mesh, zone_first)
        put_product(f, "sigma_wk", g, mesh, zone_first)
        put_product(f, "g_wr", g, mesh, zone_first, zone="CyclicLattice")
    assert_allclose(open_data(path, select="g_wk").G.sel(orbital=1), 2 * g.T)
    assert_allclose(open_data(path, select="g_wk", matrix=True).G.sel(orbital=0, orbital2=1), 0.2j * g.T)
    data = open_data(path, quantity="self_energy")
    assert_allclose(data.G, g.T)
    phases = np.column_stack([data.kx, data.ky]) @ [[1, 0.5], [0, np.sqrt(0.75)]] / (2 * np.pi)
    assert_allclose(phases * [2, 3], list(np.ndindex(2, 3)), atol=1e-10)
    with pytest.raises(InputError, match="CyclicLattice"):
        open_data(path, select="g_wr")


def test_a_susceptibility_with_four_indices_is_a_matrix_over_pairs(m, path):
    bubble = np.einsum("da,bc->abcd", np.diag([1, 2]), np.diag([3, 5]))
    chi = np.multiply.outer(np.outer(m.chi(m.nu), np.ones(6)), bubble) + 0j
    with h5py.File(path, "w") as f:
        put_product(f, "chi_wk", chi, statistic="B", positive=1)
    assert_allclose(open_data(path, matrix=True).G[0, ..., 0], m.chi(0) * np.diag([3, 5, 6, 10]))


def test_dcore_objects_stay_unread_and_its_real_axis_is_no_input(m, tmp_path):
    path, sigma = tmp_path / "x.npz", m.giw(m.both)[:, None, None]
    np.savez(path, beta=10.0, data0=sigma, iwn=np.array([print] * 48, object))
    assert_allclose(open_data(path).matsubara, m.both)
    np.savez(path, data0=sigma, omega=np.linspace(-5, 5, 48))
    with pytest.raises(InputError, match="continued already"):
        open_data(path, beta=10)


def put_estimates(path, program, sigma, m, constant, norm):
    if program == "DCore":
        with path.open("wb") as file:
            np.savez(file, beta=10.0, data0=sigma[:, None, None], hartree_fock0=[[constant]])
        return
    with h5py.File(path, "w") as f:
        if program == "TRIQS":
            put_gf(f, "Sigma", sigma[:, None, None], layout="1.4")
            f["Sigma/singularity/omin"] = -1
            f["Sigma/singularity/data"] = np.array([[0, 0], [constant, 0], [norm, 0]])[:, None, None]
        else:
            f[".axes/iw"], f["dmft-001/ineq-001/siw/value"] = m.both, sigma[None, None]
            f["dmft-001/ineq-001/smom/value"] = [[[constant, -norm]]]


@pytest.mark.parametrize("program", ["DCore", "TRIQS", "w2dynamics"])
def test_moments_that_a_file_estimates_are_fitted_unless_given(m, path, program):
    noise = 1e-3 * np.random.default_rng(0).normal(size=(48, 2)) @ [1, 1j]
    put_estimates(path, program, 2 + m.giw(m.both) + noise, m, constant=2.0002, norm=1.001)
    data = open_data(path)
    batch = split(data, Overrides(), Settings())
    assert batch.members.item().terms == Terms(None, None)
    assert "an estimate, so it is fitted" in " ".join(batch.notes)
    held = split(data, Overrides(), Settings(constant=data["constant"]))
    assert held.members.item().terms.constant == 2.0002


def test_w2dynamics_does_not_pin_the_fock_term(m, path):
    limit = np.array([[2, 0.05], [0.05, 2.2]])
    sigma = limit[..., None] + np.multiply.outer(limit, m.giw(m.both))
    moments = np.stack([limit * np.eye(2), -limit * np.eye(2)], axis=-1)
    with h5py.File(path, "w") as f:
        f[".axes/iw"] = m.both
        for name, values in {"siw-full": sigma, "smom-full": moments}.items():
            f[f"dmft-001/ineq-001/{name}/value"] = np.einsum("abw,st->asbtw", values, np.eye(2))
    data = open_data(path, matrix=True)
    member = split(data, Overrides(), Settings(matrix=("orbital", "orbital2"))).members[0]
    assert member.components[0, 1].terms == Terms(None, None)
