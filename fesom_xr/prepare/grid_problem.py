"""A diagnosed member on the shared grid: its `Problem`, its solver, and the way back to A(ω)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import interpolate

from fesom_xr.options import Settings
from fesom_xr.prepare import grid
from fesom_xr.prepare.cells import Cells
from fesom_xr.prepare.real_rows import TERMS, Member
from fesom_xr.prepare.reduction import Reduction, finer, is_poor, reduce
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


def explore(
    member: Member, extent: Extent, settings: Settings, omega: np.ndarray | None = None
) -> Exploration:
    """On this grid, or else on one that is refined until the best smooth prior is no longer pinned to it."""
    unit, finer_needs = np.array([extent.spread] * 3 + [1]), np.zeros((0, 4))
    may_refine = omega is None and grid.is_free(settings)
    for _ in range(3):
        frame = grid.choose([extent], [finer_needs], member.model, settings) if omega is None else omega
        own = GridProblem(member, extent, frame, settings, frame, may_refine)
        problem, ensemble, needs = own.problem, None, np.zeros((0, 4))
        if solver_type(settings) is not Conditioned:
            break
        ensemble = fesom.weighed(problem, own.poles, settings.priors)
        needs, pinned = spacing.needs(problem, *ensemble), spacing.pinned(problem, ensemble.pilots)
        if not (pinned.size and may_refine and settings.priors == "auto" and settings.points is None):
            break
        finer_needs = np.vstack([finer_needs, pinned * unit])
    if is_poor(own.floor / problem.inflation, problem.count):
        needs = np.vstack([needs, spacing.of_poles(problem, *own.poles)])
    return Exploration(frame, ensemble, np.vstack([finer_needs, needs * unit]))


def prepare(
    member: Member, extent: Extent, found: Exploration, omega: np.ndarray, settings: Settings
) -> "GridProblem":
    if settings.adaptive:  # the priors are meant to follow the new grid
        found = explore(member, extent, settings, omega)
    ready = GridProblem(member, extent, omega, settings, found.grid, may_refine=False)
    if found.ensemble:
        ready.solver = Conditioned(ready.problem, settings, found.ensemble)
    else:
        ready.solver = (MaxEnt if settings.method == "maxent" else Plain)(ready.problem, settings)
    return ready


class GridProblem:
    solver: Any

    def __init__(
        self,
        member: Member,
        extent: Extent,
        omega: np.ndarray,
        settings: Settings,
        frame: np.ndarray,
        may_refine: bool,
    ) -> None:
        symmetric, lowest = member.model.symmetric, np.pi / member.model.axis.span
        self.cells = Cells(omega, [extent], symmetric, settings)
        omega, widths, frame = self.cells.omega, self.cells.widths, frame[frame.size // 2 * symmetric :]
        ends = np.arcsinh(np.array([-omega[-1] if symmetric else omega[0], omega[-1]]) / lowest)
        nodes = np.linspace(ends[0], ends[1], max(12, int(np.ptp(ends) / CURVE_STEP)))
        matrix = member.model.matrix(np.append(omega, lowest * np.sinh(nodes)))
        both = reduce(member, matrix, extent.norm, solver_type(settings).visible)
        self.reduction = reduction = both.of_columns(slice(omega.size))
        weights, self.floor = reduction.best()
        curve = interpolate.make_interp_spline(nodes, both.kernel[:, omega.size :].T, k=7)
        places, weights, floor = _poles(reduction, curve, np.arcsinh(omega / lowest), weights, self.floor)
        self.poles = lowest * np.sinh(places) / extent.spread, weights
        floor = floor if may_refine else self.floor
        # Error bars that no spectrum can meet are too small; bands from them would be too narrow.
        inflation = max(1.0, floor / reduction.count)
        curve.c /= np.sqrt(inflation)
        low, high = extent.window
        self.problem = Problem(
            kernel=reduction.kernel / np.sqrt(inflation),
            data=reduction.data / np.sqrt(inflation),
            floor=(floor - reduction.rest) / inflation,
            free_norm=reduction.free_norm,
            inflation=inflation,
            rest=reduction.rest,
            count=reduction.count,
            omega=omega / extent.spread,
            widths=widths / extent.spread,
            window=(low / extent.spread, high / extent.spread),
            centre=extent.mean / extent.spread,
            resolution=lowest / extent.spread,
            even=symmetric,
            frame=frame / extent.spread,
            curve=curve,
            is_bosonic=member.model.axis.statistics == "boson",
            guess=_guess(member, omega, widths),
            stream=member.stream,
        )

    def solve(self, first: int, out: dict[str, np.ndarray]) -> None:
        """Fill zeroed arrays, one for each of `schema.solved`, with the realizations from `first` on."""
        found = self.solver.solve(first, len(out["A"]))
        weights = found.pop("weights")
        self.cells.spread(weights, self.reduction.unit, out["A"])
        if "error_modes" in found:
            self.cells.spread(found.pop("error_modes"), self.reduction.unit, out["error_modes"])
            found["error_scale"] = found["error_scale"] * self.reduction.unit
        terms = zip(TERMS, self.reduction.terms(weights).T, strict=True)
        found |= {name: values for name, values in terms if name in out}
        found["chi2"] = self.problem.chi2(found.pop("misfit"))
        for name, value in found.items():
            out[name][...] = value
        out["floor"][...] = self.floor / self.problem.count
        out["data_points"][...] = self.problem.count


def _poles(
    reduction: Reduction, curve: Any, grid: np.ndarray, weights: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """From the best fit on the grid to the best one off it: its poles, their weights, and its Σχ²."""
    nodes = grid
    for _ in range(25):
        nodes = np.union1d(grid, finer(nodes, weights))
        before, (weights, floor) = floor, replace(reduction, kernel=curve(nodes).T).best()
        if before - floor < 0.5:
            break
    # Neighbours stand for one pole between them.
    group = (
        np.cumsum(np.diff(np.interp(nodes, grid, np.arange(grid.size))[weights > 0], prepend=-9) > 1.01) - 1
    )
    total = np.bincount(group, weights[weights > 0])
    return np.bincount(group, (weights * nodes)[weights > 0]) / total, total, floor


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
