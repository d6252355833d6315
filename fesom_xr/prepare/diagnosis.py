"""Decide how a member is to be read: its sign, noise, terms and extent, or why no spectrum fits it."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import sparse

from fesom_xr.prepare import terms, verdicts
from fesom_xr.prepare.noise import bins, covariance, tail
from fesom_xr.prepare.noise.estimate import LEAST_ROWS, Estimate, estimate
from fesom_xr.prepare.noise.groups import Groups
from fesom_xr.prepare.noise.signal import Signal
from fesom_xr.prepare.real_rows import Member
from fesom_xr.prepare.reduction import is_poor
from fesom_xr.prepare.wide_fit import Extent, WideFit

LONG = 20_000  # rows


@dataclass
class Diagnosis:
    """The small part of a reading, which goes back to the client. Without an extent, nothing fits."""

    sign: int = 1
    values: np.ndarray | None = None  # the fitted rows in the input's sign, unless they are as given
    sigma: np.ndarray | None = None  # their errors, unless they are as stated
    used: np.ndarray | bool = True
    extent: Extent | None = None
    needs: np.ndarray = field(default_factory=lambda: np.zeros((0, 4)))  # of the grid; see `spacing.needs`
    treatment: str = "errors as stated"
    finding: str = ""  # warnings, or the reason why nothing fits
    # Of a matrix:
    components: np.ndarray | None = None  # a Diagnosis for each
    probes: list[Extent] = field(default_factory=list)  # of each direction; `extent` is only the first
    is_complex: bool = False
    note: str = ""

    @property
    def extents(self) -> list[Extent]:
        return self.probes or ([self.extent] if self.extent else [])


def diagnose(given: Member) -> tuple[Member, Diagnosis]:
    """The member as it should be fitted, and what was found."""
    found = Diagnosis()
    try:
        if not given.values.any():
            raise verdicts.UnfitError("the data is all zero. Leave it out.")
        given, groups = with_covariance(given, found), Groups.of(given.model)
        # A self-energy's terms are always in question. Other data is mostly right as it comes.
        fit = WideFit.of(shortened(given, groups)) if given.noise and not given.model.is_self_energy else None
        if fit is None or not _is_as_promised(given, fit, groups):
            fit = _searched(given, groups, found)
        fit, warnings = verdicts.judged(oriented(given, found.sign), fit)
    except verdicts.UnfitError as reason:
        return given, refused(reason)
    found.finding = "\n".join(filter(None, [found.finding, *warnings]))
    record_terms(given, fit.member, fit.extent, found)
    return fit.member, found


def refused(reason: Exception) -> Diagnosis:
    return Diagnosis(treatment="refused", finding=str(reason))


def record_terms(given: Member, member: Member, extent: Extent, found: Diagnosis) -> None:
    found.extent, found.used = extent, member.model.used
    if member.slope is None:
        found.treatment += f"; a term {extent.slope:.2g}·iω fitted and set aside"
    if member.constant is None and given.constant is not None:
        found.treatment += f"; a constant {extent.constant:.3g} fitted"
        if not member.model.has_constant:
            found.values = given.values - found.sign * extent.constant * (given.model.row_parts == 0)
            found.treatment += " and subtracted"
    if member.norm is None and given.norm is not None:
        found.treatment += f"; the norm {extent.norm:.6g} fitted"


def with_covariance(member: Member, found: Diagnosis) -> Member:
    if member.bins is not None:
        found.values, merged, done = bins.independent(member.bins)
        found.treatment = f"errors from {len(member.bins)} bins" + f", of which {done}" * bool(done)
        member, noise = replace(member, values=found.values), covariance.from_bins(merged)
    elif member.covariance is not None:
        found.treatment = "covariance as stated"
        noise = covariance.from_covariance(member.covariance, member.values)
    else:
        return member
    found.sigma = noise.sigma
    return replace(member, noise=noise, bins=None, covariance=None)


def shortened(member: Member, groups: Groups) -> Member:
    """A very long axis is fitted by its groups, so that no kernel is held on all of it."""
    is_long = member.values.size > LONG and member.noise is not None and member.noise.root is None
    return member.averaged(groups.average) if is_long else member


def _is_as_promised(given: Member, fit: WideFit, groups: Groups) -> bool:
    """Whether the residuals are what the stated errors promise, so that no model of them need be fitted."""
    if is_poor(fit.floor, fit.count) or not fit.weights.any():
        return False
    if fit.extent.farthest > min(fit.member.model.reach, 10 * fit.bulk):
        return False
    return has_promised_scatter(given, fit.residual(given.values), int(np.count_nonzero(fit.weights)), groups)


def has_promised_scatter(member: Member, residual: np.ndarray, absorbed: float, groups: Groups) -> bool:
    """`absorbed` is the number of directions that the fit has taken from the residual."""
    noise = member.noise
    assert noise is not None
    if noise.root is not None or "noise" in member.binding:
        return True
    z, grouped = residual / noise.sigma, (groups.average @ residual) ** 2 / groups.independent(noise.sigma)
    sizes = [
        (x.sum() / (x.size - absorbed) - 1) * np.sqrt(x.size / 2) for x in (z**2, grouped) if x.size > 30
    ]
    neighbours = (z[1:] @ z[:-1] + absorbed / 2) / np.sqrt(z.size)
    return bool(max([*map(abs, sizes), neighbours]) < 3)


def _searched(given: Member, groups: Groups, found: Diagnosis) -> WideFit:
    """The fit with the sign, the terms, the noise and the cut that the data asks for."""
    model, noise, may_cut = given.model, given.noise, "highest" not in given.binding
    swamped = tail.swamped_from(model, given.values) if may_cut else np.inf
    stated = noise.sigma if noise else None
    below = groups.up_to(swamped)
    signal = (Signal.leading if may_cut else Signal)(model, given.values, below, stated)
    found.sign = signal.sign
    if noise and signal.data.size == groups.part.size and signal.norm > 0:
        fit = terms.settled(shortened(turned := oriented(given, found.sign), groups), signal)
        if _is_as_promised(turned, fit, groups):
            return fit
        if signal.data.size < LEAST_ROWS:
            verdicts.require_spectrum(given, signal, signal.doubt)
            return fit
    modelled = estimate(signal, below, given.values, stated, may_cut)
    if modelled is None:
        raise verdicts.refusal(given, signal)
    verdicts.require_spectrum(given, modelled.signal, np.maximum(modelled.signal.doubt, modelled.independent))
    found.sign = modelled.signal.sign
    used = with_modelled_noise(given, modelled, "noise swamps Σ", found)
    return terms.settled(oriented(used, found.sign), modelled.signal)


def with_modelled_noise(given: Member, modelled: Estimate, cause: str, found: Diagnosis) -> Member:
    """On the rows that are right. `cause` is why the model was not shown all of them."""
    model, noise, highest = given.model, given.noise, modelled.groups.last[-1]
    if noise and (modelled.is_as_stated or noise.root is not None or "noise" in given.binding):
        keep = np.flatnonzero(abs(model.row_points) <= highest)
        average, noise = sparse.eye_array(noise.sigma.size, format="csr")[keep], noise.of_rows(keep)
        if keep.size > LONG and noise.root is None:
            average, noise = modelled.groups.average, given.averaged(modelled.groups.average).noise
    else:
        _record(modelled, noise.sigma if noise else None, found)
        average, noise = modelled.groups.average, covariance.from_model(modelled.covariance)
    if left_out := np.count_nonzero(abs(model.axis.points) > highest):
        found.treatment += f"; {left_out} points above {highest:.4g} left out, where {modelled.cut or cause}"
    return replace(given, model=replace(model, average=average), values=average @ given.values, noise=noise)


def oriented(member: Member, sign: int) -> Member:
    """Codes disagree on the sign. A constant that is given with bosonic data is in the data's own."""
    follows = member.constant and member.model.quantity == "green"
    constant = sign * (member.constant or 0.0) if follows else member.constant
    return replace(member, values=sign * member.values, constant=constant)


def _record(modelled: Estimate, stated: np.ndarray | None, found: Diagnosis) -> None:
    pattern = modelled.groups.average.astype(bool).T
    found.sigma = np.where(pattern.sum(axis=1), pattern @ modelled.sigma, np.nan)
    if stated is None:
        low, high = modelled.sigma.min(), modelled.sigma.max()
        found.treatment = f"noise estimated as {low:.1e} to {high:.1e}, {modelled.kind}"
        return
    factor = float(np.median(modelled.sigma / modelled.groups.mean(stated)))
    found.treatment = f"stated errors corrected to {factor:.2g} times their size, {modelled.kind}"
    if np.quantile(modelled.sigma / modelled.groups.mean(stated), 0.1) > 3:
        found.finding = (
            f"the data misses every spectrum by far more than its errors allow, so the errors were scaled up "
            f"by about {factor:.2g}. Check that they are standard errors of the mean."
        )
