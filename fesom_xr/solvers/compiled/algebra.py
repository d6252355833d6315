"""Small dense algebra, blocked so that the sums stay in vector registers. Rows come in multiples of 4."""

import math

import numpy as np

from fesom_xr.solvers.compiled.jit import inline

Array = np.ndarray
Linear = tuple[Array, Array, Array, Array]  # F, FFᵀ, the Cholesky factor of FFᵀ + τ, scratch


@inline
def copy(source: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = source[i]


@inline
def distance2(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += (a[i] - b[i]) ** 2
    return total


@inline
def norm2(a: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * a[i]
    return total


@inline
def times(M: Array, x: Array, out: Array) -> None:
    """out = M·x"""
    for block in range(M.shape[0] // 4):
        i = 4 * block
        a = b = c = d = 0.0
        for k in range(M.shape[1]):
            a += M[i, k] * x[k]
            b += M[i + 1, k] * x[k]
            c += M[i + 2, k] * x[k]
            d += M[i + 3, k] * x[k]
        out[i], out[i + 1], out[i + 2], out[i + 3] = a, b, c, d


@inline
def add_transposed_times(M: Array, x: Array, out: Array) -> None:
    """out += Mᵀ·x"""
    for block in range(M.shape[0] // 4):
        i = 4 * block
        a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
        for k in range(M.shape[1]):
            out[k] += a * M[i, k] + b * M[i + 1, k] + c * M[i + 2, k] + d * M[i + 3, k]


@inline
def outer(A: Array, B: Array, out: Array, lower: bool) -> None:
    """out = A·Bᵀ, or only its lower triangle."""
    for row_block in range(A.shape[0] // 4):
        i = 4 * row_block
        for column_block in range((i + 4 if lower else B.shape[0]) // 2):
            j = 2 * column_block
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = 0.0
            for k in range(A.shape[1]):
                a, b = B[j, k], B[j + 1, k]
                a0 += A[i, k] * a
                b0 += A[i, k] * b
                a1 += A[i + 1, k] * a
                b1 += A[i + 1, k] * b
                a2 += A[i + 2, k] * a
                b2 += A[i + 2, k] * b
                a3 += A[i + 3, k] * a
                b3 += A[i + 3, k] * b
            out[i, j], out[i + 1, j], out[i + 2, j], out[i + 3, j] = a0, a1, a2, a3
            out[i, j + 1], out[i + 1, j + 1], out[i + 2, j + 1], out[i + 3, j + 1] = b0, b1, b2, b3


@inline
def factorize(linear: Linear, tau: float) -> None:
    """Cholesky factor of FFᵀ + τ. Its diagonal is stored inverted, and its transpose above."""
    _, gram, L, _ = linear
    for j in range(gram.shape[0]):
        pivot = gram[j, j] * (1 + 2e-14) + tau  # rounding must not make a matrix of low rank indefinite
        for k in range(j):
            pivot -= L[j, k] * L[j, k]
        inverse = 1 / math.sqrt(max(pivot, tau))
        L[j, j] = inverse
        for i in range(j + 1, gram.shape[0]):
            total = gram[i, j]
            for k in range(j):
                total -= L[i, k] * L[j, k]
            L[i, j] = L[j, i] = total * inverse


@inline
def condition(linear: Linear, residual: Array, move: Array) -> None:
    """move += Fᵀ(FFᵀ + τ)⁻¹·residual. Overwrites the residual."""
    F, _, L, _ = linear
    for i in range(residual.size):
        total = residual[i]
        for k in range(i):
            total -= L[i, k] * residual[k]
        residual[i] = total * L[i, i]
    for i in range(residual.size - 1, -1, -1):
        x = residual[i] = residual[i] * L[i, i]
        for k in range(i):
            residual[k] -= L[i, k] * x
    add_transposed_times(F, residual, move)
