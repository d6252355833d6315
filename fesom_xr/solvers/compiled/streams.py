"""Random numbers: SplitMix64, with one stream for each realization."""

import math

import numpy as np

from fesom_xr.solvers.compiled.jit import called, entry

Array = np.ndarray


@called
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@called
def seed(state: Array, realization: int) -> None:
    """The state's last two words are the key, which never changes."""
    state[0] = _mix(_mix(state[1] + np.uint64(realization)) ^ state[2])


@called
def uniform(state: Array) -> float:
    state[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(_mix(state[0]) >> np.uint64(11)) * 2.0**-53


@entry
def _fill_lots(state: Array, first: int, out: Array) -> None:
    for row in range(out.size):
        seed(state, first + row)
        out[row] = uniform(state)


def lots(state: Array, first: int, count: int) -> Array:
    """The first random number of each of these realizations, which picks its prior."""
    out = np.empty(count)
    _fill_lots(state, first, out)
    return out


@called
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
