"""A batch dim as the axis of a panel."""

import math

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from fesom_xr.errors import InputError
from fesom_xr.labels import physical, shown
from fesom_xr.results.figures.captions import Captions

MOST_TICKS = 8
LETTER = 0.085  # its width in a tick label, in inches
CORNER = 0.95  # a path turns where the cosine between two steps is below this


def chosen_dim(members: xr.DataArray, along: str | None) -> str:
    if not members.ndim or (along is not None and along not in members.dims):
        raise InputError(
            f"A map runs along one of the batch dims {members.dims}. Pass one as along=, or kind='lines'."
        )
    return along or str(max(members.dims, key=lambda dim: members.sizes[dim]))


def along_x(ax: Axes, members: xr.DataArray, dim: str, captions: Captions) -> np.ndarray:
    """Label the x axis, and return the places of the members on it.

    Named points get the ticks. Else, on a path through coordinates such as kx and ky, its corners do.
    """
    names, own = physical(members, dim), members[dim].values
    words = [
        str(n) for n, coord in members.coords.items() if coord.dims == (dim,) and coord.dtype.kind in "OUT"
    ]
    columns = [members[name].values for name in names]
    if not words and len(names) == 1 and columns[0].dtype.kind in "iuf" and (np.diff(columns[0]) > 0).all():
        ax.set_xlabel(captions.coordinate(names[0]))
        if columns[0].dtype.kind != "f":
            ax.locator_params("x", integer=True)
        return columns[0]
    is_scale = own.dtype.kind == "f" and (np.diff(own) > 0).all()
    places, ticks = own if is_scale else np.arange(own.size), np.arange(own.size)
    if words and (named := np.flatnonzero(members[words[0]].values != "")).size < own.size:
        names, columns, ticks = [dim], [members[words[0]].values], named
    elif all(column.dtype.kind in "iuf" for column in columns) and own.size > MOST_TICKS:
        steps = np.diff(columns)
        steps = steps / np.linalg.norm(steps, axis=0).clip(1e-300)
        ticks = np.flatnonzero(np.pad((steps[:, 1:] * steps[:, :-1]).sum(axis=0), 1) < CORNER)
    ticks = ticks[:: max(1, math.ceil(ticks.size / MOST_TICKS))]
    form = "({})" if len(names) > 1 else "{}"
    texts = [form.format(", ".join(shown(column[i]) for column in columns)) for i in ticks]
    ax.set_xticks(places[ticks], texts, parse_math=captions.tex, fontsize="small" if len(names) > 1 else None)
    if _are_crowded(ax, places[ticks] / (np.ptp(places) or 1), texts):
        for text in ax.get_xticklabels():
            text.set(rotation=45, ha="right", rotation_mode="anchor")
    ax.set_xlabel(captions.literal(form.format(", ".join(names))))
    return places


def _are_crowded(ax: Axes, shares: np.ndarray, texts: list[str]) -> bool:
    """Whether tick labels at these shares of the axis would touch. A colour bar may take a fifth."""
    widths = LETTER * np.array([1 if text.startswith("$") else len(text) for text in texts])
    distances = np.diff(shares) * 0.8 * ax.bbox.width / ax.figure.dpi
    return bool((distances < (widths[1:] + widths[:-1]) / 2).any())
