"""Public functions that take several datasets, or none."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.prepare import schema

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def anneal(
    datasets: Sequence[xr.Dataset], *, stores: Sequence[str | os.PathLike[str]] | None = None, **options: Any
) -> list[xr.Dataset]:
    """Continue datasets at falling temperature; each spectrum is the next one's default model or start.

    `options` go to `continue_`, and `stores` holds one store for each dataset.
    """
    if isinstance(datasets, xr.Dataset) or not (datasets := list(datasets)):
        raise InputError("anneal takes a list of datasets, one for each temperature, the hottest first.")
    if (
        "store" in options
        or isinstance(stores, str | os.PathLike)
        or len(stores or datasets) != len(datasets)
    ):
        raise InputError(
            f"Each temperature needs its own store. Pass stores as a list of {len(datasets)} paths."
        )
    overrides = {name: options.get(name) for name in ("quantity", "statistics", "beta")}
    betas = [schema.read(data, overrides, options.get("noise")).axis.beta for data in datasets]
    if betas != sorted(betas):
        shown = ", ".join(f"{beta:.6g}" for beta in betas)
        raise InputError(f"The temperature must fall, but β is {shown}. Put the hottest dataset first.")
    guess = "default_model" if options.get("method") == "maxent" else "initial"
    results: list[xr.Dataset] = []
    for step, data in enumerate(datasets):
        if results:
            # A member without a spectrum starts flat.
            options[guess] = results[-1].fesom.mean().compute().fillna(1.0)
        results.append(data.fesom.continue_(store=stores[step] if stores else None, **options))
    return results


def compare(curves: Mapping[str, Any], *, band: float | None = 0.95, ax: Any = None) -> "Figure":
    """Overlay named spectra: results, with their band; DataArrays over omega; or pairs (omega, A)."""
    from fesom_xr.results import plots

    return plots.compare(curves, band, ax)
