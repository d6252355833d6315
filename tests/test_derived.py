"""What follows from a spectrum, against closed forms. The spectra are exact, so nothing is solved."""

import numpy as np
import pytest
import xarray as xr
from scipy import special

from fesom_xr import InputError
from fesom_xr.schema import marked

GRID = 12 * np.sinh(np.linspace(-2, 2, 601)) / np.sinh(2)


def gaussian(omega, centre, width):
    return np.exp(-0.5 * ((omega - centre) / width) ** 2) / (np.sqrt(2 * np.pi) * width)


def cauchy(z, centre, width):
    """∫ gaussian(x) / (z − x) dx"""
    return -1j * np.sqrt(np.pi / 2) / width * special.wofz((z - centre) / (np.sqrt(2) * width))


def exact(A, grid=GRID, statistics="fermion", quantity="green", beta=4.0, **variables):
    """A result whose realizations are the rows of A."""
    attrs = {"statistics": statistics, "quantity": quantity, "beta": beta}
    variables["A"] = ("realization", "omega"), np.atleast_2d(A)
    return marked(xr.Dataset(variables, {"omega": grid}, attrs))


@pytest.mark.parametrize("eta", [0, 1e-12, 1e-3, 0.3, 50])
def test_eta_leaves_the_real_axis(eta):
    omega, A = np.array([-1e4, -3, 0, 0.7, GRID[400], 40]), gaussian(GRID, 1, 0.8)
    z = omega + 1j * eta
    G, chi = (exact(A, statistics=kind).fesom.retarded(omega, eta=eta)[0] for kind in ("fermion", "boson"))
    np.testing.assert_allclose(G, cauchy(z, 1, 0.8), rtol=5e-4)
    np.testing.assert_allclose(chi, 1 - z * cauchy(z, 1, 0.8), atol=5e-4)
    assert G.imag.max() <= 0


def test_exports_with_eta_are_the_imaginary_parts_off_the_axis(tmp_path):
    omega, A, path = np.linspace(-4, 4, 81), gaussian(GRID, 1, 0.8), tmp_path / "out.dat"
    z = omega + 0.3j
    chi = 1 - z * cauchy(z, 1, 0.8)
    for statistics, function, expected in [
        ("fermion", "spectrum", -cauchy(z, 1, 0.8).imag / np.pi),
        ("boson", "spectrum", ((chi - 1) / z).imag / np.pi),
        ("boson", "im_chi", chi.imag),
        ("boson", "retarded", chi.real),
    ]:
        exact(A, statistics=statistics).fesom.export(path, function=function, omega=omega, eta=0.3)
        np.testing.assert_allclose(np.loadtxt(path)[:, 1], expected, atol=1e-3)
        assert "omega+i*0.3" in path.read_text()
    for options in ({"eta": -0.1}, {"eta": np.nan}, {"eta": 0.1, "bounds": True}):
        with pytest.raises(InputError, match="eta"):
            exact(A).fesom.export(path, **options)
