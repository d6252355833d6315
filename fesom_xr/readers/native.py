"""The input dataset itself, saved by xarray as netCDF or zarr."""

import json
import warnings
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xarray as xr

from ..errors import InputError
from ..limits import MAX_COVARIANCE_POINTS, MAX_POINTS, MAX_VALUES, check_size
from .dataset import add_note, finish
from .hdf5 import has_external_links, refuse_outside
from .options import AXES, Options

_COMPANIONS = ("sigma", "covariance", "constant", "norm")
_ZARR_MARKS = (".zgroup", "zarr.json")


def is_zarr(path: Path) -> bool:
    """Whether the directory is a zarr group."""
    return any((path / mark).is_file() for mark in _ZARR_MARKS)


def is_netcdf4(file: h5py.File) -> bool:
    """Whether the HDF5 file has netCDF's named dimensions; raises if it reaches into other files."""
    datasets = [file[name] for name in file if isinstance(file.get(name, getlink=True), h5py.HardLink)]
    datasets = [node for node in datasets if isinstance(node, h5py.Dataset)]
    if not any(node.is_scale for node in datasets):
        return False
    if has_external_links(file):
        raise InputError("It links to other files. Save the dataset again as one file.")
    for node in datasets:
        refuse_outside(node)
    return True


def read(path: Path, options: Options, engine: str) -> xr.Dataset:
    """Load G, or the variable that `select` names, with what belongs to it."""
    with _open(path, engine) as stored:
        name = options.select or "G"
        sources = {"G": name} | {key: key for key in _COMPANIONS if key != name}
        found = {key: v for key, source in sources.items() if (v := _variable(stored, source)) is not None}
        if "G" not in found:
            raise InputError(
                f"It has no variable {name}, only: {', '.join(map(str, stored.data_vars)) or 'none'}. "
                "Name the data G, or choose a variable with select."
            )
        data = xr.Dataset(found)
        for coordinate in data.coords.values():
            _check_size(coordinate)
        data = data.load().drop_encoding()
        attrs = stored.attrs | found["G"].attrs
    # Without indexes the file opens lazily, so that nothing is read before its size is known.
    data = data.assign_coords(
        {dim: (dim, data[dim].values, data[dim].attrs) for dim in data.dims if dim in data.coords}
    )
    data.attrs = {key: attrs[key] for key in ("beta", "statistics", "quantity", "notes") if key in attrs}
    if name != "G":
        add_note(data, f"Read the variable {name} as G.")
    return finish(data, options)


def _open(path: Path, engine: str) -> xr.Dataset:
    extra: dict[str, Any] = {}
    if engine == "zarr":
        _refuse_pickles(path)
        extra["consolidated"] = False
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # remarks on the encoding do not concern the values
        return xr.open_dataset(
            path.resolve(),
            engine=engine,
            decode_times=False,
            decode_timedelta=False,
            create_default_indexes=False,
            **extra,
        )


def _refuse_pickles(path: Path) -> None:
    for name in (".zarray", "zarr.json"):
        for file in [*path.glob(name), *path.glob(f"*/{name}")]:
            metadata = json.loads(file.read_bytes())
            metadata.pop("attributes", None)
            if "pickle" in json.dumps(metadata).lower():
                raise InputError(f"{file.parent.name} is pickled, which can run code. Store plain arrays.")


def _check_size(variable: xr.DataArray) -> None:
    check_size(variable.size, MAX_VALUES, f"values in {variable.name}")
    limit = MAX_COVARIANCE_POINTS if variable.name == "covariance" else MAX_POINTS
    for axis in AXES:
        check_size(variable.sizes.get(axis, 0), limit, f"points along {axis} in {variable.name}")


def _variable(stored: xr.Dataset, name: str) -> xr.DataArray | None:
    """A variable; netCDF 3 has no complex type, so its parts may be two variables or lie along a dim."""
    if name not in stored:
        if f"{name}_re" not in stored or f"{name}_im" not in stored:
            return None
        _check_size(stored[f"{name}_re"])
        return stored[f"{name}_re"] + 1j * stored[f"{name}_im"]
    variable = stored[name]
    _check_size(variable)
    if variable.dtype.names and len(variable.dtype.names) == 2:
        real, imag = (np.asarray(variable.values[field]) for field in variable.dtype.names)
        return variable.copy(data=real + 1j * imag)
    for dim in ("part", "complex"):
        if name != "covariance" and variable.sizes.get(dim) == 2:
            return variable.isel({dim: 0}, drop=True) + 1j * variable.isel({dim: 1}, drop=True)
    return variable
