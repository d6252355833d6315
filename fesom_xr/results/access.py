"""What all functions of a result rely on."""

import warnings

import numpy as np
import xarray as xr

from fesom_xr.errors import FitWarning, InputError
from fesom_xr.kernels import Axis, trapezoid_weights
from fesom_xr.schema import AXES


def axis_of(result: xr.Dataset) -> Axis:
    name = next(name for name in AXES if name in result["G"].dims)
    return Axis(name, result[name].values, float(result.attrs["beta"]), result.attrs["statistics"])


def is_ground_state(result: xr.Dataset) -> bool:
    return float(result.attrs.get("beta", 0)) == np.inf


def spectra(result: xr.Dataset) -> xr.DataArray:
    """A. In an unfinished run, the realizations that are not done are NaN."""
    if "A" not in result.data_vars or "omega" not in result["A"].dims:
        raise InputError("This dataset has no spectrum A(omega). Use the one that continue_() returns.")
    return result["A"] if is_complete(result) else result["A"].where(result["done"])


def is_complete(result: xr.Dataset) -> bool:
    return result.attrs.get("state") == "complete" or "done" not in result


def finished_spectra(result: xr.Dataset) -> xr.DataArray:
    """The same, with a warning if any are missing."""
    if message := unfinished(result):
        warnings.warn(message, FitWarning, stacklevel=4)
    return spectra(result)


def unfinished(result: xr.Dataset) -> str:
    if is_complete(result):
        return ""
    done, total = int(result["done"].sum()), result["done"].size
    if done == total:
        return ""
    return f"The run is unfinished: only {done:,} of {total:,} spectra are done and used. Run it again."


def members_of(result: xr.Dataset) -> xr.DataArray:
    """An array over the batch dims, with their labels."""
    A = result["A"]
    dims = [dim for dim in A.dims if dim not in ("realization", "omega")]
    coords = {dim: A[dim].values for dim in dims if dim in A.coords}
    return xr.DataArray(np.zeros([A.sizes[dim] for dim in dims]), dims=dims, coords=coords)


def transformed(A: xr.DataArray, matrix: np.ndarray, dim: str | None = None) -> xr.DataArray:
    """A·matrix along omega, lazily. A matrix of shape (omega, n) gives the new dim `dim`; a vector, none."""
    if A.chunks and len(A.chunksizes["omega"]) > 1:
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


def _product(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    if isinstance(values, np.ndarray):
        return values @ matrix
    import dask.array as da

    index, meta = tuple(range(values.ndim)), np.empty((0,) * (values.ndim + matrix.ndim - 2), matrix.dtype)
    factor = da.from_array(matrix, chunks=-1)  # a node of the graph, so it is not sent with every task
    inner = (index[-1], values.ndim)[: matrix.ndim]
    outer = (*index[:-1], *inner[1:])
    return da.blockwise(np.matmul, outer, values, index, factor, inner, concatenate=True, meta=meta)


def with_back_transform(result: xr.Dataset) -> xr.Dataset:
    """Add G_fit, the data that each spectrum implies."""
    axis, omega = axis_of(result), result["omega"].values
    fit = transformed(result["A"], (axis.kernel(omega) * trapezoid_weights(omega)).T, axis.name)
    if "constant" in result and axis.name == "matsubara":
        fit = fit + result["constant"]
    if "slope" in result:
        fit = fit + result["slope"] * 1j * result["matsubara"]
    return result.assign(G_fit=fit.variable.copy(deep=False).to_base_variable())
