"""Write and read the blocks of a store. This runs on the workers."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from fesom_xr.errors import StoreError
from fesom_xr.run import lease
from fesom_xr.run.blocks import Layout, Solver
from fesom_xr.run.location import Location


@contextmanager
def disk_errors(location: Location) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno is None or isinstance(error, ConnectionError | TimeoutError):
            raise
        raise StoreError(
            f"Cannot write to {location}: {error.strerror}. Finished blocks are kept: "
            "make room or correct the permissions, then repeat the call."
        ) from None


def require_lease(url: str, token: str) -> None:
    """Stops a worker that sees another disk, and one whose client has died or been replaced."""
    if lease.holder(Location.of(url)).get("token") != token:
        raise StoreError(
            f"A worker cannot see the store {url}, or another run has taken it over. "
            "Put the store on a file system that all workers share, or use an fsspec URL."
        )


@dataclass(frozen=True)
class Writer:
    """Sees to it that one block is in the store. A block that is there already is only checked."""

    url: str
    token: str
    layout: Layout

    def __call__(self, fits: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
        require_lease(self.url, self.token)
        location = Location.of(self.url)
        if not self._is_written(location, block_id):
            block = Solver(self.layout)(fits, block_id)
            block["done"] = np.ones(block["chi2"].shape, bool)
            require_lease(self.url, self.token)
            with disk_errors(location):
                for name, skip in self._names(block_id).items():
                    region = self.layout.region(block_id)[skip:]
                    _array(self.url, name, "r+", self.token)[*region, ...] = block[name][0 if skip else ...]
        return np.full((1,) * len(block_id), None)

    def _names(self, block_id: tuple[int, ...]) -> dict[str, int]:
        """The block's arrays, with `done` last, and 1 for those that have no realization dim."""
        return {
            name: int(not field.per_realization)
            for name, field in self.layout.stored_fields.items()
            if field.per_realization or block_id[0] == 0
        }

    def _is_written(self, location: Location, block_id: tuple[int, ...]) -> bool:
        for name, skip in reversed(self._names(block_id).items()):
            values = _read(location, name, self.token, block_id[skip:])
            if values is None or (name == "done" and not values.all()):
                return False
        return True


def lazy(location: Location, name: str, like: xr.Variable, generation: str, complete: bool) -> da.Array:
    """An array of the store, with the shape and chunks of `like`. Unlike zarr, it names a damaged chunk,
    and does not pass off a lost one as zeros or NaN."""
    array = da.map_blocks(
        _Reader(location.url, name, generation, complete),
        chunks=like.chunks or ((1,),),
        meta=np.empty((0,) * (like.ndim or 1), like.dtype),
        dtype=like.dtype,
        name=f"read-{name}-{generation}",
    )
    return array if like.ndim else array[0]


@dataclass(frozen=True)
class _Reader:
    url: str
    name: str
    generation: str
    complete: bool

    def __call__(self, block_info: Any = None) -> np.ndarray:
        info, location = block_info[None], Location.of(self.url)
        shape, dtype = info["chunk-shape"], np.dtype(info["dtype"])
        values = _read(location, self.name, self.generation, info["chunk-location"])
        if values is not None:
            return np.atleast_1d(values)[*map(slice, shape)]  # the store may have grown since it was opened
        if self.complete:
            raise StoreError(f"A chunk of {location}/{self.name} is missing. Repeat the run to restore it.")
        return np.full(shape, np.nan if dtype.kind == "f" else 0, dtype)


def _read(location: Location, name: str, generation: str, block_id: tuple[int, ...]) -> np.ndarray | None:
    array = _array(location.url, name, "r", generation)
    block_id = (*block_id, *(0,) * array.ndim)[: array.ndim]
    key = f"{name}/{array.metadata.encode_chunk_key(block_id)}"
    if not location.has(key):
        return None
    try:
        return np.asarray(array.blocks[block_id] if block_id else array[...])
    except (RuntimeError, ValueError) as error:
        raise StoreError(
            f"The chunk {location}/{key} is damaged ({error}). "
            "Delete that file and repeat the run to restore it."
        ) from None


@lru_cache(maxsize=64)
def _array(url: str, name: str, mode: Any, generation: str) -> Any:
    """`generation` keeps the cache from serving metadata that is out of date."""
    return zarr.open_array(url, path=name, mode=mode, zarr_format=2).with_config({"write_empty_chunks": True})
