"""Cut a batch into pieces, within each of which all members have one β and the same points."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.labels import label
from fesom_xr.members.piece import Piece
from fesom_xr.members.validation import Overrides, axis_name, template_of, validated
from fesom_xr.options import Settings

TYPED_BETA = 2e-4  # relative: a β that was typed with four digits still agrees


def pieces_of(
    dataset: xr.Dataset, overrides: Overrides, settings: Settings
) -> tuple[xr.DataArray, list[Piece]]:
    """The batch dims with their labels, and the checked pieces."""
    axis, G = axis_name(dataset), dataset["G"]
    if "beta" not in G.coords:
        piece = validated(dataset, overrides, settings)
        return piece.template, [piece]
    matrix = settings.matrix or ()
    batch = [dim for dim in G.dims if dim not in (axis, "sample", *matrix)]
    beta, template = G["beta"], template_of(G, [*batch, *matrix])
    _check_beta(beta, batch, overrides.beta)
    present = G.notnull().any([dim for dim in G.dims if dim in ("sample", *matrix)]).compute()
    varying = [dim for dim in batch if _varies(beta.variable, dim) or _varies(present.variable, dim)]
    pieces = []
    for index in np.ndindex(*(G.sizes[dim] for dim in varying)):
        region = {dim: slice(i, i + 1) for dim, i in zip(varying, index, strict=True)}
        part = dataset.isel({**region, axis: present.isel(region).any(batch).values})
        try:
            piece = validated(part, overrides._replace(beta=float(part["beta"].values.flat[0])), settings)
        except InputError as error:
            place = label(template.isel({dim: 0 for dim in template.dims if dim not in varying}), index)
            raise InputError(f"At {place}: {error}" if varying else str(error)) from None
        pieces.append(replace(piece, region=tuple(region.get(dim, slice(None)) for dim in batch)))
    if len({(piece.axis.statistics, piece.axis.is_ground_state) for piece in pieces}) > 1:
        raise InputError("The batch mixes fermions with bosons, or T = 0 with T > 0. Continue them apart.")
    return template, pieces


def _check_beta(beta: xr.DataArray, batch: list[Hashable], option: float | None) -> None:
    if not set(beta.dims) <= set(batch) or beta.dtype.kind not in "iuf" or not (beta.values > 0).all():
        raise InputError("The coordinate beta must hold positive numbers, along batch dims. Else rename it.")
    if option is not None and not np.allclose(beta, option, rtol=TYPED_BETA, atol=0):
        raise InputError(f"beta={option} contradicts the coordinate beta. Drop one of them.")


def _varies(values: xr.Variable, dim: Hashable) -> bool:
    return dim in values.dims and bool((values != values.isel({dim: 0})).any())
