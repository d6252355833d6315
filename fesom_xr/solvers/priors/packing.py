"""A problem and its priors as the compiled loops take them, and the calls of those loops."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fesom_xr.numerics import TINY, Fit
from fesom_xr.solvers import packed, tuning
from fesom_xr.solvers.packed import (
    CENTRE,
    DOUBLES,
    LOG_HALF_WIDTH,
    POLE,
    ROWS,
    SINGLES,
    Background,
    Draws,
    Evidence,
    Grid,
    GridSpace,
    KernelTable,
    Limits,
    PackedPrior,
    Parts,
    Realizations,
    Schedule,
    Stream,
    Workspace,
    aligned,
    padded,
)
from fesom_xr.solvers.priors import blur
from fesom_xr.solvers.priors.prior import Pilot, Prior
from fesom_xr.solvers.priors.processes import Processes
from fesom_xr.solvers.priors.sharp import Feature
from fesom_xr.solvers.problem import Problem

TABLE_STEP = 0.012  # in u: cubic interpolation then holds 10⁻⁹ of the kernel


class _Placed(NamedTuple):
    """A feature in a problem's energies. The fields are those of `Parts`."""

    layout: list[tuple[int, int, int]]  # as `packed.PART`
    mean: np.ndarray
    mixing: np.ndarray
    spans: list[tuple[int, int]]  # as `packed.SPAN`


def grid_of(problem: Problem) -> Grid:
    K, y = padded(problem.kernel, ROWS, SINGLES), padded(problem.data, ROWS)
    return Grid(K, y, problem.omega, problem.even, problem.free_norm)


class Packer:
    """It keeps what the priors of one problem share."""

    def __init__(self, problem: Problem, blurring: np.ndarray | None = None) -> None:
        """`blurring` takes the weights of this problem to those of the spectrum, unless they are the same."""
        self.problem, self.grid, self.blurring = problem, grid_of(problem), blurring
        self._blurred: dict[float, Packer] = {}
        self._processes = Processes(problem, self.grid.K)
        self._placed: dict[Feature, _Placed] = {}
        self._templates: dict[Pilot, np.ndarray] = {}

    def of(self, prior: Prior) -> "Packer":
        """The one whose problem this prior is fitted to."""
        if prior.blur and prior.blur not in self._blurred:
            blurring = blur.matrix(self.problem, prior.blur)
            self._blurred[prior.blur] = Packer(blur.seen_through(self.problem, blurring), blurring)
        return self._blurred.get(prior.blur, self)

    def pack(self, prior: Prior) -> PackedPrior:
        background = self._no_background
        if prior.process:
            template = None if prior.template is None else self._template(prior.template)
            background = self._processes.background(prior.process, template)
        parts = self._parts(prior.features) if prior.features else _NO_PARTS
        return PackedPrior(background, parts, tuning.NORM_SPREAD if self.problem.free_norm else 0.0)

    def most_probable(
        self, prior: PackedPrior, start: np.ndarray, schedule: Schedule
    ) -> tuple[np.ndarray, Evidence]:
        """The z of a pilot, and its evidence."""
        from fesom_xr.solvers import compiled

        work = Workspace.at(prior, start)
        z = np.empty_like(work.here.z)
        evidence = compiled.pilot(prior, self.grid.y, work, schedule, z)
        return z[: start.size], evidence

    def linearized(self, prior: PackedPrior, z: np.ndarray) -> Workspace:
        """With the point, the parts' values and F at z.

        That is where a pilot stands before its first step.
        """
        from fesom_xr.solvers import compiled

        work = Workspace.at(prior, z)
        no_steps = Schedule(max_steps=0, cooling=1.0, hopeless=np.inf, relapse=np.inf)
        compiled.pilot(prior, self.grid.y, work, no_steps, np.empty_like(work.here.z))
        return work

    def smooth_weights(self, pilot: Pilot) -> np.ndarray:
        """Those of its process."""
        return self.linearized(self.pack(pilot.prior), pilot.z).here.weights[: self.problem.omega.size]

    def realize(
        self,
        pilot: Pilot,
        lots: tuple[float, float],
        width: float,
        limits: Limits,
        stream: Stream,
        first: int,
        out: Realizations,
    ) -> None:
        """Solve those realizations of `out` whose first random number lies between the two `lots`."""
        from fesom_xr.solvers import compiled

        prior = self.pack(pilot.prior)
        at_pilot, (low, high) = self.linearized(prior, pilot.z), lots
        draws = Draws(low, high, at_pilot.here.z, at_pilot.linear, width)
        work, space = Workspace.at(prior, pilot.z), GridSpace.of(self.grid)
        compiled.conditioned(self.grid, prior, draws, limits, stream, first, work, space, out)

    def on_grid(self, pilot: Pilot, threshold: float) -> Fit:
        """The realization that starts right at the pilot, as a last resort does."""
        out = Realizations.empty(1, self.grid.K.shape[1])
        limits = Limits(threshold, max_steps=2 * tuning.PATIENCE)
        self.realize(pilot, (0.0, 1.0), 0.0, limits, Stream.of(seed=0, stream=0), 0, out)
        return Fit(out.weights[0, : self.problem.omega.size], float(out.misfit[0]))

    def _template(self, pilot: Pilot) -> np.ndarray:
        if pilot not in self._templates:
            as_it_is = self.on_grid(pilot, threshold=1 / TINY).weights
            self._templates[pilot] = as_it_is + tuning.BESIDE_TEMPLATE * self.problem.gaussian()
        return self._templates[pilot]

    @cached_property
    def _no_background(self) -> Background:
        K, S = np.zeros((self.grid.y.size, 0)), np.zeros((ROWS, 0), "f4")
        return Background(K, S, mean=np.zeros(0), envelope=np.zeros(0), power=1.0)

    @cached_property
    def _table(self) -> KernelTable:
        problem = self.problem
        low, high = np.arcsinh(problem.omega[[0, -1]] / problem.resolution)
        if problem.even:
            low = -high
        u, step = np.linspace(low, high, int((high - low) / TABLE_STEP) + 2, retstep=True)
        values, slopes = padded(problem.curve(u), 1, DOUBLES), padded(problem.curve(u, nu=1), 1, DOUBLES)
        return KernelTable(values, slopes, problem.resolution, float(low), float(step))

    def _parts(self, features: tuple[Feature, ...]) -> Parts:
        """The features one after the other."""
        for feature in features:
            if feature not in self._placed:
                self._placed[feature] = _placed(feature, self.problem)
        placed = [self._placed[feature] for feature in features]
        mean = np.concatenate([one.mean for one in placed])
        mixing = np.zeros((sum(feature.modes for feature in features), mean.size))
        layout, spans, row, column = [], [], 0, 0
        for one in placed:
            mixing[row : row + len(one.mixing), column : column + one.mean.size] = one.mixing
            layout += [(kind, nodes, column + first) for kind, nodes, first in one.layout]
            spans += [(column + start, column + stop) for start, stop in one.spans]
            row, column = row + len(one.mixing), column + one.mean.size
        return _with_room(
            np.array(layout, packed.PART), mean, mixing, np.array(spans, packed.SPAN), self._table
        )


def _placed(feature: Feature, problem: Problem) -> _Placed:
    mean, mixing, firsts = feature.mean.copy(), feature.mixing.copy(), feature.firsts
    if feature.name != "static":
        mean[firsts + CENTRE] = problem.centre + problem.scale * mean[firsts + CENTRE]
    mixing[:, firsts + CENTRE] *= problem.scale
    if feature.kind != POLE:
        mean[firsts + LOG_HALF_WIDTH] += np.log(problem.scale)

    stretch = max(1.0, np.arcsinh(problem.scale / problem.resolution) / tuning.NODES_REACH)  # at low T
    nodes = min(int(feature.nodes * stretch), tuning.MOST_NODES)
    is_used = mixing != 0
    starts, stops = is_used.argmax(axis=1), mean.size - is_used[:, ::-1].argmax(axis=1)
    layout = [(feature.kind, nodes, first) for first in firsts.tolist()]
    return _Placed(layout, mean, mixing, list(zip(starts.tolist(), stops.tolist(), strict=True)))


def _with_room(
    layout: np.ndarray, mean: np.ndarray, mixing: np.ndarray, spans: np.ndarray, table: KernelTable
) -> Parts:
    rows = table.values.shape[1]
    return Parts(
        layout,
        mean,
        mixing,
        spans,
        table,
        values=np.zeros(mean.size),
        slopes=aligned((mean.size, rows)),
        mixed=np.zeros(rows),
        nodes=np.empty(tuning.MOST_NODES, packed.NODE),
    )


_NO_TABLE = KernelTable(values=np.zeros((0, 0)), slopes=np.zeros((0, 0)), scale=1.0, first=0.0, step=1.0)
_NO_PARTS = _with_room(
    np.zeros(0, packed.PART), np.zeros(0), np.zeros((0, 0)), np.zeros(0, packed.SPAN), _NO_TABLE
)
