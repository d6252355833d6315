"""DCA++ output: cluster functions at the root or under step_N, as datasets or as the oldest groups."""

import re
from collections.abc import Callable
from functools import partial

import h5py
import numpy as np
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.readers.catalog import Entry
from fesom_xr.readers.dataset import add_note
from fesom_xr.readers.hdf5 import array, find, scalar, subgroups
from fesom_xr.readers.matrices import diagonal, over_orbitals
from fesom_xr.readers.options import Options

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


def _load(file: h5py.File, path: str, short: str, prefixes: list[str], options: Options) -> xr.Dataset:
    def anywhere(*names: str) -> list[str]:
        return [prefix + name for prefix in prefixes for name in names]

    axis = _FUNCTIONS[short][1]
    values = _function(file, path)
    if values.ndim == 5 and len(values) == 2 and axis == "matsubara":
        return _with_covariance(file, path, values, options)
    if values.ndim != 6:
        raise InputError(
            f"Its shape {values.shape} is not (frequency, K, spin, band, spin, band). "
            "Read it with h5py and build the dataset yourself."
        )
    dims = (axis, "k", "spin2", "band2", "spin", "band")  # Fortran's order, reversed
    data = xr.Dataset({"G": (dims, values)}, attrs={"statistics": "fermion"})
    for twin in (f"{path.rpartition('/')[0]}/{short}-error", f"{path}-error", f"{path}-stddev"):
        if find(file, twin) is not None and (error := _function(file, twin)).any():
            data["sigma"] = (dims, error)
            add_note(data, f"Took the errors from {twin.rpartition('/')[2]}.")
            break
    data = data.assign_coords({dim: np.arange(data.sizes[dim]) for dim in ("k", "spin", "band")})
    data = data.transpose(axis, "k", "spin", "band", ...)
    data = over_orbitals(data) if options.matrix else diagonal(data, ["spin", "band"])
    beta = scalar(file, *anywhere("parameters/physics/beta", "parameters/physics-parameters/beta"))
    if beta is not None:
        data.attrs["beta"] = beta
    grid = anywhere(f"domains/{'time' if axis == 'tau' else 'frequency'}-domain/elements")
    if find(file, *grid) is not None or axis == "tau":
        points = array(file, *grid)
    else:
        points = (2 * np.arange(len(values)) - len(values) + 1) * np.pi / _required(beta or options.beta)
        add_note(data, "The file has no frequencies; took the symmetric grid of β.")
    data = data.assign_coords({axis: points} | _momenta(file, anywhere, data.sizes["k"]))
    if axis == "tau":
        data = data.isel(tau=slice(len(points) // 2, None))
        add_note(data, "Kept τ > 0 of the times from −β to β.")
    return data


def _required(beta: float | None) -> float:
    if beta is None:
        raise InputError("The file has neither frequencies nor β. Give beta=.")
    return beta


def _with_covariance(file: h5py.File, path: str, values: np.ndarray, options: Options) -> xr.Dataset:
    """As in DCA++'s statistical tests: (Re and Im, n ≥ 0, K, band, band), with a covariance per node."""
    if options.matrix:
        raise InputError("A matrix is not read from this layout. Leave matrix out.")
    G = np.einsum("nkbb->kbn", values[0] + 1j * values[1])
    coords = {"k": np.arange(len(G)), "band": np.arange(G.shape[1])}
    coords["matsubara"] = (2 * np.arange(G.shape[2]) + 1) * np.pi / _required(options.beta)
    data = xr.Dataset({"G": (tuple(coords), G)}, coords, {"statistics": "fermion"})
    add_note(data, "The file has no frequencies; took the lowest positive ones of β.")
    if find(file, f"{path}_covariance") is not None and (nodes := scalar(file, "parameters/nodes")):
        covariance = np.einsum("pnkbbqmkbb->kbpnqm", array(file, f"{path}_covariance")) / nodes
        data["covariance"] = ("k", "band", "part", "matsubara", "part2", "matsubara2"), covariance
        add_note(data, f"Divided the covariance by its {nodes} nodes, for that of the mean.")
    return data


def _momenta(
    file: h5py.File, anywhere: Callable[..., list[str]], count: int
) -> dict[str, tuple[str, np.ndarray]]:
    elements = "domains/CLUSTER/MOMENTUM_SPACE/elements"
    paths = anywhere(f"{elements}/data", elements)
    if not isinstance(find(file, *paths), h5py.Dataset):
        return {}
    vectors = np.array([*array(file, *paths)], dtype=float)
    if vectors.ndim != 2 or len(vectors) != count:
        return {}
    return {name: ("k", values) for name, values in zip(("kx", "ky", "kz"), vectors.T, strict=False)}
