"""Random numbers, with one stream for each realization. The generator and its constants are SplitMix64."""

import math

import numpy as np

from fesom_xr.solvers.compiled.jit import called, entry
from fesom_xr.solvers.packed import Stream


@called
def _mix(x: np.uint64) -> np.uint64:
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@called
def seed(stream: Stream, realization: int) -> None:
    stream.counter[0] = _mix(_mix(stream.key + np.uint64(realization)) ^ stream.mask)


@called
def uniform(stream: Stream) -> float:
    stream.counter[0] += np.uint64(0x9E3779B97F4A7C15)
    return float(_mix(stream.counter[0]) >> np.uint64(11)) * 2.0**-53  # a double has 53 digits


@entry
def _fill_lots(stream: Stream, first: int, out: np.ndarray) -> None:
    for row in range(out.size):
        seed(stream, first + row)
        out[row] = uniform(stream)


def lots(stream: Stream, first: int, count: int) -> np.ndarray:
    """The first random number of each of these realizations, which picks its prior."""
    out = np.empty(count)
    _fill_lots(stream, first, out)
    return out


@called
def normals(stream: Stream, out: np.ndarray) -> None:
    """Marsaglia's polar method."""
    i = 0
    while i < out.size:
        a, b = 2 * uniform(stream) - 1, 2 * uniform(stream) - 1
        s = a * a + b * b
        if 0 < s < 1:
            s = math.sqrt(-2 * math.log(s) / s)
            out[i] = a * s
            if i + 1 < out.size:
                out[i + 1] = b * s
            i += 2
