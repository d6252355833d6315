"""Spectra at a finite resolution."""

import numpy as np
import xarray as xr
from scipy import integrate, ndimage, special

from fesom_xr.errors import InputError
from fesom_xr.kernels import trapezoid_weights
from fesom_xr.options import positive
from fesom_xr.results.grids import require_whole, transformed


def blurred(values: xr.DataArray, resolution: float | None) -> xr.DataArray:
    """Each curve, convolved lazily with a Gaussian of this standard deviation."""
    if resolution is None or (resolution == 0 and resolution is not False):
        return values
    positive("resolution", resolution)
    if "omega" not in values.dims:
        raise InputError("resolution needs the dim omega. Drop it, or take it before you select a frequency.")
    require_whole(values, "A resolution")
    matrix = gaussian_matrix(values["omega"].values, float(resolution))
    return values.copy(data=transformed(values, matrix, "omega").transpose(*values.dims).data)


def gaussian_matrix(omega: np.ndarray, deviation: float) -> np.ndarray:
    """M, such that A·M is A, interpolated linearly, convolved with a Gaussian. It keeps the trapezoid sum."""
    x = abs(omega - omega[:, None]) / deviation
    # What smoothing adds to a ramp that starts at each node. A hat is the second difference of ramps.
    rounding = deviation * (np.exp(-0.5 * x**2) / np.sqrt(2 * np.pi) - x * special.ndtr(-x))
    slopes = np.diff(rounding, axis=0) / np.diff(omega)[:, None]
    matrix = np.eye(omega.size)
    matrix[1:-1] += np.diff(slopes, axis=0)
    matrix[[0, -1]] = np.exp(-0.5 * x[[0, -1]] ** 2)
    matrix, widths = matrix.clip(0), trapezoid_weights(omega)
    return matrix * (widths / (matrix @ widths))[:, None]


def convolved(omega: np.ndarray, values: np.ndarray, deviation: float) -> np.ndarray:
    """One curve, however many points it has, by way of an even grid."""
    even, step = np.linspace(
        omega[0], omega[-1], int(min(8 * np.ptp(omega) / deviation, 1e6)) + 2, retstep=True
    )
    total = np.interp(even, omega, integrate.cumulative_trapezoid(values, omega, initial=0))
    return np.interp(
        omega, even[1:] - step / 2, ndimage.gaussian_filter1d(np.diff(total) / step, deviation / step)
    )


def legible(omega: np.ndarray, upper: np.ndarray) -> float:
    """A resolution at which the tallest spike of a curve (..., omega) no longer hides the rest, or else 0."""
    curves = np.nan_to_num(upper).reshape(-1, omega.size)
    resolution = float(f"{np.ptp(omega) / 250:.1g}")
    is_spiky = curves.max(axis=1) > 1.6 * (curves @ gaussian_matrix(omega, resolution)).max(axis=1)
    return resolution if is_spiky.any() else 0.0
