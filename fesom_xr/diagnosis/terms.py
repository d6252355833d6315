"""Which of the norm, the constant and the slope the data needs fitted, against what was stated or assumed."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.noise.rough_fit import RoughFit
from fesom_xr.diagnosis.reading import Reading
from fesom_xr.diagnosis.reduction import is_poor
from fesom_xr.diagnosis.wide_fit import WideFit
from fesom_xr.members import LINEAR_TERMS, Terms
from fesom_xr.numerics import System, non_negative, without

STIFFNESS = 100  # of the row that holds a norm, over the largest column: it then holds to 10⁻⁴ of the misfit


def settled(reading: Reading, rough: RoughFit) -> WideFit:
    """The fit in which just those terms are fitted that the data contradicts."""
    free = _with_trusted_noise(WideFit.of(reading.freed()))
    margin = tuning.DECISIVE * max(1, free.floor / free.count)
    if reading.rows.average is not None:  # few residuals tell their noise badly: Student's t, for a normal
        absorbed = int(np.count_nonzero(free.weights)) + len(LINEAR_TERMS)
        left = max(free.count - absorbed, tuning.LEAST_RESIDUALS)
        margin *= np.expm1(tuning.DECISIVE / left) * left / tuning.DECISIVE
    terms = fixed_where_possible(
        free.reading.terms, reading.terms, _cost_of_terms(free, rough), lambda _: margin
    )
    return free.reread(replace(free.reading, terms=terms)).resolved()


def fixed_where_possible(
    free: Terms, given: Terms, cost: Callable[[Terms], float], margin: Callable[[float], float]
) -> Terms:
    """Fix one term after the other at its given value, unless the cost rises by `margin(cost)` or more."""
    best, lowest = free, cost(free)
    for name in ("slope", "constant", "norm"):
        if given[name] is not None and best[name] is None:
            candidate = best.updated({name: given[name]})
            candidate_cost = cost(candidate)
            if candidate_cost < lowest + margin(lowest):
                best, lowest = candidate, candidate_cost
    return best


def overruled(given: Terms, used: Terms) -> list[str]:
    """The names of the terms that were given, and are fitted all the same."""
    return [name for name in ("slope", "constant", "norm") if given[name] is not None and used[name] is None]


def _with_trusted_noise(fit: WideFit) -> WideFit:
    """A covariance from too few bins shows as a poor fit, which goes away when it is compressed."""
    noise = fit.reading.noise
    if noise.root is None or not is_poor(fit.floor, fit.count, tuning.DISTRUST_FROM):
        return fit
    cautious = fit.reread(replace(fit.reading, noise=noise.distrusted()))
    is_better = cautious.floor / cautious.count < tuning.DISTRUST_GAIN * fit.floor / fit.count
    return cautious if is_better else fit


def _cost_of_terms(free: WideFit, rough: RoughFit) -> Callable[[Terms], float]:
    """The lowest Σχ² with some terms fixed. Far weight, which could mimic a term, has its price."""
    reading = free.reading
    limit = max(tuning.COARSE_IN_REACHES * reading.rows.reach, tuning.TERMS_IN_FARS * rough.far)
    near = abs(free.omega) < limit
    basis = np.column_stack([free.kernel[:, near], reading.rows.term_columns()])
    whitened = np.column_stack(reading.noise.whiten(basis, reading.values))
    basis, data = System.of(np.asarray(np.linalg.qr(whitened, mode="r")))
    kernel, of_terms = np.hsplit(basis, [near.sum()])
    columns = dict(zip(LINEAR_TERMS, of_terms.T, strict=True))
    price = np.append(rough.price(free.omega[near]), 0)

    def cost(terms: Terms) -> float:
        known = {name: value for name in LINEAR_TERMS if (value := terms[name]) is not None}
        rest = data - sum(value * columns[name] for name, value in known.items())
        fitted = np.transpose([columns[name] for name in LINEAR_TERMS if name not in known])
        left = without(fitted, np.column_stack([kernel, rest]))
        rows = [left, price]
        if terms.norm is not None:
            stiffness = STIFFNESS * np.linalg.norm(System.of(left).kernel, axis=0).max()
            rows.append(stiffness * np.append(np.ones(near.sum()), terms.norm))
        return non_negative(*System.of(np.vstack(rows))).misfit

    return cost
