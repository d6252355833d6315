"""Several curves in one panel: spectra to compare, and MaxEnt's scan."""

from collections.abc import Mapping
from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from fesom_xr.errors import InputError
from fesom_xr.labels import title
from fesom_xr.results import real_axis, statistics
from fesom_xr.results.access import finished_spectra, is_averaged, members_of
from fesom_xr.results.figures.panels import (
    MOST_PANELS,
    checked_window,
    legend_above,
    legible_resolution,
    literal,
    state,
    weighty_range,
)
from fesom_xr.results.resolution import blurred, convolved


def plot_alpha(result: xr.Dataset) -> Figure:
    if "alpha_chi2" not in result:
        raise InputError("This result has no α scan. Continue with method='maxent'.")
    if is_averaged(result):
        raise InputError("An average over members has no α scan. Select members in place of averaging them.")
    members = members_of(result["alpha_used"])
    scan = result[["alpha_chi2", "alpha_entropy", "alpha_probability", "alpha_used"]].compute()
    figure, axes = plt.subplots(3, sharex=True, figsize=(6.5, 6.5), layout="constrained")
    for index in list(np.ndindex(members.shape))[:MOST_PANELS]:
        member = scan.isel(dict(zip(members.dims, index, strict=True))).dropna("alpha")
        curves = member["alpha_chi2"], -member["alpha_entropy"], member["alpha_probability"]
        for ax, curve in zip(axes, curves, strict=True):
            (line,) = ax.plot(member["alpha"], curve, ".-", label=literal(title(members, index) or "scan"))
            ax.axvline(float(member["alpha_used"]), color=line.get_color(), ls=":")
    axes[0].set(xscale="log", yscale="log", ylabel="χ²", title="dotted: the α of the result")
    axes[1].set(ylabel="−S")
    axes[2].set(xlabel="α", ylabel="P(ln α | G)")
    if members.size > 1:
        figure.legend(*axes[0].get_legend_handles_labels(), loc="outside right upper", fontsize="x-small")
    return figure


def compare(
    curves: Mapping[str, object],
    band: float | None,
    ax: Any,  # as in `Look`
    resolution: float | None,
    window: tuple[float, float] | None,
    tex: bool,
) -> Figure:
    if not isinstance(curves, Mapping) or not curves:
        raise InputError("compare takes a dict from names to results or curves: {'FESOM': result, ...}.")
    arrays = {name: _array(name, curve) for name, curve in curves.items()}
    results = [
        name for name, x in arrays.items() if isinstance(curves[name], xr.Dataset) or "realization" in x.dims
    ]
    if resolution is None:
        resolution = max((legible_resolution(arrays[name]) for name in results), default=0.0)
    ax = ax or plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
    styles, lines, ranges = cycle(["-", "--", ":", "-."]), [], []
    for name, values in arrays.items():
        omega = values["omega"].values
        if name not in results:
            mean = convolved(omega, values.values, resolution) if resolution else values.values
            lines += ax.plot(omega, mean, color="black", lw=1, ls=next(styles))
            continue
        values = blurred(values, resolution)
        ranges.append(weighty_range(found := statistics.mean(values).compute()))
        lines += ax.plot(omega, found)
        if band is not None and "realization" in values.dims:
            edges = statistics.band(values, band).values
            ax.fill_between(omega, *edges, color=lines[-1].get_color(), alpha=0.2, lw=0)
    state(ax, resolution)
    label = literal(real_axis.described(arrays[results[0]])[0], tex) if results else "A(ω)"
    ax.set(xlabel="ω", ylabel=label, ylim=(0 if ax.dataLim.y0 > -1e-9 * ax.dataLim.y1 else None, None))
    ax.set_xlim(checked_window(window) or ((np.min(ranges), np.max(ranges)) if ranges else None))
    legend_above(ax, lines, [literal(str(name), tex) for name in curves])
    return ax.figure


def _array(name: str, curve: object) -> xr.DataArray:
    values = finished_spectra(curve) if isinstance(curve, xr.Dataset) else curve
    if isinstance(curve, tuple) and len(curve) == 2 and np.shape(curve[0]) == np.shape(curve[1]):
        values = xr.DataArray(np.asarray(curve[1]), {"omega": np.asarray(curve[0])})
    if not isinstance(values, xr.DataArray) or "omega" not in values.coords or "omega" not in values.dims:
        raise InputError(f"{name!r} must be a result, a DataArray over omega, or a pair (omega, A).")
    members = members_of(values)
    if members.size > 1:
        raise InputError(f"{name!r} has dims {members.dims}. Select one member with sel().")
    if values.dtype.kind == "c" and (abs(values.imag) > 1e-12 * abs(values).max()).any():
        raise InputError(f"{name!r} is complex. Pass the .real or the .imag of the array.")
    values = values.real.squeeze(members.dims)
    return values if isinstance(curve, xr.Dataset) else values.sortby("omega")
