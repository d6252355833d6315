"""Where the measured part of an axis ends."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from fesom_xr.prepare.noise.groups import Groups
from fesom_xr.prepare.real_rows import Model
from fesom_xr.prepare.wide_fit import wide_grid

LEAST_POINTS = 6  # that a cut leaves


class Formula(NamedTuple):
    """A tail that is smooth on its own."""

    after: float  # the last position before it
    cost: float  # as in `evidence`
    surprise: float  # how many standard errors the point before it is off


def swamped_from(model: Model, values: np.ndarray) -> float:
    """The frequency at which the scatter of a self-energy passes the largest |Im Σ| before it.

    From there on, the noise of G is no longer small beside G, so that of Σ is biased and far from normal.
    """
    rows = (model.row_parts == 1) & (model.row_points > 0)
    if not model.is_self_energy or rows.sum() < 32:
        return np.inf
    scatter = ndimage.median_filter(abs(np.diff(values[rows], 4)), 15) / (0.6745 * np.sqrt(70))
    size = np.maximum.accumulate(abs(ndimage.median_filter(values[rows], 5))[:-4] - scatter)
    over = np.flatnonzero(scatter[16:] > size[16:])
    return float(model.row_points[rows][16 + over[0]]) if over.size else np.inf


def formula(model: Model, values: np.ndarray, groups: Groups, floor: np.ndarray) -> Formula | None:
    """Solvers put a formula in place of noisy high frequencies: a few moments, or just a constant.

    From the top down, each group is predicted from those above it, as a function that is analytic off
    the real axis. The tail ends at the first surprise. `floor` is the least error of each row.
    """
    if model.axis.name == "tau":
        return None
    grouped, omega = replace(model, average=groups.average), wide_grid(model)
    basis = grouped.matrix(omega[abs(omega) < 2 * grouped.reach][::2])
    basis, data = np.column_stack([basis, grouped.term_rows(model.possible_terms)]), groups.average @ values
    basis *= 10 * abs(data[:32]).max() / abs(basis).max(axis=0).clip(1e-300)
    for noise in np.outer([1, 30, 900], groups.mean(floor)):  # it may have been rounded along the way
        factor = linalg.qr(np.vstack([basis[::-1].T, np.diag(noise[::-1])]), mode="r")[0][: data.size].T
        surprise = abs(linalg.solve_triangular(factor, data[::-1], lower=True))
        jump = surprise / np.maximum.accumulate(np.append(1, surprise[:-1]))
        after = groups.last[::-1][np.argmax(jump > 6)]
        count = np.count_nonzero(groups.last > after)
        if 16 <= count < data.size and np.mean(surprise[:count] ** 2) < 3:
            worst = float(jump[count : count + 2].max())
            if groups.size[-count - 1] > 1:  # the formula may begin inside this group
                after = groups.last[groups.last < after].max()
                count = np.count_nonzero(groups.last > after)
            cost = np.sum(np.log1p(surprise[:count] ** 2) + 2 * np.log(abs(factor.diagonal()[:count])))
            has_head = np.unique(groups.last[:-count]).size >= LEAST_POINTS
            return Formula(float(after), float(cost), worst) if has_head else None
    return None
