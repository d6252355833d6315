"""FESOM: independent stochastic fits, each going only downhill in χ² until it meets one threshold."""

from itertools import compress
from typing import NamedTuple

import numpy as np

from fesom_xr.options import Settings
from fesom_xr.solvers.priors import Prior, Tables, padded, sharp_family, smooth_family
from fesom_xr.solvers.problem import VISIBLE, Problem

SPREAD = 1.3  # of the first draw, over Laplace's: no prior of the family is the true one
PATIENCE = 20  # steps, before a realization starts again
DOUBT = 60.0  # priors whose −2 ln(evidence) is this far above the best are not followed up


class _Fesom:
    visible = VISIBLE
    default_steps: int
    threshold: float

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.key = np.random.SeedSequence(settings.seed).generate_state(2, np.uint64)
        self.max_steps = int(settings.max_steps or self.default_steps)

    def solve(self, first: int, count: int) -> dict[str, np.ndarray]:
        """Realizations first, first + 1, ...: their weights and misfit, and this solver's variables."""
        tables = Tables(self.problem)
        weights = np.zeros((count, tables.kernel.shape[1]))
        misfit, steps = np.empty(count), np.empty(count, np.int32)
        self._fill(tables, int(first), (weights, misfit, steps))
        return {
            "weights": weights[:, : self.problem.omega.size],
            "misfit": misfit,
            "steps": steps,
            "converged": misfit <= self.threshold,
            "threshold": self.problem.chi2(self.threshold),
        }

    def _fill(self, tables: Tables, first: int, out: tuple[np.ndarray, ...]) -> None:
        raise NotImplementedError


class Plain(_Fesom):
    """Algorithm 1 of Bao et al."""

    default_steps = 200_000
    cost = 5000  # of a realization, in conditioned ones

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        self.decay = float(settings.alpha or 0.5)
        automatic = problem.floor + 0.7 * problem.data.size
        self.threshold = problem.misfit(settings.threshold) if settings.threshold else automatic

    def _fill(self, tables: Tables, first: int, out: tuple[np.ndarray, ...]) -> None:
        from fesom_xr.solvers import compiled

        problem = self.problem
        start = problem.gaussian() if problem.guess is None else problem.guess
        shape = padded(start, 8), padded(problem.widths, 8), self.decay, problem.free_norm
        limits = self.threshold, self.max_steps
        compiled.plain(tables.kernel, tables.data, *shape, *limits, self.key, first, out)


class Pilot(NamedTuple):
    """The most probable spectrum under one prior."""

    prior: Prior
    z: np.ndarray
    misfit: float
    cost: float  # −2 ln(evidence)


class Conditioned(_Fesom):
    """Proposals from Gaussian processes that are conditioned on the linearized data."""

    default_steps = 400
    cost = 1

    def __init__(self, problem: Problem, settings: Settings) -> None:
        super().__init__(problem, settings)
        tables, rank = Tables(problem), problem.data.size
        pilots = _pilots(tables, smooth_family(), np.inf)
        best = min(pilots, key=lambda pilot: pilot.cost)
        if best.misfit + best.z @ best.z > problem.floor + 2.5 * rank:
            pilots += _pilots(tables, sharp_family(), best.cost)
        self.pilots, self.shares = _weighted(pilots, rank)
        misfits = np.array([pilot.misfit for pilot in self.pilots])
        # The true spectrum misses the data by about one unit more than the best fit in each direction.
        automatic = float(max(self.shares @ misfits + 1.5 * rank, misfits.max() + rank / 3))
        self.threshold = problem.misfit(settings.threshold) if settings.threshold else automatic

    def _fill(self, tables: Tables, first: int, out: tuple[np.ndarray, ...]) -> None:
        from fesom_xr.solvers import compiled

        edges = [0.0, *np.cumsum(self.shares[:-1]).tolist(), 1.0]
        limits = SPREAD, self.threshold, PATIENCE, self.max_steps
        for pilot, low, high in zip(self.pilots, edges, edges[1:], strict=False):
            source = tables.arrays(pilot.prior), pilot.z, (low, high)
            compiled.conditioned(tables.kernel, tables.data, *source, *limits, self.key, first, out)


def _pilots(tables: Tables, family: list[Prior], lowest: float) -> list[Pilot]:
    from fesom_xr.solvers import compiled

    pilots = []
    for prior in family:
        found = compiled.pilot(tables.kernel, tables.data, tables.arrays(prior), 120, float(lowest + DOUBT))
        if np.isfinite(found[2]):
            pilots.append(Pilot(prior, *found))
            lowest = min(lowest, found[2])
    return pilots


def _weighted(pilots: list[Pilot], rank: int) -> tuple[list[Pilot], np.ndarray]:
    """The pilots worth following, and the share of the realizations that each gets.

    Shares go as evidence^(1/2). A quarter goes as evidence^(1/12) instead: the best prior can be
    confidently wrong, and its rivals are what tells the 95% band so.
    """
    best = min(pilots, key=lambda pilot: pilot.cost)
    pilots = [pilot for pilot in pilots if pilot.misfit <= best.misfit + 2 * rank]
    log_evidence = np.array([best.cost - pilot.cost for pilot in pilots]) / 2
    trusting, doubting = np.exp(log_evidence / 2), np.exp(log_evidence / 12)
    shares = 0.75 * trusting / trusting.sum() + 0.25 * doubting / doubting.sum()
    keep = shares > 0.002
    return list(compress(pilots, keep)), shares[keep] / shares[keep].sum()
