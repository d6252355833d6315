"""Poles, bands and peaks, whose places are free: between grid points, the kernel is interpolated.

Parts = (layout, mean, mixing, table, frame, values, slopes, nodes). Their parameters are
values = mean + mixingᵀ·z. A row of `layout` has a part's kind, its nodes, and where its values begin:

    ln weight, centre, ln half-width, two edge exponents, and the coefficients of a Chebyshev series.

A pole has only the first two. `table` holds K and ∂K/∂u at even steps of u = asinh(ω / scale), in which K is
smooth however low the temperature; frame = (scale, first u, step). `slopes` and `nodes` are scratch.
A node has its weight and ∂ln(weight) by the other values; then u, ∂u by the centre and the width, and ω.
"""

import math

import numpy as np

from fesom_xr.solvers.compiled.jit import called
from fesom_xr.solvers.problem import FINE_NODES, OMEGA, PEAK, PEAK_REACH, POLE, SIZE, U

Array = np.ndarray
Parts = tuple[Array, Array, Array, Array, Array, Array, Array, Array]


@called
def set_parts(parts: Parts, z: Array, first: int, has_background: bool) -> float:
    """Compute the values from z[first:], and return the sum of the weights; the background's is 1."""
    layout, mean, mixing, _, _, values, _, _ = parts
    for row in range(mean.size):
        values[row] = mean[row]
    for j in range(mixing.shape[0]):
        for row in range(mean.size):
            values[row] += mixing[j, row] * z[first + j]
    total = 1.0 if has_background else 0.0
    for part in range(layout.shape[0]):
        total += math.exp(values[layout[part, 2]])
    return total


@called
def _end(frame: Array, top: float, omega: float) -> tuple[float, float]:
    """u and ∂u/∂ω at one end of a part, which stops at the window's edge."""
    u = math.asinh(omega / frame[0])
    if frame[1] < u < top:
        return u, 1 / math.hypot(frame[0], omega)
    return (top if u >= top else frame[1]), 0.0


@called
def _quadrature(parts: Parts, kind: int, count: int, at: int) -> int:
    """Fill rows of `nodes`, and return how many. Their weights sum to 1.

    With t from −1 to 1 across it, a band has the density (1 + t)^p (1 − t)^q exp(Σ c_k T_k(t)).
    A peak is a Gaussian times such a series.
    """
    table, frame, values, nodes = parts[3], parts[4], parts[5], parts[7]
    centre, half = values[at + 1], 0.0 if kind == POLE else math.exp(values[at + 2])
    top = frame[1] + frame[2] * (table.shape[0] - 1)
    (low, low_rate), (high, high_rate) = _end(frame, top, centre - half), _end(frame, top, centre + half)
    if not high - low > 1e-9:
        nodes[0, :] = 0
        nodes[0, 0], nodes[0, U], nodes[0, U + 1], nodes[0, OMEGA] = (
            1.0,
            low,
            low_rate,
            frame[0] * math.sinh(low),
        )
        return 1
    soft_p, soft_q = math.exp(values[at + 3]), math.exp(values[at + 4])
    p, q = math.log1p(soft_p) - 0.9, math.log1p(soft_q) - 0.9
    turn_cos, turn_sin = math.cos(math.pi / count), math.sin(math.pi / count)
    cos, sin, total = math.cos(math.pi / count / 2), math.sin(math.pi / count / 2), 1e-300
    for k in range(count):  # the midpoint rule in θ, with u = −cos θ across the part
        node, left, right = nodes[k], (1 + cos) / 2, (1 - cos) / 2
        node[U] = left * low + right * high
        node[U + 1], node[U + 2] = (
            left * low_rate + right * high_rate,
            half * (right * high_rate - left * low_rate),
        )
        e = math.exp(node[U])
        node[OMEGA], stretch = frame[0] * (e - 1 / e) / 2, frame[0] * (e + 1 / e) / 2
        v = t = min(max((node[OMEGA] - centre) / half, 1e-14 - 1), 1 - 1e-14)
        if kind == PEAK:
            node[3] = node[4] = 0.0
            exponent, rise = -0.5 * (PEAK_REACH * t) ** 2, -(PEAK_REACH**2) * t
            v, warp = t * (3 - t * t) / 2, 1.5 * (1 - t * t)
        else:
            node[3], node[4] = math.log1p(t), math.log1p(-t)
            exponent, rise, warp = p * node[3] + q * node[4], p / (1 + t) - q / (1 - t), 1.0
            if (k == 0 and low_rate > 0) or (k == count - 1 and high_rate > 0):
                power = p if k == 0 else q  # integrate over the last cell, where the density may diverge
                exponent += power * math.log(4) - math.log(power + 1)
                node[3 if k == 0 else 4] += math.log(4) - 1 / (power + 1)
            node[3] *= soft_p / (1 + soft_p)
            node[4] *= soft_q / (1 + soft_q)
        before, now, rate_before, rate = 1.0, v, 0.0, warp
        for j in range(5, SIZE):
            node[j] = now
            exponent += values[at + j] * now
            rise += values[at + j] * rate
            rate_before, rate = rate, 2 * (warp * now + v * rate) - rate_before
            before, now = now, 2 * v * now - before
        node[1] = rise * (stretch * node[U + 1] - 1) / half + node[OMEGA] / stretch * node[U + 1]
        node[2] = rise * (stretch * node[U + 2] / half - t) + node[OMEGA] / stretch * node[U + 2]
        node[0] = math.exp(exponent) * stretch * sin
        total += node[0]
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    for k in range(count):
        nodes[k, 0] /= total
    return count


@called
def add_parts(parts: Parts, share: float, f: Array, with_slopes: np.bool_) -> None:
    """Add the parts' fit to f; or else set `slopes` to its derivatives by their values, at a fixed share."""
    layout, _, _, table, frame, values, slopes, nodes = parts
    here = slopes[-1]
    for part in range(layout.shape[0]):
        kind, at = layout[part, 0], layout[part, 2]
        count, weight = _quadrature(parts, kind, layout[part, 1], at), share * math.exp(values[at])
        size = 2 if kind == POLE else SIZE
        for j in range(at, at + size if with_slopes else at):
            for i in range(f.size):
                slopes[j, i] = 0
        for k in range(count):  # cubic Hermite interpolation
            place = (nodes[k, U] - frame[1]) / frame[2]
            cell = min(int(place), table.shape[0] - 2) if place >= 0 else 0
            s, w, left, right = place - cell, weight * nodes[k, 0], table[cell], table[cell + 1]
            a, b, c = s * s * (3 - 2 * s), s * (1 - s) ** 2 * frame[2], s * s * (s - 1) * frame[2]
            if not with_slopes:
                for i in range(f.size):
                    f[i] += w * (
                        left[0, i] + a * (right[0, i] - left[0, i]) + b * left[1, i] + c * right[1, i]
                    )
                continue
            for i in range(f.size):
                here[i] = w * (left[0, i] + a * (right[0, i] - left[0, i]) + b * left[1, i] + c * right[1, i])
            for j in range(size):
                factor = nodes[k, j] if j else 1.0
                for i in range(f.size):
                    slopes[at + j, i] += factor * here[i]
            a, b, c = 6 * s * (1 - s) / frame[2], (1 - s) * (1 - 3 * s), s * (3 * s - 2)
            for j in range(1, min(size, 3)):  # the nodes move with the centre and the width
                factor = w * nodes[k, U + j]
                for i in range(f.size):
                    slopes[at + j, i] += factor * (
                        a * (right[0, i] - left[0, i]) + b * left[1, i] + c * right[1, i]
                    )
        for j in range(1, size if with_slopes else 0):  # the nodes' weights keep their sum
            mean = 0.0
            for k in range(count):
                mean += nodes[k, 0] * nodes[k, j]
            for i in range(f.size):
                slopes[at + j, i] -= mean * slopes[at, i]


@called
def _spread(omega: Array, low: float, high: float, weight: float, p: Array) -> None:
    """Share out a weight that lies evenly from low to high, so that its sum and its mean are kept."""
    cell = min(max(int(np.searchsorted(omega, low)) - 1, 0), omega.size - 2)
    start = low
    while True:
        stop = high if cell == omega.size - 2 else min(high, omega[cell + 1])
        piece = weight * (stop - start) / (high - low) if high > low else weight
        s = min(max(((start + stop) / 2 - omega[cell]) / (omega[cell + 1] - omega[cell]), 0.0), 1.0)
        p[cell] += piece * (1 - s)
        p[cell + 1] += piece * s
        if not stop < high:
            return
        start, cell = stop, cell + 1


@called
def deposit(parts: Parts, share: float, omega: Array, is_half: bool, p: Array) -> None:
    """Add the parts to the weights p on the grid."""
    layout, values, nodes = parts[0], parts[5], parts[7]
    for part in range(layout.shape[0]):
        at = layout[part, 2]
        count = _quadrature(parts, layout[part, 0], min(FINE_NODES, 5 * layout[part, 1]), at)
        for k in range(count):
            low = (nodes[max(k - 1, 0), OMEGA] + nodes[k, OMEGA]) / 2
            high = (nodes[min(k + 1, count - 1), OMEGA] + nodes[k, OMEGA]) / 2
            weight = share * math.exp(values[at]) * nodes[k, 0]
            if is_half and low < 0:
                mirrored = weight * (min(high, 0.0) - low) / (high - low) if high > low else weight
                _spread(omega, max(-high, 0.0), -low, mirrored, p)
                low, high, weight = 0.0, max(high, 0.0), max(weight - mirrored, 0.0)
            _spread(omega, low, high, weight, p)
