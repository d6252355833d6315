"""A result as text columns."""

import os
from pathlib import Path

import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.labels import label
from fesom_xr.results import statistics
from fesom_xr.results.access import members_of, spectra, unfinished
from fesom_xr.results.resolution import blurred

SIGNATURE = "# fesom_xr spectrum"


def export(
    result: xr.Dataset, path: str | os.PathLike[str], p: float, overwrite: bool, resolution: float | None
) -> None:
    path, levels, result = Path(path), statistics.levels(p), blurred(result, resolution)
    if path.is_file() and not overwrite:
        with path.open("rb") as file:
            if file.read(len(SIGNATURE)) not in (b"", SIGNATURE.encode()):
                raise InputError(
                    f"{path} exists, and is no earlier export. Choose another name, or replace it with "
                    "overwrite=True (--overwrite)."
                )
    A, members = spectra(result).transpose(..., "omega"), members_of(result)
    columns = {"mean": statistics.average(result, A).values}
    if "realization" in A.dims:
        low, high = statistics.quantiles_of(A, levels).values
        columns |= {f"quantile_{levels[0]:g}": low, f"quantile_{levels[1]:g}": high}
    remarks = [unfinished(result), *result.attrs.get("warnings", "").splitlines()]
    with path.open("w", encoding="ascii", errors="backslashreplace") as file:
        file.write(f"{SIGNATURE}\n")
        if resolution:
            file.write(f"# convolved with a Gaussian of standard deviation {resolution:g}\n")
        file.writelines(_comment(f"WARNING: {line}") for line in remarks if line)
        file.write(f"# omega {' '.join(columns)}\n")
        for index in np.ndindex(members.shape):
            if members.ndim:  # two blank lines make a data set for gnuplot's `index`
                file.write("\n\n" * any(index) + _comment(label(members, index)))
            table = np.column_stack([A["omega"].values, *(column[index] for column in columns.values())])
            np.savetxt(file, table, fmt="% .10e")


def _comment(text: str) -> str:
    """One comment line. No word of it can become a cell that a spreadsheet would take for a formula."""
    words = text.replace(",", " ").replace(";", " ").replace('"', "'").split()
    words = [f"'{word}" if word[0] in "=+-@" and len(word) > 1 else word for word in words]
    return f"# {' '.join(words)}\n"
