"""Imaginary frequencies at T = 0 keep the conventions of any other temperature."""

import numpy as np
import pytest
import xarray as xr
from helpers import FINE, peaks, quick

NODES = np.geomspace(0.02, 200, 40)
PAIR = peaks((-3, 0.8, 0.5), (3, 0.8, 0.5))


def continued(values, **options):
    noise = 1e-5 * np.random.default_rng(0).normal(size=NODES.size)
    data = xr.Dataset({"G": ("matsubara", values + noise), "sigma": 1e-5}, {"matsubara": NODES})
    return quick(data, beta=np.inf, realizations=20, **options)


def test_im_chi_has_its_factor_of_omega():
    result = continued(np.trapezoid(PAIR.values * FINE**2 / (FINE**2 + NODES[:, None] ** 2), FINE))
    im_chi, S = result.fesom.im_chi().fesom.mean(), result.fesom.structure_factor().fesom.mean()
    assert im_chi.sel(omega=slice(0, None)).integrate("omega") == pytest.approx(1.5 * np.pi, rel=0.02)
    assert S.integrate("omega") == pytest.approx(1.5, rel=0.02)


def test_a_self_energy_has_a_quasiparticle_weight():
    A = PAIR.values * FINE**2 / 9
    result = continued(np.trapezoid(A / (1j * NODES[:, None] - FINE), FINE), quantity="self_energy")
    assert result.fesom.peaks()["Z"] == pytest.approx(0.9, abs=0.03)
