"""Figures. This module is imported late, because matplotlib is slow to load."""

import math
from collections.abc import Mapping
from typing import Any

import dask
import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from fesom_xr.errors import InputError
from fesom_xr.labels import label
from fesom_xr.options import choice, whole
from fesom_xr.results import statistics
from fesom_xr.results.access import (
    axis_of,
    is_ground_state,
    members_of,
    spectra,
    unfinished,
    with_back_transform,
)
from fesom_xr.results.resolution import blurred, convolved, legible

MOST_PANELS = 12
AXIS_LABELS = {"matsubara": "Matsubara frequency", "tau": "τ", "legendre": "Legendre order"}


def plot(
    result: xr.Dataset,
    bands: Any,
    realizations: int,
    kind: str,
    along: str | None,
    ax: Any,
    resolution: float | None,
) -> Figure:
    resolution = _legible(result) if resolution is None else resolution
    raw, result = result, blurred(result, resolution)
    A, members = spectra(result), members_of(result)
    choice("kind", kind, ("auto", "lines", "map"))
    whole("realizations", realizations, 0, 10_000)
    if kind == "map" or (kind == "auto" and (along or members.size > MOST_PANELS)):
        figure = _maps(result, statistics.average(result, A), members, along, ax)
    else:
        shares = sorted(np.atleast_1d(() if bands is None else bands).tolist(), reverse=True)
        figure = _lines(result, raw, members, shares, realizations, ax)
    _state(ax or figure.axes[0], resolution)
    if message := unfinished(result):
        figure.suptitle(message, color="C3", fontsize="medium")
    return figure


def _legible(result: xr.Dataset) -> float:
    """Judged by the upper quantile of the first realizations of some members."""
    A = spectra(result)
    A = A.isel({dim: slice(None, None, -(-size // 16)) for dim, size in members_of(result).sizes.items()})
    values = A.isel(realization=slice(200), missing_dims="ignore").transpose(..., "omega")
    if "realization" in A.dims:
        values = statistics.quantiles_of(values, np.array([0.975]))
    return legible(A["omega"].values, values.values)


def _state(axes: Axes, resolution: float) -> None:
    if resolution:
        axes.set_title(f"resolution {resolution:g}", loc="right", fontsize="small", color="0.35")


def _lines(
    result: xr.Dataset, raw: xr.Dataset, members: xr.DataArray, shares: list[float], shown: int, ax: Any
) -> Figure:
    A = spectra(result)
    lazy = {"mean": statistics.average(result, A), "raw": statistics.average(raw, spectra(raw))}
    if "realization" in A.dims:
        lazy["single"] = A.isel(realization=slice(shown))
        if shares:
            lazy["bands"] = statistics.quantiles_of(A, np.concatenate([statistics.levels(p) for p in shares]))
    terms = [name for name in ("constant", "slope") if name in result]
    lazy |= {name: statistics.average(result, result[name]) for name in terms}
    (found,) = dask.compute(lazy)
    with_residuals = ax is None and "G" in result
    figure, panels = _panels(members, ax, with_residuals)
    for index, (top, bottom) in panels.items():
        at = dict(zip(members.dims, index, strict=True))
        member = {name: array.isel(at) for name, array in found.items()}
        _draw_spectrum(top, member, shares)
        top.set(xlabel="ω", ylabel=_spectrum_label(result))
        if with_residuals:
            fitted = {name: member[name] for name in terms} | {"A": member["raw"]}
            _draw_residuals(
                bottom, result[["G", "sigma", *["used"] * ("used" in result)]].isel(at).assign(fitted)
            )
    next(iter(panels.values()))[0].legend(frameon=False, fontsize="small")
    return figure


def _draw_spectrum(ax: Axes, member: dict[str, xr.DataArray], shares: list[float]) -> None:
    mean = member["mean"]
    omega = mean["omega"].values
    if "bands" in member:
        for i, share in enumerate(shares):
            low, high = member["bands"].values[2 * i : 2 * i + 2]
            ax.fill_between(
                omega, low, high, color="C0", alpha=0.2 + 0.1 * i, lw=0, label=f"{100 * share:g}% band"
            )
    if "single" in member and member["single"].size:
        lines = ax.plot(omega, member["single"].transpose("omega", ...), color="0.35", lw=0.5, alpha=0.6)
        lines[0].set_label("realizations")
    ax.plot(omega, mean, color="C0", label="mean" if "single" in member else "spectrum")
    if mean.isnull().all():
        ax.text(0.5, 0.5, "no spectrum", transform=ax.transAxes, ha="center")
    ax.set(xlim=(omega[0], omega[-1]), ylim=(0, None))


def _draw_residuals(ax: Axes, member: xr.Dataset) -> None:
    """The residuals in units of the noise, that noise on its own scale, and in grey what was left out."""
    axis = axis_of(member)
    used = member["used"].values if "used" in member else np.ones(axis.points.size, bool)
    residual, sigma = (member["G"] - with_back_transform(member)["G_fit"]).values, member["sigma"].values
    parts = {"Re": (residual.real, sigma.real)}
    if axis.name == "matsubara":
        parts["Im"] = residual.imag, sigma.imag if sigma.dtype.kind == "c" else sigma
    noise = ax.inset_axes((0, 0, 1, 1), sharex=ax, facecolor="none", yscale="log", ylabel="σ (line)")
    style: dict[str, Any] = {"marker": ".", "ls": "", "ms": 3 if used.sum() < 500 else 1.5}
    for (name, (difference, error)), colour in zip(parts.items(), ("C0", "C1"), strict=False):
        error = np.where(used & (error > 1e-12 * abs(member["G"].values[used]).max()), error, np.nan)
        ax.plot(axis.points, difference / error, color=colour, label=name if len(parts) > 1 else "", **style)
        if np.isfinite(error).any():
            noise.plot(axis.points, error, color="0.15", lw=0.8)
        if not used.all():  # in units of the last error, and held at the frame
            scaled = difference[~used] / error[used][-1]
            ax.plot(axis.points[~used], scaled.clip(-6, 6), color="0.6", **style)
    if not used.all():
        ax.axvspan(axis.points[used].max(), axis.points.max(), color="C3", alpha=0.08, lw=0, label="left out")
    if axis.name == "matsubara" and used.size > 100:  # the first points matter most
        ax.set_xscale("symlog", linthresh=4 * np.pi / axis.beta, linscale=0.5)
    ax.axhspan(-1, 1, color="0.9", zorder=0)
    ax.set(xlabel=AXIS_LABELS[axis.name], ylabel="residual / σ", xlim=axis.points[[0, -1]])
    noise.xaxis.set_visible(False)
    noise.yaxis.set(label_position="right", ticks_position="right")
    noise.set_ylim(noise.get_ylim()[0] / 3, noise.get_ylim()[1] * 3)
    noise.minorticks_off()
    if ax.get_legend_handles_labels()[0]:
        place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0}
        ax.legend(ncols=3, fontsize="x-small", frameon=False, columnspacing=0.5, handletextpad=0.2, **place)


def _maps(
    result: xr.Dataset, mean: xr.DataArray, members: xr.DataArray, along: str | None, ax: Any
) -> Figure:
    if not members.ndim or (along is not None and along not in members.dims):
        raise InputError(f"A map runs along one of the batch dims {members.dims}. Pass one, or kind='lines'.")
    along = along or str(max(members.dims, key=lambda dim: members.sizes[dim]))
    mean, others = mean.compute(), members.isel({along: 0}, drop=True)
    labels = members[along].values
    is_scale = labels.dtype.kind in "iuf" and (np.diff(labels) > 0).all()
    positions = labels if is_scale else np.arange(labels.size)
    figure, panels = _panels(others, ax, False)
    for index, (panel, _) in panels.items():
        values = mean.isel(dict(zip(others.dims, index, strict=True))).transpose("omega", along).values
        # The square root keeps incoherent weight visible beside a quasiparticle peak.
        norm = PowerNorm(0.5, 0, np.quantile(np.nan_to_num(values), 0.999) or 1)
        mesh = panel.pcolormesh(positions, mean["omega"], values, norm=norm, cmap="magma", rasterized=True)
        figure.colorbar(mesh, ax=panel, label=_spectrum_label(result), extend="max")
        panel.set_xlabel(along, parse_math=False)
        panel.set_ylabel("ω")
        if not is_scale:
            step = math.ceil(labels.size / 12)
            panel.set_xticks(positions[::step], map(str, labels[::step]), parse_math=False)
    return figure


def _panels(members: xr.DataArray, ax: Any, with_strip: bool) -> tuple[Figure, dict[tuple[int, ...], Any]]:
    """For each member its axes, and a strip below them or None."""
    indices = list(np.ndindex(members.shape))[:MOST_PANELS]
    if ax is not None:
        if members.size > 1:
            raise InputError(f"One ax cannot hold {members.size} panels. Select one with sel(), or drop ax.")
        return ax.figure, {indices[0]: (ax, None)}
    columns = len(indices) if len(indices) < 4 else (2 if len(indices) == 4 else 4)
    rows = math.ceil(len(indices) / columns)
    width, height = (7.0, 4.2) if len(indices) == 1 else (4.0, 2.9)
    figure = plt.figure(
        figsize=(width * columns, height * rows * (1.35 if with_strip else 1)), layout="constrained"
    )
    grid = figure.add_gridspec(
        rows * (1 + with_strip), columns, height_ratios=([3, 1] if with_strip else [1]) * rows
    )
    panels = {}
    for number, index in enumerate(indices):
        row, column = number // columns * (1 + with_strip), number % columns
        top = figure.add_subplot(grid[row, column])
        top.set_title(label(members, index), parse_math=False, fontsize="medium")
        panels[index] = top, figure.add_subplot(grid[row + 1, column]) if with_strip else None
    if members.size > MOST_PANELS:
        figure.supxlabel(f"The first {MOST_PANELS} of {members.size} panels. Select others with sel().")
    return figure, panels


def _spectrum_label(result: xr.Dataset) -> str:
    if result.attrs.get("statistics") == "boson":
        return "S(ω)" if is_ground_state(result) else "Im χ(ω) / πω"
    return "−Im Σ(ω) / π" if result.attrs.get("quantity") == "self_energy" else "A(ω)"


def plot_alpha(result: xr.Dataset) -> Figure:
    if "alpha_chi2" not in result:
        raise InputError("This result has no α scan. Continue with method='maxent'.")
    members = members_of(result)
    scan = result[["alpha_chi2", "alpha_entropy", "alpha_probability", "alpha_used"]].compute()
    figure, axes = plt.subplots(3, sharex=True, figsize=(6.5, 6.5), layout="constrained")
    for index in list(np.ndindex(members.shape))[:MOST_PANELS]:
        member = scan.isel(dict(zip(members.dims, index, strict=True))).dropna("alpha")
        curves = member["alpha_chi2"], -member["alpha_entropy"], member["alpha_probability"]
        for ax, curve in zip(axes, curves, strict=True):
            (line,) = ax.plot(member["alpha"], curve, ".-", label=_literal(label(members, index) or "scan"))
            ax.axvline(float(member["alpha_used"]), color=line.get_color(), ls=":")
    axes[0].set(xscale="log", yscale="log", ylabel="χ²", title="dotted: the α of the result")
    axes[1].set(ylabel="−S")
    axes[2].set(xlabel="α", ylabel="P(ln α | G)")
    if members.size > 1:
        axes[0].legend(frameon=False, fontsize="x-small")
    return figure


def compare(curves: Mapping[str, Any], band: float | None, ax: Any, resolution: float | None) -> Figure:
    if not isinstance(curves, Mapping) or not curves:
        raise InputError("compare takes a dict from names to results or curves: {'FESOM': result, ...}.")
    results = [curve for curve in curves.values() if isinstance(curve, xr.Dataset)]
    resolution = max(map(_legible, results), default=0.0) if resolution is None else resolution
    drawn = {name: _curve(name, curve, band, resolution) for name, curve in curves.items()}
    ax = ax or plt.subplots(figsize=(7, 4.2), layout="constrained")[1]
    styles, lines = iter(["-", "--", ":", "-."] * len(curves)), []
    for name, (mean, edges) in drawn.items():
        look = {} if isinstance(curves[name], xr.Dataset) else {"color": "black", "lw": 1, "ls": next(styles)}
        lines += ax.plot(mean["omega"], mean, **look)
        if edges is not None:
            ax.fill_between(mean["omega"], *edges, color=lines[-1].get_color(), alpha=0.2, lw=0)
    _state(ax, resolution)
    if results:
        ax.set_xlim(min(float(r["omega"][0]) for r in results), max(float(r["omega"][-1]) for r in results))
    ax.set(xlabel="ω", ylabel=_spectrum_label(results[0]) if results else "A(ω)", ylim=(0, None))
    ax.legend(lines, [_literal(str(name)) for name in curves], frameon=False)
    return ax.figure


def _curve(
    name: str, curve: Any, band: float | None, resolution: float
) -> tuple[xr.DataArray, np.ndarray | None]:
    curve = blurred(curve, resolution) if isinstance(curve, xr.Dataset) else curve
    mean = statistics.mean(curve) if isinstance(curve, xr.Dataset) else curve
    if isinstance(curve, tuple) and len(curve) == 2 and np.shape(curve[0]) == np.shape(curve[1]):
        mean = xr.DataArray(np.asarray(curve[1]), {"omega": np.asarray(curve[0])})
    if not isinstance(mean, xr.DataArray) or "omega" not in mean.coords:
        raise InputError(f"{name!r} must be a result, a DataArray over omega, or a pair (omega, A).")
    if mean.squeeze().dims != ("omega",):
        raise InputError(f"{name!r} has dims {mean.dims}. Select one member with sel().")
    if resolution and not isinstance(curve, xr.Dataset):
        mean = mean.squeeze().sortby("omega")
        mean = mean.copy(data=convolved(mean["omega"].values, mean.values, resolution))
    if band is None or not isinstance(curve, xr.Dataset) or "realization" not in curve.dims:
        return mean.squeeze(), None
    return mean.squeeze(), statistics.band(curve, band).squeeze().values


def _literal(text: str) -> str:
    """Keep matplotlib from reading a label as mathematics."""
    return text.replace("$", r"\$")
