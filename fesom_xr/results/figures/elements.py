"""Which elements of a matrix get a panel."""

import numpy as np
import xarray as xr

from fesom_xr.labels import shown
from fesom_xr.results.access import SameKind
from fesom_xr.results.figures.panels import MOST_PANELS


def shown_elements(
    values: xr.DataArray, members: xr.DataArray, dims: tuple[str, ...]
) -> list[tuple[int, int]]:
    """The diagonal, and if there is room what does not vanish above it."""
    sample = values.isel(realization=slice(2), missing_dims="ignore")
    is_there = (
        (sample.fillna(0) != 0).any([dim for dim in values.dims if dim not in dims]).transpose(*dims).values
    )
    rows, columns = (values[dim].values for dim in dims)
    is_alike = rows.tolist() == columns.tolist()
    pairs = [
        (i, j)
        for i, j in np.ndindex(is_there.shape)
        if i == j or (is_there[i, j] and (i < j or not is_alike))
    ]
    if is_alike and len(pairs) * members.size // is_there.size > MOST_PANELS:
        pairs = [(i, j) for i, j in pairs if i == j]
    return sorted(((i, j) for i, j in pairs), key=lambda pair: pair[0] != pair[1])


def stacked(values: SameKind, dims: tuple[str, ...], pairs: list[tuple[int, int]]) -> SameKind:
    """Along the dim `element`."""
    rows, columns = (values[dim].values for dim in dims)
    picked = [values.isel(dict(zip(dims, pair, strict=True)), drop=True) for pair in pairs]
    joined = xr.concat(picked, "element", coords="minimal", compat="override")
    joined = joined.transpose(..., "element", "omega", missing_dims="ignore")
    return joined.assign_coords(element=[f"({shown(rows[i])}, {shown(columns[j])})" for i, j in pairs])
