"""Output of other people's programs, where it is at hand."""

import numpy as np
import pytest

from fesom_xr.readers import describe, open_data

DCA, W2DYNAMICS = "dcapp_hubbard_u8/dca_tp_noG4.hdf5", "w2dyn_prnio2/DMFT_STEP4_subset.hdf5"
TRIQS = "triqs_sr2ruo4_old/Sr2RuO4_b37.h5"


@pytest.mark.parametrize(
    ("name", "options", "beta", "statistics", "sizes", "errors"),
    [
        (DCA, {}, 12.5, "fermion", {"k": 4, "spin": 2, "band": 1, "matsubara": 512}, "c"),
        (W2DYNAMICS, {}, 20, "fermion", {"band": 1, "spin": 2, "matsubara": 2000}, "f"),
        (TRIQS, {}, 37.5, "fermion", {"block": 6, "matsubara": 2050}, None),
        ("som_boson_meshes/input.h5", {"select": "chi_iw"}, 20, "boson", {"matsubara": 199}, None),
        ("som_boson_meshes/input.h5", {"axis": "tau"}, 20, "boson", {"tau": 400}, None),
        ("som_boson_meshes/input.h5", {"select": "chi_l"}, 20, "boson", {"legendre": 30}, None),
        ("srvo3_gtau/srvo3_G_tau.dat", {}, 37.5, "fermion", {"tau": 500}, "f"),
        ("srvo3_sigma/siw.inp", {}, 38, "fermion", {"matsubara": 300}, "f"),
        ("iqist_bethe_sigma/solver.sgm.dat", {}, 10, "fermion", {"index": 2, "matsubara": 8193}, "c"),
        ("cqmp_u2_gtau/G_tau", {}, 2, "fermion", {"tau": 1025}, "f"),
        ("cqmp_bosonic/dat_in", {}, 2, "boson", {"matsubara": 11}, "c"),
        ("cqmp_legendre/Gl.dat", {"beta": 2}, 2, "fermion", {"legendre": 40}, "f"),
        ("spm_fermion/Gtau.in", {"columns": "tau,g,skip"}, 100, "fermion", {"tau": 4001}, None),
    ],
)
def test_opens(real_file, name, options, beta, statistics, sizes, errors):
    data = open_data(real_file(name), **options)
    assert (data.beta, data.statistics, dict(data.G.sizes)) == (beta, statistics, sizes)
    assert (data.sigma.dtype.kind if "sigma" in data else None) == errors
    assert "tau" not in sizes or data.tau[-1] == beta


def test_errors_beside_a_junk_column(real_file):
    folder = real_file("omegamaxent_greenup")
    data = open_data(folder / "greenUp_Kmean.dat", errors=folder / "greenUp_Kmeanerr.dat")
    assert data.sigma[0].item() == pytest.approx(2.79943e-3 + 3.13144e-3j, rel=1e-5)


@pytest.mark.parametrize("name", [W2DYNAMICS, TRIQS])
def test_stored_moments_match_the_tail(real_file, name):
    last = open_data(real_file(name), quantity="self_energy").isel(matsubara=-1)
    np.testing.assert_allclose(last.G.real, last.constant, rtol=2e-3)
    np.testing.assert_allclose(-last.G.imag * last.matsubara, last.norm, rtol=0.05)


def test_w2dynamics_errors_match_the_scatter_between_spins(real_file):
    data = open_data(real_file(W2DYNAMICS))
    score = (data.G.diff("spin") / np.sqrt((data.sigma**2).sum("spin"))).values
    assert (score.real.std(), score.imag.std()) == pytest.approx((1, 1), abs=0.1)
    assert "all NaN" in describe(real_file(W2DYNAMICS))
