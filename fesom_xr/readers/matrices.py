"""Matrices over orbitals, spins and blocks: kept whole as (orbital, orbital2), or cut to their diagonal."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.readers.dataset import add_note

MATRIX = ("orbital", "orbital2")


def diagonal(data: xr.Dataset, dims: Iterable[str]) -> xr.Dataset:
    """Keep the elements with equal indices along each `dim` and `dim2`."""
    indexers = {}
    for dim in dims:
        if data.sizes[dim] != data.sizes[f"{dim}2"]:
            raise InputError(f"The matrix is not square along {dim}, so it has no diagonal to continue.")
        indexers[dim] = indexers[f"{dim}2"] = xr.Variable(dim, np.arange(data.sizes[dim]))
    kept = data.isel(indexers)
    size = abs(data["G"].variable)
    top = float(np.max(np.abs(kept["G"].values)))
    size[indexers] = 0
    largest = float(np.max(size.values))
    if largest > 1e-3 * top > 0:
        dropped = f"Dropped the off-diagonal elements, which reach {largest / top:.1%} of the diagonal."
        add_note(kept, f"{dropped} matrix=True (--matrix) keeps them.")
    return kept


def as_diagonal_matrix(data: xr.Dataset, dims: Iterable[str]) -> xr.Dataset:
    """For a file that has no more than the diagonal."""
    for dim in dims:
        one = xr.DataArray(np.eye(data.sizes[dim]), dims=(dim, f"{dim}2"))
        data = data.assign({name: values * one for name, values in data.items() if dim in values.dims})
    return data


def over_orbitals(data: xr.Dataset) -> xr.Dataset:
    """From the dims band, spin, band2 and spin2. Spin stays a batch dim unless an element flips it."""
    flips = data["G"].transpose(..., "spin", "spin2").values * (1 - np.eye(data.sizes["spin"]))
    if not flips.any():
        data = diagonal(data, ["spin"]).rename(band="orbital", band2="orbital2")
        return data.assign_coords(dict.fromkeys(MATRIX, np.arange(data.sizes["orbital"])))
    labels = [f"{band} {spin}" for band in data["band"].values for spin in data["spin"].values]
    data = data.drop_vars(["band", "spin"], errors="ignore")
    data = data.stack(orbital=["band", "spin"], orbital2=["band2", "spin2"], create_index=False)
    return data.assign_coords(dict.fromkeys(MATRIX, labels))


def of_blocks(blocks: dict[str, xr.Dataset], is_whole: bool) -> xr.Dataset:
    """Blocks of one size lie along `block`, and others along `orbital` with labels such as up:0.

    Each has the dims of a matrix, or only `orbital`. A lone one has the name "".
    """
    parts = []
    for part in blocks.values():
        part = part.assign_coords(orbital=np.arange(part.sizes["orbital"]))
        if is_whole:
            part = part if "orbital2" in part.dims else as_diagonal_matrix(part, ["orbital"])
            if part.sizes["orbital"] != part.sizes["orbital2"]:
                raise InputError("The matrix is not square, so it has no spectrum. Select another function.")
            parts.append(part.assign_coords(orbital2=part["orbital"].values))
        else:
            parts.append(diagonal(part, ["orbital"]) if "orbital2" in part.dims else part)
    notes = [line for part in parts for line in part.attrs.get("notes", "").splitlines()]
    if not all(part.keys() == parts[0].keys() for part in parts):
        parts = [part[["G"]] for part in parts]
    if "" in blocks:
        data = parts[0]
    elif len({part.sizes["orbital"] for part in parts}) == 1:
        data = xr.concat(parts, "block", data_vars="all", join="exact").assign_coords(block=list(blocks))
    else:
        labels = [
            [f"{key}:{i}" for i in part["orbital"].data] for key, part in zip(blocks, parts, strict=True)
        ]
        dims = MATRIX if is_whole else MATRIX[:1]
        parts = [x.assign_coords(dict.fromkeys(dims, own)) for x, own in zip(parts, labels, strict=True)]
        if is_whole:
            parts = [part.reindex(orbital2=np.concatenate(labels), fill_value=0) for part in parts]
        data = xr.concat(parts, "orbital", data_vars="all", join="exact")
    if data.sizes["orbital"] == 1 and not is_whole:
        data = data.squeeze("orbital", drop=True)
    add_note(data, *notes)
    return data.transpose(..., *MATRIX) if is_whole else data
