"""TRIQS archives: Gf and BlockGf in the layouts of versions 1.4, 3.0 and 3.2."""

import re
from collections.abc import Iterator
from functools import partial

import h5py
import numpy as np
import xarray as xr

from fesom_xr.axes import checked_beta
from fesom_xr.errors import InputError
from fesom_xr.readers.catalog import Entry
from fesom_xr.readers.dataset import add_note, diagonal
from fesom_xr.readers.hdf5 import array, find, scalar, subgroups, text

NAME = "TRIQS"
_AXES = {"ImFreq": "matsubara", "ImTime": "tau", "Legendre": "legendre"}
_SELF_ENERGY = re.compile(r"sigma|Σ|self_?en|^(s|sig|se)(_|$|iw|tau|imp)", re.IGNORECASE)
_GREEN = re.compile(r"^g(_|$|0|f|l|iw|tau|imp|reen)", re.IGNORECASE)


def entries(file: h5py.File) -> list[Entry]:
    """Every Gf and BlockGf in the file."""
    return list(_walk(file, "", set()))


def _walk(parent: h5py.Group, prefix: str, seen: set[h5py.Group]) -> Iterator[Entry]:
    for name, group in subgroups(parent):
        path = prefix + name
        if _is_gf(group):
            yield _entry(path, name, {"": group})
        elif _tag(group) == "BlockGf" and (blocks := _blocks(group)):
            yield _entry(path, name, blocks)
            yield from (_entry(f"{path}/{key}", name, {"": gf}, detail=True) for key, gf in blocks.items())
        elif group not in seen:  # links can form a cycle
            seen.add(group)
            yield from _walk(group, f"{path}/", seen)


def _entry(path: str, name: str, blocks: dict[str, h5py.Group], detail: bool = False) -> Entry:
    first = next(iter(blocks.values()))
    quantity = "green" if _GREEN.search(name) else None
    if _SELF_ENERGY.search(name) and _statistics(first) == "fermion":
        quantity = "self_energy"
    axis = _AXES.get(_mesh_kind(first))
    rank = (axis is not None, not detail)
    return Entry(path, partial(_load, blocks, name, quantity), axis, quantity, rank, detail=detail)


def _tag(node: h5py.Group) -> str:
    return text(node.attrs.get("Format", node.attrs.get("TRIQS_HDF5_data_scheme", "")))


def _is_gf(group: h5py.Group) -> bool:
    return isinstance(find(group, "data"), h5py.Dataset) and isinstance(find(group, "mesh"), h5py.Group)


def _mesh_kind(gf: h5py.Group) -> str:
    return re.sub(r"^(Mesh|Gf)|_s$", "", _tag(find(gf, "mesh")) or _tag(gf))


def _statistics(gf: h5py.Group) -> str | None:
    letter = text(scalar(gf, "mesh/statistic", "mesh/domain/statistic"))[:1]
    return {"F": "fermion", "B": "boson"}.get(letter)


def _blocks(group: h5py.Group) -> dict[str, h5py.Group]:
    found = {name: gf for name, gf in subgroups(group) if _is_gf(gf)}
    listed = find(group, "block_names")
    if isinstance(listed, h5py.Group):
        names = [text(scalar(listed, str(i))) for i in range(len(listed))]
    else:
        names = [] if listed is None else [text(name) for name in array(group, "block_names").ravel()]
    return {name: found[name] for name in names} if set(names) == set(found) else found


def _values(gf: h5py.Group, path: str) -> np.ndarray:
    values = array(gf, path)
    marked = "__complex__" in find(gf, path).attrs or values.ndim == 4
    paired = marked and values.shape[-1] == 2 and not np.iscomplexobj(values)
    return values[..., 0] + 1j * values[..., 1] if paired else values


def _load(blocks: dict[str, h5py.Group], name: str, quantity: str | None) -> xr.Dataset:
    parts = [_load_gf(gf, quantity == "self_energy") for gf in blocks.values()]
    notes = [line for part in parts for line in part.attrs.get("notes", "").splitlines()]
    if not all(part.keys() == parts[0].keys() for part in parts):
        parts = [part[["G"]] for part in parts]
    if "" in blocks:
        data = parts[0]
    elif len({part.sizes["orbital"] for part in parts}) == 1:
        data = xr.concat(parts, "block", data_vars="all", join="exact").assign_coords(block=list(blocks))
    else:
        labels = [f"{key}:{i}" for key, part in zip(blocks, parts, strict=True) for i in part["orbital"].data]
        data = xr.concat(parts, "orbital", data_vars="all", join="exact").assign_coords(orbital=labels)
    if data.sizes["orbital"] == 1:
        data = data.squeeze("orbital", drop=True)
    add_note(data, *notes)
    if quantity == "self_energy":
        add_note(data, f"Took {name} for a self-energy, by its name.")
    return data


def _load_gf(gf: h5py.Group, self_energy: bool) -> xr.Dataset:
    axis = _AXES.get(_mesh_kind(gf))
    if axis is None:
        raise InputError(
            f"Its mesh is of kind {_mesh_kind(gf) or 'unknown'}. Only ImFreq, ImTime and Legendre meshes are "
            "read; evaluate the function on one of them in TRIQS."
        )
    beta, statistics = checked_beta(scalar(gf, "mesh/beta", "mesh/domain/beta")), _statistics(gf)
    if beta is None or statistics is None:
        raise InputError("Its mesh lacks beta or statistic. Write the archive again with TRIQS.")
    values = _values(gf, "data")
    if not 1 <= values.ndim <= 3:
        raise InputError(f"Its data have shape {values.shape}. Store a scalar or matrix-valued component.")
    values = values[:, None] if values.ndim == 1 else values
    dims = (axis, "orbital", "orbital2")[: values.ndim]
    data = xr.Dataset({"G": (dims, values)}, attrs={"beta": beta, "statistics": statistics})
    if self_energy and values.ndim == 3:
        _add_tail(data, gf)
    if values.ndim == 3:
        data = diagonal(data, ["orbital"])
    points: np.ndarray = np.arange(len(values))
    if axis == "matsubara":
        if not scalar(gf, "mesh/positive_freq_only", "mesh/start_at_0") and _both_signs(gf, data):
            points = points - len(values) // 2
        points = (2 * points + (statistics == "fermion")) * np.pi / beta
    elif axis == "tau":
        points = np.linspace(0, beta, len(values))
    return data.assign_coords({axis: points, "orbital": np.arange(data.sizes["orbital"])})


def _both_signs(gf: h5py.Group, data: xr.Dataset) -> bool:
    """Whether the mesh is symmetric; where it has no flag, G(−iω) = G(iω)* tells."""
    if find(gf, "mesh/positive_freq_only", "mesh/start_at_0") is not None:
        return True
    g = data["G"].transpose("matsubara", ...).values
    both = bool(np.abs(g - g[::-1].conj()).max() <= 0.1 * np.abs(g - g[-1].real).max())
    add_note(data, f"The mesh does not say where it starts; took it for {'both signs' if both else 'n ≥ 0'}.")
    return both


def _add_tail(data: xr.Dataset, gf: h5py.Group) -> None:
    """Old archives store the coefficient of (iω)^−(k + omin) at index k."""
    lowest = scalar(gf, "singularity/omin")
    if lowest is None or lowest > 0:
        return
    tail = _values(gf, "singularity/data").real
    if tail.ndim != 3 or len(tail) < 2 - lowest:
        return
    constant, norm = np.diagonal(tail[-lowest]), np.diagonal(tail[1 - lowest])
    if np.all(np.isfinite(constant + norm)) and np.all(norm > 0):
        data["constant"], data["norm"] = ("orbital", constant), ("orbital", norm)
        add_note(data, "Took Σ(∞) and the norm from the stored tail.")
