"""The part of a result that is known before any realization: the data as fitted, and what was inferred."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fesom_xr._version import __version__
from fesom_xr.labels import naming
from fesom_xr.options import Settings
from fesom_xr.prepare.grid_problem import columns
from fesom_xr.prepare.splitting import Batch
from fesom_xr.schema import HEADER
from fesom_xr.solvers.maxent import ALPHAS
from fesom_xr.store.format import FORMAT

SOLVER_REVISION = 2  # raise it when a seed gives other realizations, so that no store mixes the two


def identity(batch: Batch, settings: Settings) -> dict[str, Any]:
    """What must agree between two calls for them to share a store."""
    record = json.dumps(settings.record())
    return {"settings": record, "fingerprint": batch.fingerprint, "solver_revision": SOLVER_REVISION}


def build(batch: Batch, found: np.ndarray, omega: np.ndarray, settings: Settings, count: int) -> xr.Dataset:
    data, model = batch.data, batch.model
    axis, dims = data.axis, data.template.dims

    def gathered(values: list[Any], *tail: int) -> np.ndarray:
        return np.array(values).reshape((*found.shape, *tail))

    sign = gathered([one.sign for one in found.flat])
    is_complex = data.sigma is not None and not np.array_equal(data.sigma.real, data.sigma.imag)
    G, sigma = data.G.copy(), np.full_like(data.G, np.nan) if data.sigma is None else data.sigma.copy()
    for index, one in np.ndenumerate(found):
        if one.values is not None:
            G[index] = model.spread_out(one.values, 0)
        if one.sigma is not None:
            sigma[index] = model.spread_out(one.sigma, np.nan)
    if sigma.dtype.kind == "c" and data.error_source in ("estimate", "sigma") and not is_complex:
        sigma = np.fmax(sigma.real, sigma.imag)
    if sigma.dtype.kind == "c" and np.array_equal(sigma.real, sigma.imag):
        sigma = sigma.real
    spans = [columns(omega, s.extent, settings) if s.extent else slice(0, omega.size) for s in found.flat]
    notes = list(data.notes)
    if (sign < 0).any():
        negated = "the data has the opposite sign convention, and was negated."
        notes.append(naming(data.template, sign < 0, negated))
    if settings.omega is None:
        notes.append(f"The window, {omega[0]:.4g} to {omega[-1]:.4g}, comes from the data's moments.")
    coords: dict[Any, Any] = {**data.template.coords, axis.name: axis.points, "omega": omega}
    if settings.method == "maxent":
        coords["alpha"] = ALPHAS
    else:
        coords["realization"] = pd.RangeIndex(count)
    values = {
        "G": G * sign[..., None],
        "used": gathered([np.broadcast_to(s.used, axis.points.size) for s in found.flat], axis.points.size),
        "treatment": gathered([s.treatment for s in found.flat]),
        "sigma": sigma,
        "sign": sign,
        "usable": gathered([s.extent is not None for s in found.flat]),
        "omega_min": gathered([omega[s.start] for s in spans]),
        "omega_max": gathered([omega[s.stop - 1] for s in spans]),
    }
    attrs = {
        "method": settings.method,
        "seed": int(settings.seed),
        "beta": float(axis.beta),
        "statistics": axis.statistics,
        "quantity": data.quantity,
        "errors": data.error_source,
        "notes": "\n".join(notes),
        "warnings": "\n".join(batch.warnings + findings(batch, found, " Its spectrum is NaN.")),
        "version": __version__,
        "store_format": FORMAT,
        "state": "complete",
        **identity(batch, settings),
    }
    return xr.Dataset({n: v.labelled(values[n], dims, axis.name) for n, v in HEADER.items()}, coords, attrs)


def findings(batch: Batch, found: np.ndarray, consequence: str) -> list[str]:
    """One line for each different finding, up to a readable number, with the members that it concerns."""
    members: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(found.shape, bool))
    for index, one in sorted(np.ndenumerate(found), key=lambda item: item[1].extent is not None):
        for line in one.finding.splitlines():
            members[line + ("" if one.extent else consequence)][index] = True
    lines = [naming(batch.data.template, mask, text) for text, mask in list(members.items())[:8]]
    if len(members) > 8:
        others = np.any(list(members.values())[8:], axis=0)
        lines.append(naming(batch.data.template, others, "there are more findings. Run each alone."))
    return lines
