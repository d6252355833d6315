"""Random numbers: SplitMix64, with one stream for each realization."""

import math

import numpy as np

from fesom_xr.solvers.compiled.jit import entry, inline

Array = np.ndarray


@inline
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@inline
def seed(state: Array, key: Array, realization: int) -> None:
    state[0] = _mix(_mix(key[0] + np.uint64(realization)) ^ key[1])


@inline
def uniform(state: Array) -> float:
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(_mix(state[0]) >> np.uint64(11)) * 2.0**-53


@entry
def _fill_lots(key: Array, first: int, state: Array, out: Array) -> None:
    for row in range(out.size):
        seed(state, key, first + row)
        out[row] = uniform(state)


def lots(key: Array, first: int, count: int) -> Array:
    """The first random number of each of these realizations, which picks its prior."""
    out = np.empty(count)
    _fill_lots(key, first, np.zeros(1, np.uint64), out)
    return out


@inline
def normals(state: Array, out: Array) -> None:
    """Marsaglia's polar method."""
    i = 0
    while i < out.size:
        a, b = 2 * uniform(state) - 1, 2 * uniform(state) - 1
        s = a * a + b * b
        if 0 < s < 1:
            s = math.sqrt(-2 * math.log(s) / s)
            out[i] = a * s
            if i + 1 < out.size:
                out[i + 1] = b * s
            i += 2
