"""Where the measured part of an axis ends."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, ndimage

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.noise.groups import Groups
from fesom_xr.diagnosis.plausible import wide_grid
from fesom_xr.members import Rows
from fesom_xr.numerics import TINY, triangular

FOURTH_DIFFERENCE = np.sqrt(70)  # of independent noise of size 1: the root of 1 + 16 + 36 + 16 + 1
MEDIAN_SIZE = 0.6745  # of a standard normal variable


class Formula(NamedTuple):
    """A tail that is smooth on its own."""

    after: float  # the last position before it
    cost: float  # as in `evidence`
    surprise: float  # how many standard errors the point before it is off


def swamped_from(rows: Rows, values: np.ndarray) -> float:
    """The frequency at which the scatter of a self-energy passes the largest |Im Σ| before it.

    From there on, the noise of G is no longer small beside G, so that of Σ is biased and far from normal.
    """
    is_imaginary = (rows.parts == 1) & (rows.points > 0)
    kept = tuning.NEVER_SWAMPED
    if not rows.is_self_energy or is_imaginary.sum() < 2 * kept:
        return np.inf
    imaginary = values[is_imaginary]
    differences = ndimage.median_filter(abs(np.diff(imaginary, 4)), tuning.SWAMPED_SPAN)
    scatter = differences / (MEDIAN_SIZE * FOURTH_DIFFERENCE)
    smoothed = ndimage.median_filter(imaginary, 5)[: scatter.size]  # over the points of one difference
    size = np.maximum.accumulate(abs(smoothed) - scatter)
    over = np.flatnonzero(scatter[kept:] > size[kept:])
    return float(rows.points[is_imaginary][kept + over[0]]) if over.size else np.inf


def formula(rows: Rows, values: np.ndarray, groups: Groups, floor: np.ndarray) -> Formula | None:
    """Solvers put a formula in place of noisy high frequencies: mostly a few moments, or else some poles.

    `floor` is the least error of each row. Poles can also follow a tail of moments, but predict it less well.
    """
    if rows.axis.name == "tau":
        return None
    rows, data, floor = replace(rows, average=groups.average), groups.average @ values, groups.mean(floor)
    of_poles = _predicted_tail(_poles(rows, data), data, groups, floor)
    if rows.axis.name != "matsubara":
        return of_poles
    of_moments = _predicted_tail(_moments(rows, data), data, groups, floor)
    if of_moments and (not of_poles or of_moments.after < tuning.SAME_FORMULA * of_poles.after):
        return of_moments
    return of_poles


def _predicted_tail(basis: np.ndarray, data: np.ndarray, groups: Groups, floor: np.ndarray) -> Formula | None:
    """From the top down, each group is predicted from those above it, as a sum of these columns with
    standard normal coefficients. The tail ends at the first surprise."""
    for coarseness in tuning.FORMULA_ROUNDINGS:  # it may have been rounded along the way
        noise = coarseness * floor
        root = triangular(np.vstack([basis[::-1].T, np.diag(noise[::-1])])).T  # of the covariance
        surprise = abs(linalg.solve_triangular(root, data[::-1], lower=True))
        jump = surprise / np.maximum.accumulate(np.append(1, surprise[:-1]))
        after = groups.last[::-1][np.argmax(jump > tuning.FORMULA_JUMP)]
        count = np.count_nonzero(groups.last > after)
        if not tuning.FORMULA_ROWS <= count < data.size:
            continue
        if not np.mean(surprise[:count] ** 2) < tuning.FORMULA_MISFIT:
            continue
        worst = float(jump[count : count + 2].max())  # of Re and Im
        if groups.size[-count - 1] > 1:  # the formula may begin inside this group
            after = groups.last[groups.last < after].max()
            count = np.count_nonzero(groups.last > after)
        cost = np.sum(np.log1p(surprise[:count] ** 2) + 2 * np.log(abs(root.diagonal()[:count])))
        has_head = np.unique(groups.last[:-count]).size >= tuning.POINTS_BEFORE_FORMULA
        return Formula(float(after), float(cost), worst) if has_head else None
    return None


def _poles(rows: Rows, data: np.ndarray) -> np.ndarray:
    """Of either sign, and the terms. Each column is larger than the data."""
    poles = rows.kernel(wide_grid(rows, tuning.FORMULA_IN_REACHES * rows.reach)[::2])
    basis = np.column_stack([poles, rows.term_columns(rows.possible_terms)])
    size = tuning.FORMULA_SIZE * abs(data[: tuning.LOW_ROWS]).max()
    return basis * (size / abs(basis).max(axis=0).clip(TINY))


def _moments(rows: Rows, data: np.ndarray) -> np.ndarray:
    """The first powers of 1/iω. Each is larger than the data up to a good part of the highest frequency."""
    frequency = rows.axis.points / (tuning.MOMENTS_UP_TO * rows.reach)
    inverse = np.divide(1, 1j * frequency, out=np.zeros(frequency.size, complex), where=frequency != 0)
    size = tuning.FORMULA_SIZE * abs(data[: tuning.LOW_ROWS]).max()
    return size * rows.of(inverse[:, None] ** np.arange(tuning.MOMENTS + 1))
