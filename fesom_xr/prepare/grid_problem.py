"""A diagnosed member on the shared grid: its `Problem`, its solver, and the way back to A(ω)."""

import numpy as np

from fesom_xr.kernels import trapezoid_weights
from fesom_xr.options import Settings
from fesom_xr.prepare.real_rows import TERMS, Member
from fesom_xr.prepare.reduction import reduce
from fesom_xr.prepare.wide_fit import Extent
from fesom_xr.solvers.fesom import Conditioned, Plain
from fesom_xr.solvers.maxent import MaxEnt
from fesom_xr.solvers.problem import Problem

LEAST_POINTS = 16


def solver_type(settings: Settings) -> type[Conditioned] | type[Plain] | type[MaxEnt]:
    if settings.method == "maxent":
        return MaxEnt
    return Plain if settings.proposal == "plain" else Conditioned


def columns(omega: np.ndarray, extent: Extent, settings: Settings) -> slice:
    """The part of the grid that a member may use. Only an automatic grid is narrowed to its window."""
    if settings.omega is not None:
        return slice(0, omega.size)
    low, high = extent.window
    margin = 1e-9 * (high - low)
    first, stop = np.searchsorted(omega, [low - margin, high + margin])
    extra = max(0, LEAST_POINTS - (stop - first) + 1) // 2
    return slice(max(first - extra, 0), min(stop + extra, omega.size))


class GridProblem:
    def __init__(self, member: Member, extent: Extent, omega: np.ndarray, settings: Settings) -> None:
        symmetric, solver = member.model.symmetric, solver_type(settings)
        self.size, self.columns = omega.size, columns(omega, extent, settings)
        widths = trapezoid_weights(omega)
        if symmetric:
            self.columns = slice(omega.size // 2, self.columns.stop)
            widths[(omega.size + 1) // 2 :] *= 2
        omega, widths = omega[self.columns], widths[self.columns]
        self.reduction = reduction = reduce(member, member.model.matrix(omega), extent.norm, solver.visible)
        self.density = reduction.unit / widths
        self.floor = reduction.best()[1]
        # Error bars that no spectrum can meet are too small; bands from them would be too narrow.
        inflation = max(1.0, self.floor / reduction.count)
        low, high = extent.window
        self.problem = Problem(
            kernel=reduction.kernel / np.sqrt(inflation),
            data=reduction.data / np.sqrt(inflation),
            floor=(self.floor - reduction.rest) / inflation,
            free_norm=reduction.free_norm,
            inflation=inflation,
            rest=reduction.rest,
            count=reduction.count,
            omega=omega / extent.spread,
            widths=widths / extent.spread,
            window=(low / extent.spread, high / extent.spread),
            centre=extent.mean / extent.spread,
            resolution=np.pi / member.model.axis.beta / extent.spread,
            even=symmetric,
            guess=_guess(member, omega, widths),
        )
        self.solver = solver(self.problem, settings)

    def solve(self, first: int, out: dict[str, np.ndarray]) -> None:
        """Fill zeroed arrays, one for each of `schema.solved`, with the realizations from `first` on."""
        found = self.solver.solve(first, len(out["A"]))
        weights = found.pop("weights")
        self._spread(weights, out["A"])
        if "error_modes" in found:
            self._spread(found.pop("error_modes"), out["error_modes"])
            found["error_scale"] = found["error_scale"] * self.reduction.unit
        terms = zip(TERMS, self.reduction.terms(weights).T, strict=True)
        found |= {name: values for name, values in terms if name in out}
        found["chi2"] = self.problem.chi2(found.pop("misfit"))
        for name, value in found.items():
            out[name][...] = value
        out["floor"][...] = self.floor / self.problem.count
        out["data_points"][...] = self.problem.count

    def _spread(self, weights: np.ndarray, out: np.ndarray) -> None:
        np.multiply(weights, self.density, out=out[..., self.columns])
        if self.problem.even:
            out[..., : self.size // 2] = out[..., : (self.size - 1) // 2 : -1]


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
