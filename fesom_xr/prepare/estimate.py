"""Error bars for data that has none. They are taken to be independent, and to vary slowly along the axis."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from fesom_xr.prepare.member import Member
from fesom_xr.prepare.noise import Noise
from fesom_xr.prepare.sketch import Sketch

LEAST_ROWS = 10
SMOOTHEST = 1e-6  # of the largest value: the error given to data without visible noise


def from_scatter(member: Member) -> Noise:
    """A rough level from fourth differences. It needs no fit, so a misfit cannot hide in it."""
    scatter = np.median(abs(np.diff(member.values, 4))) / (0.6745 * np.sqrt(70))
    return Noise(np.full(member.values.size, max(scatter, 10 * SMOOTHEST * abs(member.values).max())))


def from_residuals(sketch: Sketch) -> Noise:
    """The local size of what the best non-negative spectrum, of any norm, leaves unexplained."""
    member = replace(sketch.member, norm=None)
    model = member.model
    position = np.resize(np.arange(model.axis.points.size), model.fitted.size)[model.fitted]
    for _ in range(3):
        sketch = sketch.of(member)
        squares = _local_sum(position, sketch.residual**2)
        freedom = _local_sum(position, 1 - _leverage(sketch))
        sigma = np.sqrt(squares / freedom.clip(1e-3))
        if model.axis.name == "matsubara":
            # Solvers often replace the noisy tail by a smooth fit, which is no more exact for being smooth.
            sigma = sigma.clip((0.5 if model.has_constant else 0.03) * np.maximum.accumulate(sigma))
        noise = Noise(sigma[position].clip(SMOOTHEST * abs(member.values).max()))
        member = replace(member, noise=noise)
    return noise


def _local_sum(position: np.ndarray, values: np.ndarray) -> np.ndarray:
    sums = np.bincount(position, values)
    return ndimage.gaussian_filter1d(sums, np.clip(sums.size / 30, 6, 20), mode="reflect")


def _leverage(sketch: Sketch) -> np.ndarray:
    """The share of each row's noise that the fit has absorbed."""
    member = sketch.member
    assert member.noise is not None
    active = sketch.matrix[:, sketch.weights > 0]
    if member.constant is None:
        active = np.column_stack([active, member.model.constant_rows()])
    return (np.linalg.qr(active / member.noise.sigma[:, None])[0] ** 2).sum(axis=1)
