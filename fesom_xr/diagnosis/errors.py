"""From the errors that are stated, or from the model of the noise, to a reading and its treatment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fesom_xr.diagnosis import terms, tuning
from fesom_xr.diagnosis.findings import Cause, Finding
from fesom_xr.diagnosis.noise import bins, covariance
from fesom_xr.diagnosis.noise.covariance import Noise
from fesom_xr.diagnosis.noise.estimate import Estimate
from fesom_xr.diagnosis.noise.groups import Groups
from fesom_xr.diagnosis.reading import Reading
from fesom_xr.diagnosis.treatment import Binning, Cut, CutCause, ModelledNoise, Source, Treatment
from fesom_xr.members import Member
from fesom_xr.members.resampling import without_first
from fesom_xr.options import RESAMPLINGS, resampling_factor


class Stated(NamedTuple):
    """The errors that come with a member."""

    source: Source
    noise: Noise | None = None
    is_binding: bool = False  # no model may replace them
    binning: Binning | None = None
    outlier: float | None = None  # the position at which they were raised
    factor: float = 1.0  # by which all were enlarged
    resampling: str = ""  # the kind of samples that would explain that factor

    @property
    def sigma(self) -> np.ndarray | None:
        return self.noise.sigma if self.noise else None


def stated_errors(member: Member) -> tuple[Member, Stated]:
    """The member with the mean of its good bins, if it has bins; and its errors."""
    if member.bins is not None:
        chain = _chain(member.bins, member.signs)
        stated = Stated("bins", covariance.from_bins(chain.bins), is_binding=True, binning=chain.binning)
        return replace(member, values=chain.mean, bins=None), stated
    if member.covariance is not None:
        noise = covariance.from_covariance(member.covariance, member.values)
        return member, Stated("covariance", noise, is_binding=True)
    if member.sigma is not None:
        noise = covariance.from_sigma(member.sigma, member.values)
        return member, Stated("sigma", noise, is_binding="noise" in member.binding)
    return member, Stated("estimate")


def _chain(given: np.ndarray, signs: np.ndarray | None) -> bins.Chain:
    """The bins of a ratio depend on all signs, so they are formed anew without those of a warm-up."""
    chain = bins.independent(given)
    if signs is None or not (dropped := chain.binning.dropped):
        return chain
    later = bins.independent(without_first(given, signs, dropped))
    return later._replace(binning=Binning(len(given), dropped + later.binning.dropped, later.binning.time))


def as_stated(member: Member, noise: Noise, groups: Groups) -> Reading:
    """On all rows. A very long axis is read by its groups, so that no kernel is held on all of it."""
    if member.values.size > tuning.LONG_AXIS and noise.root is None:
        return Reading.of_averages(member, groups.average, Noise(np.sqrt(groups.independent(noise.sigma))))
    return Reading.of(member, noise)


def as_estimated(member: Member, stated: Stated, estimate: Estimate) -> Reading:
    """On the rows that the estimate finds right, with its noise unless the stated one stands."""
    if stated.noise is None or _is_replaced(stated, estimate):
        return Reading.of_averages(
            member, estimate.groups.average, covariance.from_model(estimate.covariance)
        )
    keep = np.flatnonzero(abs(member.rows.points) <= estimate.highest)
    if keep.size > tuning.LONG_AXIS and stated.noise.root is None:
        return as_stated(member, stated.noise, estimate.groups)
    selection = sparse.eye_array(member.values.size, format="csr")[keep]
    return Reading.of_averages(member, selection, stated.noise.of_rows(keep))


def _is_replaced(stated: Stated, estimate: Estimate) -> bool:
    return not (stated.is_binding or estimate.is_as_stated)


def enlarged(stated: Stated, estimate: Estimate, chi2: float) -> Stated:
    """Binding errors that the best fit misses by far, with this χ², are scaled up if that can be explained:
    by samples that were taken for bins, or by the scatter of the points."""
    factor = float(np.sqrt(chi2))
    if stated.noise is None or not stated.is_binding or factor < tuning.TOO_SMALL:
        return stated
    noise, count = stated.noise, stated.binning.bins if stated.binning else 0
    implied = {name: resampling_factor(name, count) for name in RESAMPLINGS} if count else {}
    distances = {name: abs(np.log(factor / (tuning.LEFT_BY_FIT * value))) for name, value in implied.items()}
    if distances and min(distances.values()) < np.log(tuning.LIKE_RESAMPLING):
        name = min(distances, key=distances.__getitem__)
        return stated._replace(noise=noise.times(implied[name]), factor=implied[name], resampling=name)
    if np.median(estimate.over(noise.sigma)) > tuning.TOO_SMALL:
        return stated._replace(noise=noise.times(factor), factor=factor)
    return stated


def has_promised_scatter(stated: Stated, residual: np.ndarray, absorbed: float, groups: Groups) -> bool:
    """Whether the residual has the stated size, also in groups, and no correlation of neighbours.

    `absorbed` is the number of directions that the fit has taken from it.
    """
    if stated.is_binding:
        return True
    sigma = stated.sigma
    if sigma is None:
        return False
    z = residual / sigma
    grouped = (groups.average @ residual) ** 2 / groups.independent(sigma)
    # Each of these is standard normal, if the errors are right. The fit anticorrelates neighbours.
    deviations = [(z[1:] @ z[:-1] + absorbed / 2) / np.sqrt(z.size)]
    for squares in (z**2, grouped):
        if squares.size > tuning.ROWS_FOR_SIZE:
            deviations.append(
                abs((squares.sum() / (squares.size - absorbed) - 1) * np.sqrt(squares.size / 2))
            )
    return bool(max(deviations) < tuning.PROMISE)


def treatment_of(
    member: Member,
    stated: Stated,
    estimate: Estimate | None,
    reading: Reading,
    fitted_terms: Mapping[str, float],
    sign: int,
    first_cut: CutCause,
) -> Treatment:
    """How the reading came from the member. `first_cut` is why an estimate may not have seen all rows."""
    overruled = {name: fitted_terms[name] for name in terms.overruled(member.terms, reading.terms)}
    values = member.values if stated.source == "bins" else None
    is_subtracted = "constant" in overruled and not member.rows.has_constant
    if is_subtracted:
        values = member.values - sign * overruled["constant"] * member.rows.unit_constant

    is_as_given = stated.source == "sigma" and stated.outlier is None and stated.factor == 1
    sigma = None if is_as_given else stated.sigma
    modelled = cut = None
    if estimate and _is_replaced(stated, estimate):
        sigma, modelled = estimate.sigma_of_rows(), _modelled(stated, estimate)
    if estimate and (left_out := np.count_nonzero(abs(member.rows.axis.points) > estimate.highest)):
        cut = Cut(int(left_out), estimate.highest, estimate.cut or first_cut)
    return Treatment(
        source=stated.source,
        values=values,
        sigma=sigma,
        used=reading.rows.used_points,
        binning=stated.binning,
        factor=stated.factor,
        outlier=stated.outlier,
        modelled=modelled,
        cut=cut,
        overruled=overruled,
        is_constant_subtracted=is_subtracted,
    )


def _modelled(stated: Stated, estimate: Estimate) -> ModelledNoise:
    return ModelledNoise(
        lowest=float(estimate.sigma.min()),
        highest=float(estimate.sigma.max()),
        factor=None if stated.sigma is None else float(np.median(estimate.over(stated.sigma))),
        correlated_share=estimate.correlated_share,
        legendre_orders=estimate.legendre_orders,
    )


def findings_of(stated: Stated, estimate: Estimate | None) -> list[Finding]:
    if stated.resampling:
        return [Finding.of(Cause.RESAMPLED, factor=stated.factor, resampling=stated.resampling)]
    if stated.factor > 1:
        return [Finding.of(Cause.ERRORS_TOO_SMALL, factor=stated.factor)]
    if estimate is None or stated.sigma is None or not _is_replaced(stated, estimate):
        return []
    factors = estimate.over(stated.sigma)
    if np.quantile(factors, tuning.TOO_SMALL_EXCEPT) > tuning.TOO_SMALL:
        return [Finding.of(Cause.ERRORS_TOO_SMALL, factor=float(np.median(factors)))]
    return []
