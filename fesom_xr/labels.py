"""Checks and messages that name a place in an array by its labels."""

from collections.abc import Hashable
from fractions import Fraction

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError


def numbers(array: xr.DataArray, name: str, remedy: str = "Drop those points or members.") -> xr.DataArray:
    """The array in memory, if it holds only finite numbers."""
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} holds {array.dtype} values. It must hold numbers.")
    array = array.compute()
    refuse(array, ~np.isfinite(array.values), f"{name} is NaN or infinite", remedy)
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


def title(members: xr.DataArray, index: tuple[int, ...]) -> str:
    """An element for a figure. Coordinates such as kx and ky stand in for an index that only counts."""
    parts = []
    for dim, i in zip(members.dims, index, strict=True):
        names = physical(members, dim)
        if members.sizes[dim] == 1 < members.size:
            continue
        values = ", ".join(shown(members[name].values[i]) for name in names)
        parts.append(f"({', '.join(names)}) = ({values})" if len(names) > 1 else f"{names[0]} = {values}")
    return ", ".join(parts)


def physical(members: xr.DataArray, dim: Hashable) -> list[str]:
    """The coordinates that best tell the members along a dim apart."""
    others = [str(name) for name, coord in members.coords.items() if coord.dims == (dim,) and name != dim]
    counts = members[dim].dtype.kind in "iu"
    return others if counts and others else [str(dim), *(name for name in others if name == "beta")]


def shown(value: object) -> str:
    """A label as text; simple multiples of π as such, also if they were rounded."""
    if not isinstance(value, float | np.floating) or not np.isfinite(value):
        return str(value)
    number = float(value)
    ratio = Fraction(number / np.pi).limit_denominator(8)
    tolerance = 1e-6 if ratio.denominator > 2 else 2e-3
    if not 0 < abs(float(ratio)) <= 4 or abs(float(ratio) * np.pi - number) > tolerance:
        return f"{value:z.4g}"
    factor = {1: "", -1: "−"}.get(ratio.numerator, str(ratio.numerator).replace("-", "−"))
    return f"{factor}π/{ratio.denominator}" if ratio.denominator > 1 else f"{factor}π"


def naming(members: xr.DataArray, mask: np.ndarray, text: str) -> str:
    """A sentence about those members of a batch for which the mask is set."""
    if members.size == 1:
        return text[0].upper() + text[1:] if text[0].isascii() else text
    if mask.all():
        return f"In every member, {text}"
    places = [f"({label(members, tuple(index))})" for index in np.argwhere(mask)[:4]]
    more = f" and {mask.sum() - 4} more" if mask.sum() > 4 else ""
    return f"At {', '.join(places)}{more}, {text}"


def grouped(members: xr.DataArray, texts: np.ndarray, most: int = 8) -> list[str]:
    """One sentence for each different line of the members' texts, up to a readable number. Refusals lead."""
    masks: dict[str, np.ndarray] = {}
    for index, text in np.ndenumerate(texts):
        for line in str(text).splitlines():
            masks.setdefault(line, np.zeros(texts.shape, bool))[index] = True
    order = sorted(masks, key=lambda line: not line.endswith("is NaN."))
    lines = [naming(members, masks[line], line) for line in order[:most]]
    if order[most:]:
        others = np.any([masks[line] for line in order[most:]], axis=0)
        lines.append(naming(members, others, "there is more to say. Select one member to see it."))
    return lines
