"""Open a result store."""

import os
import uuid

import xarray as xr

from fesom_xr.errors import StoreError
from fesom_xr.results.layout import with_back_transform
from fesom_xr.run import chunks, store
from fesom_xr.run.location import Location


def open_result(path: str | os.PathLike[str]) -> xr.Dataset:
    """Open the store of a run lazily, whether or not the run has finished.

    An unfinished result has attrs["state"] == "running" and a variable `done`. Its statistics use the
    finished realizations only, and warn of that.
    """
    return with_back_transform(read(Location.of(path)))


def read(location: Location) -> xr.Dataset:
    attrs = store.attributes(location)
    if attrs is None:
        raise StoreError(f"There is no result store at {location}. Check the path.")
    if attrs["state"] == "creating" or not location.has(".zmetadata"):
        raise StoreError(f"The run in {location} was stopped while it laid out the store. Repeat the run.")
    try:
        result = xr.open_zarr(location.url, zarr_format=2, consolidated=True)
        complete = result.attrs["state"] == attrs["state"] == "complete"
        generation = uuid.uuid4().hex
        for name, variable in result.variables.items():
            if name in result.indexes and variable.dtype.kind == "f" and variable.isnull().any():
                raise ValueError(f"{name} has lost values")
            if name in attrs["store_blocks"]:
                variable.data = chunks.lazy(location, str(name), variable, generation, complete)
            elif name not in result.indexes:
                variable.load(scheduler="sync")
    except (RuntimeError, ValueError, KeyError) as error:
        raise StoreError(
            f"The header of {location} is damaged ({error}). Restore it, or run again with overwrite=True."
        ) from None
    result.attrs = {key: value for key, value in result.attrs.items() if key not in _BOOKKEEPING}
    result.attrs["state"] = "complete" if complete else "running"
    return (result.drop_vars("done") if complete else result).drop_encoding()


_BOOKKEEPING = ("store_arrays", "store_blocks", "store_chunks")
