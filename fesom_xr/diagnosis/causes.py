"""Why no spectrum fits. A remedy is named only if a whole diagnosis with it comes out sound."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fesom_xr.diagnosis import scalar, signed
from fesom_xr.diagnosis.findings import Cause, Finding, UnfitError
from fesom_xr.diagnosis.records import Diagnosis, SignedDiagnosis
from fesom_xr.members import Member, Terms

# With these, a fit succeeds only because it explains next to nothing.
_UNSOUND = (Cause.LARGE_NOISE, Cause.OPEN_ENDED)


def diagnose_or_explain(member: Member) -> Diagnosis:
    """Of a non-negative spectrum."""
    try:
        return scalar.diagnose(member)
    except UnfitError as error:
        raise UnfitError(_explained(member, error.finding)) from None


def _explained(member: Member, finding: Finding) -> Finding:
    bare = replace(member, sigma=None, bins=None, covariance=None, signs=None, binding=frozenset())
    if finding.cause in (Cause.SELF_ENERGY_BY_NORM, Cause.SELF_ENERGY_BY_CONSTANT):
        return finding if _fits_as_self_energy(bare) else Finding(Cause.NO_FIT)
    if finding.cause is not Cause.NO_FIT:
        return finding
    if _fits_as_self_energy(bare):
        return Finding(Cause.SELF_ENERGY)
    if _fits_swapped(bare):
        return Finding(Cause.SWAPPED_PARTS)
    return Finding(Cause.NEGATIVE_WEIGHT) if _fits_signed(bare) else finding


def _sound(
    diagnose: Callable[[Member], Diagnosis | SignedDiagnosis], member: Member
) -> Diagnosis | SignedDiagnosis | None:
    try:
        diagnosis = diagnose(member)
    except UnfitError:
        return None
    return None if any(finding.cause in _UNSOUND for finding in diagnosis.findings) else diagnosis


def _fits_as_self_energy(member: Member) -> bool:
    rows = replace(member.rows, quantity="self_energy")
    if not rows.is_self_energy or member.rows.is_self_energy or not member.rows.possible_terms:
        return False
    return bool(_sound(scalar.diagnose, replace(member, rows=rows, terms=Terms(norm=None, constant=None))))


def _fits_swapped(member: Member) -> bool:
    rows = member.rows
    if rows.axis.name != "matsubara" or not rows.fitted.all():
        return False
    swapped = replace(member, values=np.roll(member.values, member.values.size // 2))
    return bool(_sound(scalar.diagnose, swapped)) or _fits_as_self_energy(swapped)


def _fits_signed(member: Member) -> bool:
    """Weights of both signs can follow any smooth curve for a while, so all of it must be followed."""
    diagnosis = _sound(signed.diagnose, replace(member, terms=replace(member.terms, norm=None)))
    if diagnosis is None:
        return False
    cut = diagnosis.treatment.cut
    return cut is None or cut.cause != "drift"
