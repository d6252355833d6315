"""DCA++ output: cluster functions at the root or under step_N, as datasets or as the oldest groups."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any

import h5py
import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.readers.catalog import Entry
from fesom_xr.readers.dataset import add_note, diagonal
from fesom_xr.readers.hdf5 import array, find, scalar, subgroups

NAME = "DCA++"
_FUNCTIONS = {  # short name: name in the file, axis, quantity; in order of preference
    "G_k_w": ("cluster_greens_function_G_k_w", "matsubara", "green"),
    "Self_Energy": ("Self_Energy", "matsubara", "self_energy"),
    "G_k_t": ("cluster_greens_function_G_k_t", "tau", "green"),
}


def entries(file: h5py.File) -> list[Entry]:
    """The Green's functions and self-energies of every step; those at the root count as the latest."""
    steps = sorted((int(name[5:]), name) for name, _ in subgroups(file) if re.fullmatch(r"step_\d+", name))
    prefixes = [f"{name}/" for _, name in steps] + [""]
    found = []
    for order, (short, (full, axis, quantity)) in enumerate(_FUNCTIONS.items()):
        paths = {
            prefix: f"{prefix}functions/{name}"
            for prefix in prefixes
            for name in (short, full)
            if find(file, f"{prefix}functions/{name}") is not None
        }
        for age, (prefix, path) in enumerate(paths.items()):
            load = partial(_load, file, path, short, [prefix, *reversed(prefixes)])
            earlier = age < len(paths) - 1
            aliases = ("functions", full)
            found.append(Entry(prefix + short, load, axis, quantity, (-order, age), aliases, earlier))
    return found


def _function(file: h5py.File, path: str) -> np.ndarray:
    node = find(file, path)
    if not isinstance(node, h5py.Group):
        return array(file, path)
    values = array(node, "data")
    paired = values.ndim == array(node, "domain-sizes").size + 1
    return values[..., 0] + 1j * values[..., 1] if paired else values


def _load(file: h5py.File, path: str, short: str, prefixes: list[str]) -> xr.Dataset:
    def anywhere(*names: str) -> list[str]:
        return [prefix + name for prefix in prefixes for name in names]

    axis = _FUNCTIONS[short][1]
    values = _function(file, path)
    if values.ndim != 6:
        raise InputError(
            f"Its shape {values.shape} is not (frequency, K, spin, band, spin, band). "
            "Read it with h5py and build the dataset yourself."
        )
    dims = (axis, "k", "spin", "band", "spin2", "band2")
    data = xr.Dataset({"G": (dims, values)}, attrs={"statistics": "fermion"})
    for twin in (f"{path.rpartition('/')[0]}/{short}-error", f"{path}-error", f"{path}-stddev"):
        if find(file, twin) is not None and (error := _function(file, twin)).any():
            data["sigma"] = (dims, error)
            add_note(data, f"Took the errors from {twin.rpartition('/')[2]}.")
            break
    data = diagonal(data, ["spin", "band"])
    data = data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in ("k", "spin", "band")})
    beta = scalar(file, *anywhere("parameters/physics/beta", "parameters/physics-parameters/beta"))
    if beta is not None:
        data.attrs["beta"] = beta
    grid = anywhere(f"domains/{'time' if axis == 'tau' else 'frequency'}-domain/elements")
    if axis == "matsubara" and beta and find(file, *grid) is None:
        points = (2 * np.arange(len(values)) - len(values) + 1) * np.pi / beta
        add_note(data, "The file has no frequencies; took the symmetric grid of its β.")
    else:
        points = array(file, *grid)
    data = data.assign_coords({axis: points} | _momenta(file, anywhere, data.sizes["k"]))
    if axis == "tau":
        data = data.isel(tau=slice(len(points) // 2, None))
        add_note(data, "Kept τ > 0 of the times from −β to β.")
    return data


def _momenta(file: h5py.File, anywhere: Callable[..., list[str]], count: int) -> dict[str, Any]:
    elements = "domains/CLUSTER/MOMENTUM_SPACE/elements"
    paths = anywhere(f"{elements}/data", elements)
    if not isinstance(find(file, *paths), h5py.Dataset):
        return {}
    vectors = np.array([*array(file, *paths)], dtype=float)
    if vectors.ndim != 2 or len(vectors) != count:
        return {}
    return {name: ("k", values) for name, values in zip(("kx", "ky", "kz"), vectors.T, strict=False)}
