"""What figures share: the user's wishes, the panels and their titles, the range, and the legend."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from fesom_xr.errors import InputError
from fesom_xr.kernels import trapezoid_weights
from fesom_xr.labels import title
from fesom_xr.options import choice, flag, whole
from fesom_xr.results import statistics
from fesom_xr.results.access import members_of
from fesom_xr.results.grids import is_whole
from fesom_xr.results.resolution import legible

MOST_PANELS = 12
Panels = dict[tuple[int, ...], tuple[Axes, Axes | None]]


@dataclass(frozen=True)
class Look:
    """`Accessor.plot` explains each field."""

    bands: Sequence[float] | float | None
    realizations: int
    kind: str
    along: str | None
    ax: Any  # Axes or None; matplotlib does not promise that the figure of an Axes is a Figure
    resolution: float | None
    window: tuple[float, float] | None
    share: bool
    tex: bool
    bounds: bool = False

    def __post_init__(self) -> None:
        choice("kind", self.kind, ("auto", "lines", "map"))
        whole("realizations", self.realizations, 0, 10_000)
        flag("share", self.share)
        flag("tex", self.tex)
        flag("bounds", self.bounds)
        checked_window(self.window)

    @property
    def shares(self) -> list[float]:
        return sorted(np.atleast_1d(() if self.bands is None else self.bands).tolist(), reverse=True)

    @property
    def wants_map(self) -> bool:
        return self.kind == "map" or (self.kind == "auto" and bool(self.along))

    @property
    def probability(self) -> float:
        """Of the bounds: that of the widest band."""
        return max(self.shares, default=0.95)


def checked_window(window: tuple[float, float] | None) -> tuple[float, float] | None:
    if window is None:
        return None
    ends = np.asarray(window)
    if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not -np.inf < ends[0] < ends[1] < np.inf:
        raise InputError(f"window must be two numbers (low, high), not {window!r}.")
    return float(ends[0]), float(ends[1])


def weighty_range(mean: xr.DataArray) -> tuple[float, float]:
    """Where all curves have 99.6% of their weight, and a margin."""
    mean = mean.sortby("omega").transpose(..., "omega")
    omega, curves = mean["omega"].values, mean.values.imag if mean.name == "retarded" else mean.values
    total = np.cumsum(np.nan_to_num(abs(curves)).reshape(-1, omega.size) * trapezoid_weights(omega), axis=1)
    shares = total[total[:, -1] > 0] / total[total[:, -1] > 0, -1:]
    inside = np.flatnonzero((shares > 0.002).any(axis=0) & np.roll(shares < 0.998, 1, axis=1).any(axis=0))
    if not inside.size or not is_whole(mean):
        return float(omega[0]), float(omega[-1])
    low, high = omega[inside[[0, -1]]]
    margin = max(0.15 * (high - low), np.ptp(omega) / 20)
    return max(low - margin, omega[0]), min(high + margin, omega[-1])


def legible_resolution(values: xr.DataArray) -> float:
    """Judged by the upper quantile of the first realizations of some members."""
    if "omega" not in values.dims or not is_whole(values) or values.sizes["omega"] < 16:
        return 0.0
    some = {dim: slice(None, None, math.ceil(size / 16)) for dim, size in members_of(values).sizes.items()}
    sample = abs(values.isel(some | {"realization": slice(200)}, missing_dims="ignore"))
    if "realization" in values.dims:
        sample = statistics.quantiles_of(sample, np.array([0.975]))
    return legible(values["omega"].values, sample.transpose(..., "omega").values)


def state(axes: Axes, resolution: float | None) -> None:
    """Say how the curves were smoothed. None stands for the resolution of the data, which varies."""
    text = "smoothed to the data's resolution" if resolution is None else f"resolution {resolution:g}"
    if resolution != 0 and axes.get_title():
        axes.figure.suptitle(text, x=0.99, ha="right", fontsize="small", color="0.35")
    elif resolution != 0:
        axes.set_title(text, loc="right", fontsize="small", color="0.35")


def panels(members: xr.DataArray, look: Look, with_strip: bool) -> tuple[Figure, Panels]:
    """For each member its axes, and a strip below them or None."""
    indices = list(np.ndindex(members.shape))[:MOST_PANELS]
    if look.ax is not None:
        if members.size > 1:
            raise InputError(f"One ax cannot hold {members.size} panels. Select one with sel(), or drop ax.")
        return look.ax.figure, {indices[0]: (look.ax, None)}
    count = len(indices)
    columns = {1: 1, 2: 2, 3: 3, 4: 2, 5: 3, 6: 3, 9: 3}.get(count, 4)
    rows = math.ceil(count / columns)
    width, height = (7.0, 4.2) if count == 1 else (4.2, 2.9)
    ratios, stretch = ([3, 1], 1.35) if with_strip else ([3], 1.0)  # of the heights of a member's axes
    figure = plt.figure(figsize=(width * columns, height * rows * stretch), layout="constrained")
    grid = figure.add_gridspec(rows * len(ratios), columns, height_ratios=ratios * rows)
    found: Panels = {}
    for number, index in enumerate(indices):
        row, column = number // columns * len(ratios), number % columns
        first = figure.axes[0] if look.share and number else None
        top = figure.add_subplot(grid[row, column], sharex=first, sharey=first)
        text = title(members, index)
        top.set_title(text, parse_math=look.tex, fontsize="medium" if len(text) < 40 else "small", wrap=False)
        found[index] = top, figure.add_subplot(grid[row + 1, column]) if with_strip else None
    if members.size > MOST_PANELS:
        figure.supxlabel(f"The first {MOST_PANELS} of {members.size} panels. Select others with sel().")
    return figure, found


def legend_above(ax: Axes, handles: Sequence[Artist], labels: list[str]) -> None:
    """A legend in room of its own, which is made by raising the upper limit."""
    columns = max(
        1, min(len(labels), int(ax.bbox.width / ax.figure.dpi / (0.55 + 0.075 * max(map(len, labels)))))
    )
    legend = ax.legend(
        handles,
        labels,
        loc="upper right",
        ncols=columns,
        frameon=False,
        fontsize="small",
        columnspacing=1,
        handlelength=1.5,
    )
    # The layout may yet shrink the axes.
    share = min(0.6, 1.2 * (legend.get_window_extent().height + 8) / ax.bbox.height)
    low, high = ax.get_ylim()
    ax.set_ylim(low, low + (high - low) / (1 - share))


def literal(text: str, tex: bool = False) -> str:
    """Keep matplotlib from reading a label as mathematics, unless that is wanted."""
    return text if tex else text.replace("$", r"\$")
