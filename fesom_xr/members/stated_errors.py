"""Check the errors that come with the data, and bring them into one form."""

from dataclasses import replace

import numpy as np
import xarray as xr

from fesom_xr import limits
from fesom_xr.errors import InputError
from fesom_xr.labels import numbers, refuse
from fesom_xr.members import tuning
from fesom_xr.members.piece import Piece
from fesom_xr.members.resampling import LEAST_BINS


def with_errors(
    piece: Piece, dataset: xr.Dataset, G: xr.DataArray, mean: xr.DataArray, noise: float | None
) -> Piece:
    """With the first that exists of: the option noise, covariance, sigma, bins. `G` may hold bins."""
    exists = {
        "noise": noise is not None,
        "covariance": "covariance" in dataset,
        "sigma": "sigma" in dataset,
        "bins": "sample" in G.dims,
    }
    sources = [name for name in exists if exists[name]]
    is_too_short = piece.G.shape[-1] < tuning.LEAST_ROWS
    if not sources:
        if is_too_short:
            raise InputError(
                "The data has no errors, and too few points to estimate them. Give it errors, or pass noise=."
            )
        return piece.with_note("The data has no errors: they were estimated. noise= sets them.")

    source, *others = sources
    piece = replace(piece, error_source=source)
    if others:
        piece = piece.with_note(f"Errors come from {source}, not from {' or '.join(others)}.")
    if source == "covariance":
        return replace(piece, covariance=_covariance(dataset["covariance"], mean, piece.axis.name))
    if source == "bins":
        return _with_bins(piece, G)
    sigma = _sigma(xr.DataArray(noise) if source == "noise" else dataset["sigma"], mean)
    if is_too_short:
        is_missing = np.asarray(~sigma.any(axis=-1) & piece.G.any(axis=-1))
        remedy = "There are too few points to estimate the errors: pass noise=."
        refuse(piece.template, is_missing, "sigma is zero throughout", remedy)
    return replace(piece, sigma=sigma)


def _with_bins(piece: Piece, G: xr.DataArray) -> Piece:
    count, bins = G.sizes["sample"], G.values
    if count < LEAST_BINS:
        raise InputError(f"{count} bins cannot give errors. Pass more bins, or sigma.")
    is_fixed = (bins == bins[..., :1, :]).all(axis=(-2, -1)) & bins.any(axis=(-2, -1))
    refuse(piece.template, is_fixed, "All bins are equal, so the errors are zero,", "Give sigma, or noise=.")
    return replace(piece, bins=bins).with_note(f"Errors and their correlations come from {count} bins.")


def _sigma(sigma: xr.DataArray, G: xr.DataArray) -> np.ndarray:
    """In the shape and the type of G. A real sigma of complex data holds for Re and for Im."""
    if not set(sigma.dims) <= set(G.dims):
        raise InputError(f"sigma has dims {sigma.dims}, but may only have some of {G.dims}. Drop the others.")
    values = numbers(sigma, "sigma").variable.set_dims(dict(G.sizes)).values
    if G.dtype.kind != "c":
        values = values.real.astype(float)
    elif values.dtype.kind == "c":
        values = values.astype(complex)
    else:
        values = values.astype(float) * (1 + 1j)
    for part in (values.real, values.imag):
        refuse(G, part < 0, "sigma is negative", "Pass standard errors, or set noise=.")
    return values


def _covariance(covariance: xr.DataArray, G: xr.DataArray, name: str) -> np.ndarray:
    """As (..., part, axis, part, axis). `name` is that of the axis."""
    twin, batch = f"{name}2", G.dims[:-1]
    has_parts = name == "matsubara" and "part" in covariance.dims
    core = ["part", name, "part2", twin] if has_parts else [name, twin]
    if not set(core) <= set(covariance.dims) <= {*core, *batch} or covariance.sizes.get("part", 2) != 2:
        layout = f"(..., {name}, {twin})"
        if name == "matsubara":
            layout += f" or (..., part, {name}, part2, {twin})"
        raise InputError(f"covariance has dims {covariance.dims}. It needs {layout}: rename or reshape it.")
    limits.check_size(G.sizes[name], limits.MAX_COVARIANCE_POINTS, "points with a covariance")
    limits.check_size(2 * G.size * 2 * G.sizes[name], limits.MAX_VALUES, "values in the covariance")
    if twin in covariance.indexes and np.isin(G[name].values, covariance[twin].values).all():
        covariance = covariance.sel({twin: G[name].values})  # follow a selection along the axis
    if covariance.sizes[twin] != G.sizes[name] or covariance.sizes.get("part2", 2) != 2:
        raise InputError(f"covariance is not square: {dict(covariance.sizes)}. Select along {twin} as well.")
    covariance = numbers(covariance, "covariance")
    if covariance.dtype.kind == "c":
        raise InputError("covariance is complex. Give Re and Im their own rows, along part and part2.")

    sizes = {dim: G.sizes[dim] for dim in batch} | {dim: covariance.sizes[dim] for dim in core}
    values = covariance.variable.set_dims(sizes).values.astype(float)
    parts = 2 if name == "matsubara" else 1
    if not has_parts:  # Re and Im are independent, and alike
        values = np.einsum("pq,...ij->...piqj", np.eye(parts), values)
    rows = parts * G.sizes[name]
    _require_covariance(values.reshape(*G.shape[:-1], rows, rows))
    return values


def _require_covariance(matrix: np.ndarray) -> None:
    variance = np.diagonal(matrix, axis1=-2, axis2=-1)
    dust = 1e-12  # of the largest variance: what rounding leaves of one that is 0
    scale = np.sqrt(abs(variance) + dust * abs(variance).max(axis=-1, keepdims=True))
    if (variance < -dust * scale.max() ** 2).any() or not variance.any(axis=-1).all():
        raise InputError("covariance has negative variances, or only zeros. Check its layout.")
    correlation = matrix / scale[..., None] / scale[..., None, :]
    # The tolerances admit a matrix that was printed with three or four digits.
    if abs(correlation - correlation.swapaxes(-1, -2)).max() > 1e-3 or abs(correlation).max() > 1.01:
        raise InputError("covariance is not symmetric and positive semi-definite. Check its layout.")
