"""The average sign of each bin, from a column of the table or from a file of its own."""

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.readers.dataset import add_note, axis_of
from fesom_xr.readers.options import PathLike
from fesom_xr.readers.text.axis_kind import counts_rows
from fesom_xr.readers.text.columns import header_names, role_of
from fesom_xr.readers.text.second_file import opened
from fesom_xr.readers.text.table import Table


def of_bins(data: xr.Dataset) -> xr.Dataset:
    """A column repeats the sign of a bin in each of its rows. Keep it once."""
    if "average_sign" not in data:
        return data
    if "sample" not in data.dims:
        add_note(data, "Left out the average sign: there are no bins, so G is taken as divided by it.")
        return data.drop_vars("average_sign")
    signs, axis = data["average_sign"], axis_of(data)
    if "sample" not in signs.dims or (signs != signs.isel({axis: 0})).any():
        raise InputError(
            "Its column of average signs does not hold one value for each bin. Repair it, or name it skip "
            "with columns=."
        )
    for dim in set(signs.dims) - {"sample"}:
        if (signs == signs.isel({dim: 0})).all():
            signs = signs.isel({dim: 0}, drop=True)
    return data.assign(average_sign=signs)


def from_file(path: PathLike, data: xr.Dataset) -> xr.Dataset:
    """One number for each bin, in a column or in a row. A column of bin numbers may come first."""
    if "sample" not in data.dims:
        raise InputError("average_sign belongs to bins, but there are none. Name them with columns=.")
    count = data.sizes["sample"]
    with opened(path, "average_sign") as (table, name):
        values = _signs_in(table)
        if values.shape != (count, 1):
            raise InputError(
                f"It has {len(values)} rows of {values.shape[1]} numbers, but the data have {count} bins. "
                "Give one sign for each; of several columns, name one average_sign."
            )
        if counts_rows(values[:, 0]):
            raise InputError("It only numbers the bins. Give the file with their signs.")
    add_note(data, f"Took the average signs from {name}, in the order of the bins.")
    return data.assign(average_sign=("sample", values[:, 0]))


def _signs_in(table: Table) -> np.ndarray:
    """The columns that may hold signs, as (bin, column)."""
    roles = [role_of(name) for name in header_names(table) or []]
    if "average_sign" in roles:
        table.refuse_words([roles.index("average_sign")])
        return table.values[:, [roles.index("average_sign")]]
    values = np.delete(table.values, list(table.words), axis=1)
    if values.shape[1] == 2 and counts_rows(np.sort(values[:, 0])):
        return values[np.argsort(values[:, 0]), 1:]
    return values.T if len(values) == 1 else values
