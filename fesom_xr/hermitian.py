"""A Hermitian spectrum as n² real ones, its components: Re A on and above the diagonal, and Im A below it.

The kernel is the same for all, so the data of a matrix splits into n² scalar functions in the same way.
All functions act on the last two axes.
"""

import numpy as np


def packed(matrix: np.ndarray) -> np.ndarray:
    """The components. They are real if the matrix is Hermitian, which one on the Matsubara axis is not."""
    transposed = matrix.swapaxes(-1, -2)
    return np.triu(matrix + transposed) / 2 + np.tril(matrix - transposed, -1) / 2j


def unpacked(components: np.ndarray) -> np.ndarray:
    upper, lower = np.triu(components, 1), np.tril(components, -1)
    return np.triu(components) + upper.swapaxes(-1, -2) + 1j * (lower - lower.swapaxes(-1, -2))


def adjoint(matrix: np.ndarray) -> np.ndarray:
    return matrix.conj().swapaxes(-1, -2)


def places(size: int, is_complex: bool) -> tuple[np.ndarray, np.ndarray]:
    """The rows and the columns of those components that need not vanish."""
    rows, columns = np.nonzero(np.ones((size, size)) if is_complex else np.tri(size).T)
    return rows, columns


def generators(size: int, is_complex: bool) -> np.ndarray:
    """The matrix that a unit of each of these components stands for."""
    units = unpacked(np.eye(size * size).reshape((size,) * 4)[places(size, is_complex)])
    return units if is_complex else units.real
