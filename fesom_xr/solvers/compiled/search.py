"""The searches: for the most probable spectrum of a prior, and for realizations.

K is the whitened kernel and y the data. A prior is the tuple (S, mean, envelope, power, norm_spread, parts).
It turns standard normal z into a spectrum of norm exp(norm_spread·z₀), which is a sum of weights on the grid,

    p ∝ envelope · link(mean + Sᵀz),

and of the `parts`, which take the rest of z. A prior of parts alone has a K without columns.
f is the fit and F = ∂f/∂z. Callers pad the rows of K and S to multiples of 4, with zeros.
"""

import math
from typing import Any

import numpy as np

from fesom_xr.solvers.compiled.algebra import (
    Array,
    Linear,
    add_transposed_times,
    condition,
    copy,
    distance2,
    factorize,
    norm2,
    outer,
    times,
)
from fesom_xr.solvers.compiled.jit import entry, inline, pasted
from fesom_xr.solvers.compiled.parts import Parts, add_parts, deposit, set_parts
from fesom_xr.solvers.compiled.streams import normals, seed, uniform

Prior = tuple[Array, Array, Array, float, float, Parts]
Point = tuple[Array, Array, Array, Array]  # z, p, ∂p/∂(mean) at fixed Σg, f

CORRECTIONS = 4  # moves that reuse one factorization
POLISHES = 8  # steps on the grid
SHIFTS = 3  # descents of one draw of parts, each followed by those steps
DEPOSITS = 4 * SHIFTS  # after which the grid is taken to be too coarse


@inline
def _evaluate(K: Array, prior: Prior, point: Point) -> None:
    """Fill in a point from its z.

    link(u) = ((1 + u/r)/2)⁴ · r^power with r = √(1 + u²): it grows as u^power, dies off below u = 0,
    and unlike an exponential it vectorizes.
    """
    S, mean, envelope, power, norm_spread, parts = prior
    z, p, slope, f = point
    copy(mean, p)
    add_transposed_times(S, z, p)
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
    share = math.exp(norm_spread * z[0]) / set_parts(parts, z, S.shape[0], p.size > 0)
    scale = share / total
    for k in range(p.size):
        p[k] *= scale
        slope[k] *= scale
    times(K, p, f)
    add_parts(parts, share, f, np.bool_(False))


@inline
def _linearize(K: Array, prior: Prior, point: Point, linear: Linear) -> None:
    S, _, _, _, norm_spread, parts = prior
    z, p, slope, f = point
    F, gram, _, scratch = linear
    norm, own = math.exp(norm_spread * z[0]), gram[0]
    share = norm / set_parts(parts, z, S.shape[0], p.size > 0)
    times(K, p, own)
    for i in range(K.shape[0]):
        average = own[i] / share
        for k in range(K.shape[1]):
            scratch[i, k] = (K[i, k] - average) * slope[k]
    outer(scratch, S, F, False)
    add_parts(parts, share, own, np.bool_(True))
    mixing, slopes, layout = parts[2], parts[6], parts[0]
    for i in range(K.shape[0]):
        F[i, 0] = norm_spread * f[i]
    for part in range(layout.shape[0]):  # more weight in one part is less in all
        row = layout[part, 2]
        for i in range(K.shape[0]):
            slopes[row, i] -= share * math.exp(parts[5][row]) / norm * f[i]
    for j in range(mixing.shape[0]):
        own[:] = 0
        for row in range(mixing.shape[1]):
            if mixing[j, row] != 0:
                for i in range(K.shape[0]):
                    own[i] += mixing[j, row] * slopes[row, i]
        for i in range(K.shape[0]):
            F[i, S.shape[0] + j] = own[i]
    outer(F, F, gram, True)


@inline
def _take(source: Point, out: Point) -> None:
    copy(source[0], out[0])
    copy(source[1], out[1])
    copy(source[2], out[2])
    copy(source[3], out[3])


def workspace(K: Array, modes: int) -> tuple[Any, ...]:
    """Three points, a `Linear`, and three vectors."""
    rank, size = K.shape
    points = [(np.zeros(modes), np.zeros(size), np.zeros(size), np.zeros(rank)) for _ in range(3)]
    linear = (np.zeros((rank, modes)), np.zeros((rank, rank)), np.zeros((rank, rank)), np.zeros((rank, size)))
    return points[0], points[1], points[2], linear, np.zeros(modes), np.zeros(rank), np.zeros(rank)


@inline
def _propose(
    K: Array, y: Array, prior: Prior, work: Any, tau: float, pull: float, penalty: float, enough: float
) -> tuple[float, float]:
    """One conditioned proposal, taken if it lowers cost = misfit + penalty·|z|². Return (gain, predicted).

    The move is e + Fᵀ(FFᵀ + τ)⁻¹(y − f − F·e), with e = −pull·z. The link bends it away from the fit
    that it aimed at, so it is then corrected towards that fit, with the same factorization.
    """
    here, trial, best, linear, move, aim, residual = work
    z, f = here[0], here[3]
    factorize(linear, tau)
    for j in range(z.size):
        move[j] = -pull * z[j]
    times(linear[0], move, residual)
    for i in range(y.size):
        residual[i] = y[i] - f[i] - residual[i]
    condition(linear, residual, move)
    times(linear[0], move, aim)
    for i in range(y.size):
        aim[i] += f[i]
    for j in range(z.size):
        trial[0][j] = z[j] + move[j]
    before = distance2(y, f) + penalty * norm2(z)
    predicted = before - distance2(y, aim) - penalty * norm2(trial[0])
    lowest = last = math.inf
    for correction in range(CORRECTIONS + 1):
        _evaluate(K, prior, trial)
        cost = distance2(y, trial[3]) + penalty * norm2(trial[0])
        if cost < lowest:
            lowest = cost
            _take(trial, best)
        if cost <= enough or before - cost > 0.9 * predicted or (correction > 0 and not cost < 0.9 * last):
            break
        last = cost
        for i in range(y.size):
            residual[i] = aim[i] - trial[3][i]
        condition(linear, residual, trial[0])
    if not lowest < before:
        return 0.0, predicted
    _take(best, here)
    return before - lowest, predicted


@entry
def stand_at(K: Array, prior: Prior, point: Point, linear: Linear) -> None:
    """Fill in a point from its z, and linearize there."""
    _evaluate(K, prior, point)
    _linearize(K, prior, point, linear)


def linearized(K: Array, prior: Prior, z: Array) -> tuple[Any, ...]:
    """A workspace that stands at z."""
    work = workspace(K, z.size)
    work[0][0][:] = z
    stand_at(K, prior, work[0], work[3])
    return work


@inline
def _evidence(y: Array, point: Point, linear: Linear, variance: float) -> float:
    """−2 ln(evidence) in Laplace's approximation, if the data had this variance."""
    factorize(linear, variance)
    cost = distance2(y, point[3]) / variance + norm2(point[0])
    for i in range(y.size):
        cost -= 2 * math.log(linear[2][i, i])
    return cost


@entry
def pilot(
    K: Array,
    y: Array,
    prior: Prior,
    work: Any,
    max_steps: int,
    hopeless: float,
    relapse: float,
    cooling: float,
) -> tuple[Array, float, float, float]:
    """The most probable z under a prior, its misfit, −2 ln(evidence), and the variance that was reached.

    It starts where the workspace stands. The data is let in gradually: its variance starts at the first
    misfit, and falls to 1 by the factor `cooling`. The search ends early, at the best variance,
    once the fit is `hopeless` or the evidence has fallen by `relapse`.
    """
    here, linear = work[0], work[3]
    z, f = here[0], here[3]
    variance, damping = max(1.0, distance2(y, f) / 30), 1.0
    best = (z.copy(), distance2(y, f), math.inf, math.inf)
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
        if variance > 1 and predicted < cooling / 2 * variance:
            cost = _evidence(y, here, linear, variance)
            if cost < best[2]:
                copy(z, best[0])
                best = (best[0], distance2(y, f), cost, variance)
            if norm2(z) + distance2(y, f) / variance > hopeless + 20 or cost > best[2] + relapse:
                return best
            variance = max(1.0, variance / cooling)
    return z, distance2(y, f), _evidence(y, here, linear, 1.0), 1.0


@pasted
def _descend(K: Array, y: Array, prior: Prior, work: Any, threshold: float, max_steps: int) -> int:
    """Only downhill, until the threshold. τ follows the misfit, damped as by Levenberg and Marquardt."""
    here, linear = work[0], work[3]
    damping, gain = 1.0, 1.0
    for step in range(max_steps):
        misfit = distance2(y, here[3])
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


@pasted
def _polish(K: Array, aim: Array, y: Array, threshold: float, is_free: bool, p: Array, work: Any) -> float:
    """Move the fit towards `aim` by the least relative change of p, to the threshold. Return the misfit."""
    here, _, _, linear, move, _, residual = work
    F, trial, f = linear[0], here[1], here[3]
    norm, lowest = 0.0, math.inf
    for k in range(p.size):
        norm += p[k]
        trial[k] = p[k]
    for step in range(POLISHES + 1):
        times(K, trial, f)
        if distance2(y, f) < lowest:
            lowest = distance2(y, f)
            copy(trial, p)
        if lowest <= threshold or step == POLISHES:
            break
        for i in range(y.size):
            residual[i] = aim[i] - f[i]
            for k in range(p.size):
                F[i, k] = (K[i, k] - (0.0 if is_free else f[i])) * math.sqrt(trial[k])
        outer(F, F, linear[1], True)
        factorize(linear, 10.0)
        move[:] = 0
        condition(linear, residual, move)
        total = 0.0
        for k in range(p.size):
            trial[k] = max(trial[k] + move[k] * math.sqrt(trial[k]), 0.03 * trial[k])
            total += trial[k]
        for k in range(0 if is_free else p.size):
            trial[k] *= norm / total
    return lowest


@entry
def conditioned(
    K: Array,
    y: Array,
    prior: Prior,
    spaces: tuple[Any, Any, Any],
    grid: tuple[Array, Array, bool],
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

    A realization starts at a draw of the prior, conditioned on resampled data as linearized at the pilot.
    If it is still above the threshold after `patience` steps, it starts again from a narrower draw.
    spaces = (a workspace, one that stands at the pilot, one for the whole grid).
    grid = (the whole K, its frequencies, whether they are the half ω ≥ 0) is where the parts are put.
    """
    weights, misfits, steps = out
    work, centre, linear, spare = spaces[0], spaces[1][0][0], spaces[1][3], spaces[2]
    factorize(linear, 1.0)
    here, _, _, _, move, seen, residual = work
    has_parts, p = prior[5][0].shape[0] > 0, np.zeros(weights.shape[1])
    aim = y.copy()
    state = np.zeros(1, np.uint64)
    for row in range(misfits.size):
        seed(state, key, first + row)
        if not share[0] <= uniform(state) < share[1]:
            continue
        width, used, lowest, tries = spread, 0, math.inf, 0
        while used < max_steps and tries < DEPOSITS and not lowest <= threshold:
            if tries % SHIFTS == 0:
                normals(state, move)
                normals(state, residual)
                times(linear[0], move, seen)
                for i in range(y.size):
                    residual[i] -= seen[i]
                condition(linear, residual, move)
                width *= tries < DEPOSITS - SHIFTS  # the pilot itself is known to suit the grid
                for j in range(move.size):
                    here[0][j] = centre[j] + width * move[j]
                _evaluate(K, prior, here)
                copy(y, aim)
                width *= 0.5 if has_parts else 0.7
            goal = threshold - y.size / 12 * (tries % SHIFTS + has_parts)  # leave room for what the grid adds
            used += 1 + _descend(K, aim, prior, work, goal, min(patience, max_steps - used - 1))
            misfit = distance2(aim, here[3])
            p[:] = 0
            copy(here[1], p[: here[1].size])
            is_there = misfit <= threshold
            if has_parts and (is_there or misfit < lowest):
                scale = math.exp(prior[4] * here[0][0])
                scale /= set_parts(prior[5], here[0], prior[0].shape[0], here[1].size > 0)
                deposit(prior[5], scale, grid[1], grid[2], p)
                # On the grid, the parts miss their own fit by a little. The next descent allows for that.
                times(grid[0], p, seen)
                for i in range(y.size):
                    residual[i] = y[i] + here[3][i] - aim[i]  # not y itself, whose noise it would fit
                    aim[i] = y[i] + here[3][i] - seen[i]
                misfit = _polish(grid[0], residual, y, threshold, prior[4] > 0, p, spare)
            tries = tries + 1 if is_there and has_parts else -(-tries // SHIFTS) * SHIFTS
            if misfit < lowest:
                lowest = misfit
                copy(p, weights[row])
        misfits[row], steps[row] = lowest, used


@entry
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
        seed(state, key, first + row)
        p = weights[row]
        copy(start, p)
        times(K, p, f)
        misfit, amplitude, step = distance2(y, f), 0.01, 0
        while misfit > threshold and step < max_steps:
            step += 1
            normals(state, noise)
            process, total = noise[0], 1e-300
            for k in range(p.size):
                if k > 0:
                    process = memory * process + fresh * noise[k]
                trial[k] = max(0.0, p[k] + amplitude * process * widths[k])
                total += trial[k]
            if not free_norm:
                for k in range(p.size):
                    trial[k] /= total
            times(K, trial, f)
            if distance2(y, f) < misfit:
                misfit = distance2(y, f)
                copy(trial, p)
                amplitude = min(0.05, amplitude * 1.08)
            else:
                amplitude = max(1e-12, amplitude * 0.981)
        misfits[row], steps[row] = misfit, step
