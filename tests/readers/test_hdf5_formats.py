"""TRIQS, w2dynamics and DCA++ files, written here in each of their layouts."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from fesom_xr.errors import InputError
from fesom_xr.readers import describe, open_data


@pytest.fixture
def path(tmp_path):
    return tmp_path / "output.dat"


def paired(values):
    return np.stack([values.real, values.imag], axis=-1)


def put_gf(parent, name, values, mesh="ImFreq", layout="3.2", statistic="F", positive=0):
    gf = parent.create_group(name)
    gf["data"] = paired(values)
    gf["data"].attrs["__complex__"] = "1"
    domain = "mesh" if layout == "3.2" else "mesh/domain"
    gf[f"{domain}/beta"], gf[f"{domain}/statistic"] = 10.0, statistic
    gf["mesh/positive_freq_only"] = positive
    if layout == "1.4":
        gf.attrs["TRIQS_HDF5_data_scheme"] = np.bytes_(f"Gf{mesh}")
    else:
        gf.attrs["Format"], gf["mesh"].attrs["Format"] = "Gf", f"Mesh{mesh}"


def put_blocks(parent, name, blocks, layout="3.2", **options):
    group = parent.create_group(name)
    group.attrs["TRIQS_HDF5_data_scheme" if layout == "1.4" else "Format"] = "BlockGf"
    for i, (key, values) in enumerate(blocks.items()):
        put_gf(group, key, values, layout=layout, **options)
        if layout != "1.4":
            group[f"block_names/{i}"] = key
    if layout == "1.4":
        group["block_names"] = np.array(list(blocks), dtype="S")


@pytest.mark.parametrize("layout", ["1.4", "3.0", "3.2"])
@pytest.mark.parametrize("mesh", ["ImFreq", "ImTime", "Legendre"])
def test_triqs_blocks(m, path, layout, mesh):
    axis, points, g = {
        "ImFreq": ("matsubara", m.both, m.giw(m.both)),
        "ImTime": ("tau", m.tau, m.gtau(m.tau)),
        "Legendre": ("legendre", np.arange(12), m.gl(12)),
    }[mesh]
    matrix = g[:, None, None] * np.array([[1, 0.1], [0.1, 2]])
    with h5py.File(path, "w") as f:
        put_blocks(f, "results/G", {"up": matrix, "dn": 3 * matrix}, layout, mesh=mesh)
    data = open_data(path)
    assert data.G.dims == ("block", "orbital", axis)
    assert (list(data.block), data.beta, data.G.dtype) == (["up", "dn"], 10, g.dtype)
    assert_allclose(data[axis], points)
    assert_allclose(data.G.sel(block="dn", orbital=1), 6 * g)
    assert "off-diagonal" in data.notes
    assert_allclose(open_data(path, select="G/up").G, [g, 2 * g])


def test_triqs_choices(m, path):
    g, nu = m.giw(m.both)[:, None, None], np.arange(-5, 6) * np.pi / 5
    with h5py.File(path, "w") as f:
        put_blocks(f, "G_iw", {"a": g, "b": g * np.diag([2, 3])})
        put_gf(f, "Sigma_iw", 2 + m.g, positive=1)
        put_gf(f, "chi", m.chi(nu), statistic="B")
        put_gf(f, "G_w", m.g, mesh="ReFreq")
    with pytest.raises(InputError, match="select: G_iw, Sigma_iw, chi"):
        open_data(path)
    assert_allclose(open_data(path, quantity="green").G.sel(orbital="b:1"), 3 * g[:, 0, 0])
    data = open_data(path, select="Sigma_iw")
    assert data.quantity == "self_energy" and "by its name" in data.notes
    assert_allclose(data.matsubara, m.wn)
    assert_allclose(open_data(path, select="chi").matsubara, nu)
    assert "--select G_w       other axis, not usable" in describe(path)
    for options, message in [
        ({"select": "G_w"}, "ReFreq"),
        ({"select": "nothing"}, "select can be"),
        ({"select": "chi", "beta": 3}, "beta = 10"),
        ({"columns": "wn,re"}, "does not apply"),
    ]:
        with pytest.raises(InputError, match=message):
            open_data(path, **options)


def test_triqs_tail(m, path):
    with h5py.File(path, "w") as f:
        put_gf(f, "S_iw", (2 + 3 * m.giw(m.both))[:, None, None], layout="1.4")
        f["S_iw/singularity/data"] = paired(np.array([0, 2, 3, 1]).reshape(4, 1, 1))
        f["S_iw/singularity/omin"], f["dc"] = -1, 7.0
    data = open_data(path)
    assert (data.constant, data.norm) == (2, 3)


SIZES = np.array([[1.0, 2.0], [3.0, 4.0]])
FULL = np.diag(SIZES.ravel()).reshape(2, 2, 2, 2, 1)


def put_w2dynamics(f, m):
    centres = (m.tau[1:] + m.tau[:-1]) / 2
    f[".axes/iw"], f[".axes/taubin"], f[".axes/tau"] = m.both, centres, np.linspace(0, 10, 40)
    f.create_group(".config").attrs["general.beta"] = 10.0
    f.create_group(".environment").attrs["HOME"] = "private"
    for iteration, atom in [(1, 1), (1, 2), (2, 1), (2, 2)]:
        group, g = f.create_group(f"dmft-00{iteration}/ineq-00{atom}"), iteration * atom * m.giw(m.both)
        for name, values in (("giw", g), ("siw", 5 + g)):
            group[f"{name}/value"], group[f"{name}-full/value"] = SIZES[..., None] * values, FULL * values
            group[f"{name}-full/error"] = FULL * np.full(48, 1e-3)
        group["smom/value"] = SIZES[..., None] * [5, -iteration * atom]
        group["gtau/value"] = np.tile(-m.gtau(centres), (2, 2, 1))
        group["gleg/value"] = np.tile(-m.gl(30) / np.sqrt(2 * np.arange(30) + 1) ** (atom - 1), (2, 2, 1))
        group["glocnew/value"] = np.full((2, 2, 48), np.nan)
    f["dmft-last"] = h5py.SoftLink("/dmft-002")
    return centres


def test_w2dynamics(m, path):
    with h5py.File(path, "w") as f:
        centres = put_w2dynamics(f, m)
    data = open_data(path)
    assert data.G.dims == ("ineq", "band", "spin", "matsubara")
    assert_allclose(data.G.sel(ineq=2), 4 * SIZES[..., None] * m.giw(m.both))
    assert_allclose(data.sigma.sel(band=1, spin="up"), 3e-3 / np.sqrt(2))
    assert "private" not in repr(data.attrs) + describe(path)
    assert_allclose(open_data(path, select="dmft-001/ineq-001").G[0, 0], m.giw(m.both))
    assert open_data(path, select="dmft-last/giw").equals(data)
    data = open_data(path, quantity="self_energy").sel(ineq=1)
    assert_allclose(data.constant, 5 * SIZES)
    assert_allclose(data.norm, 2 * SIZES)
    data = open_data(path, axis="tau")
    assert_allclose(data.tau, centres)
    assert_allclose(data.G[0, 0, 0], m.gtau(centres))
    for atom in ("ineq-001", "ineq-002"):
        assert_allclose(open_data(path, select=f"{atom}/gleg").G[0, 0], m.gl(30))
    with pytest.raises(InputError, match="all NaN"):
        open_data(path, select="glocnew")


def test_w2dynamics_covariance(m, path):
    covariance = np.random.default_rng(0).random((2, 2, 24, 2, 24, 2))
    with h5py.File(path, "w") as f:
        put_w2dynamics(f, m)
        f["dmft-002/ineq-001/giw-cov/value"] = covariance
    data = open_data(path, select="ineq-001")
    assert_allclose(data.matsubara2, m.wn)
    assert (
        data.covariance.isel(band=1, spin=0, part=0, matsubara=3, part2=1, matsubara2=5)
        == covariance[1, 0, 3, 0, 5, 1]
    )


def test_w2dynamics_version_1(m, path):
    with h5py.File(path, "w") as f:
        f["axes/iw"], f["dmft-001/giw/value"] = m.both, SIZES[None, ..., None] * m.giw(m.both)
    assert_allclose(open_data(path).G, SIZES[..., None] * m.giw(m.both))


@pytest.mark.parametrize("layout", ["root", "steps", "oldest"])
def test_dcapp(m, path, layout):
    g = np.multiply.outer(np.outer(m.giw(m.both), [1, 2]), FULL[..., 0])
    k = np.array([[0, 0], [np.pi, 0]])
    time = np.concatenate([m.tau - 10, m.tau])
    functions = {
        "cluster_greens_function_G_k_w": g,
        "G_k_w-error" if layout == "steps" else "cluster_greens_function_G_k_w-stddev": 0 * g + 1e-3 + 2e-3j,
        "Self_Energy": 3 * g,
        "Self_Energy-stddev": 0 * g,
        "cluster_greens_function_G_k_t": np.multiply.outer(
            np.outer(np.r_[-m.gtau(m.tau), m.gtau(m.tau)], [1, 2]), FULL[..., 0]
        ),
    }
    with h5py.File(path, "w") as f:
        top = f.create_group("step_10") if layout == "steps" else f
        top["parameters/physics/beta"] = [10.0]
        f["domains/frequency-domain/elements"], f["domains/time-domain/elements"] = m.both, time
        for name, values in functions.items():
            if layout == "oldest":
                top[f"functions/{name}/data"] = paired(values) if np.iscomplexobj(values) else values
                top[f"functions/{name}/domain-sizes"] = values.shape[::-1]
            else:
                top[f"functions/{name}"] = values
        if layout == "steps":
            f["step_9/functions/Self_Energy"] = 7 * g
            vectors = f.create_dataset(
                "domains/CLUSTER/MOMENTUM_SPACE/elements", (2,), h5py.vlen_dtype(float)
            )
            vectors[0], vectors[1] = k
        else:
            f["domains/CLUSTER/MOMENTUM_SPACE/elements/data"] = k
    data = open_data(path)
    assert data.G.dims == ("k", "spin", "band", "matsubara")
    assert_allclose(data.G.sel(k=1, spin=1, band=0), 6 * m.giw(m.both))
    assert_allclose(data.sigma, 1e-3 + 2e-3j)
    assert_allclose(data.kx, k[:, 0])
    data = open_data(path, quantity="self_energy")
    assert_allclose(data.G[0, 0, 0], 3 * m.giw(m.both))
    assert "sigma" not in data
    assert_allclose(open_data(path, axis="tau").G[0, 0, 0], m.gtau(m.tau))
    if layout == "steps":
        assert_allclose(open_data(path, select="step_9").G[0, 0, 0], 7 * m.giw(m.both))


def test_other_files_are_not_reached(m, path, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as f:
        put_gf(f, "G", m.giw(m.both))
    with h5py.File(path, "w") as f:
        f["G"] = h5py.ExternalLink(tmp_path / "other.h5", "G")
        f["soft"], f["loop"], f["root"] = h5py.SoftLink("/G"), h5py.SoftLink("/loop"), h5py.SoftLink("/")
    with pytest.raises(InputError, match="not followed"):
        open_data(path)
    with h5py.File(path, "w") as f:
        put_gf(f, "G", m.g)
        del f["G/data"]
        f.create_dataset("G/data", (4,), float, external=[(tmp_path / "other.h5", 0, 32)])
    with pytest.raises(InputError, match="another file"):
        open_data(path)


def test_huge_and_truncated_files(m, path):
    with h5py.File(path, "w") as f:
        put_gf(f, "G", m.g)
        del f["G/data"]
        f.create_dataset("G/data", (10**10, 1, 1, 2), float, chunks=True)
    with pytest.raises(InputError, match="limit"):
        open_data(path)
    path.write_bytes(path.read_bytes()[:2000])
    for function in (open_data, describe):
        with pytest.raises(InputError, match="truncated"):
            function(path)
