"""The part of the shared grid that a member uses, and the way from weights on it back to A(ω)."""

import numpy as np

from fesom_xr.kernels import trapezoid_weights
from fesom_xr.options import Settings
from fesom_xr.prepare.reduction import Reduction
from fesom_xr.prepare.wide_fit import Extent

LEAST_POINTS = 16
HIDDEN = 0.002  # standard errors by which the last digit of one value of A may move the fit
FINEST = 2.0**-12  # of the mean of A, a digit that is always kept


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

    def spread_rounded(self, weights: np.ndarray, reduction: Reduction, out: np.ndarray) -> None:
        """Clear the digits that the noise hides, so that a store compresses; `weights` changes with them.

        The norm stays exact: the point with the most weight makes up for the others.
        """
        density, A = reduction.unit / self.widths, out[..., self.columns]
        effect = np.linalg.norm(reduction.kernel, axis=0).clip(1e-300)
        step = 2 ** np.floor(
            np.log2(np.minimum(HIDDEN / effect * density, FINEST * reduction.unit / self.widths.sum()))
        )
        total, heaviest = weights.sum(axis=1), (np.arange(len(A)), weights.argmax(axis=1))
        weights *= density / step
        np.multiply(np.rint(weights, out=weights), step, out=A)
        weights *= step / density
        weights[heaviest] += total - weights.sum(axis=1)
        A[heaviest] = weights[heaviest] * density[heaviest[1]]
        self._mirror(out)

    def _mirror(self, out: np.ndarray) -> None:
        if self.symmetric:
            size = out.shape[-1]
            out[..., : size // 2] = out[..., : (size - 1) // 2 : -1]
