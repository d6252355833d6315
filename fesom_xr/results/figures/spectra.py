"""A function with its bands in a panel for each member, or as a colour map along a batch dim."""

import math
import warnings
from collections.abc import Callable
from typing import NamedTuple

import dask
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize, PowerNorm
from matplotlib.figure import Figure

from fesom_xr.errors import FitWarning, InputError
from fesom_xr.labels import physical, shown
from fesom_xr.results import constraints, real_axis, statistics
from fesom_xr.results.access import SameKind, diagonal, matrix_dims, members_of, spectra, unfinished
from fesom_xr.results.bounded import bounded
from fesom_xr.results.figures import residuals, ruler
from fesom_xr.results.figures.panels import (
    MOST_PANELS,
    Look,
    checked_window,
    legend_above,
    legible_resolution,
    literal,
    panels,
    state,
    weighty_range,
)
from fesom_xr.results.resolution import blurred

Curves = dict[str, xr.DataArray]
HEADROOM = 3  # over the other curves, up to which an upper bound may raise the axis


class Extras(NamedTuple):
    """What a result adds to its curves. Each has their batch dims."""

    fit: xr.Dataset | None = None  # for the residuals
    known: xr.DataArray = constraints.NONE  # the constraints, for the ruler
    bounds: xr.DataArray | None = None


def plot_result(result: xr.Dataset, function: str, look: Look) -> Figure:
    resolution, bounds = look.resolution, None
    with warnings.catch_warnings(action="ignore", category=FitWarning):  # the figure says it
        if look.bounds:
            _require_panels(result, look)
            values, bounds = bounded(result, function, look.probability, resolution)
        else:
            if resolution is None:
                judged = "spectrum" if function == "retarded" else function
                resolution = legible_resolution(real_axis.evaluated(result, judged, 0))
            values = real_axis.evaluated(result, function, resolution)
    fit = residuals.lazily(result) if look.ax is None and not look.wants_map else None
    known = constraints.if_possible(result)[0] if look.ax is None else constraints.NONE
    figure = _plot(values, look, resolution, Extras(fit, known, bounds))
    if message := unfinished(result):
        figure.suptitle(message, x=0.5, ha="center", color="C3", fontsize="medium")
    return figure


def _require_panels(result: xr.Dataset, look: Look) -> None:
    count = members_of(diagonal(spectra(result), matrix_dims(result))).size
    if look.wants_map or count > MOST_PANELS:
        raise InputError(
            f"Bounds are drawn in up to {MOST_PANELS} panels, and not in a map. Select members with sel(), "
            "or export the bounds of all."
        )


def plot_array(values: xr.DataArray, look: Look) -> Figure:
    if "omega" not in values.dims:
        return _without_omega(blurred(values, look.resolution), look)
    resolution = look.resolution
    if resolution is None:  # a real part does not decay, so it cannot be convolved after the fact
        resolution = 0.0 if values.name == "retarded" else legible_resolution(values)
    return _plot(blurred(values, resolution), look, resolution, Extras())


def _plot(values: xr.DataArray, look: Look, resolution: float | None, extras: Extras) -> Figure:
    dims = matrix_dims(values)
    if dims and look.wants_map and values.name != "retarded":
        values = diagonal(values, dims).real
        extras = Extras(known=diagonal(extras.known, dims))
    elif dims:
        pairs = _shown_elements(values, dims)
        values = _stacked(values, dims, pairs)
        extras = Extras(
            extras.fit and _stacked(extras.fit, dims, pairs),
            _stacked(extras.known, dims, pairs) if dims[0] in extras.known.dims else extras.known,
            None if extras.bounds is None else _stacked(extras.bounds, dims, pairs),
        )
    is_many = members_of(values).size > MOST_PANELS and values.dtype.kind != "c" and not dims
    is_map = look.wants_map or (look.kind == "auto" and is_many)
    figure = _maps(values, look, extras.known) if is_map else _lines(values, look, extras)
    state(look.ax or figure.axes[0], resolution)
    return figure


def _shown_elements(values: xr.DataArray, dims: tuple[str, ...]) -> list[tuple[int, int]]:
    """The diagonal, and if there is room what does not vanish above it."""
    sample = values.isel(realization=slice(2), missing_dims="ignore")
    is_there = (
        (sample.fillna(0) != 0).any([dim for dim in values.dims if dim not in dims]).transpose(*dims).values
    )
    rows, columns = (values[dim].values for dim in dims)
    is_alike = rows.tolist() == columns.tolist()
    pairs = [
        (i, j)
        for i, j in np.ndindex(is_there.shape)
        if i == j or (is_there[i, j] and (i < j or not is_alike))
    ]
    if is_alike and len(pairs) * members_of(values).size // is_there.size > MOST_PANELS:
        pairs = [(i, j) for i, j in pairs if i == j]
    return sorted(((i, j) for i, j in pairs), key=lambda pair: pair[0] != pair[1])


def _stacked(values: SameKind, dims: tuple[str, ...], pairs: list[tuple[int, int]]) -> SameKind:
    """Along the dim `element`."""
    rows, columns = (values[dim].values for dim in dims)
    picked = [values.isel(dict(zip(dims, pair, strict=True)), drop=True) for pair in pairs]
    stacked = xr.concat(picked, "element", coords="minimal", compat="override")
    stacked = stacked.transpose(..., "element", "omega", missing_dims="ignore")
    return stacked.assign_coords(element=[f"({shown(rows[i])}, {shown(columns[j])})" for i, j in pairs])


def _summary(values: xr.DataArray, look: Look) -> Curves:
    lazy = {"mean": statistics.mean(values)}
    if "realization" in values.dims:
        lazy["single"] = values.isel(realization=slice(look.realizations))
        if look.shares:
            levels = np.concatenate([statistics.levels(p) for p in look.shares])
            lazy["bands"] = statistics.quantiles_of(values, levels)
    return lazy


def _lines(values: xr.DataArray, look: Look, extras: Extras) -> Figure:
    members = members_of(values)
    curves, fit = dask.compute(_summary(values, look), extras.fit)
    curves |= {} if extras.bounds is None else {"bounds": extras.bounds}
    figure, axes = panels(members, look, fit is not None)
    window, limits = checked_window(look.window), []
    places = [dict(zip(members.dims, index, strict=True)) for index in axes]
    for at, known, (top, bottom) in zip(
        places, constraints.of_members(extras.known, places), axes.values(), strict=True
    ):
        member = {name: array.isel(at) for name, array in curves.items()}
        own = window or weighty_range(curves["mean"] if look.share else member["mean"])
        limits.append(_draw(top, member, member["mean"]["omega"].values, own, look))
        top.set(xlabel="ω", ylabel=literal(real_axis.described(values)[0], look.tex), ylim=limits[-1])
        ruler.above(top, known)
        if fit is not None and bottom is not None:
            residuals.draw(bottom, fit.isel(at))
    first = look.ax or figure.axes[0]
    if look.share:
        first.set_ylim(np.min(limits), np.max(limits))
    entries = {
        label: handle
        for ax, _ in axes.values()
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if len(axes) == 1:
        legend_above(first, list(entries.values()), list(entries))
    else:
        style = {"frameon": False, "fontsize": "small", "columnspacing": 1, "handlelength": 1.5}
        figure.legend(entries.values(), entries, loc="outside upper left", ncols=len(entries), **style)
    return figure


def _draw(
    ax: Axes, member: Curves, x: np.ndarray, window: tuple[float, float], look: Look
) -> tuple[float, float]:
    """Return the limits that hold what is drawn within the window."""
    mean = member["mean"].values
    parts: dict[str, Callable[[np.ndarray], np.ndarray]] = {
        "mean" if "single" in member else "spectrum": np.real
    }
    if mean.dtype.kind == "c":
        parts = (
            {"Re": np.real, "Im": np.imag}
            if np.nanmax(abs(mean.imag), initial=0) > 1e-12 * abs(mean).max()
            else {"Re": np.real}
        )
    drawn = []
    for number, (name, part) in enumerate(parts.items()):
        colour = f"C{number}"
        for i, share in enumerate(look.shares if "bands" in member else ()):
            drawn += [*part(member["bands"].values[2 * i : 2 * i + 2])]
            text = f"{100 * share:g}% band" if number == 0 else ""
            ax.fill_between(x, *drawn[-2:], alpha=0.2 + 0.1 * i, label=text, color=colour, lw=0)
        if "single" in member and member["single"].size:
            drawn += [*(single := part(member["single"].transpose("realization", ...).values))]
            ax.plot(x, single.T, color="0.35", lw=0.5, alpha=0.6)[0].set_label("realizations")
        drawn.append(part(mean))
        ax.plot(x, drawn[-1], color=colour, label=name)
    if np.isnan(mean).all():
        ax.text(0.5, 0.5, "no spectrum", transform=ax.transAxes, ha="center")
    ax.set_xlim(window if window[0] < window[1] else None)
    in_window = (x >= window[0]) & (x <= window[1])
    visible = np.nan_to_num(drawn)[:, in_window]
    low, high = visible.min(initial=0), visible.max(initial=0)
    if "bounds" in member and member["bounds"].notnull().any():
        room = HEADROOM * (high - low)
        edges = _draw_bounds(ax, x, member["bounds"].values, room, look)[:, in_window].clip(-room, room)
        low, high = edges.min(initial=low), edges.max(initial=high)
    if low < -1e-9 * high:
        ax.axhline(0, color="0.7", lw=0.5, zorder=0)
        return low - 0.05 * (high - low), high + 0.05 * (high - low)
    return 0.0, 1.05 * high or 1.0


def _draw_bounds(ax: Axes, x: np.ndarray, bounds: np.ndarray, room: float, look: Look) -> np.ndarray:
    """Return what was drawn. An infinite bound leaves the panel, where a gap in the line would hide it."""
    edges = bounds.clip(-1000 * room, 1000 * room)
    lower, _ = ax.plot(x, edges.T, color="0.2", lw=0.9, ls="--")
    lower.set_label(f"{100 * look.probability:g}% bounds")
    return edges


def _along(members: xr.DataArray, along: str | None) -> str:
    if not members.ndim or (along is not None and along not in members.dims):
        raise InputError(f"A map runs along one of the batch dims {members.dims}. Pass one, or kind='lines'.")
    return along or str(max(members.dims, key=lambda dim: members.sizes[dim]))


def _maps(values: xr.DataArray, look: Look, known: xr.DataArray) -> Figure:
    if values.dtype.kind == "c":
        raise InputError(
            "A map shows real values. Plot the .real or the .imag of the array, or kind='lines'."
        )
    members, mean = members_of(values), statistics.mean(values).sortby("omega").compute()
    along, window = _along(members, look.along), checked_window(look.window) or weighty_range(mean)
    others = members.isel({along: 0}, drop=True)
    figure, axes = panels(others, look, False)
    places = [dict(zip(others.dims, index, strict=True)) for index in axes]
    in_middle = constraints.of_members(
        known, [place | {along: members.sizes[along] // 2} for place in places]
    )
    for place, middle, (panel, _) in zip(places, in_middle, axes.values(), strict=True):
        own = mean.isel(place).transpose("omega", along)
        visible = (mean if look.share else own).fillna(0).sel(omega=slice(*window)).values
        top = float(np.quantile(abs(visible), 0.999)) if visible.any() else 1.0
        # The square root keeps incoherent weight visible beside a quasiparticle peak.
        norm: Normalize = PowerNorm(0.5, 0, top)
        cmap = "magma"
        if is_signed := bool((visible < -0.01 * top).any()):
            norm, cmap = CenteredNorm(0, top), "RdBu_r"
        mesh = panel.pcolormesh(
            _path(panel, members, along, look.tex), mean["omega"], own, rasterized=True, norm=norm, cmap=cmap
        )
        text = literal(real_axis.described(values)[0], look.tex)
        figure.colorbar(mesh, ax=panel, label=text, extend="both" if is_signed else "max")
        panel.set(ylabel="ω", ylim=window)
        ruler.beside(panel, middle)
    return figure


def _path(ax: Axes, members: xr.DataArray, dim: str, tex: bool) -> np.ndarray:
    """Label the x axis, and return the places of the members on it.

    Named points get the ticks. Else, on a path through coordinates such as kx and ky, its corners do.
    """
    names, own = physical(members, dim), members[dim].values
    words = [
        str(n) for n, coord in members.coords.items() if coord.dims == (dim,) and coord.dtype.kind in "OUT"
    ]
    columns = [members[name].values for name in names]
    if not words and len(names) == 1 and columns[0].dtype.kind in "iuf" and (np.diff(columns[0]) > 0).all():
        ax.set_xlabel(names[0], parse_math=tex)
        return columns[0]
    is_scale = own.dtype.kind == "f" and (np.diff(own) > 0).all()
    places, ticks = own if is_scale else np.arange(own.size), np.arange(own.size)
    if words and (named := np.flatnonzero(members[words[0]].values != "")).size < own.size:
        names, columns, ticks = [dim], [members[words[0]].values], named
    elif all(column.dtype.kind in "iuf" for column in columns) and own.size > 8:
        steps = np.diff(columns)
        steps = steps / np.linalg.norm(steps, axis=0).clip(1e-300)
        ticks = np.flatnonzero(np.pad((steps[:, 1:] * steps[:, :-1]).sum(axis=0), 1) < 0.95)
    ticks = ticks[:: max(1, math.ceil(ticks.size / 8))]
    form = "({})" if len(names) > 1 else "{}"
    texts = [form.format(", ".join(shown(column[i]) for column in columns)) for i in ticks]
    ax.set_xticks(places[ticks], texts, parse_math=tex, fontsize="small" if len(names) > 1 else None)
    ax.set_xlabel(form.format(", ".join(names)), parse_math=tex)
    return places


def _without_omega(values: xr.DataArray, look: Look) -> Figure:
    """A histogram of the realizations, or for a batch a curve along one of its dims."""
    members, text = members_of(values), literal(real_axis.described(values)[0], look.tex)
    if "omega" in values.coords:
        text += f" at ω = {float(values['omega']):.4g}"
    if not members.ndim:
        if "realization" not in values.dims:
            raise InputError("This is a single number. Print it.")
        figure, axes = panels(members, look, False)
        ax, numbers = axes[()][0], values.values[~np.isnan(values.values)]
        parts = (
            {"Re": numbers.real, "Im": numbers.imag}
            if numbers.dtype.kind == "c"
            else {"realizations": numbers}
        )
        for colour, (name, part) in enumerate(parts.items()):
            ax.hist(part, 30, color=f"C{colour}", alpha=0.6, label=name)
            for i, share in enumerate(look.shares if part.size else ()):
                low, high = np.quantile(part, statistics.levels(share))
                label = f"{100 * share:g}% band" if colour == 0 else ""
                ax.axvspan(
                    low, high, ymax=0.03 * (i + 1), color="0.2", alpha=0.3 + 0.2 * i, lw=0, label=label
                )
        ax.set(xlabel=text, ylabel="realizations", xlim=checked_window(look.window))
        legend_above(ax, *ax.get_legend_handles_labels())
        return figure
    along, (curves,) = _along(members, look.along), dask.compute(_summary(values, look))
    others = members.isel({along: 0}, drop=True)
    figure, axes = panels(others, look, False)
    limits = []
    for index, (ax, _) in axes.items():
        member = {name: x.isel(dict(zip(others.dims, index, strict=True))) for name, x in curves.items()}
        places = _path(ax, members, along, look.tex)
        limits.append(_draw(ax, member, places, checked_window(look.window) or (places[0], places[-1]), look))
        ax.set(ylabel=text, ylim=(np.min(limits), np.max(limits)) if look.share else limits[-1])
    first = look.ax or figure.axes[0]
    legend_above(first, *first.get_legend_handles_labels())
    return figure
