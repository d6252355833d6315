"""Errors, and the whitening that they imply."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

FINEST = 1e-8  # relative error below which a grid and double precision, not the data, limit the fit
LEAST_MODES = 24  # about the rank of the kernel


@dataclass(frozen=True)
class Noise:
    """The covariance of the mean is σ·RᵀR·σ, where R is `root`; without one it is diagonal."""

    sigma: np.ndarray
    root: np.ndarray | None = None
    samples: float = np.inf  # how many independent bins stand behind the root

    @property
    def is_reliable(self) -> bool:
        """Whether the covariance is known well enough to be inverted as a whole."""
        return self.samples >= 4 * self.sigma.size and self._eigenbasis.shape[0] >= self.sigma.size - 2

    @cached_property
    def _eigenbasis(self) -> np.ndarray:
        """Rows that take data of unit variance to independent unit variables, less the null directions."""
        assert self.root is not None
        _, spread, vectors = np.linalg.svd(self.root, full_matrices=False)
        keep = spread > 1e-6 * spread[0]
        return vectors[keep] / np.maximum(spread[keep], 1e-3)[:, None]

    def whiten(self, basis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Transform the columns of a model, and the data, so that the noise is standard normal."""
        basis, values = basis / self.sigma[:, None], values / self.sigma
        if self.root is None:
            return basis, values
        rotation = self._eigenbasis if self.is_reliable else self._compression(basis)
        return rotation @ basis, rotation @ values

    def _compression(self, basis: np.ndarray) -> np.ndarray:
        """Whiten within the span of the model only, where few bins still tell the covariance.

        An inverse covariance from hardly more bins than dimensions trusts some directions far too much.
        """
        assert self.root is not None
        span, weight, _ = np.linalg.svd(
            basis / np.linalg.norm(basis, axis=0).clip(1e-300), full_matrices=False
        )
        modes = int(min((weight > 1e-9 * weight[0]).sum(), max(LEAST_MODES, self.samples / 3)))
        span = span[:, :modes]
        projected = self.root @ span
        covariance = projected.T @ projected
        if self.samples >= 3 * modes:
            covariance /= 1 - (modes + 1) / self.samples  # the inverse of a sample covariance is biased
        else:
            share = modes / (modes + self.samples)
            covariance = (1 - share) * covariance + share * np.diag(np.diag(covariance))
            covariance *= self.samples / max(self.samples - 2, 0.5)
        variance, vectors = np.linalg.eigh(covariance)
        return (span @ vectors / np.sqrt(np.maximum(variance, 1e-4))).T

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


def from_sigma(sigma: np.ndarray, values: np.ndarray) -> Noise:
    return Noise(_floored(sigma, values))


def from_model(covariance: np.ndarray) -> Noise:
    sigma = np.sqrt(covariance.diagonal())
    return Noise(sigma, np.linalg.cholesky(covariance / np.outer(sigma, sigma) + 1e-9 * np.eye(sigma.size)).T)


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
    keep = variance > max(1e-12 * variance[-1], -3 * variance[0])  # negative values show the rounding
    root = _with_floors((vectors[:, keep] * np.sqrt(variance[keep])).T, measured < sigma)
    return Noise(sigma, root, np.inf if len(root) >= sigma.size - 2 else len(root))


def _floored(sigma: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Rows that a symmetry fixes come with errors like 1e-17. They get errors that can be met."""
    floor = max(FINEST * abs(values).max(), 1e-300)
    real = sigma[sigma > 1e-4 * floor]
    return np.where(sigma > 1e-4 * floor, sigma, real.min() if real.size else floor).clip(
        FINEST * abs(values)
    )


def _with_floors(root: np.ndarray, floored: np.ndarray) -> np.ndarray:
    """Give each row whose error was raised its own independent noise."""
    extra = np.zeros((floored.sum(), floored.size))
    extra[np.arange(len(extra)), np.flatnonzero(floored)] = 1
    return np.vstack([root * ~floored, extra])
