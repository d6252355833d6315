"""Refusals and warnings that follow from the wide fit: of its signal, its terms and its window."""

from dataclasses import replace

import numpy as np

from fesom_xr.diagnosis import causes, terms, tuning
from fesom_xr.diagnosis.findings import Cause, Finding, UnfitError
from fesom_xr.diagnosis.wide_fit import WideFit
from fesom_xr.members import Member


def require_signal(fit: WideFit) -> None:
    if fit.reduction.signal < fit.floor + 2 * fit.slack:  # a slack for the norm, and one for its place
        raise UnfitError.of(Cause.ALL_NOISE)


def of_terms(member: Member, fit: WideFit) -> tuple[WideFit, list[Finding]]:
    """`fit` has those terms fitted that contradict the member. The one returned has the user's, if close."""
    names = [name for name in terms.overruled(member.terms, fit.reading.terms) if name != "slope"]
    insisted = [name for name in names if name in member.binding]
    yielded = [name for name in names if name not in member.binding]
    if "constant" in names:
        _require_small_constant(member, fit)
    norms = {"found": fit.extent.norm, "given": member.terms.norm or 0.0}
    mismatch = abs(norms["found"] / norms["given"] - 1) if "norm" in names else 0.0
    if mismatch > tuning.WRONG_NORM and fit.extent.farthest > fit.reading.rows.reach / 2:
        rival = causes.as_self_energy(member)
        if rival and rival.norm < norms["found"] / tuning.STAND_IN:  # far weight stood in for a constant
            raise UnfitError.of(Cause.SELF_ENERGY_BY_NORM, **norms)

    findings = []
    if "norm" in insisted:
        if mismatch > tuning.WRONG_NORM:
            raise UnfitError.of(Cause.WRONG_NORM, **norms)
        findings.append(Finding.of(Cause.WRONG_NORM, **norms))
    elif member.rows.is_self_energy and yielded:
        findings.append(Finding.of(Cause.TERMS_FITTED, names=" and ".join(yielded)))
    elif mismatch > tuning.NOTABLE_NORM:
        findings.append(Finding.of(Cause.NORM_FITTED, **norms))
    if insisted:
        fit = fit.reread(fit.reading.with_terms({name: member.terms[name] for name in insisted}))
    return fit, findings


def _require_small_constant(member: Member, fit: WideFit) -> None:
    """The data contradicts its constant. That is mended only if it is slight, or was merely assumed."""
    found, given = fit.terms["constant"], member.terms.constant or 0.0
    if abs(found - given) <= tuning.SMALL_CONSTANT * abs(fit.reading.values[: tuning.LOW_ROWS]).max():
        return
    if "constant" in member.binding:
        raise UnfitError.of(Cause.WRONG_CONSTANT, found=found, given=given)
    if not member.rows.has_constant:
        raise UnfitError.of(Cause.SELF_ENERGY_BY_CONSTANT, found=found)


def of_window(fit: WideFit) -> tuple[WideFit, list[Finding]]:
    """Whether the data tells where the weight lies. The fit that is returned has no far traces of it."""
    _require_both_ends(fit)
    findings = []
    if fit.extent.farthest > tuning.FAR_IN_BULKS * fit.bulk:
        findings.append(Finding.of(Cause.FAR_WEIGHT, omega=fit.extent.farthest))
        near = abs(fit.omega) < tuning.NEAR_IN_BULKS * fit.bulk
        fit = WideFit.on(fit.reading, fit.omega[near], fit.kernel[:, near])
    if fit.reading.terms.norm is None:
        _require_bounded_norm(fit)
    reach = fit.reading.rows.reach
    if fit.extent.farthest > reach / 2 and _is_open_ended(fit):
        findings.append(Finding.of(Cause.OPEN_ENDED, reach=reach))
    return fit, findings


def _require_both_ends(fit: WideFit) -> None:
    """Early times tell where the weight at ω > 0 lies, and only late ones tell that for ω < 0."""
    rows, norm = fit.reading.rows, fit.reading.terms.norm
    if rows.axis.name != "tau" or rows.symmetric or rows.axis.is_ground_state:
        return
    beta, first, last = rows.axis.beta, rows.axis.points.min(), rows.axis.points.max()
    for side, omega, gap in (("<", -fit.omega, beta - last), (">", fit.omega, first)):
        seen = fit.narrowest.weights[omega * gap < tuning.SEEN_DECAY].sum() * fit.reduction.unit
        if gap > beta / tuning.GAP_PART and (norm is None or seen < tuning.SEEN_NORM * norm):
            raise UnfitError.of(Cause.HIDDEN_SIDE, first=first, last=last, side=side)


def _require_bounded_norm(fit: WideFit) -> None:
    """Nowhere in the window may many times the norm go unnoticed."""
    low, high = fit.extent.window
    inside = (fit.omega >= low) & (fit.omega <= high)
    effect = np.linalg.norm(fit.reduction.kernel, axis=0)
    # Weight that the data cannot see must not count towards the norm itself.
    seen = tuning.MOST_UNSEEN * np.sqrt(fit.reduction.signal) / effect.max()
    effect *= tuning.BLIND_NORMS * min(fit.narrowest.weights.sum(), seen)
    if (effect[inside] < np.sqrt(tuning.SLACK)).any():
        raise UnfitError.of(Cause.UNBOUNDED_NORM, omega=float(fit.omega[inside][effect[inside].argmin()]))


def _is_open_ended(fit: WideFit) -> bool:
    """Whether the data would also allow another norm, or much of the weight far outside the extent."""
    far, reduction = tuning.RIVAL_DISTANCE * fit.extent.farthest, fit.reduction
    if far > fit.omega[-1]:
        return True
    first, stop = np.searchsorted(fit.omega, [-far, far])
    kernel = reduction.kernel
    if reduction.free_norm:
        rivals = [kernel * factor * fit.narrowest.weights.sum() for factor in tuning.RIVAL_NORMS]
    else:
        ends = [index for index in (first, stop) if fit.omega[index]]
        share = tuning.RIVAL_SHARE
        rivals = [(1 - share) * kernel + share * kernel[:, [index]] for index in ends]
    fits = (replace(reduction, kernel=rival, free_norm=False).best(slice(first, stop)) for rival in rivals)
    return any(rival.misfit < fit.floor + fit.slack for rival in fits)
