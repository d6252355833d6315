"""Text and .npy files with signs, resamples, bins in rows, other frequencies, and foreign names."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fesom_xr import cli
from fesom_xr.errors import InputError
from fesom_xr.readers import describe, open_data

_X = np.polynomial.legendre.leggauss(40)[0]
NODES = 0.5 * (1 + _X) / (1 - _X)
SIGNS = 0.2 + 0.06 * np.random.default_rng(5).normal(size=30)


def bins_of(g, count=30, noise=1e-3):
    normal = np.random.default_rng(0).normal(size=(2, count, g.size))
    return g + noise * (normal[0] + 1j * normal[1] if np.iscomplexobj(g) else normal[0])


def products(m):
    return -SIGNS[:, None] * m.gtau(m.tau) + bins_of(0 * m.tau, noise=1e-4)


def assert_signed(data, m):
    assert (data.G.dims, data.statistics, data.beta) == (("sample", "tau"), "fermion", 10)
    assert_allclose(data.tau, m.tau)
    assert_allclose(data.G, products(m))
    assert_allclose(data.average_sign, SIGNS)


@pytest.mark.parametrize("header", ["bin tau G average_sign", "bin tau sG sign", "bin tau <s*G> <s>", ""])
def test_a_column_of_signs(m, write, header):
    columns = np.repeat(np.arange(30), 41), np.tile(m.tau, 30), products(m).ravel(), np.repeat(SIGNS, 41)
    options = {} if header else {"columns": "sample,tau,g,average_sign"}
    assert_signed(open_data(write(*columns, header=header), **options), m)
    assert_signed(open_data(write(*columns[1:], header="tau G average sign")), m)
    with pytest.raises(InputError, match="one value for each bin"):
        open_data(write(*columns[:3], np.resize(SIGNS, 30 * 41), header=header), **options)


def test_a_sign_beside_each_bin_and_one_without_bins(m, write):
    pairs = [x for g, sign in zip(products(m), SIGNS, strict=True) for x in (g, sign + 0 * g)]
    assert_signed(open_data(write(m.tau, *pairs), columns="tau,g,average_sign,bins"), m)
    data = open_data(write(m.tau, m.gtau(m.tau), 0.2 + 0 * m.tau, header="tau G sign"))
    assert set(data) == {"G"}
    assert "Left out the average sign" in data.notes


def test_signs_in_a_second_file(m, write, tmp_path):
    path, numbers = write(m.tau, products(m).T), np.arange(1, 31)
    np.save(tmp_path / "signs.npy", SIGNS)
    for signs in (
        write(SIGNS, name="column"),
        write(SIGNS[None], name="row"),
        write(numbers[::-1], SIGNS[::-1], name="numbered"),
        write(numbers, 2 * SIGNS, SIGNS, name="named", header="bin energy sign"),
        tmp_path / "signs.npy",
    ):
        assert_signed(open_data(path, average_sign=signs), m)
    with pytest.raises(InputError, match=r"29 rows .* 30 bins"):
        open_data(path, average_sign=write(SIGNS[1:], name="short"))
    with pytest.raises(InputError, match="there are none"):
        open_data(write(m.tau, m.gtau(m.tau)), average_sign=tmp_path / "signs.npy")


def test_resampling_says_that_columns_are_samples(m, write, tmp_path):
    path = write(m.tau, bins_of(m.gtau(m.tau), count=5).T)
    data = open_data(path, resampling="jackknife")
    assert (data.G.dims, data.resampling) == (("sample", "tau"), "jackknife")
    data.to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    assert "jackknife samples" in describe(tmp_path / "saved.nc")
    with pytest.raises(InputError, match="resampling = jackknife"):
        open_data(tmp_path / "saved.nc", resampling="bootstrap")
    data.drop_attrs().assign_attrs(beta=10.0).to_netcdf(tmp_path / "plain.nc", engine="h5netcdf")
    with pytest.raises(InputError, match="has the resampling none"):
        open_data([tmp_path / "saved.nc", tmp_path / "plain.nc"])
    with pytest.raises(InputError, match="there are none"):
        open_data(write(m.tau, m.gtau(m.tau)), resampling="bootstrap")


@pytest.mark.parametrize("count", [5, 30, 400])
@pytest.mark.parametrize("has_beta", [True, False])
@pytest.mark.parametrize("noise", [1e-5, 1e-2])
def test_times_in_rows_with_or_without_beta(m, write, count, has_beta, noise):
    tau = m.tau if has_beta else m.tau[:-1]
    for g, options in ((m.gtau(tau), {}), (m.chitau(tau), {"statistics": "boson"})):
        bins = bins_of(g, count, noise)
        data = open_data(write(bins), axis="tau", beta=10, **options)
        assert_allclose(data.tau, tau)
        assert_allclose(data.G.transpose("sample", "tau"), bins)


def test_the_data_overrule_a_rounder_step(m, write):
    for tau in (np.linspace(0, 10, 40), np.linspace(0, 10, 41, endpoint=False)):
        assert_allclose(open_data(write(bins_of(m.gtau(tau))), axis="tau", beta=10).tau, tau)


def test_rows_with_numbers_signs_or_times(m, write):
    bins, options = bins_of(m.gtau(m.tau)), {"axis": "tau", "beta": 10}
    assert_allclose(open_data(write(np.arange(30), bins), **options).G, bins)
    assert_signed(open_data(write(products(m)), average_sign=write(SIGNS, name="s"), **options), m)
    assert_signed(open_data(write(SIGNS, products(m)), columns="average_sign,g,points", **options), m)
    assert_signed(open_data(write(np.arange(30), SIGNS, products(m), header="# bin sign G"), **options), m)
    times = " ".join(map(str, m.tau[:21]))
    for header in (times, f"# tau = {times}"):
        data = open_data(write(bins[:, :21], header=header), axis="tau", beta=np.inf)
        assert_allclose(data.tau, m.tau[:21])
        assert_allclose(data.G, bins[:, :21])


def test_rows_that_do_not_tell_their_axis_are_refused(m, write):
    bins = bins_of(m.gtau(m.tau))
    with pytest.raises(InputError, match=r"one bin to a row.* Give axis"):
        open_data(write(bins))
    with pytest.raises(InputError, match="span the times"):
        open_data(write(bins[:, :21]), axis="tau", beta=10)
    with pytest.raises(InputError, match="first row"):
        open_data(write(bins), axis="tau", beta=np.inf)


def test_frequencies_and_orders_in_rows(m, write, tmp_path):
    def read(path, axis="matsubara"):
        return open_data(path, axis=axis, beta=10)

    both = np.append(-m.nu[:0:-1], m.nu)
    for w, g in ((m.wn, m.g), (m.both, m.giw(m.both)), (m.nu, m.chi(m.nu)), (both, m.chi(both))):
        bins = bins_of(g, noise=1e-4)
        np.save(tmp_path / "bins.npy", bins)
        paths = [tmp_path / "bins.npy", write(bins.view(float), name="alternating")]
        paths += [write(bins.real, bins.imag, name="halves")] if np.iscomplexobj(g) else []
        for data in map(read, paths):
            assert_allclose(data.matsubara, w, atol=1e-14)
            assert_allclose(data.G, bins)
    assert_allclose(read(write(bins_of(m.gl(20))), "legendre").G, bins_of(m.gl(20)))


def test_arrays_are_tables_and_never_unpickled(m, tmp_path):
    path = tmp_path / "x.npy"
    np.save(path, np.column_stack([m.wn, m.g, m.err]))
    assert_allclose(open_data(path).G, m.g)
    assert "NumPy" in describe(path)
    for values, message in ((np.array([print], object), "pickled"), (np.ones((3, 3, 3)), "no table")):
        np.save(path, values)
        with pytest.raises(InputError, match=message):
            open_data(path)


def test_the_flags_reach_the_result(m, write, tmp_path, capsys):
    samples, signs = ((x.sum(axis=0) - x) / 29 for x in (products(m), SIGNS))
    files = [
        str(write(samples)),
        "--average-sign",
        str(write(signs, name="s")),
        "-o",
        str(tmp_path / "x.zarr"),
    ]
    flags = "--axis tau --beta 10 --resampling jackknife --method maxent --quiet"
    assert cli.main(["run", *files, *flags.split()]) == 0
    report = capsys.readouterr().out
    assert "jackknife samples" in report
    assert f"average sign, {SIGNS.mean():.4g}" in report


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_nodes_at_zero_temperature(m, write, noise):
    wobble = noise * np.random.default_rng(0).normal(size=40)
    even = 1 / (1j * NODES - 1) / 2 + 1 / (1j * NODES + 1) / 2
    for g in (m.giw(NODES) + wobble, 3 + m.giw(NODES) + wobble, even + wobble):
        for columns in ([], [1e-4 + 0 * NODES]):
            for counter in ([], [np.arange(40)]):
                data = open_data(write(*counter, NODES, g.real, g.imag, *columns), beta=np.inf)
                assert (data.statistics, data.beta) == ("fermion", np.inf)
                assert_allclose([data.matsubara, data.G], [NODES, g])
    data = open_data(write(NODES, 5 - m.chi(NODES) + wobble), beta=np.inf)
    assert (data.statistics, data.G.dims) == ("boson", ("matsubara",))
    with pytest.raises(InputError, match="beta=inf"):
        open_data(write(NODES, m.giw(NODES).real, m.giw(NODES).imag))


def test_uneven_times_stay_times(m, write):
    tau = np.append(0, np.geomspace(0.05, 8, 30))
    g = np.exp(-tau) + 0.3 * np.exp(-3 * tau) + 1e-3 * np.random.default_rng(0).normal(size=31)
    assert "tau" in open_data(write(tau, g, 1e-3 + 0 * g), beta=np.inf).dims


@pytest.mark.parametrize("beta", [None, 10])
def test_matsubara_frequencies_followed_by_others(m, write, beta):
    w, nu = (np.append(x, np.geomspace(16, 900, 12)) for x in (m.wn, m.nu))
    data = open_data(write(w, m.giw(w).real, m.giw(w).imag, fmt="%.6f"), beta=beta)
    assert (data.statistics, data.beta) == ("fermion", 10)
    assert_allclose(data.matsubara, w, atol=1e-6)
    assert open_data(write(nu, m.chi(nu)), beta=beta).statistics == "boson"
    for x, columns in ((m.wn, [m.g.real, m.g.imag]), (m.nu, [m.chi(m.nu)])):
        with pytest.raises(InputError, match=r"1 of the 24 values .*: 4\.5 "):
            open_data(write(np.where(np.arange(24) == 7, 4.5, x), *columns), beta=beta)


@pytest.mark.parametrize(
    "header",
    [
        "w [eV]  znorm(w)  delta(w) [eV]",
        "# wn Z Δ",
        "Energy Z phi",
        "frequency znorm delta",
        "w_j ImF ReF",
        "w znorm nsznorm",
    ],
)
def test_columns_named_as_something_else_are_refused(m, write, header):
    path = write(m.wn, m.g.real, m.g.imag, header=header)
    with pytest.raises(InputError, match=r"names the columns '(znorm|Z|ImF)"):
        open_data(path)
    assert_allclose(open_data(path, columns="wn,re,im").G, m.g)


@pytest.mark.parametrize(
    "header",
    ["wn ReF ImF", "w Delta_r Delta_i", "w F' F''", "w col2 col3", "w x y", "frequency dependent results"],
)
def test_other_names_of_the_two_parts_are_read(m, write, header):
    assert_allclose(open_data(write(m.wn, m.g.real, m.g.imag, header=header)).G, m.g)


@pytest.mark.parametrize("count", [5, 12, 40])
def test_wide_tables_with_an_axis_are_no_bins_in_rows(model, write, count):
    m, order = model(count=count), np.random.default_rng(0).permutation(count)
    flat = bins_of(20 + 0.1 * m.g)
    assert_allclose(open_data(write(m.wn, flat.T.copy().view(float))).G, flat)
    slices = np.arange(count + 1.0)
    periodic = bins_of(np.cosh(0.3 * (slices - count / 2)))
    options = {"axis": "tau", "beta": count, "statistics": "boson"}
    assert_allclose(open_data(write(slices, periodic.T), resampling="jackknife", **options).G, periodic)
    header = " ".join(["x", *(f"G{i}" for i in range(30))])
    assert_allclose(open_data(write(slices / 2, periodic.T, header=header), statistics="boson").G, periodic)
    tau = 5 * (1 - np.cos(np.linspace(0, np.pi, count)))
    shuffled = write(tau[order], bins_of(m.gtau(tau)).T[order])
    assert_allclose(open_data(shuffled, axis="tau", beta=10).G, bins_of(m.gtau(tau)))


@pytest.mark.parametrize(("encoding", "separator"), [("utf-8-sig", ","), ("utf-16", "\t"), ("cp1252", ";")])
def test_rows_as_a_spreadsheet_saves_them(m, tmp_path, encoding, separator):
    rows = [["Résumé of a run"], [], ["energy", *(f"G{i}" for i in range(41)), "sign", "node"], ["(1)"] * 44]
    for i, (g, sign) in enumerate(zip(products(m), SIGNS, strict=True)):
        numbers = [
            f"{x:.17g}".replace(".", "," if separator == ";" else ".") for x in (np.sin(i) - 7, *g, sign)
        ]
        rows += [[*numbers, "left"], [""] * 44]
    (tmp_path / "x.csv").write_text("\r\n".join(map(separator.join, rows)), encoding, newline="")
    assert_signed(open_data(tmp_path / "x.csv", axis="tau", beta=10), m)


def test_rows_of_separate_functions_are_not_averaged(m, write):
    energies = 2 * np.cos(np.random.default_rng(0).uniform(0, np.pi, (16, 1)))
    functions = -np.exp(-energies * m.tau) / (1 + np.exp(-10 * energies))
    with pytest.raises(InputError, match="differ by more than noise"):
        open_data(write(functions), axis="tau", beta=10)
    with pytest.raises(InputError, match="labels several functions"):
        open_data(write(np.arange(16) % 2, functions), axis="tau", beta=10, columns="k,g,points")


def test_named_parts_in_rows(m, write):
    bins = bins_of(m.g)
    data = open_data(write(SIGNS, bins.view(float)), axis="matsubara", beta=10, columns="skip,re,im,points")
    assert_allclose(data.G, bins)
    with pytest.raises(InputError, match="do not hold points"):
        open_data(write(SIGNS, bins.view(float)), axis="matsubara", beta=10, columns="re,im,points")
