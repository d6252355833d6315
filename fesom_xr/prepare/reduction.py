"""Whiten a member's data, and keep the few directions in which a spectrum can change it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import nnls

from fesom_xr.prepare.real_rows import TERMS, Member
from fesom_xr.solvers.problem import VISIBLE


@dataclass(frozen=True)
class Reduction:
    """Σχ² = |kernel·p − data|² + rest, for weights p in units of `unit`."""

    kernel: np.ndarray
    data: np.ndarray
    rest: float
    count: int  # independent real data points
    signal: float  # Σχ² of no spectrum at all
    unit: float
    free_norm: bool
    terms_at_zero: np.ndarray  # each of `TERMS`, without any spectrum
    terms_per_weight: np.ndarray

    def terms(self, weights: np.ndarray) -> np.ndarray:
        """The constant and the slope that go best with these weights, along the last axis."""
        return self.terms_at_zero - np.einsum("...k,tk->...t", weights, self.terms_per_weight)

    def of_columns(self, columns: slice) -> "Reduction":
        return replace(
            self, kernel=self.kernel[:, columns], terms_per_weight=self.terms_per_weight[:, columns]
        )

    def best(self, columns: slice = slice(None)) -> tuple[np.ndarray, float]:
        """The weights p ≥ 0 on these columns with the lowest Σχ², and that Σχ²."""
        kernel, data = self.kernel[:, columns], self.data
        if not self.free_norm:
            # With Σp = 1 the residual is homogeneous in p, so a soft constraint gives the exact direction.
            kernel = kernel - data[:, None]
            stiffness = np.median(np.linalg.norm(kernel, axis=0)) + 1
            kernel = np.vstack([kernel, np.full(kernel.shape[1], stiffness)])
            data = np.append(0 * data, stiffness)
        weights = np.zeros(self.kernel.shape[1])
        weights[columns] = non_negative(kernel, data)[0]
        if not self.free_norm:
            weights /= weights.sum()
        return weights, float(((self.kernel @ weights - self.data) ** 2).sum()) + self.rest


def reduce(
    member: Member, matrix: np.ndarray, unit: float | None = None, visible: float = VISIBLE
) -> Reduction:
    """Reduce a member with the kernel `matrix`. `unit` is the expected norm, if that is to be fitted.

    A direction is kept if some spectrum moves it by `visible` standard errors.
    """
    assert member.noise is not None
    known = [getattr(member, name) for name in TERMS]
    is_free, rows = np.equal(known, None), member.model.term_rows(TERMS)  # type: ignore[call-overload]
    at_zero, per_weight = np.where(is_free, 0, known).astype(float), np.zeros((len(TERMS), matrix.shape[1]))
    basis, data = member.noise.whiten(np.hstack([matrix, rows[:, is_free]]), member.values - rows @ at_zero)
    kernel, free = np.hsplit(basis, [matrix.shape[1]])
    if is_free.any():
        length = np.linalg.norm(free, axis=0)
        inverse = np.linalg.pinv(free / length) / length[:, None]
        at_zero[is_free], per_weight[is_free] = inverse @ data, inverse @ kernel
        kernel, data = kernel - free @ per_weight[is_free], data - free @ at_zero[is_free]
    signal = float(data @ data)
    # An unknown norm is overestimated, which only keeps a few more directions.
    unit = member.norm or unit or 1e3 * (np.sqrt(signal) + 1) / np.linalg.norm(kernel, axis=0).max()
    kernel = kernel * unit
    if member.norm is not None:  # what all columns share is fixed by the norm
        shared = kernel.mean(axis=1)
        kernel, data = kernel - shared[:, None], data - shared
    left, singular, right = np.linalg.svd(kernel, full_matrices=False)
    rank = max(
        1, int(((singular * abs(right).max(axis=1) > visible) & (singular > 1e-14 * singular[0])).sum())
    )
    # LAPACK's choice of signs turns on rounding; fixing it makes realizations independent of the unit.
    signs = np.where(right[:rank] @ np.exp(np.linspace(0, 5, right.shape[1])) < 0, -1.0, 1.0)
    left = left[:, :rank] * signs
    reduced = left.T @ data
    return Reduction(
        kernel=(singular[:rank] * signs)[:, None] * right[:rank],
        data=reduced,
        rest=float(((data - left @ reduced) ** 2).sum()),
        count=data.size,
        signal=signal,
        unit=float(unit),
        free_norm=member.norm is None,
        terms_at_zero=at_zero,
        terms_per_weight=per_weight * unit,
    )


def without(free: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """The columns, less their part in the span of `free`."""
    if not free.size:
        return columns
    basis = np.linalg.qr(free)[0]
    return columns - basis @ (basis.T @ columns)


def non_negative(kernel: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, float]:
    """The weights ≥ 0 with the lowest |kernel·weights − data|², and that."""
    length = np.linalg.norm(kernel, axis=0)
    length = length.clip(1e-60 * length.max() + 1e-300)  # or weight that the data cannot see would overflow
    weights = nnls(kernel / length, data, maxiter=200 * kernel.shape[1])[0] / length
    return weights, float(((kernel @ weights - data) ** 2).sum())


def finer(nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The nodes that have weight, and new ones between them, where two may stand for one pole."""
    nodes, weights = nodes[weights > 0], weights[weights > 0]
    centres = (nodes[1:] * weights[1:] + nodes[:-1] * weights[:-1]) / (weights[1:] + weights[:-1])
    return np.concatenate([nodes, centres, (nodes[1:] + nodes[:-1]) / 2])


def is_poor(chi2_sum: float, count: int, factor: float = 1.0) -> bool:
    """Whether Σχ² lies above `factor` per point, by more than chance allows."""
    return bool(chi2_sum > max(factor * count, count + 5 * np.sqrt(2 * count)))
