"""Decide how a member is to be read: its sign, noise, norm and extent, or why no spectrum fits it."""

from dataclasses import dataclass, replace

import numpy as np

from fesom_xr.prepare import estimate
from fesom_xr.prepare.member import Member
from fesom_xr.prepare.noise import Noise
from fesom_xr.prepare.reduction import is_poor
from fesom_xr.prepare.sketch import Extent, Sketch, wide_grid


@dataclass(frozen=True)
class Survey:
    """The small part of a reading, which goes back to the client. Without an extent, nothing fits."""

    sign: int
    sigma: np.ndarray
    extent: Extent | None
    finding: str = ""  # a warning, or the reason why nothing fits
    note: str = ""


class _UnfitError(Exception):
    pass


def survey(member: Member) -> tuple[Member, Survey]:
    """The member as it should be fitted, and what was found."""
    if not member.values.any():
        reason = "the data is all zero. Leave it out: it is an off-diagonal element, or was not measured."
        return member, Survey(1, np.full(member.values.size, np.nan), None, reason)
    omega = wide_grid(member.model)
    noise = member.noise or estimate.from_scatter(member)
    sketch, sign = _oriented(Sketch(replace(member, noise=noise), omega, member.model.matrix(omega)))
    sketch, note = _resolved(sketch), ""
    try:
        if member.noise is None:
            measured = estimate.measured_points(member)
            if measured < member.model.axis.points.size:
                note = (
                    "the noise ends abruptly, as where a tail fit begins. The tail was given little weight."
                )
            noise = estimate.from_residuals(_judged(sketch)[0], measured)
            sketch = _resolved(sketch.of(replace(sketch.member, noise=noise)))
        elif noise.root is not None and is_poor(sketch.floor, sketch.count, 2):
            sketch = _with_distrust(sketch, noise)
        sketch, extent, finding = _judged(sketch)
    except _UnfitError as reason:
        return member, Survey(1, noise.sigma, None, str(reason))
    return sketch.member, Survey(sign, noise.sigma, extent, finding, note)


def _oriented(sketch: Sketch) -> tuple[Sketch, int]:
    """Codes disagree on the sign of G. Only one sign can be fitted by a non-negative spectrum."""
    if not is_poor(sketch.floor, sketch.count):
        return sketch, 1
    flipped = replace(sketch.member, values=-sketch.member.values)
    as_given = sketch.of(replace(sketch.member, norm=None)).floor
    if sketch.of(replace(flipped, norm=None)).floor < 0.5 * as_given:
        return sketch.of(flipped), -1
    return sketch, 1


def _with_distrust(sketch: Sketch, noise: Noise) -> Sketch:
    """A covariance from too few bins shows as a poor fit, which goes away when it is compressed."""
    cautious = sketch.of(replace(sketch.member, noise=noise.distrusted()))
    return cautious if cautious.floor / cautious.count < 0.7 * sketch.floor / sketch.count else sketch


def _resolved(sketch: Sketch) -> Sketch:
    """Rule out the coarseness of the wide grid as the cause of a poor fit, before anything else is blamed."""
    for _ in range(4):
        if not is_poor(sketch.floor, sketch.count):
            break
        finer = sketch.refined()
        if finer.floor > sketch.floor - sketch.slack:
            break
        sketch = finer
    return sketch


def _judged(sketch: Sketch) -> tuple[Sketch, Extent, str]:
    """Check the norm, the constant and positivity against the data."""
    if not sketch.weights.any():
        raise _UnfitError(_NO_SPECTRUM)
    sketch, finding = _without_wrong_moments(sketch)
    member = sketch.member
    reach = member.model.axis.reach
    # Missing weight or a constant can be faked by weight at infinity, so a far window is suspect too.
    if is_poor(sketch.floor, sketch.count) or sketch.extent.farthest > reach:
        free = sketch.of(replace(member, norm=None))
        _refuse_constant(free)
        _refuse_misfit(free)
        if member.norm is not None and _explains(free, sketch):
            return _with_other_norm(sketch, free)
    if sketch.extent.farthest > reach / 2 and sketch.is_open_ended():
        finding = (
            f"the data sees only up to about |ω| = {reach:.2g}, and does not tell how far the spectrum "
            "extends. The window and the band are guesses: supply more points, or omega=(low, high) and norm."
        )
    return sketch, sketch.extent, finding or _detached_tail(sketch)


def _without_wrong_moments(sketch: Sketch) -> tuple[Sketch, str]:
    """A file's Σ(∞) and norm may be exact, or may come from a tail fit. They hold unless the data objects."""
    member = sketch.member
    stated = {name: getattr(member, name) for name in ("constant", "norm") if name not in member.binding}
    stated = {name: value for name, value in stated.items() if value is not None}
    if not (member.model.has_constant and stated):
        return sketch, ""
    free = sketch.of(replace(member, **dict.fromkeys(stated)))  # type: ignore[arg-type]
    if free.floor > sketch.floor - 2 * free.slack:
        return sketch, ""
    names = " and ".join(stated)
    return free, f"the data contradicts the {names} that came with it. Fitted values are used instead."


def _detached_tail(sketch: Sketch) -> str:
    """A self-energy whose ω Im Σ settles and then steps to a second plateau has a wrong tail."""
    if not sketch.member.model.has_constant:
        return ""
    order = np.argsort(abs(sketch.omega))
    distance, share = (
        abs(sketch.omega[order]),
        np.cumsum(sketch.narrow_weights[order]) / sketch.narrow_weights.sum(),
    )
    for inner in np.flatnonzero(
        (share > 0.3) & (share < 0.8) & (distance > np.pi / sketch.member.model.axis.beta)
    ):
        outer = np.argmax(share > share[inner] + 0.03)
        if distance[outer] > 10 * distance[inner]:
            return (
                f"{1 - share[inner]:.0%} of the weight lies beyond |ω| = {distance[outer]:.2g}, far from the "
                "rest, so the data's tail is probably wrong. Keep only the frequencies below "
                f"{distance[outer] / 3:.2g} (highest=, --highest)."
            )
    return ""


def _explains(freer: Sketch, sketch: Sketch) -> bool:
    """Whether one more parameter removes a misfit, or the need for weight beyond the data's reach."""
    reach = sketch.member.model.axis.reach
    if freer.floor < sketch.floor - 4 * freer.slack:
        return True
    return sketch.extent.farthest > reach > 1.5 * freer.extent.farthest


def _with_other_norm(sketch: Sketch, free: Sketch) -> tuple[Sketch, Extent, str]:
    member, found = sketch.member, free.extent.norm
    assert member.norm is not None
    contradiction = f"the data has norm {found:.5g}, not {member.norm:.5g}"
    if "norm" in member.binding:
        message = f"{contradiction}. Pass norm='fit', or the right value."
        if abs(found / member.norm - 1) > 0.1:
            raise _UnfitError(message)
        return sketch, free.extent, message
    cause = ""
    if member.model.quantity == "green" and abs(found - 1) > 0.1:
        cause = " If this is a self-energy, pass quantity='self_energy'; else check the units and β."
    return free, free.extent, f"{contradiction}, so the norm was fitted.{cause} norm='fit' accepts this."


def _refuse_constant(free: Sketch) -> None:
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


def _refuse_misfit(free: Sketch) -> None:
    if _is_hopeless(free):
        raise _UnfitError(f"{_NO_SPECTRUM} The lowest possible χ² is {free.floor / free.count:.3g}.")


def _is_hopeless(sketch: Sketch) -> bool:
    """Whether a sizeable part of the data is left over, and is not noise that the error bars understate."""
    unexplained = sketch.floor / max(sketch.reduction.signal, 1e-300)
    if not is_poor(sketch.floor, sketch.count, 3) or unexplained < 1e-3:
        return False
    assert sketch.member.noise is not None
    residual = sketch.residual / sketch.member.noise.sigma
    return bool(unexplained > 0.5 or residual[1:] @ residual[:-1] > 0.5 * residual @ residual)


_NO_SPECTRUM = (
    "no non-negative spectrum fits this data, with either sign. It is probably an off-diagonal element: "
    "continue the diagonal ones. Otherwise check the order of the columns, β and the statistics."
)
