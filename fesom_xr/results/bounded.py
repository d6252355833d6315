"""For figures and exports: a function's realizations and its bounds, both smoothed in the same way."""

from functools import partial
from typing import NamedTuple, get_args

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fesom_xr.bounds.integrands import gaussian
from fesom_xr.errors import InputError
from fesom_xr.kernels import thermal_factor, trapezoid_weights
from fesom_xr.options import choice
from fesom_xr.results import real_axis
from fesom_xr.results.access import is_ground_state, matrix_dims
from fesom_xr.results.bounds import Factor, bounds_of
from fesom_xr.results.grids import on_grid

LEAST_WIDTH = 0.7  # in cells of the grid: narrower Gaussians would show each point as a spike


class Bounded(NamedTuple):
    values: xr.DataArray  # lazy
    bounds: xr.DataArray  # computed, with the coordinate `resolution`


def check_function(function: str) -> None:
    choice("function", function, get_args(real_axis.Function))
    if function == "retarded":
        raise InputError(
            "Bounds are for the spectrum, im_chi and structure_factor. Drop bounds, or retarded."
        )


def bounded(
    result: xr.Dataset, function: str, p: float, resolution: float | None, omega: ArrayLike | None = None
) -> Bounded:
    check_function(function)
    values = real_axis.evaluated(result, function, None)
    edges = bounds_of(result, p, resolution, omega, _factor(result, function)).compute()
    return Bounded(like_bounds(values, edges["resolution"]), edges)


def like_bounds(values: xr.DataArray, resolution: xr.DataArray) -> xr.DataArray:
    """Smoothed lazily with this `resolution` at each of its frequencies."""
    widths, at = resolution.variable.compute(), resolution["omega"].values
    if dims := [dim for dim in matrix_dims(values) if dim in widths.dims]:  # off the diagonal, the coarsest
        widths = widths.fillna(widths.fillna(0).max(dims))
    smoothed = xr.apply_ufunc(
        partial(_smoothed, values["omega"].values, at),
        values,
        widths,
        input_core_dims=[["omega"], ["omega"]],
        output_core_dims=[["omega"]],
        exclude_dims={"omega"},
        dask="parallelized",
        output_dtypes=[values.dtype],
        dask_gufunc_kwargs={"output_sizes": {"omega": at.size}, "allow_rechunk": True},
    )
    return on_grid(smoothed, values, at).rename(values.name)


def _factor(result: xr.Dataset, function: str) -> Factor | None:
    """What takes A to the function; see `real_axis`."""
    if function == "im_chi":
        return _pi if is_ground_state(result) else _pi_omega
    return thermal_factor if function == "structure_factor" and not is_ground_state(result) else None


def _pi(omega: np.ndarray, beta: float) -> np.ndarray:
    return np.full(omega.size, np.pi)


def _pi_omega(omega: np.ndarray, beta: float) -> np.ndarray:
    return np.pi * omega


def _smoothed(grid: np.ndarray, at: np.ndarray, values: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Each weight becomes a Gaussian, as in the bounds. `widths` has the last dims of `values`, or size 1."""
    cells, smoothed = trapezoid_weights(grid), np.empty((*values.shape[:-1], at.size), values.dtype)
    for index in np.ndindex(widths.shape[:-1]):
        members = (..., *(i if n > 1 else slice(None) for i, n in zip(index, widths.shape, strict=False)))
        deviation = np.maximum(widths[index], LEAST_WIDTH * cells[:, None])
        matrix = gaussian(at - grid[:, None], deviation) * cells[:, None]
        smoothed[*members, :] = values[*members, :] @ matrix
    return smoothed
