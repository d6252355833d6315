"""Recognise a file's format by its content, and hand it to the reader for that format."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.readers import alf, catalog, dcapp, hdf5, native, triqs, w2dynamics
from fesom_xr.readers.dataset import description
from fesom_xr.readers.options import Options, PathLike, existing_path
from fesom_xr.readers.text import assembly, table
from fesom_xr.schema import AxisName, Quantity, Statistics

_HDF5_FORMATS = (w2dynamics, dcapp, triqs)  # each has NAME, and entries(file), empty for another format
_ENGINES = {"zarr": "zarr", "netCDF 3": "scipy", "netCDF 4": "h5netcdf"}


def open_data(
    path: PathLike,
    *,
    quantity: Quantity | None = None,
    select: str | None = None,
    columns: str | Sequence[str] | None = None,
    errors: PathLike | None = None,
    covariance: PathLike | None = None,
    axis: AxisName | None = None,
    beta: float | None = None,
    statistics: Statistics | None = None,
) -> xr.Dataset:
    """Read a text, TRIQS, w2dynamics, DCA++, netCDF or zarr file into the input dataset.

    Everything that was guessed or chosen is a line of `attrs["notes"]`. Where the file allows several
    readings, an `InputError` lists them with the option that settles it.

    Parameters
    ----------
    quantity : "green" or "self_energy"
        Labels the data, and picks G or Σ where the file holds both.
    select
        The quantity, iteration or step to read, as `describe` lists them.
    columns
        For text, what each column holds, such as "wn,re,im,err" or "tau,g,bins".
    errors, covariance
        For text, a second file with the errors or the covariance of the mean.
    axis : "matsubara", "tau" or "legendre"
        What the axis column is, or which of several quantities to read.
    beta, statistics
        The inverse temperature, and "fermion" or "boson", where the file does not tell.
    """
    options = Options(quantity, select, columns, errors, covariance, axis, beta, statistics)
    file = existing_path(path)
    with _explained(file):
        kind = _container(file)
        if kind == "text":
            options.refuse(["select"], "a text file")
            rows = table.read_lines(file)
            data = alf.read(rows, options) if alf.matches(rows) else assembly.read(table.parse(rows), options)
        else:
            options.refuse(["columns", "errors", "covariance"], f"{kind} files")
            if kind in _ENGINES:
                data = native.read(file, options, _ENGINES[kind])
            else:
                with h5py.File(file, "r", **hdf5.locking(file)) as archive:
                    kind, entries = _entries(archive)
                    data = catalog.read(entries, options, kind)
    data.attrs["source"] = file.absolute().name
    return data


def describe(path: PathLike) -> str:
    """Say what a file holds and how to pick each quantity; for text, how the columns are read."""
    file = existing_path(path)
    with _explained(file):
        kind = _container(file)
        if kind == "text" and not alf.matches(rows := table.read_lines(file)):
            lines = assembly.describe(table.parse(rows))
        elif kind == "text":
            lines = description(alf.read(rows, Options()))
        elif kind in _ENGINES:
            lines = description(native.read(file, Options(), _ENGINES[kind]))
        else:
            with h5py.File(file, "r", **hdf5.locking(file)) as archive:
                kind, entries = _entries(archive)
                lines = catalog.listing(entries)
    return "\n  ".join([f"{file.absolute().name}: {kind}", *lines])


def _container(path: Path) -> str:
    if path.is_dir():
        if (path / ".zgroup").is_file() or (path / "zarr.json").is_file():
            return "zarr"
        raise InputError("It is a directory, and not a zarr store. Give a file inside it.")
    with path.open("rb") as stream:
        if stream.read(4) in (b"CDF\x01", b"CDF\x02"):
            return "netCDF 3"
    if not h5py.is_hdf5(path):
        return "text"
    with h5py.File(path, "r", **hdf5.locking(path)) as archive:
        return "netCDF 4" if native.is_netcdf4(archive) else "HDF5"


def _entries(archive: h5py.File) -> tuple[str, list[catalog.Entry]]:
    for module in _HDF5_FORMATS:
        if entries := module.entries(archive):
            return module.NAME, entries
    raise InputError(
        f"It holds no one-particle function in the layout of {', '.join(m.NAME for m in _HDF5_FORMATS)} or "
        f"netCDF (its top level has: {', '.join(list(archive)[:12]) or 'nothing'}; links to other files are "
        "not followed). Read it with h5py and build the dataset yourself."
    )


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Name the file in every refusal, and turn whatever a damaged file provokes into one."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (PermissionError, BlockingIOError) as error:
        raise InputError(
            f"{path}: It cannot be opened ({error}). Check its permissions, and that nothing writes to it."
        ) from error
    except Exception as error:  # h5py, zarr and xarray raise every kind of exception on damaged files
        raise InputError(
            f"{path}: It is truncated, damaged or in an unexpected layout ({type(error).__name__}: {error}). "
            "Copy or write the file again."
        ) from error
