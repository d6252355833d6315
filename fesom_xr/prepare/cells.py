"""The part of the shared grid that a member uses, and the way from weights on it back to A(ω)."""

import numpy as np

from fesom_xr.kernels import trapezoid_weights
from fesom_xr.options import Settings
from fesom_xr.prepare.reduction import Reduction
from fesom_xr.prepare.wide_fit import Extent

LEAST_POINTS = 16
HIDDEN = 0.002  # standard errors by which the last digit of one value of A may move the fit
FINEST = 2.0**-17  # of the mean of A, a digit that is always kept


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
        self._mirror(out)

    def round(self, A: np.ndarray, reduction: Reduction) -> np.ndarray:
        """Clear the digits that the noise hides, so that a store compresses. Return the new weights.

        The norm stays exact: the point with the most weight makes up for the others.
        """
        density, own = reduction.unit / self.widths, A[..., self.columns]
        effect = np.linalg.norm(reduction.kernel, axis=0).clip(1e-300)
        step = 2 ** np.floor(
            np.log2(np.minimum(HIDDEN / effect * density, FINEST * reduction.unit / self.widths.sum()))
        )
        rounded, rows = np.rint(own / step) * step, np.arange(len(own))
        heaviest = (own * self.widths).argmax(axis=1)
        rounded[rows, heaviest] += ((own - rounded) * self.widths).sum(axis=1) / self.widths[heaviest]
        own[...] = rounded
        self._mirror(A)
        return rounded / density

    def _mirror(self, out: np.ndarray) -> None:
        if self.symmetric:
            size = out.shape[-1]
            out[..., : size // 2] = out[..., : (size - 1) // 2 : -1]
