"""The hot loops. They hold no GIL, call no BLAS and allocate nothing per step.

They share one file because numba's cache misses edits to a callee in another. Import it late: numba
is slow to load.

Notation: K is the whitened kernel and y the data. A prior is the tuple (S, mean, envelope, power,
norm_spread), which turns standard normal z into weights

    p = exp(norm_spread·z₀) g / Σg,   g = envelope · link(mean + Sᵀz).

f = K·p is the fit and F = ∂f/∂z. Callers pad the rows of K and S to multiples of 4, with zeros.
"""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

Array = np.ndarray
Prior = tuple[Array, Array, Array, float, float]
Point = tuple[Array, Array, Array, Array]  # z, p, ∂p/∂(mean) at fixed Σg, f
Linear = tuple[Array, Array, Array, Array]  # F, FFᵀ, the Cholesky factor of FFᵀ + τ, scratch like K

CORRECTIONS = 4  # moves that reuse one factorization


def _jit(function: Callable[..., Any], entry: bool = False) -> Any:
    """Only an entry may allocate, or be called from Python."""
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"reassoc", "contract", "arcp", "nsz"},  # comparisons with NaN must stay false
        "_nrt": entry,  # reference counting would cost more than the small loops themselves
        # A call that is left to the linker can reach another copy of the callee, with its sums in another
        # order. Then freshly compiled code and cached code would give different realizations.
        "forceinline": not entry,
        "no_cpython_wrapper": not entry,  # wrappers take a fifth of the time to compile
        "no_cfunc_wrapper": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)


def _entry(function: Callable[..., Any]) -> Any:
    return _jit(function, entry=True)


# Random numbers: SplitMix64, with one stream for each realization.


@_jit
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@_jit
def _seed(state: Array, key: Array, realization: int) -> None:
    state[0] = _mix(_mix(key[0] + np.uint64(realization)) ^ key[1])


@_jit
def _uniform(state: Array) -> float:
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(_mix(state[0]) >> np.uint64(11)) * 2.0**-53


@_jit
def _normals(state: Array, out: Array) -> None:
    """Marsaglia's polar method."""
    i = 0
    while i < out.size:
        a, b = 2 * _uniform(state) - 1, 2 * _uniform(state) - 1
        s = a * a + b * b
        if 0 < s < 1:
            s = math.sqrt(-2 * math.log(s) / s)
            out[i] = a * s
            if i + 1 < out.size:
                out[i + 1] = b * s
            i += 2


# Small dense algebra, blocked so that the sums stay in vector registers.


@_jit
def _copy(source: Array, out: Array) -> None:
    for i in range(out.size):
        out[i] = source[i]


@_jit
def _distance2(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += (a[i] - b[i]) ** 2
    return total


@_jit
def _norm2(a: Array) -> float:
    total = 0.0
    for i in range(a.size):
        total += a[i] * a[i]
    return total


@_jit
def _times(M: Array, x: Array, out: Array) -> None:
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


@_jit
def _add_transposed_times(M: Array, x: Array, out: Array) -> None:
    """out += Mᵀ·x"""
    for block in range(M.shape[0] // 4):
        i = 4 * block
        a, b, c, d = x[i], x[i + 1], x[i + 2], x[i + 3]
        for k in range(M.shape[1]):
            out[k] += a * M[i, k] + b * M[i + 1, k] + c * M[i + 2, k] + d * M[i + 3, k]


@_jit
def _outer(A: Array, B: Array, out: Array, lower: bool) -> None:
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


@_jit
def _factorize(linear: Linear, tau: float) -> None:
    """Cholesky factor of FFᵀ + τ. Its diagonal is stored inverted, and its transpose above."""
    _, gram, L, _ = linear
    for j in range(gram.shape[0]):
        pivot = gram[j, j] + tau
        for k in range(j):
            pivot -= L[j, k] * L[j, k]
        inverse = 1 / math.sqrt(max(pivot, tau, 1e-15 * gram[j, j]))  # rounding must not make it negative
        L[j, j] = inverse
        for i in range(j + 1, gram.shape[0]):
            total = gram[i, j]
            for k in range(j):
                total -= L[i, k] * L[j, k]
            L[i, j] = L[j, i] = total * inverse


@_jit
def _condition(linear: Linear, residual: Array, move: Array) -> None:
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
    _add_transposed_times(F, residual, move)


# Conditioned proposals.


@_jit
def _evaluate(K: Array, prior: Prior, point: Point) -> None:
    """Fill in a point from its z.

    link(u) = ((1 + u/r)/2)⁴ · r^power with r = √(1 + u²): it grows as u^power, dies off below u = 0,
    and unlike an exponential it vectorizes.
    """
    S, mean, envelope, power, norm_spread = prior
    z, p, slope, f = point
    _copy(mean, p)
    _add_transposed_times(S, z, p)
    total = 1e-300
    for k in range(p.size):
        u = p[k]
        r = math.sqrt(1 + u * u)
        inverse = 1 / r
        step = (0.5 + 0.5 * u * inverse) ** 2
        growth = math.sqrt(r) if power < 1 else (r if power == 1 else r * r)
        p[k] = g = envelope[k] * step * step * growth
        slope[k] = g * (4 * r + (power - 4) * u) * inverse * inverse
        total += g
    scale = math.exp(norm_spread * z[0]) / total
    for k in range(p.size):
        p[k] *= scale
        slope[k] *= scale
    _times(K, p, f)


@_jit
def _linearize(K: Array, prior: Prior, point: Point, linear: Linear) -> None:
    S, _, _, _, norm_spread = prior
    z, _, slope, f = point
    F, gram, _, scratch = linear
    inverse_norm = math.exp(-norm_spread * z[0])
    for i in range(K.shape[0]):
        average = f[i] * inverse_norm
        for k in range(K.shape[1]):
            scratch[i, k] = (K[i, k] - average) * slope[k]
    _outer(scratch, S, F, False)
    for i in range(K.shape[0]):
        F[i, 0] = norm_spread * f[i]
    _outer(F, F, gram, True)


@_jit
def _take(source: Point, out: Point) -> None:
    _copy(source[0], out[0])
    _copy(source[1], out[1])
    _copy(source[2], out[2])
    _copy(source[3], out[3])


@_entry
def _workspace(K: Array, S: Array) -> tuple[Any, ...]:
    (rank, size), modes = K.shape, S.shape[0]
    points = [(np.zeros(modes), np.zeros(size), np.zeros(size), np.zeros(rank)) for _ in range(3)]
    linear = (np.zeros((rank, modes)), np.zeros((rank, rank)), np.zeros((rank, rank)), np.zeros((rank, size)))
    return points[0], points[1], points[2], linear, np.zeros(modes), np.zeros(rank), np.zeros(rank)


@_jit
def _propose(
    K: Array, y: Array, prior: Prior, work: Any, tau: float, pull: float, penalty: float, enough: float
) -> tuple[float, float]:
    """One conditioned proposal, taken if it lowers cost = misfit + penalty·|z|². Return (gain, predicted).

    The move is e + Fᵀ(FFᵀ + τ)⁻¹(y − f − F·e), with e = −pull·z. The link bends it away from the fit
    that it aimed at, so it is then corrected towards that fit, with the same factorization.
    """
    here, trial, best, linear, move, aim, residual = work
    z, f = here[0], here[3]
    _factorize(linear, tau)
    for j in range(z.size):
        move[j] = -pull * z[j]
    _times(linear[0], move, residual)
    for i in range(y.size):
        residual[i] = y[i] - f[i] - residual[i]
    _condition(linear, residual, move)
    _times(linear[0], move, aim)
    for i in range(y.size):
        aim[i] += f[i]
    for j in range(z.size):
        trial[0][j] = z[j] + move[j]
    before = _distance2(y, f) + penalty * _norm2(z)
    predicted = before - _distance2(y, aim) - penalty * _norm2(trial[0])
    lowest = last = math.inf
    for correction in range(CORRECTIONS + 1):
        _evaluate(K, prior, trial)
        cost = _distance2(y, trial[3]) + penalty * _norm2(trial[0])
        if cost < lowest:
            lowest = cost
            _take(trial, best)
        if cost <= enough or before - cost > 0.9 * predicted or (correction > 0 and not cost < 0.9 * last):
            break
        last = cost
        for i in range(y.size):
            residual[i] = aim[i] - trial[3][i]
        _condition(linear, residual, trial[0])
    if not lowest < before:
        return 0.0, predicted
    _take(best, here)
    return before - lowest, predicted


@_entry
def pilot(K: Array, y: Array, prior: Prior, max_steps: int, hopeless: float) -> tuple[Array, float, float]:
    """The most probable z under a prior, its misfit, and −2 ln(evidence) in Laplace's approximation.

    The data is let in gradually: its variance starts at the first misfit and cools to 1. The cost can
    only grow on the way, so the search ends early once it has passed `hopeless`.
    """
    work = _workspace(K, prior[0])
    here, linear = work[0], work[3]
    z, f = here[0], here[3]
    _evaluate(K, prior, here)
    _linearize(K, prior, here, linear)
    variance, damping = max(1.0, _distance2(y, f) / 30), 1.0
    for _ in range(max_steps):
        tau = variance * (1 + damping)
        gain, predicted = _propose(K, y, prior, work, tau, 1 / (1 + damping), variance, 0.0)
        if gain > 0:
            _linearize(K, prior, here, linear)
        if variance == 1 and predicted * (1 + damping) < 0.1:
            break
        if gain <= 0:
            damping = 4 * damping + 0.1
        elif gain > 0.5 * predicted:
            damping /= 3
        if variance > 1 and predicted < 5 * variance:
            if _norm2(z) + _distance2(y, f) / variance > hopeless + 20:
                return z, _distance2(y, f), math.inf
            variance = max(1.0, variance / 10)
    _factorize(linear, 1.0)
    cost = _distance2(y, f) + _norm2(z)
    for i in range(y.size):
        cost -= 2 * math.log(linear[2][i, i])
    return z, _distance2(y, f), cost


@_jit
def _descend(K: Array, y: Array, prior: Prior, work: Any, threshold: float, max_steps: int) -> int:
    """Only downhill, until the threshold. τ follows the misfit, damped as by Levenberg and Marquardt."""
    here, linear = work[0], work[3]
    damping, gain = 1.0, 1.0
    for step in range(max_steps):
        misfit = _distance2(y, here[3])
        if misfit <= threshold:
            return step
        if gain > 0:
            _linearize(K, prior, here, linear)
        gain, predicted = _propose(K, y, prior, work, damping * misfit / y.size, 0.0, 0.0, threshold)
        if gain <= 0:
            damping *= 8
        elif gain > 0.5 * predicted:
            damping /= 2
    return max_steps


@_entry
def conditioned(
    K: Array,
    y: Array,
    prior: Prior,
    centre: Array,
    share: tuple[float, float],
    spread: float,
    threshold: float,
    patience: int,
    max_steps: int,
    key: Array,
    first: int,
    out: tuple[Array, Array, Array],
) -> None:
    """Fill the rows of out = (weights, misfit, steps) whose first random number lies in `share`.

    A realization starts at a draw of the prior, conditioned on resampled data as linearized at `centre`.
    If it is still above the threshold after `patience` steps, it starts again from a narrower draw.
    """
    weights, misfits, steps = out
    work, at_centre = _workspace(K, prior[0]), _workspace(K, prior[0])
    here, _, _, _, move, seen, residual = work
    linear = at_centre[3]
    _copy(centre, at_centre[0][0])
    _evaluate(K, prior, at_centre[0])
    _linearize(K, prior, at_centre[0], linear)
    _factorize(linear, 1.0)
    state = np.zeros(1, np.uint64)
    for row in range(misfits.size):
        _seed(state, key, first + row)
        if not share[0] <= _uniform(state) < share[1]:
            continue
        width, used, lowest = spread, 0, math.inf
        while used < max_steps and not lowest <= threshold:
            _normals(state, move)
            _normals(state, residual)
            _times(linear[0], move, seen)
            for i in range(y.size):
                residual[i] -= seen[i]
            _condition(linear, residual, move)
            for j in range(move.size):
                here[0][j] = centre[j] + width * move[j]
            _evaluate(K, prior, here)
            used += 1 + _descend(K, y, prior, work, threshold, min(patience, max_steps - used - 1))
            misfit = _distance2(y, here[3])
            if misfit < lowest:
                lowest = misfit
                _copy(here[1], weights[row])
            width *= 0.7
        misfits[row], steps[row] = lowest, used


@_entry
def plain(
    K: Array,
    y: Array,
    start: Array,
    widths: Array,
    alpha: float,
    free_norm: bool,
    threshold: float,
    max_steps: int,
    key: Array,
    first: int,
    out: tuple[Array, Array, Array],
) -> None:
    """Algorithm 1 of Bao et al.: add noise of covariance exp(−α|l − l′|) to A; keep it if χ² falls.

    Negative values are clipped to 0. The amplitude grows on success and shrinks on failure, so that
    about one proposal in five is taken.
    """
    weights, misfits, steps = out
    trial, noise, f = np.zeros(start.size), np.zeros(start.size), np.zeros(y.size)
    state = np.zeros(1, np.uint64)
    memory = math.exp(-alpha)
    fresh = math.sqrt(1 - memory * memory)
    for row in range(misfits.size):
        _seed(state, key, first + row)
        p = weights[row]
        _copy(start, p)
        _times(K, p, f)
        misfit, amplitude, step = _distance2(y, f), 0.01, 0
        while misfit > threshold and step < max_steps:
            step += 1
            _normals(state, noise)
            process, total = noise[0], 1e-300
            for k in range(p.size):
                if k > 0:
                    process = memory * process + fresh * noise[k]
                trial[k] = max(0.0, p[k] + amplitude * process * widths[k])
                total += trial[k]
            if not free_norm:
                for k in range(p.size):
                    trial[k] /= total
            _times(K, trial, f)
            if _distance2(y, f) < misfit:
                misfit = _distance2(y, f)
                _copy(trial, p)
                amplitude = min(0.05, amplitude * 1.08)
            else:
                amplitude = max(1e-12, amplitude * 0.981)
        misfits[row], steps[row] = misfit, step
