"""Fit priors to a problem."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fesom_xr.numerics import TINY
from fesom_xr.solvers import tuning
from fesom_xr.solvers.packed import Schedule
from fesom_xr.solvers.priors.packing import Packer
from fesom_xr.solvers.priors.prior import Pilot, Prior
from fesom_xr.solvers.priors.sharp import odds_cost


class Start(NamedTuple):
    prior: Prior
    z: np.ndarray = np.zeros(0)  # the end of its z; the rest, such as that of the norm, starts at 0


@dataclass(frozen=True)
class Fitter:
    packer: Packer
    pool: ThreadPoolExecutor

    def pilots(self, starts: Sequence[Start], hopeless: float = np.inf) -> list[Pilot]:
        """A pilot gives up once its cost must end above `hopeless`."""
        from fesom_xr.solvers import compiled

        each = (
            self.pool.map if compiled.pilot.signatures else map
        )  # Ctrl-C reaches only this thread's compiler
        return list(each(lambda start: self._pilot(start, float(hopeless)), starts))

    def _pilot(self, start: Start, hopeless: float) -> Pilot:
        prior, packer = start.prior, self.packer.of(start.prior)
        packed = packer.pack(prior)
        if prior.features:
            schedule = Schedule(
                tuning.SHARP_PILOT_STEPS, tuning.SHARP_COOLING, hopeless, tuning.SHARP_RELAPSE
            )
        else:
            schedule = Schedule(tuning.SMOOTH_PILOT_STEPS, tuning.SMOOTH_COOLING, hopeless, relapse=np.inf)
        z = np.append(np.zeros(packed.modes - start.z.size), start.z)
        z, evidence = packer.most_probable(packed, z, schedule)

        padding = packer.grid.y.size - packer.problem.rank  # these rows count in the determinant
        cost = evidence.cost - padding * np.log(min(evidence.variance, 1 / TINY))
        cost += odds_cost(prior.features)
        return Pilot(prior, z, evidence.misfit, cost if np.isfinite(cost) else np.inf, evidence.variance)


@contextmanager
def fitter_of(packer: Packer) -> Iterator[Fitter]:
    with ThreadPoolExecutor(tuning.PILOT_THREADS) as pool:
        yield Fitter(packer, pool)
