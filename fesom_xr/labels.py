"""Checks and messages that name a place in an array by its labels."""

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError


def numbers(array: xr.DataArray, name: str) -> xr.DataArray:
    """The array in memory, if it holds only finite numbers."""
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} holds {array.dtype} values. It must hold numbers.")
    array = array.compute()
    refuse(array, ~np.isfinite(array.values), f"{name} is NaN or infinite", "Drop those points or members.")
    return array


def refuse(array: xr.DataArray, bad: np.ndarray, what: str, remedy: str) -> None:
    if bad.any():
        where = label(array, tuple(np.argwhere(bad)[0]))
        first = f", first at {where}" if where else ""
        raise InputError(f"{what} in {bad.sum()} of {bad.size} places{first}. {remedy}")


def label(array: xr.DataArray, index: tuple[int, ...]) -> str:
    """An element of an array, by its coordinates: `k=2, spin='up'`."""
    values = [array[dim].values[i : i + 1].tolist()[0] for dim, i in zip(array.dims, index, strict=True)]
    texts = [f"{value:.6g}" if isinstance(value, float) else repr(value) for value in values]
    return ", ".join(f"{dim}={text}" for dim, text in zip(array.dims, texts, strict=True))


def naming(members: xr.DataArray, mask: np.ndarray, text: str) -> str:
    """A sentence about those members of a batch for which the mask is set."""
    if members.size == 1:
        return text[0].upper() + text[1:] if text[0].isascii() else text
    if mask.all():
        return f"In every member, {text}"
    places = [f"({label(members, tuple(index))})" for index in np.argwhere(mask)[:4]]
    more = f" and {mask.sum() - 4} more" if mask.sum() > 4 else ""
    return f"At {', '.join(places)}{more}, {text}"
