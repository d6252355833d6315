"""The search for the most probable spectrum of a prior, and its evidence."""

import math

import numpy as np

from fesom_xr.solvers import tuning
from fesom_xr.solvers.compiled.algebra import copy, distance2, factorize, norm2
from fesom_xr.solvers.compiled.jit import called, entry
from fesom_xr.solvers.compiled.proposals import propose
from fesom_xr.solvers.compiled.spectrum import evaluate, linearize
from fesom_xr.solvers.packed import Evidence, Linear, PackedPrior, Point, Schedule, Workspace


@entry
def pilot(prior: PackedPrior, y: np.ndarray, work: Workspace, schedule: Schedule, z: np.ndarray) -> Evidence:
    """Start where the workspace stands, and put the most probable z into `z`.

    The data is let in gradually: its variance starts near the first misfit, and falls to 1. A search that
    is hopeless ends early, at the variance that had the best evidence.
    """
    here = work.here
    evaluate(prior, here)
    linearize(prior, work)
    variance, damping = max(1.0, distance2(y, here.fit) / tuning.FIRST_MISFIT), 1.0
    best = Evidence(distance2(y, here.fit), math.inf, math.inf)
    copy(here.z, z)
    for _ in range(schedule.max_steps):
        gain = propose(prior, y, work, variance * (1 + damping), 1 / (1 + damping), variance, 0.0)
        if gain.actual > 0:
            linearize(prior, work)
        if variance == 1 and gain.predicted * (1 + damping) < tuning.PILOT_PRECISION:
            break
        if gain.actual <= 0:
            damping = tuning.PILOT_AFTER_FAILURE * damping + tuning.PILOT_LEAST_DAMPING
        elif gain.actual > tuning.GOOD_STEP * gain.predicted:
            damping /= tuning.PILOT_AFTER_GOOD_STEP

        is_settled = gain.predicted < schedule.cooling / 2 * variance
        if variance > 1 and is_settled:
            now = _evidence(y, here, work.linear, variance)
            if now.cost < best.cost:
                copy(here.z, z)
                best = now
            least_cost = norm2(here.z) + now.misfit / variance  # cooling can only raise it
            if least_cost > schedule.hopeless + tuning.HOPE or now.cost > best.cost + schedule.relapse:
                return best
            variance = max(1.0, variance / schedule.cooling)
    copy(here.z, z)
    return _evidence(y, here, work.linear, 1.0)


@called
def _evidence(y: np.ndarray, point: Point, linear: Linear, variance: float) -> Evidence:
    """In Laplace's approximation, if the data had this variance."""
    factorize(linear, variance)
    misfit = distance2(y, point.fit)
    cost = misfit / variance + norm2(point.z)
    for i in range(y.size):
        cost -= 2 * math.log(linear.factor[i, i])
    return Evidence(misfit, cost, variance)
