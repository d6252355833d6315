"""The part of a result that is known before any realization: the data as fitted, and what was inferred."""

import json
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from fesom_xr._version import __version__
from fesom_xr.errors import InputError
from fesom_xr.options import Settings
from fesom_xr.prepare.batch import Batch
from fesom_xr.prepare.fit import columns
from fesom_xr.results.layout import naming
from fesom_xr.run.store import FORMAT
from fesom_xr.solvers.maxent import ALPHAS

SOLVER_REVISION = 1  # raise it when a seed gives other realizations, so that no store mixes the two


def identity(batch: Batch, settings: Settings) -> dict[str, Any]:
    """What must agree between two calls for them to share a store."""
    record = json.dumps(settings.record())
    return {"settings": record, "fingerprint": batch.fingerprint, "solver_revision": SOLVER_REVISION}


def extents(batch: Batch, surveys: np.ndarray) -> list[Any]:
    """Those of the members that can be fitted. There must be one."""
    found = [survey.extent for survey in surveys.flat if survey.extent]
    if not found:
        raise InputError("\n".join(_findings(batch, surveys, "")))
    return found


def build(batch: Batch, surveys: np.ndarray, omega: np.ndarray, settings: Settings, count: int) -> xr.Dataset:
    data, model = batch.data, batch.model
    axis, dims = data.axis, data.template.dims

    def gathered(values: list[Any], *tail: int) -> np.ndarray:
        return np.array(values).reshape((*surveys.shape, *tail))

    sign = gathered([survey.sign for survey in surveys.flat])
    sigma = gathered([model.spread_out(survey.sigma, np.nan) for survey in surveys.flat], axis.points.size)
    if data.sigma is not None:
        sigma = data.sigma
    if sigma.dtype.kind == "c" and np.array_equal(sigma.real, sigma.imag):
        sigma = sigma.real
    spans = [columns(omega, s.extent, settings) if s.extent else slice(0, omega.size) for s in surveys.flat]
    notes = list(data.notes)
    if (sign < 0).any():
        notes.append(
            naming(data.template, sign < 0, "the data has the opposite sign convention, and was negated.")
        )
    for note in sorted({survey.note for survey in surveys.flat} - {""}):
        notes.append(naming(data.template, gathered([survey.note == note for survey in surveys.flat]), note))
    if settings.omega is None:
        notes.append(f"The window, {omega[0]:.4g} to {omega[-1]:.4g}, comes from the data's moments.")
    coords: dict[Any, Any] = {**data.template.coords, axis.name: axis.points, "omega": omega}
    if settings.method == "maxent":
        coords["alpha"] = ALPHAS
    else:
        coords["realization"] = pd.RangeIndex(count)
    variables = {
        "G": ((*dims, axis.name), data.G * sign[..., None], "the data that was fitted"),
        "sigma": ((*dims, axis.name), sigma, "standard error of the mean; if complex, of Re and of Im"),
        "sign": (dims, sign.astype("int8"), "factor that took the input to G"),
        "usable": (dims, gathered([s.extent is not None for s in surveys.flat]), "whether any spectrum fits"),
        "omega_min": (dims, gathered([omega[s.start] for s in spans]), "A is 0 below this"),
        "omega_max": (dims, gathered([omega[s.stop - 1] for s in spans]), "A is 0 above this"),
    }
    attrs = {
        "method": settings.method,
        "seed": int(settings.seed),
        "beta": float(axis.beta),
        "statistics": axis.statistics,
        "quantity": data.quantity,
        "errors": data.error_source,
        "notes": "\n".join(notes),
        "warnings": "\n".join(batch.warnings + _findings(batch, surveys, " Its spectrum is NaN.")),
        "version": __version__,
        "store_format": FORMAT,
        "state": "complete",
        **identity(batch, settings),
    }
    described = {
        name: (dims, values, {"long_name": text}) for name, (dims, values, text) in variables.items()
    }
    return xr.Dataset(described, coords, attrs)


def _findings(batch: Batch, surveys: np.ndarray, consequence: str) -> list[str]:
    """One line for each different finding, up to a readable number, with the members that it concerns."""
    members: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(surveys.shape, bool))
    for index, survey in sorted(np.ndenumerate(surveys), key=lambda item: item[1].extent is not None):
        if survey.finding:
            members[survey.finding + ("" if survey.extent else consequence)][index] = True
    lines = [naming(batch.data.template, mask, text) for text, mask in list(members.items())[:8]]
    if len(members) > 8:
        others = np.any(list(members.values())[8:], axis=0)
        lines.append(
            naming(batch.data.template, others, "there are more findings. Run one alone to see its own.")
        )
    return lines
