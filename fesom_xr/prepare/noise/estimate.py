"""Error bars for data that has none. They are taken to be independent, and to vary slowly along the axis."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fesom_xr.prepare.noise.covariance import Noise
from fesom_xr.prepare.real_rows import Member
from fesom_xr.prepare.wide_fit import WideFit

LEAST_ROWS = 10
SMOOTHEST = 1e-6  # of the largest value: the error given to data without visible noise


def from_scatter(member: Member) -> Noise:
    """A rough level from fourth differences. It needs no fit, so a misfit cannot hide in it."""
    scatter = np.median(abs(np.diff(member.values, 4))) / (0.6745 * np.sqrt(70))
    return Noise(np.full(member.values.size, max(scatter, 10 * SMOOTHEST * abs(member.values).max())))


def measured_points(member: Member) -> int:
    """How many points come before a tail fit, which solvers often put in place of noisy high frequencies.

    It shows as a sudden end of the noise: sixth differences that were larger than the fourth all but vanish.
    """
    axis = member.model.axis
    if axis.name != "matsubara" or axis.points[0] < 0 or axis.points.size < 40:
        return axis.points.size
    values = member.model.spread_out(member.values, 0)
    fourth, sixth = (ndimage.median_filter(abs(np.diff(values, n)), 7) for n in (4, 6))
    before = sixth[:-8]
    for end in np.flatnonzero((before > 100 * sixth[8:]) & (before > 1.5 * fourth[1:-9])):
        if before[end] > 100 * np.quantile(sixth[end + 8 :], 0.9):
            return int(end) + 7
    return axis.points.size


def from_residuals(fit: WideFit, measured: int) -> Noise:
    """The local size of what the best non-negative spectrum, of any norm, leaves unexplained.

    The points from `measured` on are a tail fit. Their errors grow, so that together they count like a few.
    """
    member = replace(fit.member, norm=None)
    model, size = member.model, member.model.axis.points.size
    position = np.resize(np.arange(size), model.fitted.size)[model.fitted]
    for _ in range(4):
        fit = fit.of(member)
        squares, freedom = (
            ndimage.gaussian_filter1d(np.bincount(position, values)[:measured], np.clip(measured / 30, 5, 20))
            for values in (fit.residual**2, 1 - _leverage(fit))
        )
        sigma = np.sqrt(squares / freedom.clip(1e-3))
        joint = abs(fit.residual[position >= measured]).max(initial=2 * sigma.max())
        sigma = np.append(sigma, joint * (np.arange(measured, size) / measured) ** 2)
        if model.axis.name == "matsubara":  # a smoothed tail is no more exact for being smooth
            sigma = sigma.clip((0.5 if model.has_constant else 0.03) * np.maximum.accumulate(sigma))
        noise = Noise(sigma[position].clip(SMOOTHEST * abs(member.values).max()))
        member = replace(member, noise=noise)
    return noise


def _leverage(fit: WideFit) -> np.ndarray:
    """The share of each row's noise that the fit has absorbed."""
    member = fit.member
    assert member.noise is not None
    active = fit.matrix[:, fit.weights > 0]
    if member.constant is None:
        active = np.column_stack([active, member.model.constant_rows()])
    return (np.linalg.qr(active / member.noise.sigma[:, None])[0] ** 2).sum(axis=1)
