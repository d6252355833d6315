"""Linear maps along omega, and whether omega still is the grid that a spectrum was solved on."""

import dask.array as da
import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fesom_xr.errors import InputError


def own_grid(values: xr.DataArray) -> np.ndarray:
    return np.asarray(values["omega"].attrs.get("grid", values["omega"].values))


def is_whole(values: xr.DataArray) -> bool:
    """As many points are the same grid, perhaps in other units. More must span it."""
    omega, own = values["omega"].values, own_grid(values)
    if omega.size < own.size or (np.diff(omega) <= 0).any():
        return False
    return omega.size == own.size or bool(omega[0] <= own[0] and omega[-1] >= own[-1])


def require_whole(values: xr.DataArray, what: str, remedy: str = "Take it first, and select then.") -> None:
    if not is_whole(values):
        raise InputError(f"{what} needs the whole spectrum, and omega was cut, thinned or turned. {remedy}")


def require_window(values: xr.DataArray, low: float, high: float) -> None:
    """A slice will do if it holds every point of the window."""
    omega, own = values["omega"].values, own_grid(values)
    first, stop = np.searchsorted(own, low, "right") - 1, np.searchsorted(own, high) + 1
    if not ((np.diff(omega) > 0).all() and np.isin(own[max(first, 0) : stop], omega).all()):
        require_whole(values, "The weight in this window")


def is_even(omega: np.ndarray, spectra: np.ndarray) -> bool:
    """Whether A(−ω) = A(ω) but for rounding, which no fit is unless that was imposed."""
    is_grid_even = np.allclose(omega, -omega[::-1], rtol=0, atol=1e-9 * np.ptp(omega))
    return is_grid_even and np.allclose(spectra, spectra[..., ::-1], rtol=1e-12, atol=0)


def without_holes(values: xr.DataArray) -> xr.DataArray:
    """Results that xarray has joined lie on the union of their grids, each with NaN at the others' points."""
    if "omega" not in values.dims or values.sizes["omega"] <= (own := own_grid(values)).size:
        return values
    omega = values["omega"].values
    if np.isin(own, omega).all():
        _refuse_interleaved(values, np.isin(omega, own))
    values = values.chunk(omega=-1) if values.chunks else values
    filled = xr.apply_ufunc(
        _filled,
        values,
        kwargs={"omega": omega},
        input_core_dims=[["omega"]],
        output_core_dims=[["omega"]],
        dask="parallelized",
        output_dtypes=[values.dtype],
    )
    return values.copy(data=filled.transpose(*values.dims).data)


def _refuse_interleaved(values: xr.DataArray, is_own: np.ndarray) -> None:
    """An average skips NaN. Then the foreign points lie far off the curve through the own ones."""
    omega, curve = values["omega"].values, values.isel({d: 0 for d in values.dims if d != "omega"}).values
    x, y = omega[is_own], curve[is_own]
    foreign = abs(curve - np.interp(omega, x, y))[~is_own].mean()
    if foreign > 2 * abs(y - np.interp(x, x[::2], y[::2])).mean():
        raise InputError(
            "Results on different grids were averaged, so each point comes from another one. Continue the "
            "members as one batch, or with one omega."
        )


def _filled(values: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Linear between the points that are there, and 0 beyond them."""
    is_there, index = ~np.isnan(values), np.arange(omega.size)
    below = np.maximum.accumulate(np.where(is_there, index, -1), axis=-1)
    above = np.minimum.accumulate(np.where(is_there, index, omega.size)[..., ::-1], axis=-1)[..., ::-1]
    is_outside = ((below < 0) | (above == omega.size)) & is_there.any(axis=-1, keepdims=True)
    below, above = below.clip(0), above.clip(max=omega.size - 1)
    left, right = (np.take_along_axis(values, ends, axis=-1) for ends in (below, above))
    share = (omega - omega[below]) / np.where(above == below, 1, omega[above] - omega[below])
    return np.where(is_outside, 0, left + share * (right - left))


def transformed(A: xr.DataArray, matrix: np.ndarray | da.Array, dim: str | None = None) -> xr.DataArray:
    """A·matrix along omega, lazily. A matrix of shape (omega, n) gives the new dim `dim`; a vector, none."""
    if A.chunks and len(A.variable.chunksizes["omega"]) > 1:
        A = A.chunk(omega=-1)
    return xr.apply_ufunc(
        _product,
        A,
        kwargs={"matrix": matrix},
        input_core_dims=[["omega"]],
        output_core_dims=[[dim] if dim else []],
        exclude_dims={"omega"},
        dask="allowed",
        keep_attrs=False,
    )


def _product(values: np.ndarray | da.Array, matrix: np.ndarray | da.Array) -> np.ndarray | da.Array:
    if isinstance(values, np.ndarray):
        return _times(values, np.asarray(matrix))
    index = tuple(range(values.ndim))
    meta = np.empty((0,) * (values.ndim + matrix.ndim - 2), np.result_type(values.dtype, matrix.dtype))
    # A node of the graph, so that it is not sent with every task.
    factor = matrix if isinstance(matrix, da.Array) else da.from_array(matrix, chunks=-1)
    inner = (index[-1], values.ndim)[: matrix.ndim]
    outer = (*index[:-1], *inner[1:])
    return da.blockwise(_times, outer, values, index, factor, inner, concatenate=True, meta=meta)


def _times(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.tensordot(values, matrix, 1)


def on_grid(values: xr.DataArray, like: xr.DataArray, omega: np.ndarray) -> xr.DataArray:
    """With these frequencies, and what the omega of `like` says of the spectrum."""
    return values.assign_coords(omega=("omega", omega, like["omega"].attrs | {"grid": omega}))


def frequencies(omega: ArrayLike) -> np.ndarray:
    at = np.atleast_1d(omega)
    if at.ndim != 1 or not at.size or at.dtype.kind not in "iuf" or not np.isfinite(at).all():
        raise InputError("omega must be a one-dimensional array of finite real frequencies.")
    return at.astype(float)
