"""Estimate the noise of a member, and where its tail stops being right."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fesom_xr.axes import rounding
from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.noise import choice, tail
from fesom_xr.diagnosis.noise.covariance import FINEST
from fesom_xr.diagnosis.noise.evidence import Candidate, evaluate, uncertainty
from fesom_xr.diagnosis.noise.groups import Groups
from fesom_xr.diagnosis.noise.model import NoiseModel
from fesom_xr.diagnosis.noise.rough_fit import RoughFit
from fesom_xr.diagnosis.treatment import CutCause


@dataclass(frozen=True)
class Estimate:
    rough: RoughFit  # on the groups that the model was fitted to
    independent: np.ndarray  # the uncorrelated error of each of those
    groups: Groups  # the first of those, which are right
    covariance: np.ndarray  # of these
    sigma: np.ndarray  # of a single point of each
    scatter: np.ndarray  # the same, without what is kept of larger stated errors
    cut: CutCause | None  # why the others were left out
    is_as_stated: bool  # the stated errors do as well
    correlated_share: float
    legendre_orders: float | None

    @property
    def highest(self) -> float:
        return float(self.groups.last[-1])

    def over(self, stated: np.ndarray) -> np.ndarray:
        """The scatter over the stated errors, on each group."""
        return self.scatter / self.groups.mean(stated)

    def sigma_of_rows(self) -> np.ndarray:
        """NaN on those that are left out."""
        belongs = self.groups.average.astype(bool).T
        return np.where(belongs.sum(axis=1), belongs @ self.sigma, np.nan)


class _Head(NamedTuple):
    """The first groups, which may be all that is right."""

    rough: RoughFit
    cut: CutCause | None
    cost_of_rest: float = 0.0


class _Widened(NamedTuple):
    covariance: np.ndarray
    sigma: np.ndarray  # of single points
    scatter: np.ndarray  # the same, without what is kept of larger stated errors
    independent: np.ndarray  # the uncorrelated error of each group

    def plus(self, errors: np.ndarray) -> "_Widened":
        return self._replace(
            covariance=self.covariance + np.diag(errors**2), sigma=np.hypot(self.sigma, errors)
        )


def estimate_noise(
    rough: RoughFit, groups: Groups, values: np.ndarray, stated: np.ndarray | None, may_cut: bool
) -> Estimate | None:
    """From the fitted rows and their stated errors. None if no spectrum is in them.

    `rough` is of the leading `groups`, or of all.
    """
    of_rounding = rounding(values) / np.sqrt(3)  # the standard deviation of a uniform error
    floor = np.maximum(of_rounding, _finest(rough, values))
    formula = tail.formula(rough.grouped.rows, values, groups, floor) if may_cut else None
    heads = [head for head in _heads(rough, groups, formula, values, stated) if head.rough.norm > 0]
    if not heads:
        return None
    models = [NoiseModel(head.rough, stated, floor) for head in heads]
    fits = [choice.best_candidate(model) for model in models]
    winner = int(np.argmin([fit.cost + head.cost_of_rest for fit, head in zip(fits, heads, strict=True)]))
    model, best, cut = models[winner], fits[winner], heads[winner].cut
    may_be_blended = cut == "formula" and "blend" in model.components
    if may_be_blended:
        best = choice.with_blend(model, best)
    best = choice.loudest(model, best)

    count = _before_drift(model, best) if may_cut else model.groups.count
    if count < model.groups.count and "drift" in best.names:
        cut = "drift"
    widened = _widened(model, best, values)
    if may_be_blended:
        trusted = _trusted_before_formula(model.rough)
        count = min(count, _count_up_to(model.groups, trusted, tuning.POINTS_BEFORE_BLEND))
        # Where too few points would be left, the next are kept, with the errors of a blend.
        widened = widened.plus(tuning.BLEND_SIZE * model.rough.grouped.size * (model.groups.last > trusted))
    white, correlated = best.matrices["white"].diagonal(), best.matrices["correlated"].diagonal()
    return Estimate(
        rough=model.rough,
        independent=widened.independent,
        groups=model.groups.up_to(model.groups.last[count - 1]),
        covariance=widened.covariance[:count, :count],
        sigma=widened.sigma[:count],
        scatter=widened.scatter[:count],
        cut=cut,
        is_as_stated=stated is not None and _does_as_stated(model, best, count),
        correlated_share=float(np.mean(correlated > white)),
        legendre_orders=float(np.exp(best.theta["orders"])) if "smooth" in best.names else None,
    )


def _finest(rough: RoughFit, values: np.ndarray) -> np.ndarray | float:
    """The least error of each row. In τ it follows the signal, which may fall through many decades."""
    if rough.grouped.rows.axis.name != "tau":
        return FINEST * rough.grouped.size
    return np.maximum(FINEST * abs(values), tuning.WIDEST_RANGE * rough.grouped.size)


def _heads(
    rough: RoughFit,
    groups: Groups,
    formula: tail.Formula | None,
    values: np.ndarray,
    stated: np.ndarray | None,
) -> list[_Head]:
    """The rivals: all that fits roughly, and what comes before a formula."""
    is_whole = rough.groups.count == groups.count
    fitting = _Head(rough, None if is_whole else "drift")
    if formula is None:
        return [fitting]
    measured = _Head(rough.on(groups.up_to(formula.after), values, stated), "formula", formula.cost)
    if formula.surprise > tuning.CERTAIN_FORMULA or not is_whole:
        return [measured]
    return [fitting, measured]


def _does_as_stated(model: NoiseModel, best: Candidate, count: int) -> bool:
    """Whether, on the first groups, the fitted noise is not decisively better than the stated one."""
    as_stated = evaluate(model, dict.fromkeys(best.theta, 0.0), ["white"], best.nodes, count)
    return as_stated.cost < evaluate(model, best.theta, best.names, best.nodes, count).cost + tuning.DECISIVE


def _before_drift(model: NoiseModel, best: Candidate) -> int:
    """How many groups come before the drift, or the blend, matters beside the rest of the noise."""
    variances = {name: matrix.diagonal() for name, matrix in best.matrices.items()}
    drift = variances.pop("drift", 0) + variances.pop("blend", 0)
    rest, last = sum(variances.values(), model.floor), model.groups.last
    highest = last[drift < rest / tuning.DRIFT_MARGIN**2].max(initial=0)
    return _count_up_to(model.groups, highest, tuning.POINTS_BEFORE_DRIFT)


def _trusted_before_formula(head: RoughFit) -> float:
    """The last points before a formula are not trusted, unless a constant and a norm would be lost with them.

    A solver puts a formula where its own data goes wrong, and often blends the two. A sharp spectrum could
    explain either, so no fit would show it.
    """
    trusted = tuning.TRUSTED_BEFORE_FORMULA * head.groups.last[-1]
    needed = tuning.NEEDED_IN_WIDTHS * head.width if head.grouped.rows.has_constant else 0.0
    return max(trusted, needed)


def _count_up_to(groups: Groups, highest: float, least_points: int) -> int:
    always_kept = np.unique(groups.last)[:least_points][-1]
    return int(np.searchsorted(groups.last, max(highest, always_kept), "right"))


def _widened(model: NoiseModel, best: Candidate, values: np.ndarray) -> _Widened:
    """The noise to work with, which errs on the wide side."""
    matrices = dict(best.matrices)
    for name, doubt in uncertainty(model, best, ["white", "correlated"]).items():
        # If ln a is normal, this is the root of the mean of a².
        factor = np.exp(doubt.clip(max=tuning.MOST_DOUBT) ** 2)
        matrices[name] = matrices[name] * factor * factor[:, None]
    independent = matrices["white"].diagonal().copy()
    if "smooth" in matrices:
        matrices["smooth"], continued = model.continued_series(best.theta)
        independent += continued
    covariance = sum(matrices.values(), np.diag(model.floor))
    rows_in_group = np.diff(model.groups.average.indptr)
    variance = covariance.diagonal() + (rows_in_group - 1) * independent

    # Smooth noise passes for signal. Allow for some, and for as much as the stated errors exceed the rest.
    hidden = tuning.HIDDEN_NOISE * covariance.diagonal() * (best.absorbed**2).sum(axis=1)
    variance += hidden
    kept = 0.0 if model.stated is None else (model.groups.mean(model.stated) ** 2 - variance).clip(0)
    smooth = np.sqrt(hidden + kept)
    covariance = covariance + np.outer(smooth, smooth) * model.slow(model.place / tuning.HIDDEN_LENGTH)

    # Data that was made symmetric about β/2 shows half its variance, and holds each point twice.
    asymmetry = np.median((values - values[::-1]) ** 2)
    if model.axis.name == "tau" and asymmetry < tuning.MIRRORED * np.median(variance):
        covariance, variance = 4 * covariance, 2 * variance
    return _Widened(covariance, np.sqrt(variance + kept), np.sqrt(variance), np.sqrt(independent))
