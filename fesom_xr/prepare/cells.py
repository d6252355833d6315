"""The part of the shared grid that a member uses, and the way from weights on it back to A(ω)."""

import numpy as np

from fesom_xr.kernels import trapezoid_weights
from fesom_xr.options import Settings
from fesom_xr.prepare.wide_fit import Extent

LEAST_POINTS = 16


def columns(omega: np.ndarray, extents: list[Extent], settings: Settings) -> slice:
    """Only an automatic grid is narrowed to the windows."""
    if settings.omega is not None:
        return slice(0, omega.size)
    spans = []
    for low, high in (extent.window for extent in extents):
        margin = 1e-9 * (high - low)
        first, stop = np.searchsorted(omega, [low - margin, high + margin])
        extra = max(0, LEAST_POINTS - (stop - first) + 1) // 2
        spans += [max(first - extra, 0), min(stop + extra, omega.size)]
    return slice(int(min(spans)), int(max(spans)))


class Cells:
    """Of a symmetric spectrum they are the half ω ≥ 0, and each stands for the pair ±ω."""

    def __init__(self, omega: np.ndarray, extents: list[Extent], symmetric: bool, settings: Settings) -> None:
        self.symmetric, self.columns = symmetric, columns(omega, extents, settings)
        widths = trapezoid_weights(omega)
        if symmetric:
            self.columns = slice(omega.size // 2, self.columns.stop)
            widths[(omega.size + 1) // 2 :] *= 2
        self.omega, self.widths = omega[self.columns], widths[self.columns]

    def spread(self, weights: np.ndarray, unit: float, out: np.ndarray) -> None:
        np.multiply(weights, unit / self.widths, out=out[..., self.columns])
        if self.symmetric:
            size = out.shape[-1]
            out[..., : size // 2] = out[..., : (size - 1) // 2 : -1]
