"""The meaning of the columns: by option, by header and by the numbers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fesom_xr.errors import InputError
from fesom_xr.readers import describe, open_data


def test_dataset_and_notes(m, write):
    data = open_data(write(m.both, m.giw(m.both).real, m.giw(m.both).imag), quantity="self_energy")
    assert_allclose(data.G, m.giw(m.both))
    assert_allclose(data.matsubara, m.both)
    assert "wn,re,im" in data.attrs.pop("notes")
    assert data.attrs == {
        "beta": 10,
        "statistics": "fermion",
        "quantity": "self_energy",
        "source": "data.dat",
    }


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("order", [(0, 1, 2, 3), (0, 2, 1, 3)])
def test_two_errors_behind_or_between(m, write, order, sign):
    parts = sign * m.g.real, sign * m.g.imag, m.err, 2 * m.err
    data = open_data(write(m.wn, *(parts[i] for i in order)))
    assert_allclose(data.G, sign * m.g)
    assert_allclose(data.sigma, m.err * (1 + 2j))


@pytest.mark.parametrize(
    "header",
    [
        "# wn ImG ReG dImG dReG",
        "omega_n (eV),Im G,Re G,error Im G,error Re G",
        "# 1:iw 2:Im[G(iw)] 3:Re[G(iw)] 4:err_im 5:err_re",
        "# w_n Im G Re G sigma_im sigma_re",
        "Frequency\tImaginary part\tReal part\tStd imag\tStd real",
        "ω G_imag G_real G_imag_err G_real_err\neV 1/eV 1/eV 1/eV 1/eV",
    ],
)
def test_headers_name_the_columns(m, write, header):
    data = open_data(write(m.wn, m.g.imag, m.g.real, 2 * m.err, m.err, header=header))
    assert_allclose(data.G, m.g)
    assert_allclose(data.sigma, m.err * (1 + 2j))


@pytest.mark.parametrize("title", ["# G versus tau", "# tau dependent G"])
def test_a_title_is_not_taken_for_names(m, write, title):
    assert_allclose(open_data(write(m.tau, m.gtau(m.tau), 1e-4 * (1 + m.tau), header=title)).G, m.gtau(m.tau))


def test_sigma_as_a_name(m, write):
    self_energy = 2 + 3 * m.g
    path = write(
        m.wn, m.g.real, m.g.imag, self_energy.real, self_energy.imag, header="wn ReG ImG ReSigma ImSigma"
    )
    assert_allclose(open_data(path).G, m.g)
    assert_allclose(open_data(path, quantity="self_energy").G, self_energy)
    data = open_data(
        write(m.wn, self_energy.real, self_energy.imag, m.err, header="wn ReSigma ImSigma sigma")
    )
    assert_allclose(data.sigma, m.err)
    assert data.quantity == "self_energy"


def test_columns_option_wins(m, write):
    path = write(m.err, m.g.imag, m.wn, m.wn**2, m.g.real, header="wn re im err x")
    for columns in ("err, im, wn, skip, re", ["sigma", "Im", "matsubara", "_", "Re"]):
        data = open_data(path, columns=columns)
        assert_allclose(data.G, m.g)
        assert_allclose(data.sigma, m.err)


def test_ambiguous_files_list_their_readings(m, write):
    cases = {
        "wn,im,re,err": (m.wn, m.g.imag, m.g.real, m.err),
        "wn,im,err": (m.wn, m.g.imag, m.err),
        "wn,re,im,functions": (m.wn, m.g.real, m.g.imag, 2 * m.g.real, 2 * m.g.imag),
        "tau,g,skip": (m.tau, m.gtau(m.tau), m.gtau(m.tau) + 1e-4),
    }
    for reading, columns in cases.items():
        path = write(*columns)
        with pytest.raises(InputError, match=f"--columns {reading}"):
            open_data(path)
        assert reading in describe(path)
        assert reading.split(",")[-1] != "err" or "sigma" in open_data(path, columns=reading)
    with pytest.raises(InputError, match="'spread' has an unknown name"):
        open_data(write(m.wn, m.g.real, m.g.imag, m.err, header="wn re im spread"))


def test_bosons(m, write):
    data = open_data(write(m.nu, m.chi(m.nu), m.err))
    assert (data.statistics, data.beta, data.G.dtype) == ("boson", 10, float)
    assert_allclose(data.sigma, m.err)
    assert "sigma" not in open_data(write(m.nu, m.chi(m.nu), 0 * m.err))


def test_matsubara_indices(m, write):
    path = write(np.arange(24), m.g.real, m.g.imag, m.err)
    with pytest.raises(InputError, match="whole numbers"):
        open_data(path)
    assert_allclose(open_data(path, axis="matsubara", beta=10, statistics="fermion").matsubara, m.wn)


@pytest.mark.parametrize("layout", ["blocks", "index", "shuffled", "index second", "index and counter"])
def test_several_functions_in_rows(m, write, layout):
    g = np.outer([1, 2, 3], m.g)
    w, index, n = np.tile(m.wn, 3), np.repeat([1, 2, 3], 24), np.tile(np.arange(24), 3)
    labels = {"blocks": [w], "index second": [w, index], "index and counter": [index, n, w]}.get(
        layout, [index, w]
    )
    rows = np.column_stack([*labels, g.real.ravel(), g.imag.ravel(), np.tile(m.err, 3)])
    data = open_data(write(np.random.default_rng(0).permutation(rows) if layout == "shuffled" else rows))
    assert data.G.dims == ("block" if layout == "blocks" else "index", "matsubara")
    assert_allclose(data.G, g)


def test_labels_from_the_header(m, tmp_path):
    rows = [
        f"{kx} {spin} {w} {g.real * size} {g.imag * size}"
        for kx, spin, size in [(0, "up", 1), (0, "dn", 2), (0.5, "up", 3), (0.5, "dn", 4)]
        for w, g in zip(m.wn, m.g, strict=True)
    ]
    (tmp_path / "f").write_text("\n".join(["kx spin wn re im", *rows]))
    assert_allclose(open_data(tmp_path / "f").G.sel(kx=0.5, spin="up"), 3 * m.g)
    (tmp_path / "f").write_text("\n".join(["kx spin wn re im", *rows[24:]]))
    data = open_data(tmp_path / "f")
    assert_allclose(data.G[(data.kx == 0.5) & (data.spin == "dn")], [4 * m.g])


def test_bins_and_functions_side_by_side(m, write):
    rng = np.random.default_rng(0)
    bins = m.g[:, None] + 0.01 * rng.normal(size=(24, 40)).view(complex)
    data = open_data(write(m.wn, bins.view(float)))
    assert data.G.dims == ("sample", "matsubara")
    assert_allclose(data.G, bins.T)
    assert open_data(write(m.wn, bins.view(float)[:, :6]), columns="wn,bins").sizes["sample"] == 3
    band = 1 / (1j * m.wn[:, None] - np.linspace(-2, 2, 12))
    with pytest.raises(InputError, match="wn,re,im,functions"):
        open_data(write(m.wn, band.view(float)))
    assert_allclose(open_data(write(m.wn, band.view(float)), columns="wn,re,im,functions").G, band.T)
    bins = m.gtau(m.tau)[:, None] + 0.01 * rng.normal(size=(41, 20))
    assert_allclose(open_data(write(m.tau, bins)).G.transpose("tau", "sample"), bins)
    assert_allclose(open_data(write(np.tile(m.tau, 20), bins.T.ravel())).G.transpose("tau", "sample"), bins)


@pytest.mark.parametrize(
    "tau",
    [
        np.linspace(0, 10, 101),
        np.linspace(0, 10, 11),
        np.linspace(0, 10, 100, endpoint=False),
        (np.arange(64) + 0.5) * 10 / 64,
        5 - 5 * np.cos(np.linspace(0, np.pi, 50)),
        np.linspace(0, 10, 10_001),
    ],
    ids=["even", "whole", "open", "centres", "uneven", "long"],
)
def test_tau_grids(m, write, tau):
    data = open_data(write(tau, m.gtau(tau), 0 * tau + 1e-4))
    assert (data.beta, data.statistics) == (10, "fermion")
    assert_allclose(data.tau, tau)
    assert_allclose(data.G, m.gtau(tau))


def test_tau_needs_what_the_file_does_not_tell(m, write):
    g = m.gtau(m.tau)
    for columns in [(m.tau / 10, g), (m.tau[:21], g[:21])]:
        with pytest.raises(InputError, match="Give beta"):
            open_data(write(*columns))
        assert_allclose(open_data(write(*columns), beta=10).tau, m.tau[: len(columns[0])])
    assert_allclose(open_data(write(m.tau / 10, g, header="#beta=10.0")).tau, m.tau)
    with pytest.raises(InputError, match="beyond β"):
        open_data(write(m.tau, g), beta=5)
    with pytest.raises(InputError, match="Give statistics"):
        open_data(write(m.tau, m.chitau(m.tau)))
    assert open_data(write(m.tau, m.chitau(m.tau)), statistics="boson").beta == 10
    assert_allclose(open_data(write(m.tau, -g)).G, -g)


@pytest.mark.parametrize("sign", [1, -1])
def test_tau_data_that_only_decay_are_no_frequencies(write, sign):
    beta = 2.3456789
    tau = np.linspace(0, beta, 50)
    data = open_data(write(tau, sign * np.exp(-2 * tau) / (1 + np.exp(-2 * beta))))
    assert (data.G.dims, data.beta) == (("tau",), beta)


def test_legendre(m, write):
    path = write(np.arange(24), m.gl(24), m.err)
    with pytest.raises(InputError, match="Give beta"):
        open_data(path)
    data = open_data(path, beta=10)
    assert (data.legendre.dtype.kind, data.statistics) == ("i", "fermion")
    assert_allclose(data.G, m.gl(24))


def test_axes_are_never_confused(model, write):
    """Over random temperatures and sizes, a file is read rightly or refused; most are read."""
    rng, read = np.random.default_rng(3), 0
    for _ in range(20):
        m = model(rng.choice([rng.integers(2, 80), rng.uniform(2, 80)]), rng.integers(8, 200))
        tau = np.linspace(0, m.beta, m.wn.size)
        for axis, statistics, x, y in [
            ("matsubara", "fermion", m.wn, [m.g.real, m.g.imag]),
            ("matsubara", "boson", m.nu, [m.chi(m.nu)]),
            ("tau", "fermion", tau, [m.gtau(tau)]),
            ("tau", "boson", tau, [m.chitau(tau)]),
        ]:
            noisy = [part + 1e-4 * rng.normal(size=x.size) for part in y]
            try:
                data = open_data(write(x, *noisy, 0 * x + 1e-4, fmt="%.7g"), statistics=statistics)
            except InputError:
                continue
            read += 1
            assert (data.G.dims, data.beta) == ((axis,), pytest.approx(m.beta, rel=1e-5))
            assert_allclose(data.sigma, 1e-4)
    assert read >= 76


def test_errors_in_a_second_file(m, write):
    path = write(m.wn, m.g.real, m.g.imag)
    for columns, factor in [
        ([m.err], 1),
        ([m.err, 2 * m.err], 1 + 2j),
        ([m.wn.round(4), m.err], 1),
        ([m.wn[::-1], m.err[::-1], 2 * m.err[::-1]], 1 + 2j),
        ([0 * m.wn, m.err, 2 * m.err], 1 + 2j),
    ]:
        assert_allclose(open_data(path, errors=write(*columns, name="e")).sigma, factor * m.err)
    for columns, message in [
        ([m.err[1:]], "23 rows"),
        ([2 * m.wn, m.err, m.err], "not the axis"),
        ([2 * m.wn, m.err], "not the axis"),
        ([m.wn, m.g.real, m.g.imag], "negative"),
    ]:
        with pytest.raises(InputError, match=message):
            open_data(path, errors=write(*columns, name="e"))


def correlated(error):
    return np.outer(error, error) * 0.6 ** np.abs(np.subtract.outer(*[np.arange(error.size)] * 2))


def test_covariance_in_a_second_file(m, write):
    c = correlated(1e-3 * (1 + m.tau))
    path = write(m.tau[::-1], m.gtau(m.tau)[::-1])
    i, j = np.triu_indices(41)
    for columns in [[c[::-1, ::-1]], [c[::-1, ::-1].ravel()], [i, j, c[::-1, ::-1][i, j]]]:
        data = open_data(path, covariance=write(*columns, name="c"))
        assert_allclose(data.covariance.transpose("tau", "tau2"), c)
        assert_allclose(data.tau2, m.tau)
    with pytest.raises(InputError, match="size 41"):
        open_data(path, covariance=write(c[1:, 1:], name="c"))
    with pytest.raises(InputError, match="symmetric"):
        open_data(path, covariance=write(np.triu(c), name="c"))


@pytest.mark.parametrize("alternating", [False, True])
def test_covariance_of_re_and_im(m, write, alternating):
    c, weights = correlated(m.err), np.diag([1.0, 4.0])
    second = write(np.kron(c, weights) if alternating else np.kron(weights, c), name="c")
    data = open_data(write(m.wn, m.g.real, m.g.imag), covariance=second)
    assert data.covariance.dims == ("part", "matsubara", "part2", "matsubara2")
    assert_allclose(data.covariance.values.reshape(48, 48), np.kron(weights, c))


@pytest.mark.parametrize(("channel", "statistics"), [("P", "fermion"), ("PH", "boson")])
def test_alf(m, tmp_path, channel, statistics):
    tau, error = m.tau[:21], m.err[:21]
    lines = [f"{21:11}{50:11}  0.10000000000000000E+002{1:11}{channel:>3}"]
    lines += [f"{t:26.17E}{g:26.17E}{e:26.17E}" for t, g, e in zip(tau, -m.gtau(tau), error, strict=True)]
    path = tmp_path / "g_dat"
    path.write_text("\n".join(lines))
    data = open_data(path)
    assert (data.beta, data.statistics) == (10, statistics)
    assert_allclose(data.G, -m.gtau(tau))
    lines += [f"{x:25.17E}" for x in correlated(error).ravel()]
    path.write_text("\n".join(lines))
    assert_allclose(open_data(path).covariance, correlated(error))
    path.write_text("\n".join(lines[:-3]))
    with pytest.raises(InputError, match="covariance has 441"):
        open_data(path)
