"""Poles, bands and peaks, whose places are free: between grid points, the kernel is interpolated.

Parts = (layout, mean, mixing, table, frame, values, slopes, nodes, spans). Their parameters are
values = mean + mixingᵀ·z; `spans` has the columns between which each row of `mixing` is not 0.
A row of `layout` has a part's kind, its nodes, and where its values begin:

    ln weight, centre, ln half-width, two edge exponents, and the coefficients of a Chebyshev series.

A pole has only the first two. `table` holds K and ∂K/∂u at even steps of u = asinh(ω / scale), in which K is
smooth however low the temperature; frame = (scale, first u, step). `slopes` and `nodes` are scratch.
A node has its weight and ∂ln(weight) by the other values; then u, ∂u by the centre and the width, and ω.
"""

import math
from typing import Any

import numpy as np

from fesom_xr.solvers.compiled.algebra import clear
from fesom_xr.solvers.compiled.jit import called
from fesom_xr.solvers.compiled.lanes import LANES, fma, load, store
from fesom_xr.solvers.problem import FINE_NODES, OMEGA, PEAK, PEAK_REACH, POLE, SIZE, U

Array = np.ndarray
Parts = tuple[Array, Array, Array, Array, Array, Array, Array, Array, Array]


@called
def set_parts(parts: Parts, z: Array, first: int, has_background: bool) -> float:
    """Compute the values from z[first:], and return the sum of the weights; the background's is 1."""
    layout, mean, mixing, _, _, values, _, _, spans = parts
    for row in range(mean.size):
        values[row] = mean[row]
    for j in range(mixing.shape[0]):
        for row in range(spans[j, 0], spans[j, 1]):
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
def _quadrature(parts: Parts, kind: int, count: int, at: int, with_slopes: np.bool_) -> int:
    """Fill rows of `nodes`, and return how many. Their weights sum to 1.

    With t from −1 to 1 across it, a band has the density (1 + t)^p (1 − t)^q exp(Σ c_k T_k(t)).
    A peak is a Gaussian times such a series.
    """
    table, frame, values, nodes = parts[3], parts[4], parts[5], parts[7]
    centre, half = values[at + 1], 0.0 if kind == POLE else math.exp(values[at + 2])
    top = frame[1] + frame[2] * (table.shape[0] - 1)
    (low, low_rate), (high, high_rate) = _end(frame, top, centre - half), _end(frame, top, centre + half)
    if not high - low > 1e-9:
        node = nodes[0]
        node[0], node[1], node[OMEGA] = 1.0, 0.0, frame[0] * math.sinh(low)
        node[U], node[U + 1] = low, low_rate
        for j in range(2, 2 if kind == POLE else SIZE):
            node[j] = node[U + 2] = 0.0
        return 1
    soft_p, soft_q = math.exp(values[at + 3]), math.exp(values[at + 4])
    p, q = math.log1p(soft_p) - 0.9, math.log1p(soft_q) - 0.9
    turn_cos, turn_sin = math.cos(math.pi / count), math.sin(math.pi / count)
    cos, sin, total = math.cos(math.pi / count / 2), math.sin(math.pi / count / 2), 1e-300
    for k in range(count):  # the midpoint rule in θ, with u = −cos θ across the part
        node, left, right = nodes[k], (1 + cos) / 2, (1 - cos) / 2
        node[U] = left * low + right * high
        e = math.exp(node[U])
        node[OMEGA], stretch = frame[0] * (e - 1 / e) / 2, frame[0] * (e + 1 / e) / 2
        v = t = min(max((node[OMEGA] - centre) / half, 1e-14 - 1), 1 - 1e-14)
        if kind == PEAK:
            node[3] = node[4] = 0.0
            exponent, v = -0.5 * PEAK_REACH**2 * t * t, t * (3 - t * t) / 2
        else:
            node[3], node[4] = math.log(1 + t), math.log(1 - t)
            exponent = p * node[3] + q * node[4]
            if (k == 0 and low_rate > 0) or (k == count - 1 and high_rate > 0):
                power = p if k == 0 else q  # integrate over the last cell, where the density may diverge
                exponent += power * math.log(4) - math.log(power + 1)
                node[3 if k == 0 else 4] += math.log(4) - 1 / (power + 1)
        before, now = 1.0, v
        for j in range(5, SIZE):
            node[j] = now
            exponent += values[at + j] * now
            before, now = now, 2 * v * now - before
        node[0] = math.exp(exponent) * stretch * sin
        total += node[0]
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
        if not with_slopes:
            continue
        node[U + 1] = left * low_rate + right * high_rate
        node[U + 2] = half * (right * high_rate - left * low_rate)
        node[3] *= soft_p / (1 + soft_p)
        node[4] *= soft_q / (1 + soft_q)
        rise, before, now = 0.0, 0.0, 1.0
        for j in range(5, SIZE):  # ∂T_n/∂v = n U_(n−1)
            rise += values[at + j] * (j - 4) * now
            before, now = now, 2 * v * now - before
        rise = (
            1.5 * (1 - t * t) * rise - PEAK_REACH**2 * t if kind == PEAK else rise + p / (1 + t) - q / (1 - t)
        )
        node[1] = rise * (stretch * node[U + 1] - 1) / half + node[OMEGA] / stretch * node[U + 1]
        node[2] = rise * (stretch * node[U + 2] / half - t) + node[OMEGA] / stretch * node[U + 2]
    for k in range(count):
        nodes[k, 0] /= total
    return count


@called
def _locate(parts: Parts, u: float) -> tuple[int, float]:
    """The cell of the table, and the place in it."""
    place = (u - parts[4][1]) / parts[4][2]
    cell = min(int(place), parts[3].shape[0] - 2) if place >= 0 else 0
    return cell, place - cell


@called
def _hermite(table: Array, cell: int, i: int, level: float, rise: float, left: float, right: float) -> Any:
    """A cubic between two rows, from the factors of the value, of its rise, and of both slopes."""
    value = load(table, (cell, 0, i))
    ends = fma(left, load(table, (cell, 1, i)), right * load(table, (cell + 1, 1, i)))
    return fma(level, value, fma(rise, load(table, (cell + 1, 0, i)) - value, ends))


@called
def add_parts(parts: Parts, share: float, f: Array) -> None:
    """Add the parts' fit to f."""
    layout, _, _, table, frame, values, _, nodes, _ = parts
    for part in range(layout.shape[0]):
        at, step = layout[part, 2], frame[2]
        weight = share * math.exp(values[at])
        for k in range(_quadrature(parts, layout[part, 0], layout[part, 1], at, np.bool_(False))):
            (cell, s), w = _locate(parts, nodes[k, U]), weight * nodes[k, 0]
            a, b, c = w * s * s * (3 - 2 * s), w * s * (1 - s) ** 2 * step, w * s * s * (s - 1) * step
            for i in range(0, f.size, LANES):
                store(f, i, load(f, i) + _hermite(table, cell, i, w, a, b, c))


@called
def set_slopes(parts: Parts, share: float) -> None:
    """The derivatives of the parts' fit by their values, at a fixed share."""
    layout, _, _, table, frame, values, slopes, nodes, _ = parts
    for part in range(layout.shape[0]):
        kind, at, step = layout[part, 0], layout[part, 2], frame[2]
        count = _quadrature(parts, kind, layout[part, 1], at, np.bool_(True))
        size, weight = 2 if kind == POLE else SIZE, share * math.exp(values[at])
        for j in range(size):
            clear(slopes[at + j])
        for j in range(1, size):  # the nodes' weights keep their sum
            mean = 0.0
            for k in range(count):
                mean += nodes[k, 0] * nodes[k, j]
            for k in range(count):
                nodes[k, j] -= mean
        for k in range(count):
            (cell, s), w = _locate(parts, nodes[k, U]), weight * nodes[k, 0]
            a, b, c = w * s * s * (3 - 2 * s), w * s * (1 - s) ** 2 * step, w * s * s * (s - 1) * step
            da, db, dc = w * 6 * s * (1 - s) / step, w * (1 - s) * (1 - 3 * s), w * s * (3 * s - 2)
            for i in range(0, slopes.shape[1], LANES):
                here, rate = _hermite(table, cell, i, w, a, b, c), _hermite(table, cell, i, 0.0, da, db, dc)
                for j in range(size):
                    row = fma(nodes[k, j] if j else 1.0, here, load(slopes, (at + j, i)))
                    # The nodes move with the centre and the width.
                    store(slopes, (at + j, i), fma(nodes[k, U + j], rate, row) if 0 < j < 3 else row)


@called
def _spread(omega: Array, cell: int, low: float, high: float, weight: float, p: Array) -> int:
    """Share out a weight that lies evenly from low to high, so that its sum and its mean are kept.

    The search for its cells begins at `cell`. Return the last one.
    """
    while cell > 0 and omega[cell] >= low:
        cell -= 1
    while cell < omega.size - 2 and omega[cell + 1] < low:
        cell += 1
    start = low
    while True:
        stop = high if cell == omega.size - 2 else min(high, omega[cell + 1])
        piece = weight * (stop - start) / (high - low) if high > low else weight
        s = min(max(((start + stop) / 2 - omega[cell]) / (omega[cell + 1] - omega[cell]), 0.0), 1.0)
        p[cell] += piece * (1 - s)
        p[cell + 1] += piece * s
        if not stop < high:
            return cell
        start, cell = stop, cell + 1


@called
def deposit(parts: Parts, share: float, omega: Array, is_half: bool, p: Array) -> None:
    """Add the parts to the weights p on the grid."""
    layout, values, nodes, cell = parts[0], parts[5], parts[7], omega.size // 2
    for part in range(layout.shape[0]):
        at = layout[part, 2]
        count = _quadrature(parts, layout[part, 0], min(FINE_NODES, 5 * layout[part, 1]), at, np.bool_(False))
        for k in range(count):
            low = (nodes[max(k - 1, 0), OMEGA] + nodes[k, OMEGA]) / 2
            high = (nodes[min(k + 1, count - 1), OMEGA] + nodes[k, OMEGA]) / 2
            weight = share * math.exp(values[at]) * nodes[k, 0]
            if is_half and low < 0:
                mirrored = weight * (min(high, 0.0) - low) / (high - low) if high > low else weight
                cell = _spread(omega, cell, max(-high, 0.0), -low, mirrored, p)
                low, high, weight = 0.0, max(high, 0.0), max(weight - mirrored, 0.0)
            cell = _spread(omega, cell, low, high, weight, p)
