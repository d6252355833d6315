"""FESOM: independent stochastic fits, each going only downhill in χ² until it meets one threshold."""

from collections.abc import Iterable
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from fesom_xr.options import Settings
from fesom_xr.solvers.features import Search
from fesom_xr.solvers.priors import PATIENCE, Pilot, Prior, Tables
from fesom_xr.solvers.problem import VISIBLE, Problem
from fesom_xr.solvers.smooth import gentle_family, padded, rough_family, smooth_family

SPREADS = (1.2, 1.15)  # of a smooth and a sharp first draw, over Laplace's: no prior is the true one
TEMPLATE = 30.0  # for each part of a template: about what fitting it to the same data has cost
MARGIN = 0.2  # below the threshold, in Σχ²: room for the rounding of A
QUANTUM = 0.01  # the least share of a prior
DOUBT = 60.0  # priors whose −2 ln(evidence) is this far above the best are not followed up


class _Fesom:
    visible = VISIBLE
    default_steps: int
    threshold: float

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem = problem
        self.key = np.random.SeedSequence(settings.seed, spawn_key=(problem.stream,)).generate_state(
            2, np.uint64
        )
        self.max_steps = int(settings.max_steps or self.default_steps)

    @property
    def state(self) -> np.ndarray:
        """Of the random numbers; each thread needs its own."""
        return np.insert(self.key, 0, 0)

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
            "threshold": self.problem.chi2(self.threshold + MARGIN),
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
        self.threshold = problem.misfit(settings.threshold) - MARGIN if settings.threshold else automatic

    def _fill(self, tables: Tables, first: int, out: tuple[np.ndarray, ...]) -> None:
        from fesom_xr.solvers import compiled

        problem = self.problem
        start = problem.gaussian() if problem.guess is None else problem.guess
        shape = (
            padded(start, 16),
            padded(problem.widths, 16),
            compiled.polish_space(tables.kernel),
            self.decay,
            problem.free_norm,
        )
        limits = self.threshold, self.max_steps
        compiled.plain(tables.kernel, tables.data, *shape, *limits, self.state, first, out)


class Ensemble(NamedTuple):
    """The pilots worth following, and the share of the realizations that each gets."""

    pilots: list[Pilot]
    shares: np.ndarray


class Conditioned(_Fesom):
    """Proposals from priors that are conditioned on the linearized data."""

    default_steps = 400
    cost = 1

    def __init__(self, problem: Problem, settings: Settings, ensemble: Ensemble, is_fitted: bool) -> None:
        """Unless the ensemble `is_fitted` on this very grid, its pilots are fitted again."""
        super().__init__(problem, settings)
        tables, rank = Tables(problem), problem.data.size
        pilots = ensemble.pilots
        if not is_fitted:
            pilots = tables.pilots([(pilot.prior, pilot.z) for pilot in pilots])
        misfits = np.array([pilot.misfit for pilot in pilots])
        shares = ensemble.shares * (misfits <= misfits.min() + 2.5 * rank)
        # The true spectrum misses the data by about one unit more than the best fit in each direction.
        highest = max(misfits[shares > 0].max(), problem.floor)
        threshold = float(max(shares @ misfits / shares.sum() + 1.5 * rank, highest + rank / 3))
        # Features must reach it on the grid. If that is too coarse for all, the best decide.
        misfits = np.array(
            [tables.realization(p, threshold)[1] if p.prior.features else p.misfit for p in pilots]
        )
        if not shares[misfits <= threshold].any():
            shares, threshold = ensemble.shares, 1.2 * float(misfits.min()) + rank
        keep = (shares > 0) & (misfits <= threshold)
        self.pilots, self.shares = list(compress(pilots, keep)), shares[keep] / shares[keep].sum()
        self.threshold = problem.misfit(settings.threshold) - MARGIN if settings.threshold else threshold

    def _fill(self, tables: Tables, first: int, out: tuple[np.ndarray, ...]) -> None:
        from fesom_xr.solvers import compiled

        edges = [0.0, *np.cumsum(self.shares[:-1]).tolist(), 1.0]
        limits = self.threshold, PATIENCE, self.max_steps, self.state, first
        lots = compiled.lots(self.state, first, len(out[0]))
        for pilot, low, high in zip(self.pilots, edges, edges[1:], strict=False):
            if ((lots >= low) & (lots < high)).any():
                tables.follow(pilot, (low, high), (SPREADS[bool(pilot.prior.features)], *limits), out)


def weighed(problem: Problem, poles: tuple[np.ndarray, np.ndarray], priors: str) -> Ensemble:
    """Fit the priors, and weigh them by their evidence. `poles` is the best non-negative fit."""
    tables, rank, pilots, sharp = Tables(problem), problem.data.size, [], []
    if priors != "poles":
        pilots = _smooth_pilots(tables, map(Prior, smooth_family()), np.inf)
    best = min(pilots, key=lambda pilot: pilot.cost, default=None)
    if priors != "smooth":
        search = Search(tables, poles, priors == "poles")
        sharp = search.run(best.cost if best else np.inf, _is_easy(best, problem))
    pilots += [pilot for pilot in sharp if pilot.variance == 1]
    best = min(pilots, key=lambda pilot: pilot.cost, default=None)
    if not (_is_easy(best, problem) or (best and best.prior.features)):
        pilots += _smooth_pilots(tables, map(Prior, rough_family()), best.cost if best else np.inf)
    if sharp and 1 < sharp[0].variance < 1000 and sharp[0].prior.process is None and priors == "auto":
        # Features that miss the data by a little may still be its shape, but for a small modulation.
        found = _smooth_pilots(tables, [Prior(process, (), sharp[0]) for process in gentle_family()], np.inf)
        spent = TEMPLATE * sum(len(one.kinds) for one in sharp[0].prior.features)
        pilots += [pilot._replace(cost=pilot.cost + spent) for pilot in found]
    return _shared(pilots, rank)


def _is_easy(pilot: Pilot | None, problem: Problem) -> bool:
    """Whether a pilot fits the data without straining its prior."""
    return pilot is not None and pilot.misfit + pilot.z @ pilot.z <= problem.floor + 2.5 * problem.data.size


def _smooth_pilots(tables: Tables, priors: Iterable[Prior], lowest: float) -> list[Pilot]:
    pilots, starts = [], [(prior, None) for prior in priors]
    for first, stop in pairwise([0, 2, 8, 24, len(starts)]):  # each group sets the bar for the next
        found = tables.pilots(starts[first:stop], lowest + DOUBT)
        pilots += [pilot for pilot in found if pilot.variance == 1 and np.isfinite(pilot.cost)]
        lowest = min([lowest, *(pilot.cost for pilot in pilots)])
    return pilots


def _shared(pilots: list[Pilot], rank: int) -> Ensemble:
    """Shares go as the evidence. A quarter goes as a high root of it instead, mostly to smooth priors: the
    best prior can be confidently wrong, and its rivals are what tells the 95% band so. A smooth winner is
    doubted most, since it wins wherever the data cannot see fine structure."""
    best = min(pilots, key=lambda pilot: pilot.cost)
    pilots = [pilot for pilot in pilots if pilot.misfit <= best.misfit + 2 * rank]
    log_evidence = np.array([best.cost - pilot.cost for pilot in pilots]) / 2
    trusting, doubting = np.exp(log_evidence), np.exp(log_evidence / (12 if best.prior.features else 40))
    doubting *= [0.4 if pilot.prior.features else 1 for pilot in pilots]
    shares = 0.75 * trusting / trusting.sum() + 0.25 * doubting / doubting.sum()
    # Each pilot costs time. Those with small shares take turns: one stands for its neighbours in the list.
    shares *= shares > QUANTUM / 5
    is_small = shares < QUANTUM
    shares[is_small] = QUANTUM * np.diff(np.rint(np.cumsum(shares[is_small]) / QUANTUM), prepend=0)
    return Ensemble(list(compress(pilots, shares)), shares[shares > 0] / shares.sum())
