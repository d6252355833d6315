"""Real Monte Carlo noise with an exact answer: a small CT-HYB solver for the Anderson model."""

from functools import reduce

import numba
import numpy as np

SLICES = 2000  # bins of τ


def poles(U, level, energies, couplings, beta):
    """The positions and weights of the impurity's spectrum, by exact diagonalization."""
    if U == 0:
        H = np.diag([level, *energies])
        H[0, 1:] = H[1:, 0] = couplings
        E, states = np.linalg.eigh(H)
        return E, states[0] ** 2
    sites = 1 + len(energies)
    string, lower = np.diag([1.0, -1]), np.array([[0.0, 1], [0, 0]])
    c = [
        reduce(np.kron, [string] * i + [lower] + [np.eye(2)] * (2 * sites - i - 1)) for i in range(2 * sites)
    ]
    H = U * c[0].T @ c[0] @ c[sites].T @ c[sites]
    for d, *bath in (c[:sites], c[sites:]):
        H += level * d.T @ d
        for b, energy, V in zip(bath, energies, couplings, strict=True):
            H += energy * b.T @ b + V * (d.T @ b + b.T @ d)
    E, states = np.linalg.eigh(H)
    p = np.exp(-beta * (E - E[0]))
    weights = (states.T @ c[0] @ states) ** 2 * (p[:, None] + p) / p.sum()
    return (E - E[:, None])[weights > 1e-14], weights[weights > 1e-14]


def bins(U, level, energies, couplings, beta, count=64, steps=8000, seed=0):
    """G(τ) at the centres of `SLICES` intervals, for each of `count` bins."""
    tau = np.linspace(0, beta, 4001)[:, None]
    delta = np.exp(-tau * energies - np.logaddexp(0, -beta * energies)) @ np.square(couplings)
    G = _sample(U, level, delta, beta, count + 1, steps, seed)[1:]
    return -G * np.sign(G.sum())


@numba.njit
def _matrix(times, filled, delta, beta):
    """The hybridization between creators and annihilators; `filled` is the occupation at τ = 0."""
    starts, ends = times[filled::2], times[1 - filled :: 2]
    out = np.empty((starts.size, starts.size))
    for i, start in enumerate(starts):
        for j, end in enumerate(ends):
            x = (start - end) % beta / beta * (delta.size - 1)
            out[i, j] = np.sign(start - end) * (delta[int(x)] + x % 1 * (delta[int(x) + 1] - delta[int(x)]))
    return out


@numba.njit
def _action(times, filled, other, other_filled, U, level, beta):
    total, last, i, j = 0.0, 0.0, 0, 0
    while last < beta:
        a, b = times[i] if i < times.size else beta, other[j] if j < other.size else beta
        total += (min(a, b) - last) * ((filled + i) % 2) * (level + U * ((other_filled + j) % 2))
        last, i, j = min(a, b), i + (a <= b), j + (b < a)
    return total


@numba.njit
def _sample(U, level, delta, beta, count, steps, seed):
    np.random.seed(seed)
    times, filled, dets = [np.empty(0), np.empty(0)], [0, 1], [1.0, 1.0]
    G = np.zeros((count, SLICES))
    for step in range(count * steps):
        spin = np.random.randint(2)
        old, n = times[spin], times[spin].size
        if np.random.random() < 0.5:  # flip the occupation of a stretch between two operators
            a = np.random.random() * beta
            room = ((old - a) % beta).min() if n else beta
            b = (a + np.random.random() * room) % beta
            new, odds = np.sort(np.append(old, np.array([a, b]))), beta * room / (n + 2)
        elif n:
            i = np.random.randint(n)
            a, b = old[i], old[(i + 1) % n]
            new = old[(old != a) & (old != b)]
            odds = n / beta / (((new - a) % beta).min() if n > 2 else beta)
        else:
            new, a, b, odds = old, 0.0, 0.0, 0.0
        first = filled[spin] ^ (b < a)
        det = abs(np.linalg.det(_matrix(new, first, delta, beta))) if new.size else 1.0
        rest = times[1 - spin], filled[1 - spin], U, level, beta
        change = _action(new, first, *rest) - _action(old, filled[spin], *rest)
        if np.random.random() < odds * det / dets[spin] * np.exp(-change):
            times[spin], filled[spin], dets[spin] = new, first, det
        if step % 4 == 0 and times[spin].size:
            inverse = np.linalg.inv(_matrix(times[spin], filled[spin], delta, beta))
            for j, end in enumerate(times[spin][1 - filled[spin] :: 2]):
                for i, start in enumerate(times[spin][filled[spin] :: 2]):
                    slot = int((end - start) % beta / beta * SLICES)
                    G[step // steps, slot] += inverse[j, i] * np.sign(end - start)
    return G * 4 / steps * SLICES / beta**2
