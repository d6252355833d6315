"""H(k) as a matrix, and which self-energy belongs on which of its orbitals."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from fesom_xr import labels
from fesom_xr.errors import InputError
from fesom_xr.hermitian import adjoint
from fesom_xr.results.access import matrix_dims

SCALAR = ("_row", "_column")  # the dims of a scalar, as a matrix
ORBITAL_DIMS = ("orbital", "band", "block", "ineq")  # along which the readers may put orbitals
_SPIN = re.compile(r"up|down|dn|do|ud", re.IGNORECASE)
_NUMBERED = re.compile(rf"({_SPIN.pattern})[_:-]?(\d+)", re.IGNORECASE)  # as TRIQS names a block: up_0


class Model(NamedTuple):
    sigma: xr.Dataset  # with its orbitals along dims[0], unless it is the same for all
    H: xr.DataArray  # Hermitian
    dims: tuple[str, ...]  # its rows and columns


def matched(result: xr.Dataset, dispersion: xr.DataArray | ArrayLike) -> Model:
    H = _labelled(dispersion, matrix_dims(result))
    rows = (_matrix_of(H, matrix_dims(result)) or [dim for dim in ORBITAL_DIMS if dim in H.dims] or [""])[0]
    if H.sizes.get(rows, 1) > 1:
        result = _orbitals_along(result, H[rows])
    return Model(result, *_hermitian(result, H))


def _labelled(dispersion: xr.DataArray | ArrayLike, dims: tuple[str, ...]) -> xr.DataArray:
    if not isinstance(dispersion, xr.DataArray):
        if np.ndim(dispersion) not in (0, 1, 3):
            raise InputError(
                "dispersion is not (k) or (k, row, column). Pass a DataArray, whose dims have names."
            )
        names = ("k", *(dims or ("orbital", "orbital2")))
        dispersion = xr.DataArray(np.atleast_1d(dispersion), dims=names[: max(1, np.ndim(dispersion))])
    return labels.numbers(dispersion, "dispersion")


def _matrix_of(H: xr.DataArray, of_sigma: tuple[str, ...]) -> tuple[str, ...]:
    """Its rows and columns; none for band energies."""
    pairs = [of_sigma, *((str(dim), f"{dim}2") for dim in H.dims)]
    return next((pair for pair in pairs if pair and set(pair) <= set(H.dims)), ())


def _orbitals_along(result: xr.Dataset, orbitals: xr.DataArray) -> xr.Dataset:
    """Σ with its orbitals moved to the dim that H(k) has them on. Its other dims stay a batch."""
    rows, matrix, sizes = str(orbitals.name), matrix_dims(result), result["A"].sizes
    if any(sizes.get(dim, 1) > 1 for dim in (rows, *matrix)):
        return result
    dims = [dim for dim in ORBITAL_DIMS if sizes.get(dim, 1) > 1 and not _are_spins(result[dim])]
    if not dims:
        return result
    single = {dim: 0 for dim in (rows, *matrix) if dim in sizes}
    result = result[[name for name in ("A", "constant", "done") if name in result]].isel(single)
    result = result.drop_vars([rows, *matrix], errors="ignore")
    return result.isel({dims[0]: _places(result[dims[0]], orbitals)})


def _are_spins(members: xr.DataArray) -> bool:
    """Whether they are up and down, or up_0 and down_0."""
    names = members.values.astype(str)
    numbers = {found[2] if (found := _NUMBERED.fullmatch(name)) else None for name in names}
    return all(map(_SPIN.fullmatch, names)) or (len(numbers) == 1 and None not in numbers)


def _places(members: xr.DataArray, orbitals: xr.DataArray) -> xr.DataArray:
    """Where each orbital of H(k) lies among these members of Σ; for each spin, if they hold several."""
    dim, rows, names = str(members.name), str(orbitals.name), members.values.tolist()
    wanted = orbitals.values.tolist()
    if rows in orbitals.coords and len(wanted) == len(names) and set(wanted) == set(names):
        return xr.DataArray([names.index(name) for name in wanted], dims=rows)
    if dim in ("orbital", "band") and len(names) == len(wanted):
        return xr.DataArray(np.arange(len(names)), dims=rows)
    spins = _by_spin(names)
    if {len(places) for places in spins.values()} == {len(wanted)} and "spin" not in members.coords:
        table = xr.DataArray(list(spins.values()), {"spin": list(spins)}, ("spin", rows))
        return table if len(spins) > 1 else table.isel(spin=0, drop=True)
    raise InputError(
        f"H(k) has {len(wanted)} orbitals, and Σ has {len(names)} members along {dim}: {names!s:.100}. Which "
        f"belongs where is not clear. Select one for each orbital, in their order, and rename({dim}="
        f"{rows!r}). If each is meant for all orbitals, give the dim {dim} any other name."
    )


def _by_spin(names: list[object]) -> dict[str, list[int]]:
    """For each spin, the places of its blocks in the order of their numbers. Nothing for other names."""
    parts = [found for name in names if (found := _NUMBERED.fullmatch(str(name)))]
    if len(parts) < len(names):
        return {}
    order = sorted(range(len(parts)), key=lambda place: int(parts[place][2]))
    return {part[1]: [place for place in order if parts[place][1] == part[1]] for part in parts}


def _hermitian(result: xr.Dataset, H: xr.DataArray) -> tuple[xr.DataArray, tuple[str, ...]]:
    """As a Hermitian matrix, with its two dims."""
    own = _matrix_of(H, matrix_dims(result))
    dims = matrix_dims(result) or own or SCALAR
    if not own:  # band energies are the diagonal
        size = H.sizes.get(dims[0], result.sizes.get(dims[0], 1))
        H = H * xr.DataArray(np.eye(size), dims=dims)
    H = H.rename(dict(zip(own or dims, dims, strict=True))).transpose(..., *dims)
    if H.shape[-1] != H.shape[-2]:
        raise InputError(f"H(k) is {H.shape[-2]} × {H.shape[-1]}. Pass a square matrix.")
    if abs(H.values - adjoint(H.values)).max() > 1e-4 * abs(H.values).max():
        raise InputError("dispersion is not Hermitian. Pass real band energies, or a Hermitian H(k).")
    if (size := result.sizes.get(dims[0], H.shape[-1])) != H.shape[-1]:
        raise InputError(
            f"H(k) is {H.shape[-1]} × {H.shape[-1]}, but Σ has {size} orbitals. Pass H(k) in the orbitals of "
            "Σ, or select those of Σ that it has."
        )
    return H.copy(data=(H.values + adjoint(H.values)) / 2), dims


def identity(H: xr.DataArray, dims: tuple[str, ...]) -> xr.DataArray:
    return xr.DataArray(np.eye(H.sizes[dims[0]]), dims=dims)


def aligned(sigma: xr.DataArray, H: xr.DataArray, dims: tuple[str, ...]) -> tuple[xr.DataArray, xr.DataArray]:
    """Σ as a matrix too: one that is none is the diagonal."""
    if dims[1] not in sigma.dims:
        sigma = sigma.drop_vars([dim for dim in dims if dim not in sigma.dims], errors="ignore")
        sigma = sigma * identity(H, dims)
    try:
        sigma, H = xr.align(sigma, H, join="exact")
    except ValueError:
        raise InputError(
            "dispersion shares a dim with Σ, but not its labels. Rename it, or match them."
        ) from None
    return sigma.transpose(..., "omega", *dims), H
