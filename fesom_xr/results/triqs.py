"""Write a retarded function as TRIQS keeps a BlockGf on real frequencies."""

from pathlib import Path

import h5py
import numpy as np
import xarray as xr

from fesom_xr._version import __version__
from fesom_xr.errors import InputError
from fesom_xr.results.access import fact
from fesom_xr.results.blocks import Block, blocks_of, replacing

MARK = "fesom_xr_version"


def is_ours(path: Path) -> bool:
    """Whether it is an export, to which nothing has been added."""
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r", locking=False) as file:
        return MARK in file.attrs and set(file) <= set(file.attrs.get("groups", "").split())


def write(path: Path, curves: dict[str, xr.DataArray], lines: list[str]) -> None:
    """`curves` are the mean, and then the two edges of the band if there is one."""
    mean = curves["mean"]
    omega = mean["omega"].values if "omega" in mean.dims else np.zeros(0)
    if omega.size < 2 or abs(np.diff(omega) * (omega.size - 1) / np.ptp(omega) - 1).max() > 1e-6:
        raise InputError("A TRIQS mesh is even and ascending. Pass omega=numpy.linspace(low, high, size).")
    is_sigma, is_boson = fact(mean, "quantity") == "self_energy", fact(mean, "statistics") == "boson"
    stem = "Sigma_w" if is_sigma else "Chi_w" if is_boson else "G_w"
    groups = dict(zip((stem, f"{stem}_low", f"{stem}_high"), curves.values(), strict=False))
    lines = [*lines, *(f"{name}: the {key}" for name, key in zip(groups, curves, strict=True))]
    with replacing(path) as partial, h5py.File(partial, "w", locking=False) as file:
        file.attrs.update({MARK: __version__, "groups": " ".join(groups), "about": "\n".join(lines)})
        for name, values in groups.items():
            _block_gf(file.create_group(name), blocks_of(values), omega)


def _block_gf(group: h5py.Group, blocks: list[Block], omega: np.ndarray) -> None:
    names = [block.name for block in blocks]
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
