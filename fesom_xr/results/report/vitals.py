"""The few averages by which every member's fit is judged. They follow each run, so they must be cheap."""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np
import xarray as xr

from fesom_xr.results.access import diagonal, matrix_dims, spectra, where_done

SAMPLE = 250  # realizations that are enough to tell the weight at the edges


@dataclass(frozen=True)
class Vitals:
    """Each is an array over the batch dims, with NaN where there is no spectrum."""

    chi2: np.ndarray
    converged: np.ndarray
    floor: np.ndarray
    data_points: np.ndarray
    A: xr.DataArray  # a rough mean; of a matrix, its diagonal

    @classmethod
    def of(cls, result: xr.Dataset) -> "Vitals":
        A = spectra(result)
        sample = A if "done" in result else A.isel(realization=slice(SAMPLE), missing_dims="ignore")
        arrays = [
            where_done(result, "chi2"),
            where_done(result, "converged"),
            result["floor"],
            result["data_points"],
            sample,
        ]
        *numbers, A = _means(arrays)
        chi2, converged, floor, points = (x.transpose(*result["floor"].dims).values for x in numbers)
        converged = np.where(np.isnan(chi2), np.nan, converged)
        return cls(chi2, converged, floor, points, diagonal(A, matrix_dims(result)))


def _means(arrays: list[xr.DataArray]) -> list[xr.DataArray]:
    """Over the realizations that are not NaN, with one task for each block.

    Dask's own reductions add a tree of tasks for each member, and those cost far more than the sums.
    """
    stacks = [
        x.transpose("realization", ...) if "realization" in x.dims else x.expand_dims("realization")
        for x in arrays
    ]
    means = []
    for stack, sums in zip(stacks, dask.compute(*(_block_sums(x.data) for x in stacks)), strict=True):
        total, count = sums[0::2].sum(axis=0), sums[1::2].sum(axis=0).real
        mean = total / count.clip(1) + np.where(count > 0, 0, np.nan)
        coords = {name: x.variable for name, x in stack.coords.items() if "realization" not in x.dims}
        means.append(xr.DataArray(mean, coords, stack.dims[1:], name=stack.name))
    return means


def _block_sums(values: np.ndarray | da.Array) -> np.ndarray | da.Array:
    """Along the first axis, the sum and the count of each block in turn."""
    dtype = np.result_type(values.dtype, float)
    if isinstance(values, da.Array):
        chunks = ((2,) * values.numblocks[0], *values.chunks[1:])
        return values.map_blocks(_block_sums, chunks=chunks, meta=np.empty((0,) * values.ndim, dtype))
    is_there = ~np.isnan(values)
    return np.stack([values.sum(axis=0, dtype=dtype, where=is_there), is_there.sum(axis=0)])
