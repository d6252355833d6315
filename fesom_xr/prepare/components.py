"""From the data of a matrix to that of its components, and the checks that it is Hermitian."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fesom_xr import hermitian
from fesom_xr.errors import InputError
from fesom_xr.labels import label
from fesom_xr.prepare.data import Data


def matrix_dims(dataset: xr.Dataset, option: Any) -> tuple[str, str] | None:
    """The two dims that the option names, or else those that a reader has marked."""
    dims = dataset["G"].dims if "G" in dataset else ()
    if option is None or option is True:
        marked = [str(dim) for dim in np.atleast_1d(dataset.attrs.get("matrix", ()))]
        if option is None and not (len(marked) == 2 and set(marked) <= set(dims)):
            return None
        option = marked or ["orbital", "orbital2"]
    if option is False:
        return None
    if not isinstance(option, tuple | list) or len(option) != 2 or not set(map(str, option)) <= set(dims):
        raise InputError(f"matrix={option!r} does not name two dims of G, which has {dims}. Correct it.")
    rows, columns = map(str, option)
    if rows == columns or {rows, columns} & {"sample", "matsubara", "tau", "legendre"}:
        raise InputError(f"matrix={option!r} must name two different batch dims: the rows and the columns.")
    if dataset.sizes[rows] != dataset.sizes[columns]:
        raise InputError(
            f"The matrix is not square: {rows} has {dataset.sizes[rows]} entries, and {columns} has "
            f"{dataset.sizes[columns]}. Select the same orbitals along both."
        )
    labels = [dataset[dim].values.tolist() for dim in (rows, columns) if dim in dataset.coords]
    if len(labels) == 2 and labels[0] != labels[1] and set(labels[0]) & set(labels[1]):
        raise InputError(
            f"{rows} has the labels {labels[0]}, and {columns} has {labels[1]}. Select the same orbitals "
            "along both, in the same order."
        )
    return rows, columns


def components(data: Data) -> Data:
    """The last two batch dims are the matrix."""
    axes = data.G.ndim - 3, data.G.ndim - 2
    is_lower = np.tri(data.G.shape[-2], k=-1, dtype=bool)[..., None]
    is_matsubara = data.axis.name == "matsubara"

    def packed(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(hermitian.packed(np.moveaxis(values, axes, (-2, -1))), (-2, -1), axes)

    G, error = packed(data.G), data.error
    # Two elements are two measurements, unless one is a copy of the other. The diagonal is its own copy.
    twin = data.G.swapaxes(*axes) if is_matsubara else data.G.swapaxes(*axes).conj()
    is_copy = abs(data.G.real - twin.real) + is_matsubara * abs(data.G.imag - twin.imag) <= 1e-9 * abs(data.G)
    share = np.where(is_copy.all(axis=-1, keepdims=True), 1 / 2, 1 / 4)
    sigma, covariance = data.sigma, data.covariance
    if sigma is not None:
        real, imag = (np.sqrt(share * (x**2 + x.swapaxes(*axes) ** 2)) for x in (sigma.real, sigma.imag))
        sigma = np.where(is_lower, imag + 1j * real, real + 1j * imag) if is_matsubara else real
    if covariance is not None:
        covariance = (covariance + covariance.swapaxes(*axes)) * share[..., None, None, None]
        if is_matsubara:  # dividing by i takes (Re, Im) to (Im, −Re)
            turned = covariance[..., ::-1, :, ::-1, :] * np.array([[1, -1], [-1, 1]])[:, None, :, None]
            covariance = np.where(is_lower[..., None, None, None], turned, covariance)
    bins = None if data.bins is None else packed(data.bins)
    if is_matsubara:
        negative, positive = data.mirror_pairs()
        excess = (G[..., negative] - G[..., positive].conj()) / 2
        _require_noise(data, excess, None if error is None else error[..., negative], "G(−iω) = G(iω)†")
    else:
        _require_noise(data, G.imag, error, "G = G†")
        G, bins = G.real, None if bins is None else bins.real
    return replace(data, G=G, bins=bins, sigma=sigma, covariance=covariance)


def is_noise(values: np.ndarray, error: np.ndarray | None, size: np.ndarray | float) -> np.ndarray:
    """Along the last axis: whether errors or scatter explain values that should vanish.

    Smooth noise shows no scatter, so without errors half a percent of `size` passes as well.
    """
    scatter = np.zeros(values.shape)
    if values.shape[-1] > 2:
        bends = np.pad(abs(np.diff(values, 2)), [(0, 0)] * (values.ndim - 1) + [(1, 1)], "edge")
        scatter = np.maximum(bends / 2, np.median(bends, axis=-1, keepdims=True) / 2)
    allowed = scatter + (1e-3 * size if error is None else error + 1e-8 * size) + 1e-300
    return np.mean(abs(values) > 5 * allowed, axis=-1) < min(0.2, 8 / values.shape[-1])


def _require_noise(data: Data, excess: np.ndarray, error: np.ndarray | None, law: str) -> None:
    if not excess.size:
        return
    varying = data.G - data.G[..., -1:].real * (data.axis.name == "matsubara")
    size = np.quantile(abs(varying), 0.99, axis=-1, keepdims=True).max(axis=(-2, -3), keepdims=True)
    if (bad := ~is_noise(excess, error, size)).any():
        raise InputError(
            f"The matrix breaks {law} beyond its noise, first at "
            f"{label(data.template, tuple(np.argwhere(bad)[0]))}, so it has no Hermitian spectrum. Check the "
            "order of its indices, and that no element was conjugated or negated alone."
        )
