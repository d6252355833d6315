"""Decide how a member is to be read: its sign, noise, norm and extent, or why no spectrum fits it."""

from dataclasses import dataclass, replace

import numpy as np

from fesom_xr.prepare.noise import estimate
from fesom_xr.prepare.noise.covariance import Noise, from_bins, from_covariance
from fesom_xr.prepare.real_rows import Member
from fesom_xr.prepare.reduction import is_poor
from fesom_xr.prepare.wide_fit import Extent, WideFit, wide_grid


@dataclass(frozen=True)
class Diagnosis:
    """The small part of a reading, which goes back to the client. Without an extent, nothing fits."""

    sign: int
    sigma: np.ndarray
    extent: Extent | None
    finding: str = ""  # a warning, or the reason why nothing fits
    note: str = ""


class _UnfitError(Exception):
    pass


def diagnose(member: Member) -> tuple[Member, Diagnosis]:
    """The member as it should be fitted, and what was found."""
    if not member.values.any():
        reason = "the data is all zero. Leave it out: it is an off-diagonal element, or was not measured."
        return member, Diagnosis(1, np.full(member.values.size, np.nan), None, reason)
    if member.bins is not None:
        member = replace(member, noise=from_bins(member.bins), bins=None)
    elif member.covariance is not None:
        member = replace(member, noise=from_covariance(member.covariance, member.values), covariance=None)
    omega = wide_grid(member.model)
    noise = member.noise or estimate.from_scatter(member)
    fit, sign = _oriented(WideFit(replace(member, noise=noise), omega, member.model.matrix(omega)))
    fit, note = _resolved(fit), ""
    try:
        if member.noise is None:
            measured = estimate.measured_points(member)
            if measured < member.model.axis.points.size:
                note = _TAIL
            noise = estimate.from_residuals(_judged(fit)[0], measured)
            fit = _resolved(fit.of(replace(fit.member, noise=noise)))
        elif noise.root is not None and is_poor(fit.floor, fit.count, 2):
            fit = _with_distrust(fit, noise)
        fit, extent, finding = _judged(fit)
    except _UnfitError as reason:
        return member, Diagnosis(1, noise.sigma, None, str(reason))
    return fit.member, Diagnosis(sign, noise.sigma, extent, finding, note)


def _oriented(fit: WideFit) -> tuple[WideFit, int]:
    """Codes disagree on the sign of G. Only one sign can be fitted by a non-negative spectrum."""
    if not is_poor(fit.floor, fit.count):
        return fit, 1
    flipped = replace(fit.member, values=-fit.member.values)
    as_given = fit.of(replace(fit.member, norm=None)).floor
    if fit.of(replace(flipped, norm=None)).floor < 0.5 * as_given:
        return fit.of(flipped), -1
    return fit, 1


def _with_distrust(fit: WideFit, noise: Noise) -> WideFit:
    """A covariance from too few bins shows as a poor fit, which goes away when it is compressed."""
    cautious = fit.of(replace(fit.member, noise=noise.distrusted()))
    return cautious if cautious.floor / cautious.count < 0.7 * fit.floor / fit.count else fit


def _resolved(fit: WideFit) -> WideFit:
    """Rule out the coarseness of the wide grid as the cause of a poor fit, before anything else is blamed."""
    for _ in range(4):
        if not is_poor(fit.floor, fit.count):
            break
        finer = fit.refined()
        if finer.floor > fit.floor - fit.slack:
            break
        fit = finer
    return fit


def _judged(fit: WideFit) -> tuple[WideFit, Extent, str]:
    """Check the norm, the constant and positivity against the data."""
    if not fit.weights.any():
        raise _UnfitError(_NO_SPECTRUM)
    fit, finding = _without_wrong_moments(fit)
    member = fit.member
    reach = member.model.axis.reach
    # Missing weight or a constant can be faked by weight at infinity, so a far window is suspect too.
    if is_poor(fit.floor, fit.count) or fit.extent.farthest > reach:
        free = fit.of(replace(member, norm=None))
        _refuse_constant(free)
        _refuse_misfit(free)
        if member.norm is not None and _explains(free, fit):
            return _with_other_norm(fit, free)
    if fit.extent.farthest > reach / 2 and fit.is_open_ended():
        finding = (
            f"the data sees only up to about |ω| = {reach:.2g}, and does not tell how far the spectrum "
            "extends. The window and the band are guesses: supply more points, or omega=(low, high) and norm."
        )
    return fit, fit.extent, finding or _detached_tail(fit)


def _without_wrong_moments(fit: WideFit) -> tuple[WideFit, str]:
    """A file's Σ(∞) and norm may be exact, or may come from a tail fit. They hold unless the data objects."""
    member = fit.member
    stated = {name: getattr(member, name) for name in ("constant", "norm") if name not in member.binding}
    stated = {name: value for name, value in stated.items() if value is not None}
    if not (member.model.has_constant and stated):
        return fit, ""
    free = fit.of(replace(member, **dict.fromkeys(stated)))  # type: ignore[arg-type]
    if free.floor > fit.floor - 2 * free.slack:
        return fit, ""
    names = " and ".join(stated)
    return free, f"the data contradicts the {names} that came with it. Fitted values are used instead."


def _detached_tail(fit: WideFit) -> str:
    """A self-energy whose ω Im Σ settles and then steps to a second plateau has a wrong tail."""
    if not fit.member.model.has_constant:
        return ""
    order = np.argsort(abs(fit.omega))
    distance, share = (
        abs(fit.omega[order]),
        np.cumsum(fit.narrow_weights[order]) / fit.narrow_weights.sum(),
    )
    for inner in np.flatnonzero(
        (share > 0.3) & (share < 0.8) & (distance > np.pi / fit.member.model.axis.beta)
    ):
        outer = np.argmax(share > share[inner] + 0.03)
        if distance[outer] > 10 * distance[inner]:
            return (
                f"{1 - share[inner]:.0%} of the weight lies beyond |ω| = {distance[outer]:.2g}, far from the "
                "rest, so the data's tail is probably wrong. Keep only the frequencies below "
                f"{distance[outer] / 3:.2g} (highest=, --highest)."
            )
    return ""


def _explains(freer: WideFit, fit: WideFit) -> bool:
    """Whether one more parameter removes a misfit, or the need for weight beyond the data's reach."""
    reach = fit.member.model.axis.reach
    if freer.floor < fit.floor - 4 * freer.slack:
        return True
    return fit.extent.farthest > reach > 1.5 * freer.extent.farthest


def _with_other_norm(fit: WideFit, free: WideFit) -> tuple[WideFit, Extent, str]:
    member, found = fit.member, free.extent.norm
    assert member.norm is not None
    contradiction = f"the data has norm {found:.5g}, not {member.norm:.5g}"
    if "norm" in member.binding:
        message = f"{contradiction}. Pass norm='fit', or the right value."
        if abs(found / member.norm - 1) > 0.1:
            raise _UnfitError(message)
        return fit, free.extent, message
    cause = ""
    if member.model.quantity == "green" and abs(found - 1) > 0.1:
        cause = " If this is a self-energy, pass quantity='self_energy'; else check the units and β."
    return free, free.extent, f"{contradiction}, so the norm was fitted.{cause} norm='fit' accepts this."


def _refuse_constant(free: WideFit) -> None:
    member, model = free.member, free.member.model
    if member.constant is None or (model.axis.name, model.axis.statistics) != ("matsubara", "fermion"):
        return
    if not model.constant_rows().any():
        return
    shifted = free.of(replace(member, constant=None))
    if _is_hopeless(shifted) or not _explains(shifted, free):
        return
    found = shifted.extent.constant
    if abs(found - member.constant) < 0.02 * abs(member.values).max():
        return
    if model.has_constant:
        raise _UnfitError(
            f"the data tends to {found:.4g}, not to {member.constant:.4g}. Pass constant='fit'."
        )
    raise _UnfitError(
        f"the data tends to the constant {found:.4g}, which a Green's function cannot. "
        "It is probably a self-energy: pass quantity='self_energy'."
    )


def _refuse_misfit(free: WideFit) -> None:
    if _is_hopeless(free):
        raise _UnfitError(f"{_NO_SPECTRUM} The lowest possible χ² is {free.floor / free.count:.3g}.")


def _is_hopeless(fit: WideFit) -> bool:
    """Whether a sizeable part of the data is left over, and is not noise that the error bars understate."""
    unexplained = fit.floor / max(fit.reduction.signal, 1e-300)
    if not is_poor(fit.floor, fit.count, 3) or unexplained < 1e-3:
        return False
    assert fit.member.noise is not None
    residual = fit.residual / fit.member.noise.sigma
    return bool(unexplained > 0.5 or residual[1:] @ residual[:-1] > 0.5 * residual @ residual)


_TAIL = "the noise ends abruptly, as where a tail fit begins. The tail was given little weight."
_NO_SPECTRUM = (
    "no non-negative spectrum fits this data, with either sign. It is probably an off-diagonal element: "
    "continue the diagonal ones. Otherwise check the order of the columns, β and the statistics."
)
