"""The noise of data that was made from a series of Legendre polynomials, each with a noisy coefficient."""

import numpy as np
from scipy import special

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.noise.groups import Groups
from fesom_xr.members import Rows


def power_law(order: np.ndarray | float, decay: float) -> np.ndarray | float:
    """Flat over the low orders, and 1 near the middle of a typical series, so that `decay` only tilts it."""
    return ((tuning.LOW_ORDERS + order) / (tuning.LOW_ORDERS + tuning.MIDDLE_ORDER)) ** -decay


def sizes(log_orders: float, decay: float) -> np.ndarray:
    """The standard deviation of each coefficient: a power law that ends near l = exp(log_orders)."""
    end = np.exp(log_orders)
    order = np.arange(int(min(2 * end, tuning.MOST_ORDERS - 1)) + 1)
    return power_law(order, decay) * special.expit(tuning.SERIES_EDGE * (1 - order / end))


def modes(rows: Rows, groups: Groups, gain: np.ndarray) -> np.ndarray:
    """What a unit of each coefficient adds to the groups. The noise of G enters a row times its gain²."""
    order, axis, x = np.arange(tuning.MOST_ORDERS), rows.axis, rows.points
    if axis.name == "tau":
        end = x.max() if axis.is_ground_state else axis.beta
        polynomials = np.polynomial.legendre.legvander(2 * x / end - 1, order[-1])
        return groups.average @ polynomials * np.sqrt((2 * order + 1) / x.size)

    # ∫ e^(iωτ) P_l dτ / β = e^(iy) i^l j_l(y), with y = ωβ/2. The factor −i turns Im into Re.
    y = x * axis.span / 2
    factor = np.sqrt(2) * gain**2 * np.exp(0.5j * x * axis.span) * np.where(rows.parts, -1j, 1)
    is_near = abs(y) < tuning.MOST_ORDERS  # beyond, the recurrence of j_l is stable
    near, index = np.unique(y[is_near], return_inverse=True)
    table = special.spherical_jn(order[:, None], abs(near)) * np.sign(near) ** order[:, None]
    far, bessel, columns = y[~is_near], np.zeros(y.size), []
    before, now = np.cos(far) / far, np.sin(far) / far
    for n in order:
        bessel[is_near], bessel[~is_near] = table[n, index], now
        columns.append(groups.average @ ((factor * 1j ** (n % 4)).real * bessel))
        before, now = now, (2 * n + 1) / far * now - before
    return np.transpose(columns) * np.sqrt(2 * order + 1)
