"""Fit the families of priors, and share out the realizations by their evidence."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress, pairwise

import numpy as np

from fesom_xr.numerics import Poles
from fesom_xr.solvers import tuning
from fesom_xr.solvers.priors import blur, posterior, smooth
from fesom_xr.solvers.priors.packing import Packer
from fesom_xr.solvers.priors.pilots import Start, fitted
from fesom_xr.solvers.priors.prior import Ensemble, Pilot, Prior
from fesom_xr.solvers.priors.search import Search
from fesom_xr.solvers.problem import Problem


def weighed(packer: Packer, poles: Poles, priors: str) -> Ensemble:
    """`poles` is the best non-negative fit, and `priors` the option of that name."""
    problem = packer.problem
    pilots: list[Pilot] = []
    sharp: list[Pilot] = []
    if priors != "poles":
        pilots += _smooth_pilots(packer, map(Prior, smooth.smooth_family()))
    if priors != "smooth":
        search = Search(packer, poles, only_poles=priors == "poles")
        sharp = search.run(_lowest(pilots), rival_is_easy=_is_easy(_best(pilots), problem))
        pilots += [pilot for pilot in sharp if pilot.fits]
    best = _best(pilots)
    if not (_is_easy(best, problem) or (best and best.prior.features)):
        pilots += _smooth_pilots(packer, map(Prior, smooth.rough_family()), _lowest(pilots))
    if sharp and priors == "auto":
        pilots += _modulated(packer, sharp[0])
    return _with_blurred_features(packer, _shared(pilots, problem), pilots)


def hedged(trusting: np.ndarray, doubting: np.ndarray) -> np.ndarray:
    """Shares that go mostly as the first, and partly as the second, which is flatter.

    The best prior can be confidently wrong, and its rivals are what tells the 95% band so.
    """
    return (1 - tuning.HEDGE) * trusting / trusting.sum() + tuning.HEDGE * doubting / doubting.sum()


def _best(pilots: list[Pilot]) -> Pilot | None:
    return min(pilots, key=lambda pilot: pilot.cost, default=None)


def _lowest(pilots: list[Pilot]) -> float:
    return min((pilot.cost for pilot in pilots), default=np.inf)


def _is_easy(pilot: Pilot | None, problem: Problem) -> bool:
    """Whether a pilot fits the data without straining its prior."""
    return (
        pilot is not None and pilot.misfit + pilot.z @ pilot.z <= problem.floor + tuning.EASY * problem.rank
    )


def _smooth_pilots(packer: Packer, priors: Iterable[Prior], rival: float = np.inf) -> list[Pilot]:
    """Those that fit. They are taken in growing groups, each of which sets the bar for the next."""
    pilots: list[Pilot] = []
    starts = [Start(prior) for prior in priors]
    for first, stop in pairwise([0, *tuning.SMOOTH_GROUPS, len(starts)]):
        hopeless = min(rival, _lowest(pilots)) + tuning.DOUBT
        pilots += [pilot for pilot in fitted(packer, starts[first:stop], hopeless) if pilot.fits]
    return pilots


def _modulated(packer: Packer, template: Pilot) -> list[Pilot]:
    """Features that miss the data by a little may still be its shape, but for a small modulation."""
    if template.prior.process or not 1 < template.variance < tuning.TEMPLATE_MISS:
        return []
    pilots = _smooth_pilots(packer, (Prior(process, template=template) for process in smooth.gentle_family()))
    spent = tuning.TEMPLATE_COST * sum(feature.firsts.size for feature in template.prior.features)
    return [replace(pilot, cost=pilot.cost + spent) for pilot in pilots]


def _shared(pilots: list[Pilot], problem: Problem) -> Ensemble:
    """Shares go as the evidence. The hedge goes as a high root of it, and mostly to smooth priors.

    A smooth winner is doubted most, since it wins wherever the data cannot see fine structure.
    """
    best, worst = min(pilots, key=lambda pilot: pilot.cost), _worst_rival_misfit(pilots, problem)
    pilots = [pilot for pilot in pilots if pilot.misfit <= worst]
    evidence = _evidence(pilots)
    root = tuning.SHARP_WINNER_ROOT if best.prior.features else tuning.SMOOTH_WINNER_ROOT
    favour = [tuning.SHARP_RIVAL_FAVOUR if pilot.prior.features else 1 for pilot in pilots]
    shares = _pooled(hedged(evidence, evidence ** (1 / root) * favour))
    return Ensemble(list(compress(pilots, shares)), shares[shares > 0] / shares.sum(), problem.inflation)


def _evidence(pilots: list[Pilot]) -> np.ndarray:
    """Times the odds, and relative to the best."""
    return np.exp((_lowest(pilots) - np.array([pilot.cost for pilot in pilots])) / 2)


def _are_features_clear(pilots: list[Pilot]) -> bool:
    evidence, is_sharp = _evidence(pilots), np.array([bool(pilot.prior.features) for pilot in pilots])
    return bool(evidence[is_sharp].sum() >= tuning.CLEAR_MAJORITY * evidence.sum())


def _with_blurred_features(packer: Packer, ensemble: Ensemble, all_pilots: list[Pilot]) -> Ensemble:
    """Features that the data does not clearly ask for, or cannot place, belong in the band.

    But they do not average out, and would stand in the mean as spikes. So they are blurred. If they then
    miss the data, clear ones stay as they were, and others are dropped. Where no smooth prior fits, there is
    no doubt.
    """
    best_smooth = _best([pilot for pilot in all_pilots if not pilot.prior.features])
    if best_smooth is None:
        return ensemble
    widest = blur.widest(*packer.smooth_weights(best_smooth))
    are_clear = _are_features_clear(all_pilots)
    doubted = [pilot for pilot in ensemble.pilots if pilot.prior.features]
    if are_clear:
        doubted = [pilot for pilot in doubted if not posterior.has_sharp_place(packer, pilot, widest)]
    refits = fitted(packer, [Start(replace(pilot.prior, blur=widest), pilot.z) for pilot in doubted])
    worst = _worst_rival_misfit(ensemble.pilots, packer.problem)
    blurred = {old: new for old, new in zip(doubted, refits, strict=True) if new.fits and new.misfit <= worst}

    keep = np.array([are_clear or pilot in blurred or pilot not in doubted for pilot in ensemble.pilots])
    pilots = [blurred.get(pilot, pilot) for pilot in compress(ensemble.pilots, keep)]
    return Ensemble(pilots, ensemble.shares[keep] / ensemble.shares[keep].sum(), ensemble.inflation)


def _worst_rival_misfit(pilots: list[Pilot], problem: Problem) -> float:
    return min(pilots, key=lambda pilot: pilot.cost).misfit + tuning.RIVAL_MISFIT * problem.rank


def _pooled(shares: np.ndarray) -> np.ndarray:
    """Each pilot costs time.

    Those with small shares take turns: one stands for its neighbours in the list.
    """
    shares = np.where(shares > tuning.LEAST_SHARE, shares, 0.0)
    is_small = shares < tuning.POOLED_SHARE
    quanta = np.rint(np.cumsum(shares[is_small]) / tuning.POOLED_SHARE)
    shares[is_small] = tuning.POOLED_SHARE * np.diff(quanta, prepend=0)
    return shares
