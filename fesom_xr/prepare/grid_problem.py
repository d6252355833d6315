"""A diagnosed member on the shared grid: its `Problem`, its solver, and the way back to A(ω)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate

from fesom_xr.options import Settings
from fesom_xr.prepare import grid
from fesom_xr.prepare.cells import Cells
from fesom_xr.prepare.real_rows import TERMS, Member
from fesom_xr.prepare.reduction import finer, is_poor, reduce
from fesom_xr.prepare.wide_fit import Extent
from fesom_xr.solvers import fesom, spacing
from fesom_xr.solvers.fesom import Conditioned, Plain
from fesom_xr.solvers.maxent import MaxEnt
from fesom_xr.solvers.problem import Problem

CURVE_STEP = 0.07  # in asinh(ω / πT), of the nodes between which the kernel is interpolated


def solver_type(settings: Settings) -> type[Conditioned] | type[Plain] | type[MaxEnt]:
    if settings.method == "maxent":
        return MaxEnt
    return Plain if settings.proposal == "plain" else Conditioned


@dataclass(frozen=True)
class Exploration:
    """What a member shows on a grid of its own, before the shared one is chosen."""

    grid: np.ndarray
    ensemble: fesom.Ensemble | None
    needs: np.ndarray  # where the grid must be finer; see `spacing.needs`
    own: "OnGrid"
    inflation: float  # of the variances that the ensemble was fitted with


def explore(
    member: Member, extent: Extent, settings: Settings, omega: np.ndarray | None = None
) -> Exploration:
    """On this grid, or else on one that is refined until the best smooth prior is no longer pinned to it."""
    unit, finer_needs = np.array([extent.spread] * 3 + [1]), np.zeros((0, 4))
    may_refine = omega is None and grid.is_free(settings)
    for _ in range(3):
        frame = grid.choose([extent], [finer_needs], member.model, settings) if omega is None else omega
        own = OnGrid(member, extent, frame, settings, frame)
        places, weights, floor = own.poles()
        problem, ensemble, needs = own.problem(floor if may_refine else own.floor), None, np.zeros((0, 4))
        if solver_type(settings) is not Conditioned:
            break
        ensemble = fesom.weighed(problem, (places, weights), settings.priors)
        needs, pinned = spacing.needs(problem, *ensemble), spacing.pinned(problem, ensemble.pilots)
        if not (pinned.size and may_refine and settings.priors == "auto" and settings.points is None):
            break
        finer_needs = np.vstack([finer_needs, pinned * unit])
    if is_poor(own.floor / problem.inflation, problem.count):
        needs = np.vstack([needs, spacing.of_poles(problem, places, weights)])
    return Exploration(frame, ensemble, np.vstack([finer_needs, needs * unit]), own, problem.inflation)


def prepare(
    member: Member, extent: Extent, found: Exploration, omega: np.ndarray, settings: Settings
) -> "GridProblem":
    if settings.adaptive:  # the priors are meant to follow the new grid
        found = explore(member, extent, settings, omega)
    is_own = np.array_equal(omega, found.grid)
    placed = found.own if is_own else OnGrid(member, extent, omega, settings, found.grid)
    problem = placed.problem(placed.floor)
    is_alike = abs(problem.inflation / found.inflation - 1) < 0.02
    if found.ensemble is None:
        return GridProblem(placed, (MaxEnt if settings.method == "maxent" else Plain)(problem, settings))
    return GridProblem(placed, Conditioned(problem, settings, found.ensemble, is_own and is_alike))


class OnGrid:
    """A member, reduced on a grid. `frame` is the grid on which its priors are defined."""

    def __init__(
        self, member: Member, extent: Extent, omega: np.ndarray, settings: Settings, frame: np.ndarray
    ) -> None:
        self.member, self.extent, symmetric = member, extent, member.model.symmetric
        self.cells, self.lowest = Cells(omega, [extent], symmetric, settings), np.pi / member.model.axis.span
        omega, self.frame = self.cells.omega, frame[frame.size // 2 * symmetric :]
        ends = np.arcsinh(np.array([-omega[-1] if symmetric else omega[0], omega[-1]]) / self.lowest)
        nodes = np.linspace(ends[0], ends[1], max(12, int(np.ptp(ends) / CURVE_STEP)))
        matrix = member.model.matrix(np.append(omega, self.lowest * np.sinh(nodes)))
        both = reduce(member, matrix, extent.norm, solver_type(settings).visible)
        self.reduction = both.of_columns(slice(omega.size))
        self.curve = interpolate.make_interp_spline(nodes, both.kernel[:, omega.size :].T, k=7)
        self.weights, self.floor = self.reduction.best()

    def poles(self) -> tuple[np.ndarray, np.ndarray, float]:
        """From the best fit on the grid to the best one off it: its poles, their weights, and its Σχ²."""
        nodes = cells = np.arcsinh(self.cells.omega / self.lowest)
        weights, floor = self.weights, self.floor
        for _ in range(25):
            nodes = np.union1d(cells, finer(nodes, weights))
            before, (weights, floor) = floor, replace(self.reduction, kernel=self.curve(nodes).T).best()
            if before - floor < 0.5:
                break
        nodes, weights = nodes[weights > 0], weights[weights > 0]
        # Neighbours stand for one pole between them.
        group = np.cumsum(np.diff(np.interp(nodes, cells, np.arange(cells.size)), prepend=-9) > 1.01) - 1
        total = np.bincount(group, weights)
        return (
            self.lowest * np.sinh(np.bincount(group, weights * nodes) / total) / self.extent.spread,
            total,
            floor,
        )

    def problem(self, floor: float) -> Problem:
        """Error bars that no spectrum can meet are too small; bands from them would be too narrow."""
        member, reduction, cells, unit = self.member, self.reduction, self.cells, self.extent.spread
        inflation, (low, high) = max(1.0, floor / reduction.count), self.extent.window
        return Problem(
            kernel=reduction.kernel / np.sqrt(inflation),
            data=reduction.data / np.sqrt(inflation),
            floor=(floor - reduction.rest) / inflation,
            free_norm=reduction.free_norm,
            inflation=inflation,
            rest=reduction.rest,
            count=reduction.count,
            omega=cells.omega / unit,
            widths=cells.widths / unit,
            window=(low / unit, high / unit),
            centre=self.extent.mean / unit,
            resolution=self.lowest / unit,
            even=cells.symmetric,
            frame=self.frame / unit,
            curve=interpolate.BSpline(self.curve.t, self.curve.c / np.sqrt(inflation), self.curve.k),
            is_bosonic=member.model.axis.statistics == "boson",
            guess=_guess(member, cells.omega, cells.widths),
            stream=member.stream,
        )


class GridProblem:
    def __init__(self, placed: OnGrid, solver: Conditioned | Plain | MaxEnt) -> None:
        self.cells, self.reduction, self.floor, self.solver = (
            placed.cells,
            placed.reduction,
            placed.floor,
            solver,
        )

    def solve(self, first: int, out: dict[str, np.ndarray]) -> None:
        """Fill zeroed arrays, one for each of `schema.solved`, with the realizations from `first` on."""
        found, problem, reduction = (
            self.solver.solve(first, len(out["A"])),
            self.solver.problem,
            self.reduction,
        )
        weights = found.pop("weights")
        if "error_modes" not in found:
            self.cells.spread_rounded(weights, reduction, out["A"])
            found["misfit"] = ((np.einsum("rk,ik->ri", weights, problem.kernel) - problem.data) ** 2).sum(
                axis=1
            )
        else:
            self.cells.spread(weights, reduction.unit, out["A"])
            self.cells.spread(found.pop("error_modes"), reduction.unit, out["error_modes"])
            found["error_scale"] = found["error_scale"] * reduction.unit
        terms = zip(TERMS, reduction.terms(weights).T, strict=True)
        found |= {name: values for name, values in terms if name in out}
        found["chi2"] = problem.chi2(found.pop("misfit"))
        for name, value in found.items():
            out[name][...] = value
        out["floor"][...], out["data_points"][...] = self.floor / problem.count, problem.count


def _guess(member: Member, omega: np.ndarray, widths: np.ndarray) -> np.ndarray | None:
    if member.guess is None:
        return None
    flat = widths / widths.sum()
    if isinstance(member.guess, str):
        return flat
    weights = np.interp(omega, *member.guess, left=0, right=0) * widths
    # Multiplicative updates could never leave an exact zero.
    weights = np.maximum(weights / max(weights.sum(), 1e-300), 1e-8 * flat)
    return weights / weights.sum()
