"""Refusals and warnings about a member. Each names a cause only after a fit has borne it out."""

from dataclasses import replace

import numpy as np

from fesom_xr.prepare.noise import tail
from fesom_xr.prepare.noise.groups import Groups
from fesom_xr.prepare.noise.signal import ROUGH, Signal, is_rough_fit
from fesom_xr.prepare.real_rows import Member
from fesom_xr.prepare.reduction import non_negative, without
from fesom_xr.prepare.wide_fit import WideFit

_SELF_ENERGY = (
    "As a self-energy, with a constant and a tail that may grow, it fits: pass quantity='self_energy'."
)


class UnfitError(Exception):
    """No spectrum fits a member. The message says why, and starts in lower case."""


def require_spectrum(member: Member, signal: Signal, doubt: np.ndarray) -> None:
    """Refuse data that misses every spectrum by percents of its size, beyond its errors `doubt`."""
    if not _fits(signal, ROUGH * signal.size + 1.5 * doubt):
        raise refusal(member, signal)


def refusal(member: Member, signal: Signal) -> UnfitError:
    model, groups, sigma = member.model, signal.groups, ROUGH * signal.size + 1.5 * signal.doubt
    cause = "No cause was found. Plot the data, and check how it was read."
    if _fits(signal, sigma, signed=True):
        cause = "One with negative weight does, as for an off-diagonal element: pass signed=True, or matrix."
    if model.axis.statistics == "fermion" and model.possible_terms == ("constant",):
        swapped = Signal(model, np.roll(member.values, member.values.size // 2), groups, None)
        if _fits(swapped, sigma):
            cause = "With Re and Im swapped one does: correct the order of the columns."
        elif np.ptp(signal.data[-8:]) > signal.size and _as_self_energy(member):
            cause = _SELF_ENERGY
    return UnfitError(f"no non-negative spectrum fits, with either sign. {cause}")


def _as_self_energy(member: Member) -> Signal | None:
    """The rough fit of a fermionic Green's function when read as a self-energy, if there is one."""
    model = replace(member.model, quantity="self_energy")
    if member.model.is_self_energy or "slope" not in model.possible_terms:
        return None
    groups = Groups.of(model).up_to(tail.swamped_from(model, member.values))
    signal = Signal(model, member.values, groups, None)
    return signal if signal.fits_roughly else None


def _fits(signal: Signal, sigma: np.ndarray, signed: bool = False) -> bool:
    rows = signal.groups.first <= (signal.far / 2 if signal.model.is_self_energy else np.inf)
    columns = np.column_stack([signal.kernel(signal.coarse).T, signal.data]) / sigma[:, None]
    both = without((signal.free / sigma[:, None])[rows], columns[rows])
    kernel, data = both[:, :-1], both[:, -1]
    if signed:  # large weights that cancel could fit anything
        price = np.linalg.norm(kernel, axis=0) / np.linalg.norm(data).clip(1e-300) / 3
        kernel, data = np.block([[kernel, -kernel], [price, price]]), np.append(data, 0)
    return (signed or signal.norm > 0) and is_rough_fit(non_negative(kernel, data)[1], data.size)


def judged(given: Member, fit: WideFit) -> tuple[WideFit, list[str]]:
    """The fit to go on with, and warnings. `fit` has those values fitted that contradict `given`."""
    fit, findings = _with_given_terms(given, fit)
    member, extent = fit.member, fit.extent
    if "omega" in member.binding:
        return fit, findings
    _require_both_ends(fit)
    if extent.farthest > 30 * fit.bulk:
        findings.append(
            f"the data asks for under 1% of the weight as far out as |ω| = {extent.farthest:.2g}. The window "
            "leaves that out. If it is real, pass omega=(low, high); if the tail is wrong, highest= drops it."
        )
        near = abs(fit.omega) < 4 * fit.bulk
        fit = WideFit(member, fit.omega[near], fit.matrix[:, near])
    reach, extent = member.model.reach, fit.extent
    if member.norm is None and (blind := fit.blind_spot()) is not None:
        raise UnfitError(
            f"the data does not bound the weight near ω = {blind:.2g}, so the norm could be anything. "
            "Supply more points, or pass norm and omega=(low, high)."
        )
    if extent.farthest > reach / 2 and fit.is_open_ended():
        findings.append(
            f"the data sees only up to about |ω| = {reach:.2g}, and does not tell how far the spectrum "
            "extends. The window and the band are guesses: supply more points, or omega=(low, high) and norm."
        )
    return fit, findings


def _require_both_ends(fit: WideFit) -> None:
    """Early times tell where the weight at ω > 0 lies, and only late ones tell that for ω < 0."""
    member, axis = fit.member, fit.member.model.axis
    if axis.name != "tau" or member.model.symmetric or axis.is_ground_state:
        return
    for side, gap in ((-1, axis.beta - axis.points.max()), (1, axis.points.min())):
        seen = fit.narrow_weights[side * fit.omega * gap < 3].sum() * fit.reduction.unit
        if gap > axis.beta / 3 and (member.norm is None or seen < 0.98 * member.norm):
            raise UnfitError(
                f"τ runs only from {axis.points.min():.4g} to {axis.points.max():.4g}, which hides the "
                f"spectrum at ω {'<>'[side > 0]} 0. Pass symmetric=True if it is even, beta=inf for "
                "projector QMC, or omega=(low, high) if it is empty there. Else supply the other times."
            )


def _with_given_terms(given: Member, fit: WideFit) -> tuple[WideFit, list[str]]:
    model, findings, norm, constant = given.model, [], fit.extent.norm, fit.extent.constant
    if fit.reduction.signal < fit.floor + 2 * fit.slack:
        raise UnfitError("no spectrum stands out from the noise of the data. Check it, or leave it out.")
    names = [
        n for n in ("constant", "norm") if getattr(given, n) is not None and getattr(fit.member, n) is None
    ]
    if (
        "constant" in names
        and abs(constant - (given.constant or 0)) > 0.02 * abs(fit.member.values[:32]).max()
    ):
        if "constant" in given.binding:
            raise UnfitError(
                f"the data tends to {constant:.4g}, not to {given.constant:.4g}. Pass constant='fit'."
            )
        if not model.has_constant:
            raise UnfitError(
                f"the data tends to the constant {constant:.4g}, which a Green's function cannot, and a "
                "self-energy does. Pass quantity='self_energy', or subtract it."
            )
    off = abs(norm / given.norm - 1) if given.norm else 0.0
    contradiction = f"the data has norm {norm:.5g}, not {given.norm or 0:.5g}"
    if "norm" in names and off > 0.1 and fit.extent.farthest > fit.member.model.reach / 2:
        rival = _as_self_energy(given)
        if rival and rival.norm < norm / 3:  # far weight was standing in for a constant
            raise UnfitError(f"{contradiction}. {_SELF_ENERGY}")
    if "norm" in names and "norm" in given.binding:
        findings.append(f"{contradiction}. Pass norm='fit', or the right value.")
        if off > 0.1:
            raise UnfitError(findings[-1])
    elif model.is_self_energy and (stated := " and ".join(n for n in names if n not in given.binding)):
        findings.append(f"the data contradicts the {stated} that came with it. Fitted values are used.")
    elif "norm" in names and off > 0.01:
        findings.append(
            f"{contradiction}, so the norm was fitted. norm='fit' or quantity='self_energy' accepts this."
        )
    if insisted := {name: getattr(given, name) for name in names if name in given.binding}:
        fit = fit.with_(replace(fit.member, **insisted))
    return fit, findings
