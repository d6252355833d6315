"""Which rows the table has: one for all copies of a member, and of a large batch only the worst."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from fesom_xr.labels import shown, title
from fesom_xr.results.access import diagonal, matrix_dims, members_of
from fesom_xr.results.report.doubts import Doubt
from fesom_xr.results.report.vitals import Vitals

MOST_ROWS = 12  # as many as a figure has panels
WORST_ROWS = 8  # are shown if there are more
MOST_TITLES = 4  # lines of them in one row
SAME_DATA = 1e-12  # relative: only rounding parts copies
SAME_A = 0.01  # a fit amplifies that rounding; runs of the same data with other settings differ by more
Index = tuple[int, ...]


class Chosen(NamedTuple):
    """One row."""

    place: dict[Hashable, int]  # of the first of its copies
    titles: list[str]


def chosen_rows(result: xr.Dataset, vitals: Vitals, doubts: list[Doubt]) -> tuple[list[Chosen], int]:
    """The rows to show, and how many are left out. A matrix has one for each diagonal element."""
    members = members_of(vitals.A)
    originals = _originals(result, vitals.A)
    # Along some dims, such as an unbroken spin, there are only copies. Those need no titles of their own.
    repeated = {
        axis: dim
        for axis, dim in enumerate(members.dims)
        if members.sizes[dim] > 1 and (originals == originals.take([0], axis)).all()
    }
    groups: dict[int, list[Index]] = {}
    for index, original in np.ndenumerate(originals):
        groups.setdefault(int(original), []).append(index)
    kept = list(groups.values())
    if len(groups) > MOST_ROWS:
        badness = _badness(result, vitals, doubts).set_dims(dict(members.sizes)).values
        kept = sorted(kept, key=lambda group: -badness[group[0]])[:WORST_ROWS]
    titled = as_in_figures(members, matrix_dims(result))
    rows = [
        Chosen(dict(zip(members.dims, group[0], strict=True)), _titles(titled, group, repeated))
        for group in kept
    ]
    return rows, len(groups) - len(rows)


def _badness(result: xr.Dataset, vitals: Vitals, doubts: list[Doubt]) -> xr.Variable:
    """The worst members have no spectrum, and the next a warning. Among equals, χ² decides."""
    dims, chi2 = result["floor"].dims, vitals.chi2
    is_warned_of = np.any([doubt.applies for doubt in doubts], axis=0)
    if "finding" in result:
        is_warned_of = is_warned_of | (result["finding"].transpose(*dims).values != "")
    highest = np.nan_to_num(chi2).max()
    return xr.Variable(dims, np.where(np.isnan(chi2), np.inf, chi2 + highest * is_warned_of))


def _originals(result: xr.Dataset, mean: xr.DataArray) -> np.ndarray:
    """For each member, the flat index of the first one that it is a copy of, or its own."""
    members = members_of(mean)
    originals = np.arange(members.size)
    if "G" not in result:
        return originals.reshape(members.shape)
    data, spectra = _flat(diagonal(result["G"], matrix_dims(result)), members), _flat(mean, members)
    sizes = abs(data).sum(axis=1)
    for number, size in enumerate(sizes):
        # Few members are of the same size, and only those have to be compared in full.
        for other in np.flatnonzero(abs(sizes[:number] - size) <= SAME_DATA * size):
            has_same_data = _agree(data[number], data[other], SAME_DATA)
            if has_same_data and _agree(spectra[number], spectra[other], SAME_A):
                originals[number] = originals[other]
                break
    return originals.reshape(members.shape)


def _flat(values: xr.DataArray, members: xr.DataArray) -> np.ndarray:
    """A row for each member, with 0 for NaN."""
    spread = values.variable.set_dims({**values.sizes, **members.sizes}).transpose(*members.dims, ...)
    return np.nan_to_num(spread.values).reshape(members.size, -1)


def _agree(first: np.ndarray, second: np.ndarray, tolerance: float) -> bool:
    return bool(abs(first - second).max() <= tolerance * abs(first).max())


def as_in_figures(members: xr.DataArray, matrix: tuple[str, ...]) -> xr.DataArray:
    """The diagonal of a matrix, with the labels of its panels."""
    if not matrix:
        return members
    labels = [f"({shown(x)}, {shown(x)})" for x in members[matrix[0]].values]
    return members.rename({matrix[0]: "element"}).assign_coords(element=labels)


def _titles(members: xr.DataArray, group: list[Index], repeated: dict[int, Hashable]) -> list[str]:
    """The lines of the first cell. `repeated` holds the axes that have only copies, with their names."""
    distinct = members.isel({members.dims[axis]: 0 for axis in repeated}, drop=True)
    axes = members.get_axis_num(distinct.dims)
    indices = list(dict.fromkeys(tuple(index[axis] for axis in axes) for index in group))
    # A figure's titles leave out dims of size 1, unless there is nothing else.
    titles = [
        title(distinct, index) if distinct.size > 1 or not repeated else "" for index in indices[:MOST_TITLES]
    ]
    each = [f"each {dim}" for dim in repeated.values()]
    first, *others = (", ".join(filter(None, [text, *each])) for text in titles)
    if len(indices) > MOST_TITLES:
        others[MOST_TITLES - 2 :] = [f"{len(indices) - MOST_TITLES + 1} more"]
    return [first, *(f"and {other}" for other in others)]
