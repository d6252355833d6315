"""The searches: for the most probable spectrum of a prior, and for realizations.

K is the whitened kernel and y the data. A prior is the tuple (S, mean, envelope, power, norm_spread, parts).
It turns standard normal z into a spectrum of norm exp(norm_spread·z₀), which is a sum of weights on the grid,

    p ∝ envelope · link(mean + Sᵀz),

and of the `parts`, which take the rest of z. A prior of parts alone has a K without columns.
f is the fit and F = ∂f/∂z. Callers pad the rows of K and S to multiples of 4 and their columns to multiples
of 16, with zeros. S is in single precision, and so is its product in F, which takes most of the time.
"""

import math
from typing import Any

import numpy as np

from fesom_xr.solvers.compiled.algebra import (
    Array,
    Linear,
    add_transposed_times,
    clear,
    condition,
    copy,
    distance2,
    factorize,
    norm2,
    outer,
    times,
)
from fesom_xr.solvers.compiled.jit import called, entry, pasted
from fesom_xr.solvers.compiled.lanes import LANES, fma, load, sqrt, store, total, zeros
from fesom_xr.solvers.compiled.parts import Parts, add_parts, deposit, set_parts, set_slopes
from fesom_xr.solvers.compiled.streams import normals, seed, uniform
from fesom_xr.solvers.smooth import aligned

Prior = tuple[Array, Array, Array, float, float, Parts]
Point = tuple[Array, Array, Array, Array]  # z, p, ∂p/∂(mean) at fixed Σg, f
Polish = tuple[Linear, Array, Array]  # and vectors as long as the grid, and as the data

CORRECTIONS = 4  # moves that reuse one factorization
POLISHES = 8  # steps on the grid
SHIFTS = 3  # descents of one draw of parts, each followed by those steps
DEPOSITS = 4 * SHIFTS  # after which the grid is taken to be too coarse


@called
def _evaluate(K: Array, prior: Prior, point: Point) -> None:
    """Fill in a point from its z.

    link(u) = ((1 + u/r)/2)⁴ · r^power with r = √(1 + u²): it grows as u^power, dies off below u = 0,
    and unlike an exponential it vectorizes.
    """
    S, mean, envelope, power, norm_spread, parts = prior
    z, p, slope, f = point
    copy(mean, p)
    add_transposed_times(S, z, p)
    summed = zeros(p)
    for k in range(0, p.size, LANES):
        u = load(p, k)
        r = sqrt(fma(u, u, 1.0))
        inverse = 1.0 / r
        step = 0.5 + 0.5 * u * inverse
        step = step * step
        g = load(envelope, k) * step * step * (sqrt(r) if power < 1 else (r if power == 1 else r * r))
        store(p, k, g)
        store(slope, k, g * (4.0 * r + (power - 4) * u) * inverse * inverse)
        summed = summed + g
    share = math.exp(norm_spread * z[0]) / set_parts(parts, z, S.shape[0], p.size > 0)
    scale = share / (total(summed) + 1e-300)
    for k in range(0, p.size, LANES):
        store(p, k, scale * load(p, k))
        store(slope, k, scale * load(slope, k))
    times(K, p, f)
    add_parts(parts, share, f)


@called
def _linearize(K: Array, prior: Prior, point: Point, linear: Linear) -> None:
    S, _, _, _, norm_spread, parts = prior
    z, p, slope, f = point
    F, gram, _, scratch = linear
    norm, own = math.exp(norm_spread * z[0]), gram[0]
    share = norm / set_parts(parts, z, S.shape[0], p.size > 0)
    times(K, p, own)
    for i in range(K.shape[0]):
        average = own[i] / share
        for k in range(0, K.shape[1], LANES):  # subnormal numbers are slow, so a trace is added
            store(scratch, (i, k), fma(load(K, (i, k)) - average, load(slope, k), 1e-20))
    outer(scratch, S, F, np.bool_(False))
    set_slopes(parts, share)
    mixing, slopes, layout = parts[2], parts[6], parts[0]
    for i in range(K.shape[0]):
        F[i, 0] = norm_spread * f[i]
    for part in range(layout.shape[0]):  # more weight in one part is less in all
        row = layout[part, 2]
        own_share = share * math.exp(parts[5][row]) / norm
        for i in range(0, f.size, LANES):
            store(slopes, (row, i), load(slopes, (row, i)) - own_share * load(f, i))
    for j in range(mixing.shape[0]):
        mixed = slopes[-1]
        for i in range(0, mixed.size, LANES):
            summed = zeros(f)
            for row in range(parts[8][j, 0], parts[8][j, 1]):
                summed = fma(mixing[j, row], load(slopes, (row, i)), summed)
            store(mixed, i, summed)
        for i in range(K.shape[0]):
            F[i, S.shape[0] + j] = mixed[i]
    outer(F, F, gram, np.bool_(True))


@called
def _take(source: Point, out: Point) -> None:
    copy(source[0], out[0])
    copy(source[1], out[1])
    copy(source[2], out[2])
    copy(source[3], out[3])


def workspace(K: Array, z: Array) -> tuple[Any, ...]:
    """Three points, of which the first has this z; a `Linear`; and three vectors."""
    (rank, size), modes = K.shape, -(-z.size // 8) * 8
    vectors, fits = aligned((rank + 4, modes)), np.zeros((5, -(-rank // 8) * 8))
    weights, square = np.zeros((6, size)), np.zeros((2, rank, rank))
    vectors[0, : z.size] = z
    points = [(vectors[i], weights[i], weights[3 + i], fits[i]) for i in range(3)]
    linear = vectors[4:], square[0], square[1], aligned(K.shape, "f4")
    return *points, linear, vectors[3], fits[3, :rank], fits[4, :rank]


@called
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


def linearized(K: Array, prior: Prior, z: Array) -> tuple[Any, ...]:
    """A workspace with the point and the `Linear` at z."""
    work = workspace(K, z)
    pilot(K, np.zeros(len(K)), prior, work, np.empty(z.size + 8), 0, 0.0, 0.0, 0.0)
    return work


@called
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
    out: Array,
    max_steps: int,
    hopeless: float,
    relapse: float,
    cooling: float,
) -> tuple[float, float, float]:
    """Put the most probable z into `out`. Return its misfit, −2 ln(evidence), and the variance reached.

    It starts where the workspace stands. The data is let in gradually: its variance starts at the first
    misfit, and falls to 1 by the factor `cooling`. The search ends early, at the best variance,
    once the fit is `hopeless` or the evidence has fallen by `relapse`.
    """
    here, linear = work[0], work[3]
    z, f = here[0], here[3]
    _evaluate(K, prior, here)
    _linearize(K, prior, here, linear)
    variance, damping = max(1.0, distance2(y, f) / 30), 1.0
    best = distance2(y, f), math.inf, math.inf
    copy(z, out)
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
            if cost < best[1]:
                copy(z, out)
                best = distance2(y, f), cost, variance
            if norm2(z) + distance2(y, f) / variance > hopeless + 20 or cost > best[1] + relapse:
                return best
            variance = max(1.0, variance / cooling)
    copy(z, out)
    return distance2(y, f), _evidence(y, here, linear, 1.0), 1.0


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


def polish_space(K: Array) -> Polish:
    square = np.zeros((2, len(K), len(K)))
    linear = aligned(K.shape), square[0], square[1], np.zeros((0, 0), "f4")
    return linear, np.zeros((4, K.shape[1])), np.zeros((3, len(K)))


@called
def _polish(K: Array, aim: Array, y: Array, threshold: float, is_free: bool, p: Array, work: Any) -> float:
    """Move the fit towards `aim` by the least relative change of p, to the threshold. Return the misfit."""
    linear, grids, fits = work
    F, trial, root, move, f, residual = linear[0], grids[0], grids[1], grids[2], fits[0], fits[1]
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
        for k in range(0, p.size, LANES):
            store(root, k, sqrt(load(trial, k)))
        for i in range(y.size):
            residual[i] = aim[i] - f[i]
            for k in range(0, p.size, LANES):
                store(F, (i, k), (load(K, (i, k)) - (0.0 if is_free else f[i])) * load(root, k))
        outer(F, F, linear[1], np.bool_(True))
        factorize(linear, 10.0)
        clear(move)
        condition(linear, residual, move)
        summed = 0.0
        for k in range(p.size):
            trial[k] = max(trial[k] + move[k] * root[k], 0.03 * trial[k])
            summed += trial[k]
        for k in range(0 if is_free else p.size):
            trial[k] *= norm / summed
    return lowest


@entry
def conditioned(
    K: Array,
    y: Array,
    prior: Prior,
    spaces: tuple[Any, Linear, Array, Polish],
    grid: tuple[Array, Array, bool],
    share: tuple[float, float],
    spread: float,
    threshold: float,
    patience: int,
    max_steps: int,
    state: Array,
    first: int,
    out: tuple[Array, Array, Array],
) -> None:
    """Fill the rows of out = (weights, misfit, steps) whose first random number lies in `share`.

    A realization starts at a draw of the prior, conditioned on resampled data as linearized at the pilot.
    If it is still above the threshold after `patience` steps, it starts again from a narrower draw.
    spaces = (a workspace, the `Linear` and the z of the pilot, a `Polish`).
    grid = (the whole K, its frequencies, whether they are the half ω ≥ 0) is where the parts are put.
    """
    weights, misfits, steps = out
    work, linear, centre, spare = spaces
    factorize(linear, 1.0)
    here, _, _, _, move, seen, residual = work
    has_parts, p, aim = prior[5][0].shape[0] > 0, spare[1][3], spare[2][2]
    for row in range(misfits.size):
        seed(state, first + row)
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
                for i in range(y.size):
                    aim[i] = y[i]
                width *= 0.5 if has_parts else 0.7
            goal = threshold - y.size / 12 * (tries % SHIFTS + has_parts)  # leave room for what the grid adds
            used += 1 + _descend(K, aim, prior, work, goal, min(patience, max_steps - used - 1))
            misfit = distance2(aim, here[3])
            clear(p)
            copy(here[1], p)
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
    space: Polish,
    alpha: float,
    free_norm: bool,
    threshold: float,
    max_steps: int,
    state: Array,
    first: int,
    out: tuple[Array, Array, Array],
) -> None:
    """Algorithm 1 of Bao et al.: add noise of covariance exp(−α|l − l′|) to A; keep it if χ² falls.

    Negative values are clipped to 0. The amplitude grows on success and shrinks on failure, so that
    about one proposal in five is taken.
    """
    weights, misfits, steps = out
    trial, noise, f = space[1][0], space[1][1], space[2][0]
    memory = math.exp(-alpha)
    fresh = math.sqrt(1 - memory * memory)
    for row in range(misfits.size):
        seed(state, first + row)
        p = weights[row]
        copy(start, p)
        times(K, p, f)
        misfit, amplitude, step = distance2(y, f), 0.01, 0
        while misfit > threshold and step < max_steps:
            step += 1
            normals(state, noise)
            process, summed = noise[0], 1e-300
            for k in range(p.size):
                if k > 0:
                    process = memory * process + fresh * noise[k]
                trial[k] = max(0.0, p[k] + amplitude * process * widths[k])
                summed += trial[k]
            if not free_norm:
                for k in range(p.size):
                    trial[k] /= summed
            times(K, trial, f)
            if distance2(y, f) < misfit:
                misfit = distance2(y, f)
                copy(trial, p)
                amplitude = min(0.05, amplitude * 1.08)
            else:
                amplitude = max(1e-12, amplitude * 0.981)
        misfits[row], steps[row] = misfit, step
