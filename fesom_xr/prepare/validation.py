"""Check an input dataset, and bring it into one form. All refusals of bad input happen here."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from fesom_xr import limits
from fesom_xr.axes import matsubara_grid, reaches_beta
from fesom_xr.errors import InputError
from fesom_xr.kernels import Axis
from fesom_xr.labels import numbers, refuse
from fesom_xr.options import Settings, choice, positive
from fesom_xr.prepare.components import components
from fesom_xr.prepare.data import Data
from fesom_xr.prepare.noise.estimate import LEAST_ROWS
from fesom_xr.schema import AXES, QUANTITIES, RESERVED, STATISTICS

NAN_REMEDY = "Drop those points or members. With a coordinate beta, NaN marks the points that a member lacks."


def validated(dataset: xr.Dataset, overrides: dict[str, Any], settings: Settings) -> Data:
    """`overrides` may hold beta, statistics and quantity, which otherwise come from the attrs."""
    if settings.highest is not None:
        dataset = _up_to(dataset, settings.highest)
    attrs = {**dataset.attrs, **{key: value for key, value in overrides.items() if value is not None}}
    notes = str(attrs.get("notes", "")).splitlines()
    quantity = attrs.get("quantity", "green")
    choice("quantity", quantity, QUANTITIES)
    name, matrix = axis_name(dataset), settings.matrix or ()
    G = numbers(dataset["G"], "G", NAN_REMEDY)
    batch = [*(dim for dim in G.dims if dim not in (name, "sample", *matrix)), *matrix]
    axis = _axis(G, name, attrs, notes)
    if name != "matsubara" and not matrix:
        G = _real(G, notes)
    elif name == "matsubara" and G.dtype.kind != "c" and axis.statistics == "fermion" and not settings.signed:
        raise InputError("G is real, but fermionic Matsubara data is complex. Pass G = Re + 1j * Im.")
    G = G.astype(complex if name == "matsubara" or matrix else float).transpose(*batch, ..., name)
    mean = G.mean("sample") if "sample" in G.dims else G
    data = Data(axis, quantity, template_of(mean, batch), mean.values, notes=notes)
    data = _with_errors(data, dataset, G, mean, settings.noise).take(np.argsort(axis.points))
    data = components(data) if matrix else data
    if name == "tau" and attrs.get("beta") is None:
        _require_whole_interval(data)
    return _without_mirror(data) if name == "matsubara" else data


def template_of(G: xr.DataArray, batch: list[Any]) -> xr.DataArray:
    coords = {key: coord.variable for key, coord in G.coords.items() if set(coord.dims) <= set(batch)}
    return xr.DataArray(np.zeros([G.sizes[dim] for dim in batch]), dims=batch, coords=coords)


def _up_to(dataset: xr.Dataset, highest: float) -> xr.Dataset:
    dims = [dim for dim in ("matsubara", "matsubara2", "legendre", "legendre2") if dim in dataset.dims]
    if not dims:
        raise InputError("highest needs a Matsubara or Legendre axis. Drop it.")
    keep = abs(numbers(dataset[dims[0]], f"The coordinate {dims[0]}").values) <= highest
    if keep.sum() < 2:
        raise InputError(f"highest={highest:g} leaves {keep.sum()} points. Raise it.")
    return dataset.isel({dim: keep for dim in dims if dataset.sizes[dim] == keep.size})


def axis_name(dataset: xr.Dataset) -> str:
    """The dim that is continued, once G is known to be of a usable shape."""
    if "G" not in dataset.data_vars:
        found = ", ".join(map(str, dataset.data_vars)) or "none"
        raise InputError(f"The dataset has no variable G (its variables: {found}). Rename the data to G.")
    G = dataset["G"]
    names = [name for name in AXES if name in G.dims]
    if len(names) != 1:
        raise InputError(f"G has dims {G.dims}. Exactly one must be {', '.join(AXES)}: rename that dim.")
    for dim in RESERVED.intersection(map(str, {*G.dims, *G.coords})):
        raise InputError(f"G has a dim or coordinate named {dim!r}, which results use. Rename it.")
    if G.size == 0 or G.sizes[names[0]] < 2:
        raise InputError(f"G has sizes {dict(G.sizes)}. It needs at least 2 points, and no empty dim.")
    limits.check_size(G.sizes[names[0]], limits.MAX_POINTS, f"points along {names[0]}")
    limits.check_size(G.size, limits.MAX_VALUES, "values in G")
    return names[0]


def _axis(G: xr.DataArray, name: str, attrs: dict[str, Any], notes: list[str]) -> Axis:
    beta, statistics = attrs.get("beta"), attrs.get("statistics")
    if isinstance(beta, str) and beta == "inf":
        beta = np.inf
    if beta is not None and not (name == "tau" and isinstance(beta, float) and beta == np.inf):
        positive("beta", beta, " (inf needs a τ axis)")
    if statistics is not None:
        choice("statistics", statistics, STATISTICS)
    if name not in G.coords and name != "legendre":
        raise InputError(f"The dim {name} has no coordinate. Assign one with assign_coords({name}=...).")
    points = numbers(G[name], f"The coordinate {name}").values
    if points.dtype.kind == "c":
        raise InputError(f"The coordinate {name} is complex. Pass real values: ω_n, not iω_n.")
    if name == "matsubara":
        points, found_beta, found_statistics = matsubara_grid(points.astype(float), beta, statistics)
        if beta is None or statistics is None:
            notes.append(f"From the frequencies: β = {found_beta:.8g}, {found_statistics}s.")
        return Axis(name, points, found_beta, found_statistics)
    if np.unique(points).size < points.size:
        raise InputError(f"The coordinate {name} repeats a value. Keep each point once.")
    if statistics is None:
        statistics = "fermion"
        notes.append("Assumed fermions; set statistics='boson' otherwise.")
    if name == "legendre":
        if beta is None:
            raise InputError("Legendre coefficients do not tell β. Pass beta, or set attrs['beta'].")
        if (points < 0).any() or (points % 1).any():
            raise InputError("The coordinate legendre must hold the orders l = 0, 1, 2, ...")
        return Axis(name, points.astype(int), float(beta), statistics)
    if beta is None:
        beta = points.min() + points.max()
        notes.append(f"Assumed that τ spans the whole interval, so β = {beta:.8g}; set beta otherwise.")
    if points.min() < -1e-5 * min(beta, 2 * points.max()) or points.max() > (1 + 1e-5) * beta:
        raise InputError(
            f"tau runs from {points.min():.8g} to {points.max():.8g}, outside 0 to β = {beta:.8g}. "
            "Correct beta, or keep only 0 ≤ τ ≤ β."
        )
    return Axis(name, points.astype(float).clip(0, beta), float(beta), statistics)


def _require_whole_interval(data: Data) -> None:
    """A β that was assumed must show: data that stops at β/2 could be fitted too, by a wrong spectrum."""
    if not any(map(reaches_beta, data.G.reshape(-1, data.G.shape[-1]))):
        raise InputError(
            f"The data does not show that τ = {data.axis.points[-1]:.8g} is the end of the interval. Pass "
            "beta; if the data stops at β/2 since the spectrum is even, pass symmetric=True as well."
        )


def _real(G: xr.DataArray, notes: list[str]) -> xr.DataArray:
    if G.dtype.kind == "c" and G.values.imag.any():
        if np.linalg.norm(G.values.imag) > 0.1 * np.linalg.norm(G.values.real):
            raise InputError(
                "G has a large imaginary part, which a diagonal element in τ or Legendre form cannot. "
                "Pass the whole matrix, with matrix=(rows, columns); or Re and Im apart, with signed=True."
            )
        notes.append("Dropped the small imaginary part of G.")
    return G.real


def _with_errors(data: Data, dataset: xr.Dataset, G: xr.DataArray, mean: xr.DataArray, noise: Any) -> Data:
    """The first that exists of: the option noise, covariance, sigma, bins, an estimate."""
    present = [name for name in ("covariance", "sigma") if name in dataset] + ["bins"] * ("sample" in G.dims)
    sources = ["noise"] * (noise is not None) + present
    if len(sources) > 1:
        data.notes.append(f"Errors come from {sources[0]}, not from {' or '.join(sources[1:])}.")
    if not sources:
        if data.G.shape[-1] < LEAST_ROWS:
            raise InputError(
                "The data has no errors, and too few points to estimate them. Pass noise or sigma."
            )
        data.notes.append("The data has no errors: they were estimated. noise= sets them.")
        return data
    data = replace(data, error_source=sources[0])
    if sources[0] == "covariance":
        return replace(data, covariance=_covariance(dataset["covariance"], mean, data.axis.name))
    if sources[0] == "bins":
        if G.sizes["sample"] < 3:
            raise InputError(f"{G.sizes['sample']} bins cannot give errors. Pass more bins, or sigma.")
        data.notes.append(f"Errors and their correlations come from {G.sizes['sample']} bins.")
        bins = G.values
        fixed = (bins == bins[..., :1, :]).all(axis=(-2, -1)) & bins.any(axis=(-2, -1))
        refuse(data.template, fixed, "All bins are equal, so the errors are zero,", "Pass sigma or noise.")
        return replace(data, bins=bins)
    sigma = _sigma(xr.DataArray(noise) if noise else dataset["sigma"], mean)
    if data.G.shape[-1] < LEAST_ROWS:
        remedy = "There are too few points to estimate the errors: pass noise."
        refuse(
            data.template,
            np.asarray(~sigma.any(axis=-1) & data.G.any(axis=-1)),
            "sigma is zero throughout",
            remedy,
        )
    return replace(data, sigma=sigma)


def _sigma(sigma: xr.DataArray, G: xr.DataArray) -> np.ndarray:
    if not set(sigma.dims) <= set(G.dims):
        raise InputError(f"sigma has dims {sigma.dims}, but may only have some of {G.dims}. Drop the others.")
    values = numbers(sigma, "sigma").variable.set_dims(dict(G.sizes)).values
    if G.dtype.kind != "c":
        values = values.real.astype(float)
    else:
        values = values.astype(complex) if values.dtype.kind == "c" else values.astype(float) * (1 + 1j)
    for part in (np.real, np.imag)[: 1 + (G.dtype.kind == "c")]:
        refuse(G, part(values) < 0, "sigma is negative", "Pass standard errors, or set noise.")
    return values


def _covariance(covariance: xr.DataArray, G: xr.DataArray, name: str) -> np.ndarray:
    twin, batch = f"{name}2", G.dims[:-1]
    has_parts = name == "matsubara" and "part" in covariance.dims
    core = ["part", name, "part2", twin] if has_parts else [name, twin]
    if not set(core) <= set(covariance.dims) <= {*core, *batch} or covariance.sizes.get("part", 2) != 2:
        layout = f"(..., {name}, {twin})" + f" or (..., part, {name}, part2, {twin})" * (name == "matsubara")
        raise InputError(f"covariance has dims {covariance.dims}. It needs {layout}: rename or reshape it.")
    limits.check_size(G.sizes[name], limits.MAX_COVARIANCE_POINTS, "points with a covariance")
    limits.check_size(4 * G.size * G.sizes[name], limits.MAX_VALUES, "values in the covariance")
    if twin in covariance.indexes and np.isin(G[name].values, covariance[twin].values).all():
        covariance = covariance.sel({twin: G[name].values})  # follow a selection along the axis
    if covariance.sizes[twin] != G.sizes[name] or covariance.sizes.get("part2", 2) != 2:
        raise InputError(f"covariance is not square: {dict(covariance.sizes)}. Select along {twin} as well.")
    covariance = numbers(covariance, "covariance")
    if covariance.dtype.kind == "c":
        raise InputError("covariance is complex. Give Re and Im their own rows, along part and part2.")
    sizes = {dim: G.sizes[dim] for dim in batch} | {dim: covariance.sizes[dim] for dim in core}
    values = covariance.variable.set_dims(sizes).values.astype(float)
    parts, size = 1 + (name == "matsubara"), G.sizes[name]
    if len(core) == 2:
        values = np.einsum("pq,...ij->...piqj", np.eye(parts), values)
    matrix = values.reshape(*G.shape[:-1], parts * size, parts * size)
    variance = np.diagonal(matrix, axis1=-2, axis2=-1)
    scale = np.sqrt(abs(variance) + 1e-12 * abs(variance).max(axis=-1, keepdims=True))
    if (variance < -1e-12 * scale.max() ** 2).any() or not variance.any(axis=-1).all():
        raise InputError("covariance has negative variances, or only zeros. Check its layout.")
    correlation = matrix / scale[..., None] / scale[..., None, :]
    if abs(correlation - correlation.swapaxes(-1, -2)).max() > 1e-3 or abs(correlation).max() > 1.01:
        raise InputError("covariance is not symmetric and positive semi-definite. Check its layout.")
    return values


def _without_mirror(data: Data) -> Data:
    """G(−iω) = G(iω)* holds for any spectrum. Where the data only repeats that, it counts once."""
    negative, positive_twin = data.mirror_pairs()
    if not negative.size:
        return data
    mirrored, twin, error = data.G[..., negative].conj(), data.G[..., positive_twin], data.error
    if error is None:
        G = data.G.copy()
        G[..., positive_twin] = (twin + mirrored) / 2
        data, error = replace(data, G=G), np.full(G.shape, np.inf)
    same = np.mean(abs(mirrored - twin) <= 0.3 * error[..., negative], axis=-1) > 0.9
    if not same.any():
        data.notes.append("Negative frequencies differ from the positive ones, and count as measurements.")
        return data
    data.notes.append("Negative frequencies mirror the positive ones, and count once.")
    return data.take(np.setdiff1d(np.arange(data.axis.points.size), negative))
