"""Checked input, as plain arrays."""

from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from fesom_xr.kernels import Axis


@dataclass(frozen=True)
class Data:
    """The batch dims come first, and the axis, ascending, last. A matrix is its components, along two more
    batch dims; see `hermitian`."""

    axis: Axis
    quantity: str
    template: xr.DataArray  # the batch dims and their labels
    G: np.ndarray
    bins: np.ndarray | None = None  # (..., sample, axis)
    sigma: np.ndarray | None = None  # complex on a Matsubara axis
    covariance: np.ndarray | None = None  # (..., part, axis, part, axis)
    error_source: str = "estimate"
    notes: list[str] = field(default_factory=list)

    def take(self, keep: np.ndarray) -> "Data":
        """Only these points of the axis."""
        return replace(
            self,
            axis=replace(self.axis, points=self.axis.points[keep]),
            G=self.G[..., keep],
            bins=None if self.bins is None else self.bins[..., keep],
            sigma=None if self.sigma is None else self.sigma[..., keep],
            covariance=None if self.covariance is None else self.covariance[..., keep, :, :][..., keep],
        )

    @property
    def error(self) -> np.ndarray | None:
        """The standard error of each value of G, Re and Im together, unless it is to be estimated."""
        if self.sigma is not None:
            return abs(self.sigma)
        if self.bins is not None:
            return self.bins.std(axis=-2) / np.sqrt(self.bins.shape[-2])
        return None if self.covariance is None else np.sqrt(abs(np.einsum("...pipi->...i", self.covariance)))

    def mirror_pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The indices of those negative Matsubara frequencies that have a positive twin, and of the twins."""
        order = np.rint(self.axis.points * self.axis.beta / np.pi).astype(int)
        negative = np.flatnonzero((order < 0) & np.isin(-order, order))
        return negative, np.searchsorted(order, -order[negative])
