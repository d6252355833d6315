"""The fit of poles, bands and peaks. Their places are free, so the kernel is interpolated."""

import math
from typing import NamedTuple

import numpy as np

from fesom_xr.solvers import tuning
from fesom_xr.solvers.compiled.jit import called, pasted
from fesom_xr.solvers.compiled.lanes import LANES, Lanes, fma, load, store, zeros
from fesom_xr.solvers.compiled.quadrature import differentiate_nodes, place_nodes, shape_of
from fesom_xr.solvers.packed import (
    CENTRE,
    LOG_HALF_WIDTH,
    LOG_WEIGHT,
    MOST_NODES,
    KernelTable,
    Parts,
)


class Cubic(NamedTuple):
    """Hermite's interpolation in one cell of the table, as the factors of what the table holds."""

    cell: int
    of_value: float  # at the cell's start
    of_rise: float  # across it
    of_low_slope: float
    of_high_slope: float


@called
def _cubics(table: KernelTable, u: float, weight: float) -> tuple[Cubic, Cubic]:
    """For weight · K(u), and for weight · ∂K/∂u."""
    w, step, place = weight, table.step, (u - table.first) * (1 / table.step)
    cell = min(int(place), table.values.shape[0] - 2) if place >= 0 else 0
    s = place - cell
    value = Cubic(cell, w, w * s * s * (3 - 2 * s), w * s * (1 - s) ** 2 * step, w * s * s * (s - 1) * step)
    slope = Cubic(cell, 0.0, w * 6 * s * (1 - s) * (1 / step), w * (1 - s) * (1 - 3 * s), w * s * (3 * s - 2))
    return value, slope


@called
def _interpolated(table: KernelTable, cubic: Cubic, row: int) -> Lanes:
    low, high = (cubic.cell, row), (cubic.cell + 1, row)
    value = load(table.values, low)
    ends = fma(cubic.of_low_slope, load(table.slopes, low), cubic.of_high_slope * load(table.slopes, high))
    return fma(cubic.of_value, value, fma(cubic.of_rise, load(table.values, high) - value, ends))


@called
def set_values(parts: Parts, z: np.ndarray, first: int) -> float:
    """Compute the values from z[first:]. Return the sum of the weights."""
    values = parts.values
    for column in range(values.size):
        values[column] = parts.mean[column]
    for j in range(parts.spans.size):
        for column in range(parts.spans[j].start, parts.spans[j].stop):
            values[column] += parts.mixing[j, column] * z[first + j]
    total = 0.0
    for n in range(parts.layout.size):
        total += math.exp(values[parts.layout[n].first + LOG_WEIGHT])
    return total


@pasted
def add_fit(parts: Parts, unit: float, fit: np.ndarray) -> None:
    """`unit` is what a weight of 1 comes to, once the spectrum is normalized."""
    table, values, nodes = parts.table, parts.values, parts.nodes[0]
    for n in range(parts.layout.size):
        part = parts.layout[n]
        weight = unit * math.exp(values[part.first + LOG_WEIGHT])
        shape = shape_of(table, values, part.kind, part.first)
        for k in range(place_nodes(shape, values, table.scale, part.nodes, nodes)):
            cubic, _ = _cubics(table, nodes.u[k], weight * nodes.weight[k])
            for row in range(0, fit.size, LANES):
                store(fit, row, load(fit, row) + _interpolated(table, cubic, row))


@pasted
def set_slopes(parts: Parts, unit: float, rows: int) -> None:
    """The derivatives of the first rows of the parts' fit by their values, at a fixed unit."""
    table, values, nodes = parts.table, parts.values, parts.nodes[0]
    at_nodes, slopes = parts.at_nodes, parts.slopes
    for n in range(parts.layout.size):
        part = parts.layout[n]
        weight = unit * math.exp(values[part.first + LOG_WEIGHT])
        shape = shape_of(table, values, part.kind, part.first)
        count = place_nodes(shape, values, table.scale, part.nodes, nodes)
        differentiate_nodes(shape, values, count, nodes)
        for k in range(count):
            of_kernel, _ = _cubics(table, nodes.u[k], weight * nodes.weight[k])
            for row in range(0, rows, LANES):
                store(at_nodes, (k, row), _interpolated(table, of_kernel, row))
        for j in range(shape.size):
            for row in range(0, rows, LANES):
                summed = zeros(values)
                for k in range(count):
                    summed = fma(nodes.log_weight_by[j, k], load(at_nodes, (k, row)), summed)
                store(slopes, (part.first + j, row), summed)

        for k in range(count):  # the nodes also move with the centre and the width
            _, of_slope = _cubics(table, nodes.u[k], weight * nodes.weight[k])
            for row in range(0, rows, LANES):
                slope = _interpolated(table, of_slope, row)
                place = part.first + CENTRE, row
                store(slopes, place, fma(nodes.u_by_centre[k], slope, load(slopes, place)))
                if count > 1:
                    place = part.first + LOG_HALF_WIDTH, row
                    store(slopes, place, fma(nodes.u_by_width[k], slope, load(slopes, place)))


@called
def deposit(parts: Parts, unit: float, omega: np.ndarray, is_half: bool, weights: np.ndarray) -> None:
    """Add the parts to the weights on the grid. Each node is spread halfway to its neighbours."""
    table, values, nodes, cell = parts.table, parts.values, parts.nodes[0], omega.size // 2
    for n in range(parts.layout.size):
        part = parts.layout[n]
        shape = shape_of(table, values, part.kind, part.first)
        count = min(MOST_NODES, tuning.FINER_NODES * part.nodes)
        count = place_nodes(shape, values, table.scale, count, nodes)
        whole = unit * math.exp(values[part.first + LOG_WEIGHT])
        for k in range(count):
            low = (nodes.omega[max(k - 1, 0)] + nodes.omega[k]) / 2
            high = (nodes.omega[min(k + 1, count - 1)] + nodes.omega[k]) / 2
            weight = whole * nodes.weight[k]
            if is_half and low < 0:
                mirrored = weight * (min(high, 0.0) - low) / (high - low) if high > low else weight
                cell = _spread(omega, cell, max(-high, 0.0), -low, mirrored, weights)
                low, high, weight = 0.0, max(high, 0.0), max(weight - mirrored, 0.0)
            cell = _spread(omega, cell, low, high, weight, weights)


@called
def _spread(omega: np.ndarray, cell: int, low: float, high: float, weight: float, weights: np.ndarray) -> int:
    """Share out a weight that lies evenly from low to high, so that its sum and its mean are kept.

    The search for its cells begins at `cell`. Return the last one.
    """
    last_cell = omega.size - 2
    while cell > 0 and omega[cell] >= low:
        cell -= 1
    while cell < last_cell and omega[cell + 1] < low:
        cell += 1
    start = low
    while True:
        stop = high if cell == last_cell else min(high, omega[cell + 1])
        piece = weight * (stop - start) / (high - low) if high > low else weight
        s = min(max(((start + stop) / 2 - omega[cell]) / (omega[cell + 1] - omega[cell]), 0.0), 1.0)
        weights[cell] += piece * (1 - s)
        weights[cell + 1] += piece * s
        if not stop < high:
            return cell
        start, cell = stop, cell + 1
