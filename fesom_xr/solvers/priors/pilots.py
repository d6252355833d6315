"""Fit priors to a problem."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fesom_xr.numerics import TINY
from fesom_xr.solvers import tuning
from fesom_xr.solvers.packed import Evidence, Schedule
from fesom_xr.solvers.priors.packing import Packer
from fesom_xr.solvers.priors.prior import Pilot, Prior
from fesom_xr.solvers.priors.sharp import odds_cost


class Start(NamedTuple):
    prior: Prior
    z: np.ndarray = np.zeros(0)  # the end of its z; the rest, such as that of a process, starts at 0


def fitted(packer: Packer, starts: Sequence[Start], hopeless: float = np.inf) -> list[Pilot]:
    """A pilot gives up once its cost must end above `hopeless`.

    All are set up before any runs. Python and the compiled loops would else drive each other from the cache.
    """
    descents = [packer.of(prior).descent(prior, z, _schedule(prior, float(hopeless))) for prior, z in starts]
    found = [descent.run() for descent in descents]
    return [_pilot(packer, start.prior, *end) for start, end in zip(starts, found, strict=True)]


def _schedule(prior: Prior, hopeless: float) -> Schedule:
    if prior.features:
        return Schedule(tuning.SHARP_PILOT_STEPS, tuning.SHARP_COOLING, hopeless, tuning.SHARP_RELAPSE)
    return Schedule(tuning.SMOOTH_PILOT_STEPS, tuning.SMOOTH_COOLING, hopeless, relapse=np.inf)


def _pilot(packer: Packer, prior: Prior, z: np.ndarray, evidence: Evidence) -> Pilot:
    padding = packer.grid.y.size - packer.problem.rank  # these rows count in the determinant
    cost = evidence.cost - padding * np.log(min(evidence.variance, 1 / TINY))
    cost += odds_cost(prior.features, has_process=prior.process is not None)
    return Pilot(prior, z, evidence.misfit, cost if np.isfinite(cost) else np.inf, evidence.variance)
