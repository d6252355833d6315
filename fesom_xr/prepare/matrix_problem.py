"""A matrix on the shared grid: a solver for each block, and the way back to A(ω)."""

from dataclasses import replace
from typing import Any

import numpy as np

from fesom_xr import hermitian
from fesom_xr.options import Settings
from fesom_xr.prepare import grid_problem
from fesom_xr.prepare.blocks import Block
from fesom_xr.prepare.cells import Cells
from fesom_xr.prepare.grid_problem import Exploration
from fesom_xr.prepare.real_rows import TERMS, Member
from fesom_xr.prepare.reduction import Reduction
from fesom_xr.prepare.signed import Null
from fesom_xr.prepare.signed_problem import with_norm_row
from fesom_xr.solvers.matrix import EXAMPLES, Coupled, Matrix

Explored = tuple[Block, list[Exploration | None]]
Arrays = dict[str, np.ndarray]
SUMS = ("chi2", "floor", "threshold")  # are per data point, so the blocks add by their numbers of points


def explore(block: Block, settings: Settings) -> Explored:
    pairs = ((block.rotated[i, i], extent) for i, extent in enumerate(block.extents))
    return block, [grid_problem.explore(one, extent, settings) if extent else None for one, extent in pairs]


class MatrixProblem:
    def __init__(
        self,
        explored: list[Explored],
        nulls: dict[tuple[int, int], Null],
        omega: np.ndarray,
        settings: Settings,
    ) -> None:
        self.blocks = [_BlockProblem(*one, omega, settings) for one in explored]
        self.nulls = nulls

    def solve(self, first: int, out: Arrays) -> None:
        """Fill zeroed arrays, one for each of `schema.solved`, with the realizations from `first` on."""
        shaped = [name for name in ("A", *TERMS) if name in out]
        out["converged"][...] = True
        for (i, j), null in self.nulls.items():
            for name in shaped[1:]:
                if value := null.terms[TERMS.index(name)] * (1j if i > j else 1):
                    out[name][:, i, j] += value
                    out[name][:, j, i] += np.conj(value) * (i != j)
            out["data_points"] += null.points
            for name in SUMS:
                out[name] += null.chi2_sum
        for block in self.blocks:
            square: Any = np.s_[:, block.orbitals[:, None], block.orbitals]
            own = {name: np.zeros_like(x[square] if name in shaped else x) for name, x in out.items()}
            block.solve(first, own)
            for name in shaped:
                out[name][square] += own[name]
            for name in SUMS:
                out[name] += own[name] * own["data_points"]
            out["data_points"] += own["data_points"]
            out["steps"] += own["steps"]
            out["converged"] &= own["converged"]
        for name in SUMS:
            out[name] /= out["data_points"]


class _BlockProblem:
    def __init__(
        self, block: Block, explorations: list[Exploration | None], omega: np.ndarray, settings: Settings
    ) -> None:
        self.orbitals, is_single = block.orbitals, block.orbitals.size == 1
        own = settings if is_single else replace(settings, threshold=None, max_steps=None)
        self.probes = [
            grid_problem.prepare(block.rotated[i, i], extent, found, omega, own) if extent and found else None
            for i, (extent, found) in enumerate(zip(block.extents, explorations, strict=True))
        ]
        if is_single:
            return
        extents, model = [extent for extent in block.extents if extent], block.members[0].model
        self.cells = cells = Cells(omega, extents, model.symmetric, settings)
        self.unit = float(np.mean([extent.norm for extent in extents]))
        kernels: dict[int, np.ndarray] = {}  # by the rows, which most components share

        def reduced(member: Member) -> Reduction:
            if (rows := id(member.model.average)) not in kernels:
                kernels[rows] = member.model.matrix(cells.omega)
            return with_norm_row(member, kernels[rows], self.unit)

        self.reductions = [reduced(member) for member in block.members]
        rank = max(reduction.data.size for reduction in self.reductions)
        kernel = np.array([np.pad(x.kernel, [(0, rank - x.data.size), (0, 0)]) for x in self.reductions])
        self.units = hermitian.generators(len(block.basis), np.iscomplexobj(block.basis))
        norms = np.array([member.norm for member in block.members], float) / self.unit
        rotated = {(i, j): reduced(member) for (i, j), member in block.rotated.items() if i != j}
        problem = Coupled(
            kernel=kernel,
            data=np.array([np.pad(x.data, (0, rank - x.data.size)) for x in self.reductions]),
            rest=sum(reduction.rest for reduction in self.reductions),
            count=sum(reduction.count for reduction in self.reductions),
            norm=None if np.isnan(norms).any() else np.tensordot(norms, self.units, 1),
            basis=block.basis,
            rotated={pair: (reduction.kernel, reduction.data) for pair, reduction in rotated.items()},
            omega=cells.omega / np.mean([extent.spread for extent in extents]),
            key=(settings.seed, block.members[0].stream),
        )
        self.solver = Matrix(problem, self._diagonals(0, EXAMPLES), settings.threshold, settings.max_steps)

    def _diagonals(self, first: int, count: int) -> np.ndarray:
        found = np.zeros((count, len(self.probes), self.cells.columns.stop))
        for i, probe in enumerate(self.probes):
            if probe:
                weights = probe.solver.solve(first, count)["weights"]
                found[:, i, probe.cells.columns] = weights * (probe.reduction.unit / self.unit)
        return found[..., self.cells.columns]

    def solve(self, first: int, out: Arrays) -> None:
        if self.orbitals.size == 1 and self.probes[0]:
            self.probes[0].solve(
                first, {name: x[:, 0, 0].real if x.ndim > 2 else x for name, x in out.items()}
            )
            return
        solver, problem = self.solver, self.solver.problem
        weights, misfit, out["steps"][...] = solver.solve(first, self._diagonals(first, len(out["A"])))
        self.cells.spread(np.einsum("reg,eij->rijg", weights, self.units), self.unit, out["A"])
        terms = np.array([reduction.terms(weights[:, e]) for e, reduction in enumerate(self.reductions)])
        for number, name in enumerate(TERMS):
            if name in out:
                out[name][...] = np.einsum("er,eij->rij", terms[..., number], self.units)
        out["chi2"][...], out["floor"][...], out["threshold"][...] = misfit, solver.floor, solver.threshold
        for name in SUMS:
            out[name][...] = (out[name] + problem.rest) / problem.count
        out["converged"][...], out["data_points"][...] = misfit <= solver.threshold, problem.count
