"""Errors, and the whitening that they imply."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from fesom_xr.diagnosis import tuning
from fesom_xr.numerics import TINY, System

FINEST = 1e-8  # relative error below which a grid and double precision, not the data, limit the fit
SUM_RULES = 2  # directions in which a covariance of full rank may still vanish, such as G(0) + G(β)


@dataclass(frozen=True)
class Noise:
    """The covariance of the mean is σ·RᵀR·σ, where R is `root`; without one it is diagonal."""

    sigma: np.ndarray
    root: np.ndarray | None = None
    samples: float = np.inf  # how many independent bins stand behind the root

    def whiten(self, basis: np.ndarray, values: np.ndarray) -> System:
        """Transform the columns of a model, and the data, so that the noise is standard normal.

        `values` may have several columns. They are all transformed alike, and only `basis` decides how.
        """
        basis, values = basis / self.sigma[:, None], (values.T / self.sigma).T
        if self.root is None:
            return System(basis, values)
        rotation = self._whole_inverse
        if rotation is None:
            rotation = _compression(self.root, self.samples, basis)
        return System(rotation @ basis, rotation @ values)

    @cached_property
    def _whole_inverse(self) -> np.ndarray | None:
        """Rows that take data of unit variance to independent unit variables, less the null directions.

        None unless the covariance is known well enough to be inverted as a whole.
        """
        if self.root is None or self.samples < tuning.BINS_PER_ROW * self.sigma.size:
            return None
        _, spread, vectors = np.linalg.svd(self.root, full_matrices=False)
        keep = spread > 1e-6 * spread[0]  # a variance of 10⁻¹² is what rounding leaves of 0
        if keep.sum() < self.sigma.size - SUM_RULES:
            return None
        return vectors[keep] / np.maximum(spread[keep], tuning.LEAST_SPREAD)[:, None]

    def times(self, factor: float) -> "Noise":
        return replace(self, sigma=factor * self.sigma)

    def of_rows(self, keep: np.ndarray) -> "Noise":
        return Noise(self.sigma[keep], None if self.root is None else self.root[:, keep], self.samples)

    def covariance_of(self, averages: sparse.csr_array) -> np.ndarray:
        """The covariance of these combinations of the rows."""
        scaled = averages @ sparse.diags_array(self.sigma)
        if self.root is None:
            return (scaled @ scaled.T).toarray()
        root = scaled @ self.root.T
        return root @ root.T

    def distrusted(self) -> "Noise":
        """The same covariance, taken to come from as many bins as it has rows."""
        return replace(self, samples=min(self.samples, self.sigma.size))


def _compression(root: np.ndarray, samples: float, basis: np.ndarray) -> np.ndarray:
    """Whiten within the span of the model only, where few bins still tell the covariance.

    An inverse covariance from hardly more bins than dimensions trusts some directions far too much.
    """
    basis = basis / abs(basis).max(axis=0).clip(TINY)  # or the squares of a faint column would underflow
    span, weight, _ = np.linalg.svd(basis / np.linalg.norm(basis, axis=0).clip(1), full_matrices=False)
    spanned = (weight > FINEST / 10 * weight[0]).sum()
    modes = int(min(spanned, max(tuning.LEAST_MODES, samples / tuning.BINS_PER_MODE)))
    span = span[:, :modes]
    projected = root @ span
    covariance = projected.T @ projected
    # The inverse of a sample covariance is too large by n / (n − dimensions − 1), on average.
    if samples >= tuning.BINS_PER_MODE * modes:
        covariance /= 1 - (modes + 1) / samples
    else:  # shrink it towards its diagonal, whose elements have one dimension each
        share = modes / (modes + samples)
        covariance = (1 - share) * covariance + share * np.diag(np.diag(covariance))
        covariance *= samples / max(samples - 2, 0.5)
    variance, vectors = np.linalg.eigh(covariance)
    return (span @ vectors / np.sqrt(np.maximum(variance, tuning.LEAST_MODE_VARIANCE))).T


def from_sigma(sigma: np.ndarray, values: np.ndarray) -> Noise:
    return Noise(_floored(sigma, values))


def from_model(covariance: np.ndarray) -> Noise:
    sigma = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(sigma, sigma)
    return Noise(
        sigma, np.linalg.cholesky(correlation + 1e-9 * np.eye(sigma.size)).T
    )  # definite despite rounding


def from_bins(bins: np.ndarray) -> Noise:
    """From an array of shape (bins, rows)."""
    count, mean = len(bins), bins.mean(axis=0)
    root = (bins - mean) / np.sqrt(count * (count - 1))
    measured = np.linalg.norm(root, axis=0)
    sigma = _floored(measured, mean)
    if count > root.shape[1]:
        root = np.linalg.qr(root, mode="r")
    return Noise(sigma, _with_floors(root / sigma, measured < sigma), count - 1)


def from_covariance(covariance: np.ndarray, values: np.ndarray) -> Noise:
    """From the covariance of the mean. If it is singular, its rank is taken for the number of bins."""
    measured = np.sqrt(np.diag(covariance).clip(0))
    sigma = _floored(measured, values)
    variance, vectors = np.linalg.eigh(covariance / np.outer(sigma, sigma))
    # Negative eigenvalues show how the matrix was rounded; positive ones of about that size mean as little.
    keep = variance > max(1e-12 * variance[-1], -3 * variance[0])
    root = _with_floors((vectors[:, keep] * np.sqrt(variance[keep])).T, measured < sigma)
    return Noise(sigma, root, np.inf if len(root) >= sigma.size - SUM_RULES else len(root))


def _floored(sigma: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows that a symmetry fixes come with errors like 1e-17. They get errors that can be met."""
    floor = max(FINEST * abs(values).max(), TINY)
    is_real = sigma > 1e-4 * floor  # 10⁻¹² of the data is above its rounding, and below any true error
    stand_in = sigma[is_real].min() if is_real.any() else floor
    return np.where(is_real, sigma, stand_in).clip(FINEST * abs(values))


def _with_floors(root: np.ndarray, floored: np.ndarray) -> np.ndarray:
    """Give each row whose error was raised its own independent noise."""
    extra = np.zeros((floored.sum(), floored.size))
    extra[np.arange(len(extra)), np.flatnonzero(floored)] = 1
    return np.vstack([root * ~floored, extra])
