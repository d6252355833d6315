"""Diagnose a function whose spectrum may be negative: a lone one, or an off-diagonal component."""

from dataclasses import replace

import numpy as np

from fesom_xr.diagnosis import errors, terms, tuning, verdicts
from fesom_xr.diagnosis.errors import Stated
from fesom_xr.diagnosis.findings import Cause, UnfitError
from fesom_xr.diagnosis.noise import signed_fit
from fesom_xr.diagnosis.noise.estimate import estimate_noise
from fesom_xr.diagnosis.noise.groups import Groups
from fesom_xr.diagnosis.plausible import wide_grid
from fesom_xr.diagnosis.reading import Reading
from fesom_xr.diagnosis.records import Extent, Null, SignedDiagnosis
from fesom_xr.diagnosis.reduction import is_poor
from fesom_xr.diagnosis.ridge import Ridge, basis_on
from fesom_xr.members import LINEAR_TERMS, Member, Rows
from fesom_xr.members.tuning import LEAST_ROWS
from fesom_xr.numerics import Poles, without


def diagnose(member: Member, outline: Poles | None = None, highest: float = np.inf) -> SignedDiagnosis:
    """A component takes its outline, and the highest point that is right, from the matrix's diagonal."""
    member, stated = errors.stated_errors(member)
    if not member.values.any():
        raise UnfitError.of(Cause.ALL_NOISE)
    groups = Groups.of(member.rows)
    measured = groups.up_to(highest)
    rough = signed_fit.of_groups(member.rows, member.values, measured, stated.sigma, outline)
    if not rough.norm:
        raise UnfitError.of(Cause.ALL_NOISE)

    ridge = estimate = None
    if stated.noise and measured.count == groups.count:
        reading = errors.as_stated(member, stated.noise, groups)
        ridge = Ridge.of(reading, rough)
    if ridge is None or not _is_as_promised(member, stated, ridge, groups):
        may_cut = "highest" not in member.binding
        estimate = estimate_noise(rough, measured, member.values, stated.sigma, may_cut)
        if estimate is None:
            raise UnfitError.of(Cause.ALL_NOISE)
        reading = errors.as_estimated(member, stated, estimate)
        ridge = Ridge.of(reading, rough)
        chi2 = ridge.fit(member.terms.freed(member.rows)).cost / ridge.count
        stated = errors.enlarged(stated, estimate, chi2)
        if stated.factor > 1:
            reading = errors.as_estimated(member, stated, estimate)
            ridge = Ridge.of(reading, rough)

    needed, fit = ridge.settled(reading)
    verdicts.require_fit(fit.cost / ridge.count)
    for name in member.binding.intersection(terms.overruled(member.terms, needed)):
        raise UnfitError.of(Cause.WRONG_SIGNED_TERM, name=name, given=member.terms[name] or 0.0)
    null = None if needed.norm else _null(reading, ridge, fit.cost)
    reading = replace(reading, terms=needed)
    findings = errors.findings_of(stated, estimate)
    if outline is None:
        findings += verdicts.of_noise(reading, fit.terms)
        if null:
            raise UnfitError.of(Cause.ALL_NOISE)
        outline = _own_outline(reading)
    return SignedDiagnosis(
        reading=reading,
        extent=_extent(outline, member.rows),
        treatment=errors.treatment_of(member, stated, estimate, reading, fit.terms, 1, first_cut="diagonal"),
        findings=tuple(findings),
        outline=outline,
        null=null,
        constant=fit.terms["constant"],
    )


def _is_as_promised(member: Member, stated: Stated, ridge: Ridge, groups: Groups) -> bool:
    rank = ridge.rank
    if member.values.size < LEAST_ROWS + rank:  # nothing is left to tell
        return True
    fit = ridge.fit(member.terms.freed(member.rows))
    is_of_groups = len(ridge.basis) < member.values.size
    basis = basis_on(member.rows, ridge.rough) if is_of_groups else ridge.basis
    residual = member.values - basis @ fit.coefficients
    return not is_poor(fit.cost, ridge.count) and errors.has_promised_scatter(stated, residual, rank, groups)


def _null(reading: Reading, ridge: Ridge, cost: float) -> Null | None:
    """The fit without a spectrum, unless the one with a spectrum, at this cost, gains more than chance."""
    bare = reading.with_terms({"norm": None, "constant": reading.terms.constant or 0.0})
    _, fit = ridge.settled(bare, has_spectrum=False)
    gain = (fit.cost - cost) / max(1, cost / ridge.count)
    if is_poor(gain, ridge.rank + 1):
        return None
    return Null({name: fit.terms[name] for name in LINEAR_TERMS}, fit.cost, ridge.count)


def _own_outline(reading: Reading) -> Poles:
    """The sparsest fit, now that the noise is known."""
    rows = reading.rows
    omega = wide_grid(rows, tuning.COARSE_IN_REACHES * rows.reach)
    free = rows.term_columns([name for name in LINEAR_TERMS if reading.terms[name] is None])
    known = rows.term_columns() @ [reading.terms[name] or 0 for name in LINEAR_TERMS]
    basis, data = reading.noise.whiten(np.hstack([rows.kernel(omega), free]), reading.values - known)
    kernel, free = np.hsplit(basis, [omega.size])
    weights = signed_fit.sparsest(without(free, np.column_stack([kernel, data])))
    keep = weights > tuning.LEAST_OUTLINE_SHARE * weights.sum()
    return Poles(omega[keep], weights[keep])


def _extent(outline: Poles, rows: Rows) -> Extent:
    omega, weights = outline.omega, outline.weights
    if rows.symmetric:
        omega, weights = np.append(-omega, omega), np.append(weights, weights) / 2
    mean = weights @ omega / weights.sum()
    variance = weights @ (omega - mean) ** 2 / weights.sum()
    variance = variance + (tuning.OUTLINE_BLUR * mean) ** 2 + rows.axis.span**-2
    return Extent(
        low=omega.min(),
        high=omega.max(),
        mean=mean,
        spread=np.sqrt(variance),
        norm=weights.sum(),
        least=rows.lowest,
    )
