"""Which of the norm, the constant and the slope the data needs fitted, against what was stated or assumed."""

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.plausible import Plausible
from fesom_xr.diagnosis.reading import Reading
from fesom_xr.diagnosis.reduction import is_poor
from fesom_xr.diagnosis.wide_fit import WideFit
from fesom_xr.members import LINEAR_TERMS, Terms


def settled(reading: Reading, plausible: Plausible) -> WideFit:
    """The fit in which just those terms are fitted that the data contradicts."""
    free = _with_trusted_noise(WideFit.of(reading.freed(), plausible))
    margin = tuning.DECISIVE * max(1, free.floor / free.count)
    if reading.rows.average is not None:  # few residuals tell their noise badly: Student's t, for a normal
        absorbed = int(np.count_nonzero(free.weights)) + len(LINEAR_TERMS)
        left = max(free.count - absorbed, tuning.LEAST_RESIDUALS)
        margin *= np.expm1(tuning.DECISIVE / left) * left / tuning.DECISIVE
    fit_with = cache(free.with_terms)
    terms = reading.terms
    if fit_with(terms).floor >= free.floor + margin:  # else no single one can be at fault
        terms = fixed_where_possible(free.reading.terms, terms, lambda t: fit_with(t).floor, lambda _: margin)
    return fit_with(terms).resolved()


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
    cautious = WideFit.of(replace(fit.reading, noise=noise.distrusted()), fit.plausible)
    is_better = cautious.floor / cautious.count < tuning.DISTRUST_GAIN * fit.floor / fit.count
    return cautious if is_better else fit
