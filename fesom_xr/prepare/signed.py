"""Diagnose a function whose spectrum may be negative: a lone one, or an off-diagonal component."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from fesom_xr.prepare import diagnosis
from fesom_xr.prepare.diagnosis import Diagnosis
from fesom_xr.prepare.noise.estimate import LEAST_ROWS, estimate
from fesom_xr.prepare.noise.evidence import DECISIVE
from fesom_xr.prepare.noise.groups import Groups
from fesom_xr.prepare.noise.signed_signal import Outline, SignedSignal, sparsest
from fesom_xr.prepare.real_rows import TERMS, Member, Model
from fesom_xr.prepare.reduction import is_poor, without
from fesom_xr.prepare.verdicts import UnfitError
from fesom_xr.prepare.wide_fit import Extent, wide_grid

_NO_SIGNAL = "no spectrum stands out from the noise of the data. Check it, or leave it out."


class Null(NamedTuple):
    """The fit without any spectrum."""

    terms: np.ndarray
    chi2_sum: float
    points: int  # independent real ones


class Reading(NamedTuple):
    member: Member  # as it should be fitted
    found: Diagnosis
    null: Null | None = None  # if the data asks for no more than that
    outline: Outline | None = None


class Ridge:
    """The most probable signed weights, if they are Gaussian and of the size that the signal expects."""

    def __init__(self, member: Member, signal: SignedSignal) -> None:
        assert member.noise is not None
        self.places, self.expected = signal.places, signal.expected
        self.basis = self.basis_of(member.model)
        columns = np.column_stack(member.noise.whiten(self.basis, member.values))
        self.count, self.columns = len(columns), linalg.qr(columns, mode="r")[0][: columns.shape[1]]
        self.rank = int((linalg.svdvals(self.columns[:, :-3]) > 1).sum())

    def basis_of(self, model: Model) -> np.ndarray:
        return np.hstack([model.matrix(self.places) * self.expected, model.term_rows(TERMS)])

    def fit(self, member: Member, has_spectrum: bool = True) -> tuple[float, np.ndarray]:
        """With this member's norm and terms: the cost, and the coefficients of the basis."""
        size = self.expected.size
        known = np.array([np.nan if has_spectrum else 0] * size + [member.constant, member.slope], float)
        rows, is_free = np.vstack([self.columns, np.eye(size, size + 3)]), np.isnan(known)
        if member.norm is not None:
            stiffness = 100 * abs(self.columns[:, :size] / self.expected).max()
            rows = np.vstack([rows, stiffness * np.append(self.expected, [0, 0, member.norm])])
        free, data = rows[:, :-1][:, is_free], rows[:, -1] - rows[:, :-1] @ np.nan_to_num(known)
        if is_free.any():
            Q, R = np.linalg.qr(free)
            known[is_free], data = linalg.solve_triangular(R, Q.T @ data), data - Q @ (Q.T @ data)
        return float(data @ data), known

    def settled(self, given: Member, has_spectrum: bool = True) -> tuple[Member, float, np.ndarray]:
        """Fix one value after the other at what was given, unless that costs much."""
        member = given.freed()
        lowest, coefficients = self.fit(member, has_spectrum)
        for name in ("slope", "constant", "norm"):
            if getattr(given, name) is not None and getattr(member, name) is None:
                candidate = replace(member, **{name: getattr(given, name)})
                cost, values = self.fit(candidate, has_spectrum)
                if cost < lowest + DECISIVE * max(1, lowest / self.count):
                    member, lowest, coefficients = candidate, cost, values
        return member, lowest, coefficients


def diagnose(given: Member, outline: Outline | None = None, highest: float = np.inf) -> Reading:
    """A component takes its outline, and the highest point that is right, from the matrix's diagonal."""
    found = Diagnosis()
    given, groups = diagnosis.with_covariance(given, found), Groups.of(given.model)
    stated, below = given.noise.sigma if given.noise else None, groups.up_to(highest)
    if (
        not given.values.any()
        or not (signal := SignedSignal(given.model, given.values, below, stated, outline)).norm
    ):
        raise UnfitError(_NO_SIGNAL)
    member = diagnosis.shortened(given, groups)
    ridge = Ridge(member, signal) if given.noise else None
    if ridge is None or below.part.size < groups.part.size or not _is_as_promised(given, ridge, groups):
        modelled = estimate(signal, below, given.values, stated, "highest" not in given.binding)
        assert modelled is not None
        member = diagnosis.with_modelled_noise(given, modelled, "the diagonal ends", found)
        ridge = Ridge(member, signal)
    used, (member, cost, coefficients) = member, ridge.settled(member)
    for name in member.binding & {"norm", "constant"}:
        if getattr(member, name) is None and getattr(given, name) is not None:
            raise UnfitError(
                f"the data contradicts the {name} {getattr(given, name):.5g}. Pass {name}='fit'."
            )
    terms, norm = coefficients[-2:], coefficients[:-2] @ signal.expected
    _, chi2_sum, plain = ridge.settled(replace(used, norm=None, constant=given.constant or 0.0), False)
    is_null = not (member.norm or is_poor((chi2_sum - cost) / max(1, cost / ridge.count), ridge.rank + 1))
    if outline is None:
        if is_null:
            raise UnfitError(_NO_SIGNAL)
        outline = _own_outline(member)
    extent = _extent(outline, member, terms)
    diagnosis.record_terms(given, member, replace(extent, norm=norm), found)
    found.extent = extent
    return Reading(member, found, Null(plain[-2:], chi2_sum, ridge.count) if is_null else None, outline)


def _is_as_promised(member: Member, ridge: Ridge, groups: Groups) -> bool:
    if member.values.size < LEAST_ROWS + ridge.rank:  # nothing is left to tell
        return True
    cost, coefficients = ridge.fit(member.freed())
    is_short = len(ridge.basis) < member.values.size
    residual = member.values - (ridge.basis_of(member.model) if is_short else ridge.basis) @ coefficients
    return not is_poor(cost, ridge.count) and diagnosis.has_promised_scatter(
        member, residual, ridge.rank, groups
    )


def _own_outline(member: Member) -> Outline:
    assert member.noise is not None
    model = member.model
    omega = wide_grid(model)
    omega = omega[abs(omega) < 3 * model.reach]
    free = model.term_rows([name for name in TERMS if getattr(member, name) is None])
    known = model.term_rows(TERMS) @ [getattr(member, name) or 0 for name in TERMS]
    basis, data = member.noise.whiten(np.hstack([model.matrix(omega), free]), member.values - known)
    weights = sparsest(without(basis[:, omega.size :], np.column_stack([basis[:, : omega.size], data])))
    keep = weights > 0.003 * weights.sum()
    return omega[keep], weights[keep]


def _extent(outline: Outline, member: Member, terms: np.ndarray) -> Extent:
    (omega, weights), model = outline, member.model
    if model.symmetric:
        omega, weights = np.append(-omega, omega), np.append(weights, weights) / 2
    mean = weights @ omega / weights.sum()
    variance = weights @ (omega - mean) ** 2 / weights.sum() + (0.2 * mean) ** 2 + model.axis.span**-2
    least = 0.0 if model.axis.is_ground_state else -np.inf
    return Extent(omega.min(), omega.max(), mean, np.sqrt(variance), weights.sum(), terms[0], terms[1], least)
