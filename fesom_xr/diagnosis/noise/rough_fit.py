"""A fit with errors of a percent, before the noise is known. It gives the sign and the scales of the signal.

The signal is what is not noise: any non-negative spectrum, and the terms that a
function may have at infinity.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import interpolate, ndimage

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.noise.groups import Groups
from fesom_xr.diagnosis.plausible import Plausible, nearest_seen, wide_grid
from fesom_xr.members import Rows
from fesom_xr.numerics import TINY, System, finer, non_negative, triangular, without

SPLINE_DEGREE = 7  # with the steps of the wide grid, it holds about 10⁻⁹ of the kernel


@dataclass(frozen=True)
class Grouped:
    """A member on some groups. Energies are nodes u = asinh(βω), in which the kernel can be interpolated."""

    rows: Rows
    groups: Groups
    values: np.ndarray  # in the sign of the input
    kernel: Callable[[np.ndarray], np.ndarray]  # from nodes to (node, group)
    coarse: np.ndarray  # the nodes that a first fit uses
    free: np.ndarray  # a column for each term that the function may have
    size: float  # the largest value, less a constant
    scatter: np.ndarray  # a first guess of the errors
    doubt: np.ndarray  # that, or the stated errors if they are larger

    @classmethod
    def of(cls, rows: Rows, values: np.ndarray, groups: Groups, stated: np.ndarray | None) -> "Grouped":
        averaged = replace(rows, average=groups.average)
        omega = wide_grid(rows, tuning.COARSE_IN_REACHES * averaged.reach)
        is_every_other = (np.arange(omega.size) - abs(omega).argmin()) % 2 == 0
        values, free = groups.average @ values, averaged.term_columns(rows.possible_terms)
        low = slice(tuning.LOW_ROWS)
        varying = without(averaged.unit_constant[low, None], values[low]) if free.size else values
        scatter = _scatter(values, groups)
        return cls(
            rows=rows,
            groups=groups,
            values=values,
            kernel=_kernel_of_nodes(averaged, omega),
            coarse=np.arcsinh(rows.axis.span * omega[is_every_other & (abs(omega) >= nearest_seen(rows))]),
            free=free,
            size=float(abs(varying).max()) or float(abs(values).max()),
            scatter=scatter,
            doubt=scatter if stated is None else np.maximum(scatter, groups.mean(stated)),
        )

    def omega(self, nodes: np.ndarray) -> np.ndarray:
        return np.sinh(nodes) / self.rows.axis.span

    @cached_property
    def local_size(self) -> np.ndarray:
        """Of G(τ) around each group. It levels off well above the noise."""
        size = ndimage.median_filter(abs(self.values), tuning.SCATTER_SPAN, mode="nearest")
        return size + tuning.LEVEL_IN_ERRORS * self.doubt + tuning.WIDEST_RANGE * self.size

    def coarse_system(self, data: np.ndarray, sigma: np.ndarray, free: np.ndarray) -> np.ndarray:
        """The coarse kernel with the data as a last column, whitened, and less the span of `free`."""
        columns = np.column_stack([self.kernel(self.coarse).T, data])
        return without(free / sigma[:, None], columns / sigma[:, None])


class SignalFit(NamedTuple):
    residual: np.ndarray  # whitened
    cost: float
    nodes: np.ndarray  # that serve the next fit better


@dataclass(frozen=True)
class RoughFit:
    grouped: Grouped
    sign: int  # that a spectrum can fit
    nodes: np.ndarray
    weights: np.ndarray
    fits: bool  # within a few percent

    @property
    def groups(self) -> Groups:
        return self.grouped.groups

    @cached_property
    def data(self) -> np.ndarray:
        return self.sign * self.grouped.values

    @cached_property
    def omega(self) -> np.ndarray:
        return self.grouped.omega(self.nodes)

    @cached_property
    def norm(self) -> float:
        return float(self.weights.sum())

    @cached_property
    def width(self) -> float:
        """The root of ⟨ω²⟩, and at least πT."""
        spread = np.sqrt(self.weights @ self.omega**2 / max(self.norm, TINY))
        return float(np.hypot(spread, np.pi / self.grouped.rows.axis.span))

    @cached_property
    def plausible(self) -> Plausible:
        beta = self.grouped.rows.axis.span
        far = np.hypot(tuning.FAR_IN_WIDTHS * self.width, tuning.FAR_IN_TEMPERATURES / beta)
        return Plausible(self.norm, float(far), nearest_seen(self.grouped.rows))

    def on(self, groups: Groups, values: np.ndarray, stated: np.ndarray | None) -> "RoughFit":
        """The same kind of fit, on fewer groups."""
        return of_leading_groups(self.grouped.rows, values, groups, stated)

    def best_signal(self, whitening: np.ndarray, nodes: np.ndarray) -> SignalFit:
        """The best fit of the first groups under some noise, on the coarse nodes and these."""
        grouped, count = self.grouped, len(whitening)
        limit = np.arcsinh(grouped.rows.axis.span * self.plausible.limit)
        nodes = np.union1d(grouped.coarse[abs(grouped.coarse) < limit], nodes)
        columns = np.column_stack([grouped.kernel(nodes).T, self.data])[:count]
        kernel, data = System.of(without(whitening @ grouped.free[:count], whitening @ columns))
        best = non_negative(
            np.vstack([kernel, self.plausible.price(grouped.omega(nodes))]), np.append(data, 0)
        )
        return SignalFit(data - kernel @ best.weights, best.misfit, finer(nodes, best.weights))

    def freedom(self) -> np.ndarray:
        """Columns whose span holds the signal, each scaled to how much of it is expected."""
        grouped = self.grouped
        x = abs(grouped.omega(grouped.coarse)) / (tuning.FREEDOM_IN_WIDTHS * self.width)
        near = x < 2.5  # beyond, exp(−x⁴) is below the rounding of 1
        spectrum = grouped.kernel(grouped.coarse[near]).T * (
            tuning.FREEDOM * self.norm * np.exp(-(x[near] ** 4))
        )
        if grouped.rows.axis.name == "tau":  # where no weight can cancel another, so none can exceed the data
            spectrum /= abs(spectrum / grouped.local_size[:, None]).max(axis=0).clip(1)
        terms = grouped.free * grouped.size / abs(grouped.free[: tuning.LOW_ROWS]).max(axis=0)
        return np.column_stack([spectrum, terms])


def of_groups(rows: Rows, values: np.ndarray, groups: Groups, stated: np.ndarray | None) -> RoughFit:
    """Fit both signs, and take the better. Far weight is left out unless it is worth three errors."""
    grouped = Grouped.of(rows, values, groups, stated)
    sigma = tuning.ROUGH * _envelope(grouped) + grouped.doubt
    kernel, data = System.of(triangular(grouped.coarse_system(grouped.values, sigma, _rough_terms(grouped))))
    misfits = {sign: non_negative(kernel, sign * data).misfit for sign in (1, -1)}
    sign = -1 if misfits[-1] < misfits[1] else 1
    enough = misfits[sign] + tuning.SLACK * max(1, misfits[sign] / sigma.size)
    distance = abs(grouped.coarse).round(6)  # so that ±u count as one
    for limit in np.unique(distance)[1:]:
        inside = distance <= limit
        weights, misfit = non_negative(kernel[:, inside], sign * data)
        if misfit < enough:
            break
    rough = RoughFit(grouped, sign, grouped.coarse[inside][weights > 0], weights[weights > 0], fits=False)

    if rows.is_self_energy and not _sees_spectrum(rough):  # far weight must not just cancel the growing terms
        constant = replace(rows, average=groups.average).unit_constant[:, None]
        misfit = non_negative(*System.of(grouped.coarse_system(rough.data, sigma, constant))).misfit
    return replace(rough, fits=bool(weights.any() and is_rough_fit(misfit, sigma.size)))


def of_leading_groups(rows: Rows, values: np.ndarray, groups: Groups, stated: np.ndarray | None) -> RoughFit:
    """Of all groups, unless the tail is so wrong that only a part which sees the spectrum whole fits."""
    whole = head = of_groups(rows, values, groups, stated)
    while not head.fits and rows.axis.name == "matsubara" and head.groups.count > tuning.ROWS_TO_HALVE:
        head = of_groups(rows, values, groups.up_to(head.groups.last[-1] / 2), stated)
    return head if head.fits and head.groups.last[-1] > tuning.SEEN_IN_WIDTHS * head.width else whole


def is_rough_fit(misfit: float, rows: int) -> bool:
    """Whether Σχ² with rough errors is no more than noise and a few percent of the signal explain."""
    return misfit < tuning.ROUGH_MISFIT + tuning.ROUGH_MISFIT_PER_ROW * rows


def _kernel_of_nodes(rows: Rows, omega: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Interpolated over this grid, to save time. A short τ axis needs none of that, and may fall through
    more decades than a spline holds."""
    beta = rows.axis.span
    if rows.axis.name == "tau" and rows.axis.points.size <= tuning.SHORT_AXIS:
        return lambda nodes: rows.kernel(np.sinh(nodes) / beta).T
    return interpolate.make_interp_spline(np.arcsinh(beta * omega), rows.kernel(omega).T, k=SPLINE_DEGREE)


def _sees_spectrum(rough: RoughFit) -> bool:
    return tuning.SEEN_IN_WIDTHS * rough.width <= rough.groups.centre[-1]


def _envelope(grouped: Grouped) -> np.ndarray:
    """On each group, the size of which the rough errors are a percent.

    Along the frequencies it falls with the signal, or a strong pole near ω = 0 would hide all else.
    """
    rows, groups, size = grouped.rows, grouped.groups, grouped.size
    if rows.axis.is_ground_state:  # it may grow
        return np.maximum.accumulate(abs(grouped.values)).clip(tuning.WIDEST_RANGE * size)
    if rows.axis.name != "matsubara":
        return np.full(groups.count, size)
    varying = abs(grouped.values)
    if rows.has_constant:
        varying = np.where(groups.part, varying, abs(grouped.values - grouped.values[groups.part == 0][-1]))
    from_here_on = np.maximum.accumulate(varying[::-1])[::-1]
    if not rows.has_constant:
        return from_here_on.clip(tuning.ROUGH**2 * size)
    # The constant may be off by as much as a typical value, and in a self-energy that error grows as ω².
    typical = tuning.TYPICAL_TAIL * np.median(from_here_on)
    envelope = from_here_on.clip(typical).clip(tuning.ROUGH**2 * size, size)
    if not rows.is_self_energy:
        return envelope
    x = groups.centre
    at_end = min(x[-1] / tuning.TAIL_GROWTH, tuning.MOST_TAIL_GROWTH * from_here_on[0])
    return envelope + at_end * (x / x[-1]) ** 2


def _rough_terms(grouped: Grouped) -> np.ndarray:
    """The tail of a long self-energy may also bend as ω³."""
    groups = grouped.groups
    if grouped.rows.is_self_energy and groups.count > tuning.ROWS_FOR_CUBE:
        return np.column_stack([grouped.free, np.where(groups.part, groups.centre**3, 0)])
    return grouped.free


def _scatter(values: np.ndarray, groups: Groups) -> np.ndarray:
    """From the sixth differences, in which a smooth signal hardly shows."""
    order = 6
    typical = 20  # the median size of that difference for noise of size 1: 0.67·√(12! / 6!²)
    scatter = np.zeros(values.size)
    for part in (groups.part == 0, groups.part == 1):
        if part.sum() > order:
            sizes = np.pad(abs(np.diff(values[part], order)), order // 2, "edge")
            scatter[part] = ndimage.median_filter(sizes, tuning.SCATTER_SPAN) / typical
    return scatter
