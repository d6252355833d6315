"""Functions on the real axis that follow from A(ω), for each realization."""

import numbers
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import xlogy

from fesom_xr import labels
from fesom_xr.errors import InputError
from fesom_xr.kernels import thermal_factor, trapezoid_weights
from fesom_xr.results.access import finished_spectra, is_ground_state, transformed


def hilbert(omega: np.ndarray, at: np.ndarray) -> np.ndarray:
    """H, such that A·H = ∫ A(x) / (ω − x + i0) dx at ω = `at`, exactly for A interpolated linearly.

    A falls to 0 just beyond the ends of the grid, where a step would give an infinite logarithm.
    """
    nodes = np.concatenate(
        [[1.001 * omega[0] - 0.001 * omega[1]], omega, [1.001 * omega[-1] - 0.001 * omega[-2]]]
    )
    distance, step = at - nodes[:, None], np.diff(nodes)[:, None]
    # For each cell, the mean of ln|ω − x| plus 1. Far from the cell the difference is taken analytically.
    near, far = distance[:-1], distance[1:]
    direct = (xlogy(near, abs(near)) - xlogy(far, abs(far))) / step
    with np.errstate(divide="ignore", invalid="ignore"):
        analytic = np.log(abs(near)) + far / step * np.log1p(step / far)
    mean_log = np.where(abs(far) > 4 * step, analytic, direct)
    hats = np.minimum(distance[:-2] / step[:-1], -distance[2:] / step[1:]).clip(0)
    return mean_log[:-1] - mean_log[1:] - 1j * np.pi * hats


def retarded(result: xr.Dataset, omega: Any = None) -> xr.DataArray:
    A = finished_spectra(result)
    grid = A["omega"].values
    at = grid if omega is None else _frequencies(omega)
    matrix = hilbert(grid, at)
    if result.attrs.get("statistics") == "boson":  # x / (x − ω) = 1 − ω / (ω − x)
        matrix = -matrix if is_ground_state(result) else trapezoid_weights(grid)[:, None] - at * matrix
    values = transformed(A, matrix, "omega").assign_coords(omega=at)
    return (values + result["constant"] if "constant" in result else values).rename("retarded")


def im_chi(result: xr.Dataset) -> xr.DataArray:
    A = _bosonic(result)
    return (
        (A * (np.pi * (1 if is_ground_state(result) else A["omega"]))).rename("im_chi").drop_attrs(deep=False)
    )


def structure_factor(result: xr.Dataset) -> xr.DataArray:
    A = _bosonic(result)
    if is_ground_state(result):
        return A.rename("S").drop_attrs(deep=False)
    factor = A["omega"].copy(data=thermal_factor(A["omega"].values, result.attrs["beta"]))
    return (A * factor).rename("S").drop_attrs(deep=False)


def lattice_spectrum(result: xr.Dataset, dispersion: Any, mu: float, eta: float, omega: Any) -> xr.Dataset:
    if result.attrs.get("quantity") != "self_energy":
        raise InputError("A lattice spectrum needs a self-energy. Continue one with quantity='self_energy'.")
    if not (
        isinstance(mu, numbers.Real) and isinstance(eta, numbers.Real) and eta >= 0 and np.isfinite(mu + eta)
    ):
        raise InputError(f"mu must be a finite number and eta a non-negative one, not {mu!r} and {eta!r}.")
    if not isinstance(dispersion, xr.DataArray):
        if np.ndim(dispersion) > 1:
            raise InputError("dispersion has several axes. Pass a DataArray, so that they have names.")
        dispersion = xr.DataArray(np.atleast_1d(dispersion), dims="k")
    dispersion = labels.numbers(dispersion, "dispersion")
    if dispersion.dtype.kind == "c":
        raise InputError("dispersion is complex. Pass real band energies.")
    sigma = retarded(result, omega)
    try:
        sigma, dispersion = xr.align(sigma, dispersion, join="exact")
    except ValueError:
        raise InputError(
            "dispersion shares a dim with Σ, but not its labels. Rename it, or match them."
        ) from None
    if sigma.chunks:  # so that a block of the product stays near the size of a block of Σ
        own = [dim for dim in dispersion.dims if dim not in sigma.dims]
        room = max(1, 2_000_000 // int(np.prod(sigma.data.chunksize)))
        dispersion = dispersion.chunk({dim: room if dim == own[-1] else 1 for dim in own})
    damping = (eta - sigma.imag).clip(0)
    distance2 = (sigma["omega"] + mu - sigma.real - dispersion) ** 2 + damping**2
    A = (damping / np.pi / distance2.clip(1e-300)).transpose(*sigma.dims[:-1], ..., "omega")
    attrs = {
        key: result.attrs[key] for key in ("method", "beta", "statistics", "state") if key in result.attrs
    }
    variables = {"A": A.drop_attrs(deep=False)} | ({"done": result["done"]} if "done" in result else {})
    return xr.Dataset(variables, attrs=attrs | {"quantity": "green"})


def _bosonic(result: xr.Dataset) -> xr.DataArray:
    if result.attrs.get("statistics") != "boson":
        raise InputError(
            "Im χ and S(ω) belong to bosonic data, and this is fermionic. Use mean() or retarded()."
        )
    return finished_spectra(result)


def _frequencies(omega: Any) -> np.ndarray:
    at = np.atleast_1d(omega)
    if at.ndim != 1 or at.dtype.kind not in "iuf" or not np.isfinite(at).all():
        raise InputError("omega must be a one-dimensional array of finite real frequencies.")
    return at.astype(float)
