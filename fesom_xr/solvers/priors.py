"""A prior is a smooth process, sharp features, or both. Its pilot is its most probable spectrum."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fesom_xr.solvers.problem import FINE_NODES, OMEGA, POLE, SIZE, Problem
from fesom_xr.solvers.sharp import Feature, odds_cost
from fesom_xr.solvers.smooth import Process, Processes, aligned, padded

NORM_SPREAD = 0.5  # of ln(norm), where that is free
PATIENCE = 20  # steps, before a realization starts again
TABLE_STEP = 0.012  # in u: cubic interpolation then holds 10⁻⁹ of the kernel
_NO_PROCESS = np.zeros((4, 0), "f4"), np.zeros(0), np.zeros(0), 1.0
_NO_PARTS = tuple(
    np.zeros((0,) * ndim, dtype) for ndim, dtype in zip((2, 1, 2, 3, 1, 1, 2, 2, 2), "qdddddddq", strict=True)
)


class Prior(NamedTuple):
    process: Process | None
    features: tuple[Feature, ...] = ()
    template: Any = None  # a pilot of features alone, whose spectrum the process modulates


class Pilot(NamedTuple):
    prior: Prior
    z: np.ndarray
    misfit: float
    cost: float  # −2 ln(evidence × prior odds)
    variance: float  # 1, unless the prior fits only data that is so much noisier

    def feature_z(self) -> list[np.ndarray]:
        sizes = [len(feature.mixing) for feature in self.prior.features]
        return np.split(self.z[self.z.size - sum(sizes) :], np.cumsum(sizes))[:-1]


class Tables:
    """A problem and its priors as the padded arrays that the compiled loops take."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.processes = problem, Processes(problem)
        self.kernel, self.data = padded(problem.kernel, 4, 16), padded(problem.data, 4)
        self._placed: dict[Feature, tuple[Any, ...]] = {}

    @cached_property
    def _table(self) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        low, high = np.arcsinh(problem.omega[[0, -1]] / problem.resolution)
        low = -high if problem.even else low
        u, step = np.linspace(low, high, int((high - low) / TABLE_STEP) + 2, retstep=True)
        table = np.stack([problem.curve(u), problem.curve(u, 1)], axis=1)
        return padded(table, 1, 1, 8), np.array([problem.resolution, low, step])

    def arrays(self, prior: Prior) -> tuple[np.ndarray, Any]:
        """K and the prior, for `compiled.search`."""
        norm_spread = NORM_SPREAD if self.problem.free_norm else 0.0
        if prior.process is None:
            kernel, process = np.zeros((self.data.size, 0)), _NO_PROCESS
        else:
            kernel, process = self.kernel, self.processes.arrays(prior.process, self._template(prior))
        return kernel, (*process, norm_spread, self._parts(prior.features))

    def _template(self, prior: Prior) -> np.ndarray | None:
        return prior.template and self.realization(prior.template, 1e300)[0] + 1e-9 * self.problem.gaussian()

    def realization(self, pilot: Pilot, threshold: float) -> tuple[np.ndarray, float]:
        """The weights and the misfit of the one that starts right at the pilot, as a last resort does."""
        out = np.zeros((1, self.kernel.shape[1])), np.zeros(1), np.zeros(1, np.int32)
        self.follow(
            pilot, (0.0, 1.0), (0.0, threshold, PATIENCE, 2 * PATIENCE, np.zeros(3, np.uint64), 0), out
        )
        return out[0][0, : self.problem.omega.size], float(out[1][0])

    def follow(self, pilot: Pilot, share: tuple[float, float], limits: Any, out: Any) -> None:
        """Fill in the realizations that fall to this pilot; see `compiled.conditioned`."""
        from fesom_xr.solvers import compiled

        kernel, prior = self.arrays(pilot.prior)
        there = compiled.linearized(kernel, prior, pilot.z)
        spaces = (
            compiled.workspace(kernel, pilot.z),
            there[3],
            there[0][0],
            compiled.polish_space(self.kernel),
        )
        grid = self.kernel, self.problem.omega, self.problem.even
        compiled.conditioned(kernel, self.data, prior, spaces, grid, share, *limits, out)

    def _parts(self, features: tuple[Feature, ...]) -> tuple[np.ndarray, ...]:
        if not features:
            return _NO_PARTS
        placed = [self._placed.get(one) or self._place(one) for one in features]
        mean = np.concatenate([one[1] for one in placed])
        mixing = np.zeros((sum(len(one[2]) for one in placed), mean.size))
        layout, spans, row, at = [], [], 0, 0
        for rows, values, block, ends in placed:
            mixing[row : row + len(block), at : at + values.size] = block
            layout += [(kind, nodes, at + first) for kind, nodes, first in rows]
            spans.append(ends + at)
            row, at = row + len(block), at + values.size
        table, frame = self._table
        scratch = np.zeros(at), aligned((at + 1, table.shape[2])), np.empty((FINE_NODES, OMEGA + 1))
        return np.array(layout, np.int64), mean, mixing, table, frame, *scratch, np.concatenate(spans)

    def _place(self, feature: Feature) -> tuple[Any, ...]:
        """Its layout, mean, mixing and spans, in the problem's energies."""
        problem, mean, mixing = self.problem, feature.mean.copy(), feature.mixing.copy()
        stretch = max(1.0, np.arcsinh(problem.scale / problem.resolution) / 3.8)  # low T needs more nodes
        kind, nodes = feature.kinds[0], min(int(feature.nodes * stretch), FINE_NODES)
        firsts = np.arange(0, mean.size, 2 if kind == POLE else SIZE)
        mean[firsts + 1] = (feature.name != "static") * (problem.centre + problem.scale * mean[firsts + 1])
        mixing[:, firsts + 1] *= problem.scale
        if kind != POLE:
            mean[firsts + 2] += np.log(problem.scale)
        is_used = mixing != 0
        spans = np.column_stack([is_used.argmax(axis=1), mean.size - is_used[:, ::-1].argmax(axis=1)])
        self._placed[feature] = [(kind, nodes, first) for first in firsts], mean, mixing, spans
        return self._placed[feature]

    def pilots(
        self, starts: Sequence[tuple[Prior, np.ndarray | None]], hopeless: float = np.inf
    ) -> list[Pilot]:
        """Fit these priors, two at a time. A start that is too short holds only the features' z."""
        with ThreadPoolExecutor(2) as pool:
            return list(pool.map(lambda start: self._pilot(start[0], start[1], hopeless), starts))

    def _pilot(self, prior: Prior, start: np.ndarray | None, hopeless: float) -> Pilot:
        from fesom_xr.solvers import compiled

        kernel, arrays = self.arrays(prior)
        z = np.zeros(len(arrays[0]) + len(arrays[5][2]))
        if start is not None:
            z[z.size - start.size :] = start
        limits = (
            (200, float(hopeless), 12.0, 10.0) if prior.features else (120, float(hopeless), np.inf, 40.0)
        )
        found, work = np.empty(z.size + 8), compiled.workspace(kernel, z)
        misfit, cost, variance = compiled.pilot(kernel, self.data, arrays, work, found, *limits)
        # The rows of padding count in the determinant like data.
        cost -= (self.data.size - self.problem.data.size) * np.log(min(variance, 1e300))
        cost += odds_cost(prior.features, prior.process is not None)
        return Pilot(prior, found[: z.size], misfit, cost if np.isfinite(cost) else np.inf, variance)
