"""The shapes of poles, bands and peaks, as nodes that move with them.

With t from −1 to 1 across it, a band has the density (1 + t)^p (1 − t)^q exp(Σ c_k T_k(t)), where T_k are
Chebyshev's polynomials. A peak is a Gaussian times such a series. Nodes are placed in u; see `KernelTable`.
"""

import math
from typing import NamedTuple

import numpy as np

from fesom_xr.numerics import TINY
from fesom_xr.solvers.compiled.jit import called
from fesom_xr.solvers.packed import (
    CENTRE,
    HIGH_EDGE,
    LOG_HALF_WIDTH,
    LOG_WEIGHT,
    LOW_EDGE,
    LOWEST_POWER,
    PART_VALUES,
    PEAK,
    PEAK_REACH,
    POLE,
    POLE_VALUES,
    SERIES,
    KernelTable,
)

NARROWEST = 1e-9  # in u: the table cannot tell a narrower part from a pole
INSIDE = 1 - 1e-14  # the largest |t|, at which ln(1 − |t|) is still finite


class Shape(NamedTuple):
    """One part, cut off at the ends of the table."""

    kind: int
    first: int  # of its values
    size: int  # their number
    centre: float
    half_width: float
    low: float  # u at its ends
    high: float
    low_by_omega: float  # ∂u/∂ω there, or 0 if that end is cut off
    high_by_omega: float


@called
def shape_of(table: KernelTable, values: np.ndarray, kind: int, first: int) -> Shape:
    centre = values[first + CENTRE]
    half_width = 0.0 if kind == POLE else math.exp(values[first + LOG_HALF_WIDTH])
    low, low_by_omega = _end(table, centre - half_width)
    high, high_by_omega = _end(table, centre + half_width)
    size = POLE_VALUES if kind == POLE else PART_VALUES
    return Shape(kind, first, size, centre, half_width, low, high, low_by_omega, high_by_omega)


@called
def _end(table: KernelTable, omega: float) -> tuple[float, float]:
    u, last = math.asinh(omega / table.scale), table.first + table.step * (table.values.shape[0] - 1)
    if table.first < u < last:
        return u, 1 / math.hypot(table.scale, omega)
    return (last if u >= last else table.first), 0.0


@called
def place_nodes(shape: Shape, values: np.ndarray, scale: float, count: int, nodes: np.ndarray) -> int:
    """Fill in `count` nodes, or one for a pole, and return how many. Their weights sum to 1.

    The rule is that of the midpoints in θ, with u = −cos θ across the part.
    """
    if not shape.high - shape.low > NARROWEST:
        nodes[0].weight, nodes[0].u, nodes[0].omega = 1.0, shape.low, scale * math.sinh(shape.low)
        return 1
    p = math.log1p(math.exp(values[shape.first + LOW_EDGE])) + LOWEST_POWER
    q = math.log1p(math.exp(values[shape.first + HIGH_EDGE])) + LOWEST_POWER
    turn_cos, turn_sin = math.cos(math.pi / count), math.sin(math.pi / count)
    cos, sin, total = math.cos(math.pi / count / 2), math.sin(math.pi / count / 2), TINY
    for k in range(count):
        node = nodes[k]
        by = node.log_weight_by
        node.of_low, node.of_high = (1 + cos) / 2, (1 - cos) / 2
        node.u = node.of_low * shape.low + node.of_high * shape.high
        e = math.exp(node.u)
        node.omega, node.omega_by_u = scale * (e - 1 / e) / 2, scale * (e + 1 / e) / 2
        t = min(max((node.omega - shape.centre) / shape.half_width, -INSIDE), INSIDE)
        node.t = t

        if shape.kind == PEAK:
            by[LOW_EDGE], by[HIGH_EDGE] = 0.0, 0.0
            exponent = -0.5 * PEAK_REACH**2 * t * t
            t = t * (3 - t * t) / 2  # so that the series shapes the middle, where the weight is
        else:
            by[LOW_EDGE], by[HIGH_EDGE] = math.log(1 + t), math.log(1 - t)
            exponent = p * by[LOW_EDGE] + q * by[HIGH_EDGE]
            # The density may diverge at an edge. Integrate it over the last cell, whose node is at a quarter.
            if (k == 0 and shape.low_by_omega > 0) or (k == count - 1 and shape.high_by_omega > 0):
                power = p if k == 0 else q
                exponent += power * math.log(4) - math.log(power + 1)
                by[LOW_EDGE if k == 0 else HIGH_EDGE] += math.log(4) - 1 / (power + 1)
        before, chebyshev = 1.0, t
        for j in range(SERIES, PART_VALUES):
            by[j] = chebyshev
            exponent += values[shape.first + j] * chebyshev
            before, chebyshev = chebyshev, 2 * t * chebyshev - before

        node.weight = math.exp(exponent) * node.omega_by_u * sin
        total += node.weight
        cos, sin = cos * turn_cos - sin * turn_sin, sin * turn_cos + cos * turn_sin
    for k in range(count):
        nodes[k].weight /= total
    return count


@called
def differentiate_nodes(shape: Shape, values: np.ndarray, count: int, nodes: np.ndarray) -> None:
    """After `place_nodes`: how their places, and the logarithms of their weights, change with the values."""
    if count == 1:
        nodes[0].u_by_centre, nodes[0].u_by_width = shape.low_by_omega, 0.0
        for j in range(shape.size):
            nodes[0].log_weight_by[j] = 1.0 if j == LOG_WEIGHT else 0.0
        return
    low_edge, high_edge = math.exp(values[shape.first + LOW_EDGE]), math.exp(values[shape.first + HIGH_EDGE])
    p, q = math.log1p(low_edge) + LOWEST_POWER, math.log1p(high_edge) + LOWEST_POWER
    for k in range(count):
        node = nodes[k]
        by, t = node.log_weight_by, node.t
        from_low, from_high = node.of_low * shape.low_by_omega, node.of_high * shape.high_by_omega
        node.u_by_centre, node.u_by_width = from_low + from_high, shape.half_width * (from_high - from_low)

        # The slope of ln(density) in t. That of T_n is n U_(n−1), a polynomial of the second kind.
        argument, slope, before, second_kind = by[SERIES], 0.0, 0.0, 1.0
        for j in range(SERIES, shape.size):
            slope += values[shape.first + j] * (j - SERIES + 1) * second_kind
            before, second_kind = second_kind, 2 * argument * second_kind - before
        if shape.kind == PEAK:
            slope = 1.5 * (1 - t * t) * slope - PEAK_REACH**2 * t
        else:
            slope = slope + p / (1 + t) - q / (1 - t)

        cell_growth = node.omega / node.omega_by_u  # ∂ln(∂ω/∂u)/∂u
        t_by_width = node.omega_by_u * node.u_by_width / shape.half_width - t
        by[LOG_WEIGHT] = 1.0
        by[CENTRE] = slope * (node.omega_by_u * node.u_by_centre - 1) / shape.half_width
        by[CENTRE] += cell_growth * node.u_by_centre
        by[LOG_HALF_WIDTH] = slope * t_by_width + cell_growth * node.u_by_width
        by[LOW_EDGE] *= low_edge / (1 + low_edge)
        by[HIGH_EDGE] *= high_edge / (1 + high_edge)

    for j in range(CENTRE, shape.size):  # the weights keep their sum
        mean = 0.0
        for k in range(count):
            mean += nodes[k].weight * nodes[k].log_weight_by[j]
        for k in range(count):
            nodes[k].log_weight_by[j] -= mean
