"""Write and read the blocks of a store. This runs on the workers."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any, Literal

import dask.array as da
import numpy as np
import xarray as xr
import zarr

from fesom_xr.errors import StoreError
from fesom_xr.schema import Variable
from fesom_xr.store import lease
from fesom_xr.store.location import Location

Block = dict[str, np.ndarray]


@dataclass(frozen=True)
class Layout:
    """How a result is cut into blocks, and what each block holds."""

    shape: tuple[int, ...]  # (realizations, *batch)
    chunks: tuple[int, ...]
    fields: dict[str, Variable]
    sizes: dict[str, int]  # of the fields' own dims

    @property
    def stored_fields(self) -> dict[str, Variable]:
        """With the marker that a store's writer sets last."""
        done = self.fields["converged"]._replace(description="whether this has been written")
        return {**self.fields, "done": done}

    def region(self, block_id: tuple[int, ...]) -> tuple[slice, ...]:
        places = zip(block_id, self.chunks, self.shape, strict=True)
        return tuple(slice(i * chunk, min((i + 1) * chunk, size)) for i, chunk, size in places)

    def tail(self, field: Variable) -> tuple[int, ...]:
        return tuple(self.sizes[dim] for dim in field.dims)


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
    solve: Callable[[np.ndarray, tuple[int, ...]], Block]

    def __call__(self, fits: np.ndarray, block_id: tuple[int, ...] = ()) -> np.ndarray:
        require_lease(self.url, self.token)
        location = Location.of(self.url)
        if not self._is_written(location, block_id):
            block = self.solve(fits, block_id)
            block["done"] = np.ones(block["chi2"].shape, bool)
            require_lease(self.url, self.token)
            with disk_errors(location):
                region = self.layout.region(block_id)
                for name, field in self._fields(block_id).items():
                    array = _array(self.url, name, "r+", self.token)
                    if field.per_realization:
                        array[region] = block[name]
                    else:
                        array[region[1:]] = block[name][0]
        return np.full((1,) * len(block_id), None)

    def _fields(self, block_id: tuple[int, ...]) -> dict[str, Variable]:
        """The block's arrays, with `done` last. Those without realizations go with the first block."""
        return {
            name: field
            for name, field in self.layout.stored_fields.items()
            if field.per_realization or block_id[0] == 0
        }

    def _is_written(self, location: Location, block_id: tuple[int, ...]) -> bool:
        for name, field in reversed(self._fields(block_id).items()):
            values = _read(location, name, self.token, block_id if field.per_realization else block_id[1:])
            if values is None or (name == "done" and not values.all()):
                return False
        return True


def lazy(location: Location, name: str, like: xr.Variable, generation: str, complete: bool) -> da.Array:
    """An array of the store, with the shape and chunks of `like`. Unlike zarr, it names a damaged chunk,
    and does not pass off a lost one as zeros or NaN."""
    read = partial(_read_block, location.url, name, generation, complete)
    meta = np.empty((0,) * (like.ndim or 1), like.dtype)
    chunks = like.chunks or ((1,),)
    array = da.map_blocks(read, chunks=chunks, meta=meta, dtype=like.dtype, name=f"read-{name}-{generation}")
    return array if like.ndim else array[0]


def _read_block(
    url: str, name: str, generation: str, complete: bool, block_info: dict[int | None, Any]
) -> np.ndarray:
    shape, dtype = block_info[None]["chunk-shape"], np.dtype(block_info[None]["dtype"])
    values = _read(Location.of(url), name, generation, block_info[None]["chunk-location"])
    if values is not None:
        return np.atleast_1d(values)[*map(slice, shape)]  # the store may have grown since it was opened
    if complete:
        raise StoreError(f"A chunk of {url}/{name} is missing. Repeat the run to restore it.")
    return np.full(shape, np.nan if dtype.kind in "fc" else 0, dtype)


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
def _array(url: str, name: str, mode: Literal["r", "r+"], generation: str) -> zarr.Array:
    """`generation` keeps the cache from serving metadata that is out of date."""
    array = zarr.open_array(Location.of(url).zarr_store(), path=name, mode=mode, zarr_format=2)
    return array.with_config({"write_empty_chunks": True})
