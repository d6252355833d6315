"""The part of a result that is known before any realization: the data as fitted, and what was inferred."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fesom_xr import hermitian
from fesom_xr._version import __version__
from fesom_xr.labels import grouped, naming
from fesom_xr.options import Settings
from fesom_xr.prepare.cells import columns
from fesom_xr.prepare.data import Data
from fesom_xr.prepare.diagnosis import Diagnosis
from fesom_xr.prepare.real_rows import Model
from fesom_xr.prepare.splitting import Batch
from fesom_xr.schema import HEADER, INPUT_ATTRS, SOLVED, marked
from fesom_xr.solvers.maxent import ALPHAS
from fesom_xr.store.format import BOOKKEEPING, FORMAT

SOLVER_REVISION = 3  # raise it when a seed gives other realizations, so that no store mixes the two


def identity(batch: Batch, settings: Settings) -> dict[str, Any]:
    """What must agree between two calls for them to share a store."""
    record = json.dumps(settings.record())
    return {"settings": record, "fingerprint": batch.fingerprint, "solver_revision": SOLVER_REVISION}


def build(batch: Batch, found: np.ndarray, omega: np.ndarray, settings: Settings, count: int) -> xr.Dataset:
    data, members, matrix = batch.data, _members(batch), settings.matrix or ()

    def gathered(function: Any) -> np.ndarray:
        return np.array([function(one) for one in found.flat]).reshape(found.shape)

    def span(one: Diagnosis) -> np.ndarray:
        return omega[columns(omega, one.extents, settings)] if one.extent else omega

    points = np.unique(np.concatenate([piece.data.axis.points for piece in batch.pieces]))
    values, sign = _on_the_axis(batch, found, points, bool(matrix)), gathered(lambda one: one.sign)
    values |= {
        "G": values["G"] * sign[..., *(None,) * (1 + len(matrix))],
        "finding": gathered(lambda one: "\n".join([*batch.warnings, *_lines(one, " Its spectrum is NaN.")])),
        "sign": sign,
        "usable": gathered(lambda one: one.extent is not None),
        "omega_min": gathered(lambda one: span(one)[0]),
        "omega_max": gathered(lambda one: span(one)[-1]),
    }
    notes = [*data.notes, *grouped(members, gathered(lambda one: one.note))]
    if (sign < 0).any():
        notes.append(naming(members, sign < 0, "the data has the opposite sign convention, and was negated."))
    if settings.omega is None:
        notes.append(f"The window, {omega[0]:.4g} to {omega[-1]:.4g}, comes from the data's moments.")
    coords = _coordinates(batch, points) | {"omega": omega}
    coords |= {"alpha": ALPHAS} if settings.method == "maxent" else {"realization": pd.RangeIndex(count)}
    attrs = {
        "method": settings.method,
        "seed": int(settings.seed),
        "beta": float(data.axis.beta),
        "statistics": data.axis.statistics,
        "quantity": data.quantity,
        "errors": data.error_source,
        "notes": "\n".join(notes),
        "warnings": "\n".join(grouped(members, values["finding"])),
        "version": __version__,
        "store_format": FORMAT,
        "state": "complete",
        **identity(batch, settings),
    }
    attrs = _plain(batch.source.attrs, {*INPUT_ATTRS, *BOOKKEEPING}) | attrs
    if len({piece.data.axis.beta for piece in batch.pieces}) > 1:
        del attrs["beta"]
    variables = {
        name: variable.of_matrix(matrix).labelled(values[name], members.dims, data.axis.name)
        for name, variable in HEADER.items()
    }
    variables["G"].attrs |= _plain(batch.source["G"].attrs, {"long_name"})
    return marked(xr.Dataset(variables, coords, attrs))


def findings(batch: Batch, found: np.ndarray) -> list[str]:
    texts = np.array([one.finding for one in found.flat]).reshape(found.shape)
    return grouped(_members(batch), texts)


def _lines(one: Diagnosis, consequence: str) -> list[str]:
    return [line + ("" if one.extent else consequence) for line in one.finding.splitlines()]


def _members(batch: Batch) -> xr.DataArray:
    return batch.data.template[..., *(0,) * (batch.data.template.ndim - batch.members.ndim)]


def _on_the_axis(
    batch: Batch, found: np.ndarray, points: np.ndarray, is_matrix: bool
) -> dict[str, np.ndarray]:
    """G, sigma, used and treatment, for each member or element. NaN marks the points that one lacks."""
    each = np.empty(batch.data.template.shape, object)
    for index, one in np.ndenumerate(found):
        each[index] = one if one.components is None else one.components
    G = np.full((*each.shape, points.size), np.nan, batch.data.G.dtype)
    sigma, used = G.copy(), np.zeros(G.shape, bool)
    region: Any
    for region, data in batch.pieces:
        own = np.searchsorted(points, data.axis.points)
        fitted = _as_fitted(data, replace(batch.model, axis=data.axis), each[(*region, ...)])
        for whole, piece in zip((G, sigma, used), fitted, strict=True):
            whole[(*region, ...)][..., own] = piece
    if is_matrix:
        G, sigma, used = _elements(G, sigma, used, any(one.is_complex for one in found.flat))
    treatment = np.array([one.treatment for one in each.flat]).reshape(each.shape)
    return {"G": G, "sigma": sigma.real if _is_real(sigma) else sigma, "used": used, "treatment": treatment}


def _is_real(sigma: np.ndarray) -> bool:
    return np.array_equal(*np.nan_to_num([sigma.real, sigma.imag])) or not np.nan_to_num(sigma.imag).any()


def _as_fitted(data: Data, model: Model, found: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    G, sigma = data.G.copy(), np.full_like(data.G, np.nan) if data.sigma is None else data.sigma.copy()
    used = np.empty(G.shape, bool)
    for index, one in np.ndenumerate(found):
        used[index] = one.used
        if one.values is not None:
            G[index] = model.spread_out(one.values, 0)
        if one.sigma is not None:
            sigma[index] = model.spread_out(one.sigma, np.nan)
    is_alike = data.sigma is None or np.array_equal(data.sigma.real, data.sigma.imag)
    if sigma.dtype.kind == "c" and data.error_source in ("estimate", "sigma") and is_alike:
        sigma = np.fmax(sigma.real, sigma.imag) * (1 + 1j)
    return G, sigma, used


def _elements(G: np.ndarray, sigma: np.ndarray, used: np.ndarray, is_complex: bool) -> tuple[np.ndarray, ...]:
    """From a matrix's components. One that was not measured adds no error."""
    is_lower, is_matsubara = np.tri(G.shape[-2], k=-1, dtype=bool)[..., None], G.dtype.kind == "c"
    sigma = np.where(G.any(axis=-1, keepdims=True), sigma, 0)
    first, second = np.where(is_lower, sigma.swapaxes(-2, -3), sigma), np.where(is_lower, sigma, 0)
    second = second + second.swapaxes(-2, -3)
    if is_matsubara:
        sigma = np.hypot(first.real, second.imag) + 1j * np.hypot(first.imag, second.real)
    else:
        sigma = first + 1j * second if is_complex else first
    G = np.moveaxis(hermitian.unpacked(np.moveaxis(G, -1, 0)), 0, -1)
    return G if is_matsubara or is_complex else G.real, sigma, used & used.swapaxes(-2, -3)


def _coordinates(batch: Batch, points: np.ndarray) -> dict[Any, Any]:
    """Those of the input, on the points that are kept."""
    G, axis = batch.source["G"], batch.data.axis.name
    order = np.argsort(given := G[axis].values)
    nearest = order[np.rint(np.interp(points, given[order], np.arange(order.size))).astype(int)]
    coords = {
        name: coord.variable.isel({axis: nearest}, missing_dims="ignore")
        for name, coord in G.coords.items()
        if "sample" not in coord.dims and name not in {*HEADER, *SOLVED, "G_fit", "done"}
    }
    coords[axis] = xr.Variable(axis, points, G[axis].attrs)
    return {name: xr.Variable(x.dims, x.values, _plain(x.attrs, set())) for name, x in coords.items()}


def _plain(attrs: dict[Any, Any], taken: set[str]) -> dict[str, Any]:
    """As values that JSON can hold. Names that begin with an underscore would steer zarr."""
    kept = {}
    for name, value in attrs.items():
        if str(name) not in taken and not str(name).startswith("_"):
            try:
                kept[str(name)] = json.loads(json.dumps(value, allow_nan=False, default=lambda x: x.tolist()))
            except (AttributeError, TypeError, ValueError):
                kept[str(name)] = str(value)
    return kept
