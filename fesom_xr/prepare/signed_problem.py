"""A lone signed function on the shared grid."""

from dataclasses import replace

import numpy as np

from fesom_xr.options import Settings
from fesom_xr.prepare.cells import Cells
from fesom_xr.prepare.real_rows import TERMS, Member
from fesom_xr.prepare.reduction import Reduction, reduce
from fesom_xr.prepare.signed import Reading
from fesom_xr.solvers import signed


def with_norm_row(member: Member, matrix: np.ndarray, unit: float) -> Reduction:
    """The reduction for weights of either sign, whose sum, if it is known, is a stiff first row."""
    reduction = reduce(replace(member, norm=None), matrix, unit)
    if member.norm is None:
        return reduction
    stiffness = 10 * np.linalg.norm(reduction.kernel, axis=0).max()
    kernel = np.vstack([np.full(matrix.shape[1], stiffness), reduction.kernel])
    return replace(reduction, kernel=kernel, data=np.append(stiffness * member.norm / unit, reduction.data))


class SignedProblem:
    def __init__(self, reading: Reading, omega: np.ndarray, settings: Settings) -> None:
        member, extent, outline = reading.member, reading.found.extent, reading.outline
        assert extent is not None and outline is not None
        self.cells = cells = Cells(omega, [extent], member.model.symmetric, settings)
        self.reduction = reduction = with_norm_row(member, member.model.matrix(cells.omega), extent.norm)
        self.key, self.max_steps = (settings.seed, member.stream), settings.max_steps or 20
        grid, poles = cells.omega / extent.spread, np.divide(outline, [[extent.spread], [extent.norm]])
        resolution = np.pi / member.model.axis.span / extent.spread
        self.envelopes, costs = signed.envelopes(
            grid, cells.widths / extent.spread, poles, resolution, settings.priors
        )
        # Errors that no spectrum can meet are too small.
        self.inflation = max(1.0, reduction.rest / reduction.count)
        kernel, data = (x / np.sqrt(self.inflation) for x in (reduction.kernel, reduction.data))
        self.linear = signed.Linear(kernel, data, signed.shapes(grid), self.envelopes[:, None], costs)
        random = np.random.default_rng(0)
        best = np.median([self.linear.misfit(self.linear.draw(self.envelopes, random, 0)) for _ in range(9)])
        self.threshold = settings.threshold or self._chi2(best + 2 * reduction.data.size)

    def _chi2(self, misfit: float) -> float:
        return (misfit * self.inflation + self.reduction.rest) / self.reduction.count

    def solve(self, first: int, out: dict[str, np.ndarray]) -> None:
        """A draw that misses the threshold is followed by a narrower one."""
        weights, reduction = np.empty((len(out["A"]), self.cells.omega.size)), self.reduction
        for row, random in enumerate(signed.streams(self.key, first, len(weights))):
            for step in range(self.max_steps):
                weights[row] = self.linear.draw(self.envelopes, random, signed.SPREAD * 0.9**step)
                out["chi2"][row], out["steps"][row] = self._chi2(self.linear.misfit(weights[row])), step + 1
                if out["chi2"][row] <= self.threshold:
                    break
        self.cells.spread(weights, reduction.unit, out["A"])
        for name, values in zip(TERMS, reduction.terms(weights).T, strict=True):
            if name in out:
                out[name][...] = values
        out["converged"][...], out["threshold"][...] = out["chi2"] <= self.threshold, self.threshold
        out["floor"][...], out["data_points"][...] = self._chi2(0), reduction.count
