"""What a figure's ranges go by: where the weight is, how high the curves are, and how spiky."""

import math

import numpy as np
import xarray as xr

from fesom_xr.kernels import trapezoid_weights
from fesom_xr.results import statistics
from fesom_xr.results.access import members_of
from fesom_xr.results.grids import is_whole
from fesom_xr.results.resolution import legible

Range = tuple[float, float]
LEAST_TO_TRIM = 10  # realizations; of fewer, each is a real part of the picture
MARGIN = 0.05  # of the height, between the curves and the frame


def trimmed_mean(values: xr.DataArray) -> xr.DataArray:
    """Lazily, without the highest and the lowest realization at each point, so that none sets a scale."""
    if values.sizes.get("realization", 0) < LEAST_TO_TRIM:
        return statistics.mean(values)
    if values.dtype.kind == "c":
        return trimmed_mean(values.real) + 1j * trimmed_mean(values.imag)
    values = values.astype(float)
    count, total = values.count("realization"), values.sum("realization")
    extremes = values.fillna(-np.inf).max("realization"), values.fillna(np.inf).min("realization")
    highest, lowest = (extreme.where(count >= LEAST_TO_TRIM, 0) for extreme in extremes)
    kept = count.where(count < LEAST_TO_TRIM, count - 2).where(count > 0)
    return ((total - highest - lowest) / kept).rename(values.name)


def extent(curves: list[np.ndarray]) -> Range:
    """The least and the greatest finite value, and 0."""
    values = np.concatenate([np.ravel(curve) for curve in curves])
    values = values[np.isfinite(values)]
    return float(values.min(initial=0)), float(values.max(initial=0))


def widened(heights: Range, wanted: Range, room: float) -> Range:
    """Towards what is wanted, but on each side by no more than `room` times the height."""
    low, high = heights
    most = room * (high - low) or np.inf
    return min(low, max(wanted[0], low - most)), max(high, min(wanted[1], high + most))


def joined(ranges: list[Range]) -> Range:
    return float(np.min(ranges)), float(np.max(ranges))


def padded(heights: Range) -> Range:
    low, high = heights
    margin = MARGIN * (high - low) or 1.0
    return low - margin, high + margin


def has_negative(heights: Range) -> bool:
    return heights[0] < -1e-9 * heights[1]


def framed(heights: Range) -> Range:
    """Padded, but curves that are never negative stand on the frame."""
    low, high = padded(heights)
    return low if has_negative(heights) else 0.0, high


def weighty_range(mean: xr.DataArray) -> Range:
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
