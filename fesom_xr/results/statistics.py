"""Lazy reductions over the realizations."""

import numbers

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.kernels import trapezoid_weights
from fesom_xr.results.access import finished_spectra, is_complete, transformed
from fesom_xr.results.quantiles import quantiles


def average(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """The mean over the finished realizations. In a finished run, NaN is no gap, and stays visible."""
    if "realization" not in values.dims:
        return values
    if is_complete(result):
        return values.mean("realization", skipna=False)
    return values.where(result["done"], 0).sum("realization", skipna=False) / _count(result)


def _count(result: xr.Dataset) -> xr.DataArray | int:
    if is_complete(result):
        return result.sizes["realization"]
    count = result["done"].sum("realization")
    return count.where(count > 0)


def _spread(result: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    if is_complete(result) and values.sizes["realization"] > 1:
        return values.std("realization", ddof=1, skipna=False)
    count = xr.DataArray(_count(result))
    variance = (average(result, values**2) - average(result, values) ** 2).clip(0)
    return (variance * count / (count - 1).where(count > 1)) ** 0.5


def _realizations(result: xr.Dataset, what: str) -> xr.DataArray:
    A = finished_spectra(result)
    if "realization" not in A.dims:
        raise InputError(
            f"{what} needs realizations, and this result has a single spectrum. "
            "Use method='fesom', or weight(low, high) for MaxEnt's error of the weight in a window."
        )
    return A


def mean(result: xr.Dataset) -> xr.DataArray:
    return average(result, finished_spectra(result)).rename("A")


def std(result: xr.Dataset) -> xr.DataArray:
    return _spread(result, _realizations(result, "std()")).rename("A_std")


def mean_error(result: xr.Dataset) -> xr.DataArray:
    return (_spread(result, _realizations(result, "mean_error()")) / _count(result) ** 0.5).rename("A_error")


def levels(p: float) -> np.ndarray:
    if not isinstance(p, numbers.Real) or not 0 < p < 1:
        raise InputError(
            f"A band holds a share between 0 and 1 of the realizations, such as 0.95, not {p!r}."
        )
    return np.array([(1 - p) / 2, (1 + p) / 2]).round(15)


def band(result: xr.Dataset, p: float) -> xr.DataArray:
    return quantiles_of(_realizations(result, "band()"), levels(p))


def quantiles_of(A: xr.DataArray, at: np.ndarray) -> xr.DataArray:
    A = A.transpose("realization", ..., "omega")
    coords = {name: coord for name, coord in A.coords.items() if "realization" not in coord.dims}
    return xr.DataArray(
        quantiles(A.data, at), {**coords, "quantile": at}, ("quantile", *A.dims[1:]), name="A"
    )


def weight(result: xr.Dataset, low: float, high: float) -> xr.Dataset:
    A = finished_spectra(result)
    if not (isinstance(low, numbers.Real) and isinstance(high, numbers.Real) and low < high):
        raise InputError(f"A window needs numbers low < high, not {low!r} and {high!r}.")
    omega = A["omega"].values
    window = window_weights(omega, low, high)
    weights = transformed(A, window)
    if "realization" in A.dims:
        error = _spread(result, weights)
    elif "error_modes" in result:
        prior = result["error_scale"] * transformed(A, window**2 / trapezoid_weights(omega))
        known = (transformed(result["error_modes"], window) ** 2).sum("mode", skipna=False)
        error = (prior - known).clip(0) ** 0.5
    else:
        error = weights * np.nan
    return xr.Dataset({"weight": average(result, weights), "error": error})


def window_weights(omega: np.ndarray, low: float, high: float) -> np.ndarray:
    """w, such that w·A is the integral from low to high of A, interpolated linearly."""
    left, step = omega[:-1], np.diff(omega)
    start, stop = ((low - left) / step).clip(0, 1), ((high - left) / step).clip(0, 1)
    to_right = step * (stop**2 - start**2) / 2
    return np.append(step * (stop - start) - to_right, 0) + np.append(0, to_right)
