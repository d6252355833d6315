"""Write a retarded function as TRIQS keeps a BlockGf on real frequencies."""

import os
import re
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from fesom_xr._version import __version__
from fesom_xr.errors import InputError
from fesom_xr.results.access import fact, matrix_dims, members_of

MARK = "fesom_xr_version"


def is_ours(path: Path) -> bool:
    """Whether it is an export, to which nothing has been added."""
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r", locking=False) as file:
        return MARK in file.attrs and set(file) <= set(file.attrs.get("groups", "").split())


def write(
    path: Path, curves: dict[str, xr.DataArray], facts: dict[str, xr.DataArray], lines: list[str]
) -> None:
    """`curves` are the mean, and then the two edges of the band if there is one."""
    mean = curves["mean"]
    omega = mean["omega"].values if "omega" in mean.dims else np.zeros(0)
    if omega.size < 2 or abs(np.diff(omega) * (omega.size - 1) / np.ptp(omega) - 1).max() > 1e-6:
        raise InputError("A TRIQS mesh is even and ascending. Pass omega=numpy.linspace(low, high, size).")
    if mean.isnull().any():
        raise InputError("Some members have no spectrum, so the archive would hold NaN. Select the others.")
    is_sigma, is_boson = fact(mean, "quantity") == "self_energy", fact(mean, "statistics") == "boson"
    stem = "Sigma_w" if is_sigma else "Chi_w" if is_boson else "G_w"
    groups = dict(zip((stem, f"{stem}_low", f"{stem}_high"), curves.values(), strict=False))
    lines = [*lines, *(f"{name}: {values.values.round(8).tolist()}" for name, values in facts.items())]
    lines += [f"{name}: the {key}" for name, key in zip(groups, curves, strict=True)]
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with h5py.File(partial, "w", locking=False) as file:
            file.attrs.update({MARK: __version__, "groups": " ".join(groups), "about": "\n".join(lines)})
            for name, values in groups.items():
                _block_gf(file.create_group(name), list(_blocks(values)), omega)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _blocks(values: xr.DataArray) -> Iterator[tuple[str, np.ndarray]]:
    """The name and the (omega, n, n) values of each block, as the reader found them."""
    dims = matrix_dims(values)
    if not dims:  # diagonal elements give diagonal matrices
        rows = next((dim for dim in ("orbital", "band") if dim in values.dims), "_row")
        dims = (rows, "_column")
        values = values * xr.DataArray(np.eye(values.sizes.get(rows, 1)), dims=dims)
    if values.sizes[dims[0]] != values.sizes[dims[1]]:
        raise InputError(f"A block is a square matrix. Select the same orbitals along {' and '.join(dims)}.")
    values = values.transpose(..., "omega", *dims)
    labels = [re.fullmatch(r"(.+):\d+", str(label)) for label in values[dims[0]].values]
    owners = np.array([match[1] if match else "" for match in labels])
    members = members_of(values[..., 0, 0])
    for index in np.ndindex(members.shape):
        names = [str(members[dim].values[i]) for dim, i in zip(members.dims, index, strict=True)]
        for owner in dict.fromkeys(owners):
            inside = np.flatnonzero(owners == owner)
            name = "_".join(filter(None, [*names, owner])).replace("/", "_") or "0"
            yield name, values.values[index][:, inside[:, None], inside]


def _block_gf(group: h5py.Group, blocks: list[tuple[str, np.ndarray]], omega: np.ndarray) -> None:
    names = [name for name, _ in blocks]
    if len({*names, "block_names", "."}) < len(names) + 2:
        raise InputError(f"The labels {names} cannot name blocks. Assign others, all different.")
    group.attrs["Format"] = "BlockGf"
    group.create_group("block_names").attrs["Format"] = "List"
    for number, (name, values) in enumerate(blocks):
        group[f"block_names/{number}"] = name
        gf = group.create_group(name)
        gf["data"] = np.stack([values.real, values.imag], axis=-1)
        gf["mesh/min"], gf["mesh/max"], gf["mesh/size"] = omega[0], omega[-1], np.int64(omega.size)
        gf.attrs["Format"], gf["mesh"].attrs["Format"], gf["data"].attrs["__complex__"] = (
            "Gf",
            "MeshReFreq",
            "1",
        )
