"""Access to HDF5 that stays inside the file and within the limits on size."""

import os
from collections.abc import Iterator
from typing import Any

import h5py
import numpy as np

from fesom_xr.errors import InputError
from fesom_xr.limits import MAX_POINTS, MAX_VALUES, check_size


def locking(path: str | os.PathLike[str]) -> dict[str, bool]:
    """Keywords for h5py, which gives up on a file system without locks unless it is told to take none."""
    try:
        h5py.File(path, "r").close()
    except OSError as error:
        if "lock" in str(error) and not isinstance(error, BlockingIOError):
            return {"locking": False}
    return {}


def find(group: h5py.Group, *paths: str, _hops: int = 0) -> h5py.HLObject | None:
    """The object at the first of `paths` that exists, or None. Soft links are followed, external ones not."""
    for path in paths:
        node = group.file if path.startswith("/") else group
        for part in (part for part in path.split("/") if part not in ("", ".")):
            link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
            if isinstance(link, h5py.SoftLink) and _hops < 4:
                node = find(node, link.path, _hops=_hops + 1)
            else:
                node = node[part] if isinstance(link, h5py.HardLink) else None
        if node is not None:
            return node
    return None


def subgroups(group: h5py.Group) -> Iterator[tuple[str, h5py.Group]]:
    """The groups directly inside `group`, with their names."""
    for name in group:
        if isinstance(node := find(group, name), h5py.Group):
            yield name, node


def array(group: h5py.Group, *paths: str) -> np.ndarray:
    """The values of the dataset at the first of `paths` that exists."""
    node = find(group, *paths)
    if not isinstance(node, h5py.Dataset):
        raise InputError(
            f"{group.name.rstrip('/')}/{paths[0]} is missing, or links to another file. "
            "Give the complete output file."
        )
    refuse_outside(node)
    check_size(node.size or 0, MAX_VALUES, f"values in {node.name}")
    check_size(max(node.shape or (0,)), MAX_POINTS, f"points along one axis of {node.name}")
    values = np.asarray(node[()])
    if values.dtype.names and len(values.dtype.names) == 2:
        return values[values.dtype.names[0]] + 1j * values[values.dtype.names[1]]
    return values


def scalar(group: h5py.Group, *paths: str) -> Any:
    """A single value, stored with shape () or (1,); None if it is missing."""
    return None if find(group, *paths) is None else array(group, *paths).item()


def text(value: object) -> str:
    """A string that was stored as bytes or as str."""
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def refuse_outside(node: h5py.Dataset) -> None:
    """Refuse a dataset whose values lie in other files."""
    if node.is_virtual or node.external:
        raise InputError(f"{node.name} keeps its values in another file. Copy them into this one.")
