"""Why data misses every spectrum by far. A cause is named only after a fit has borne it out."""

from dataclasses import replace

import numpy as np

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.findings import Cause, UnfitError
from fesom_xr.diagnosis.noise import rough_fit, tail
from fesom_xr.diagnosis.noise.groups import Groups
from fesom_xr.diagnosis.noise.rough_fit import RoughFit
from fesom_xr.members import Member
from fesom_xr.numerics import TINY, System, non_negative, without


def require_spectrum(member: Member, rough: RoughFit, doubt: np.ndarray) -> None:
    """Refuse data that misses every spectrum by percents of its size, beyond its errors `doubt`."""
    if not _fits_non_negative(rough, _tolerance(rough, doubt)):
        raise refusal(member, rough)


def refusal(member: Member, rough: RoughFit) -> UnfitError:
    rows, sigma = member.rows, _tolerance(rough, rough.grouped.doubt)
    if rows.axis.statistics == "fermion" and rows.possible_terms == ("constant",):
        swapped = np.roll(member.values, member.values.size // 2)
        if _fits_non_negative(rough_fit.of_groups(rows, swapped, rough.groups, None), sigma):
            return UnfitError.of(Cause.SWAPPED_PARTS)
        has_growing_tail = np.ptp(rough.data[-tuning.TAIL_ROWS :]) > rough.grouped.size
        if has_growing_tail and as_self_energy(member):
            return UnfitError.of(Cause.SELF_ENERGY)
    return UnfitError.of(Cause.NEGATIVE_WEIGHT if _fits_signed(rough, sigma) else Cause.NO_FIT)


def as_self_energy(member: Member) -> RoughFit | None:
    """The rough fit of a fermionic Green's function when read as a self-energy, if there is one."""
    rows = replace(member.rows, quantity="self_energy")
    if member.rows.is_self_energy or "slope" not in rows.possible_terms:
        return None
    groups = Groups.of(rows).up_to(tail.swamped_from(rows, member.values))
    rough = rough_fit.of_groups(rows, member.values, groups, None)
    return rough if rough.fits else None


def _tolerance(rough: RoughFit, doubt: np.ndarray) -> np.ndarray:
    return tuning.ROUGH * rough.grouped.size + tuning.REFUSAL_IN_ERRORS * doubt


def _system(rough: RoughFit, sigma: np.ndarray) -> System:
    """Without the terms; and for a self-energy without its tail, which may be wrong."""
    grouped = rough.grouped
    kept = rough.groups.first <= (rough.plausible.far / 2 if grouped.rows.is_self_energy else np.inf)
    columns = np.column_stack([grouped.kernel(grouped.coarse).T, rough.data]) / sigma[:, None]
    return System.of(without((grouped.free / sigma[:, None])[kept], columns[kept]))


def _fits_non_negative(rough: RoughFit, sigma: np.ndarray) -> bool:
    kernel, data = _system(rough, sigma)
    return rough.norm > 0 and rough_fit.is_rough_fit(non_negative(kernel, data).misfit, data.size)


def _fits_signed(rough: RoughFit, sigma: np.ndarray) -> bool:
    """Large weights that cancel could fit anything, so they have a price."""
    kernel, data = _system(rough, sigma)
    price = np.linalg.norm(kernel, axis=0) / np.linalg.norm(data).clip(TINY) / tuning.CANCELLATION
    kernel, data = np.block([[kernel, -kernel], [price, price]]), np.append(data, 0)
    return rough_fit.is_rough_fit(non_negative(kernel, data).misfit, data.size)
