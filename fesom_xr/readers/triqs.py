"""TRIQS archives: Gf and BlockGf in the layouts of versions 1.3 to 3.2, and on DLR meshes."""

import re
from collections.abc import Iterator
from functools import partial

import h5py
import numpy as np
import xarray as xr

from fesom_xr.axes import checked_beta
from fesom_xr.errors import InputError
from fesom_xr.readers.catalog import Entry
from fesom_xr.readers.dataset import add_note
from fesom_xr.readers.hdf5 import array, find, scalar, subgroups, text
from fesom_xr.readers.matrices import MATRIX, of_blocks
from fesom_xr.readers.options import Options

NAME = "TRIQS"
_AXES = {"ImFreq": "matsubara", "ImTime": "tau", "Legendre": "legendre"}
_AXES |= {"DLRImFreq": "matsubara", "DLRImTime": "tau", "DLR": "matsubara"}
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
    node = find(gf, path)
    marked = (node is not None and "__complex__" in node.attrs) or values.ndim == 4
    paired = marked and values.shape[-1] == 2 and not np.iscomplexobj(values)
    return values[..., 0] + 1j * values[..., 1] if paired else values


def _load(blocks: dict[str, h5py.Group], name: str, quantity: str | None, options: Options) -> xr.Dataset:
    parts = {key: _load_gf(gf, quantity == "self_energy") for key, gf in blocks.items()}
    data = of_blocks(parts, options.matrix)
    if not options.matrix:
        data = data.assign({key: data[key].real for key in ("constant", "norm") if key in data})
    if quantity == "self_energy":
        add_note(data, f"Took {name} for a self-energy, by its name.")
    return data


def _load_gf(gf: h5py.Group, self_energy: bool) -> xr.Dataset:
    kind = _mesh_kind(gf)
    if (axis := _AXES.get(kind)) is None:
        raise InputError(
            f"Its mesh is of kind {kind or 'unknown'}. Only ImFreq, ImTime, Legendre and DLR meshes are "
            "read; evaluate the function on one of them in TRIQS."
        )
    beta, statistics = checked_beta(scalar(gf, "mesh/beta", "mesh/domain/beta")), _statistics(gf)
    if beta is None or statistics is None:
        raise InputError("Its mesh lacks beta or statistic. Write the archive again with TRIQS.")
    values = _values(gf, "data")
    if not 1 <= values.ndim <= 3:
        raise InputError(f"Its data have shape {values.shape}. Store a scalar or matrix-valued component.")
    values = values[:, None] if values.ndim == 1 else values
    data = xr.Dataset(attrs={"beta": beta, "statistics": statistics})
    points: np.ndarray = np.arange(len(values))
    if axis == "matsubara":
        if "DLR" in kind:
            points = array(gf, "mesh/dlr_if/if").astype(int)
        elif not scalar(gf, "mesh/positive_freq_only", "mesh/start_at_0") and _both_signs(gf, values, data):
            points = points - len(values) // 2
        multiples = 2 * points + 1 if statistics == "fermion" else 2 * points
        points = multiples * np.pi / beta
    elif axis == "tau":
        points = _times(gf, len(values), beta, data)
    if kind == "DLR":
        poles = array(gf, "mesh/dlr_freq") / beta
        factor = np.tanh(beta * poles / 2) if statistics == "boson" else 1
        values = np.tensordot(factor / (1j * points[:, None] - poles), values, 1)
        add_note(data, "Evaluated the DLR coefficients at the Matsubara nodes of their mesh.")
    data["G"] = (axis, *MATRIX)[: values.ndim], values
    if self_energy and values.ndim == 3:
        _add_tail(data, gf)
    return data.assign_coords({axis: points})


def _times(gf: h5py.Group, count: int, beta: float, data: xr.Dataset) -> np.ndarray:
    if _mesh_kind(gf) == "DLRImTime":
        nodes = array(gf, "mesh/dlr_it/it")
        return beta * np.where(np.signbit(nodes), 1 + nodes, nodes)
    if (kind := scalar(gf, "mesh/kind")) not in (0, 2):
        return np.linspace(0, beta, count)
    add_note(data, f"The mesh has its times at the {'starts' if kind else 'centres'} of bins.")
    return beta * (np.arange(count) + (0 if kind else 0.5)) / count


def _both_signs(gf: h5py.Group, values: np.ndarray, data: xr.Dataset) -> bool:
    """Whether the mesh is symmetric; where it has no flag, G(−iω) = G(iω)* tells."""
    if find(gf, "mesh/positive_freq_only", "mesh/start_at_0") is not None:
        return True
    g = np.diagonal(values, axis1=1, axis2=2) if values.ndim == 3 else values
    both = bool(np.abs(g - g[::-1].conj()).max() <= 0.1 * np.abs(g - g[-1].real).max())
    add_note(data, f"The mesh does not say where it starts; took it for {'both signs' if both else 'n ≥ 0'}.")
    return both


def _add_tail(data: xr.Dataset, gf: h5py.Group) -> None:
    """Old archives store the coefficient of (iω)^−(k + omin) at index k."""
    lowest = scalar(gf, "singularity/omin")
    if lowest is None or lowest > 0:
        return
    tail = _values(gf, "singularity/data")
    if tail.ndim != 3 or len(tail) < 2 - lowest:
        return
    constant, norm = tail[-lowest], tail[1 - lowest]
    if np.all(np.isfinite(constant + norm)) and np.all(norm.diagonal().real > 0):
        data["constant"], data["norm"] = (MATRIX, constant), (MATRIX, norm)
        add_note(data, "Took Σ(∞) and the norm from the stored tail.")
