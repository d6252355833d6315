"""Lazy reductions over the realizations. Those that are NaN are left out; Re and Im are treated apart."""

import numbers

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.results.quantiles import quantiles


def mean(values: xr.DataArray) -> xr.DataArray:
    return values.mean("realization", skipna=True) if "realization" in values.dims else values


def _count(values: xr.DataArray) -> xr.DataArray:
    count = values.count("realization").drop_attrs(deep=False)
    return count.where(count > 0)


def _require_realizations(values: xr.DataArray, what: str) -> None:
    if "realization" not in values.dims:
        raise InputError(
            f"{what} needs realizations, and this result has a single spectrum. "
            "Use method='fesom', or weight(low, high) for MaxEnt's error of the weight in a window."
        )


def std(values: xr.DataArray) -> xr.DataArray:
    _require_realizations(values, "std()")
    if values.dtype.kind == "c":
        return std(values.real) + 1j * std(values.imag)
    # One pass over the store will do, and measured from one realization the squares keep their digits.
    change, count = values - values.isel(realization=0, drop=True).fillna(0), _count(values)
    variance = (mean(change**2) - mean(change) ** 2).clip(0) * count / (count - 1).where(count > 1)
    return (variance**0.5).rename(values.name and f"{values.name}_std")


def mean_error(values: xr.DataArray) -> xr.DataArray:
    _require_realizations(values, "mean_error()")
    return (std(values) / _count(values) ** 0.5).rename(values.name and f"{values.name}_error")


def levels(p: float) -> np.ndarray:
    if not isinstance(p, numbers.Real) or not 0 < p < 1:
        raise InputError(
            f"A band holds a share between 0 and 1 of the realizations, such as 0.95, not {p!r}."
        )
    return np.array([(1 - p) / 2, (1 + p) / 2]).round(15)


def band(values: xr.DataArray, p: float) -> xr.DataArray:
    _require_realizations(values, "band()")
    return quantiles_of(values, levels(p))


def quantiles_of(values: xr.DataArray, at: np.ndarray) -> xr.DataArray:
    if values.dtype.kind == "c":
        real = quantiles_of(values.real, at)
        return real.copy(data=real.data + 1j * quantiles_of(values.imag, at).data)
    values = values.transpose("realization", ..., "omega", missing_dims="ignore")
    coords = {name: coord for name, coord in values.coords.items() if "realization" not in coord.dims}
    data = values.data if values.dtype.kind == "f" else values.data.astype(float)
    found = quantiles(data, at) if values.ndim > 1 else quantiles(data[:, None], at)[:, 0]
    return xr.DataArray(found, {**coords, "quantile": at}, ("quantile", *values.dims[1:]), name=values.name)


def window_weights(omega: np.ndarray, low: float, high: float) -> np.ndarray:
    """w, such that w·A is the integral from low to high of A, interpolated linearly."""
    left, step = omega[:-1], np.diff(omega)
    start, stop = ((low - left) / step).clip(0, 1), ((high - left) / step).clip(0, 1)
    to_right = step * (stop**2 - start**2) / 2
    return np.append(step * (stop - start) - to_right, 0) + np.append(0, to_right)
