"""Cut a batch into pieces, within each of which all members have one β and the same points."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.labels import label
from fesom_xr.options import Settings
from fesom_xr.prepare.data import Data
from fesom_xr.prepare.validation import axis_name, template_of, validated


class Piece(NamedTuple):
    region: tuple[slice, ...]  # of the batch
    data: Data


def pieces(
    dataset: xr.Dataset, overrides: dict[str, Any], settings: Settings
) -> tuple[xr.DataArray, list[Piece]]:
    """The batch dims with their labels, and the checked pieces."""
    axis, G = axis_name(dataset), dataset["G"]
    if "beta" not in G.coords:
        data = validated(dataset, overrides, settings)
        return data.template, [Piece((), data)]
    matrix = settings.matrix or ()
    batch = [dim for dim in G.dims if dim not in (axis, "sample", *matrix)]
    beta, template = G["beta"], template_of(G, [*batch, *matrix])
    if not set(beta.dims) <= set(batch) or beta.dtype.kind not in "iuf" or not (beta.values > 0).all():
        raise InputError("The coordinate beta must hold positive numbers, along batch dims. Else rename it.")
    if overrides.get("beta") is not None and not np.allclose(beta, overrides["beta"], rtol=2e-4, atol=0):
        raise InputError(f"beta={overrides['beta']} contradicts the coordinate beta. Drop one of them.")
    present = G.notnull().any([dim for dim in G.dims if dim in ("sample", *matrix)]).compute()
    varying = [dim for dim in batch if _varies(beta.variable, dim) or _varies(present.variable, dim)]
    found = []
    for index in np.ndindex(*(G.sizes[dim] for dim in varying)):
        region = {dim: slice(i, i + 1) for dim, i in zip(varying, index, strict=True)}
        piece = dataset.isel({**region, axis: present.isel(region).any(batch).values})
        try:
            data = validated(piece, overrides | {"beta": float(piece["beta"].values.flat[0])}, settings)
        except InputError as error:
            place = label(template.isel({d: 0 for d in template.dims if d not in varying}), index)
            raise InputError(f"At {place}: {error}" if varying else str(error)) from None
        found.append(Piece(tuple(region.get(dim, slice(None)) for dim in batch), data))
    if len({(one.data.axis.statistics, one.data.axis.is_ground_state) for one in found}) > 1:
        raise InputError("The batch mixes fermions with bosons, or T = 0 with T > 0. Continue them apart.")
    return template, found


def _varies(values: xr.Variable, dim: Any) -> bool:
    return dim in values.dims and bool((values != values.isel({dim: 0})).any())
