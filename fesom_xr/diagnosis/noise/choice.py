"""Choose the components of the noise by the one criterion, and fit their parameters."""

import numpy as np

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.noise.evidence import Candidate, evaluate, minimize
from fesom_xr.diagnosis.noise.model import NoiseModel
from fesom_xr.diagnosis.noise.tail import FOURTH_DIFFERENCE


def best_candidate(model: NoiseModel) -> Candidate:
    """The smooth component is costly to fit, so it is tried only where something is smooth."""
    names = [name for name in model.components if name != "blend"]
    scatter_over_floor = model.rough.grouped.scatter / np.sqrt(model.floor)
    if "smooth" not in names or np.quantile(scatter_over_floor, tuning.LOW_QUANTILE) < tuning.NO_SCATTER:
        return _pruned(model, _start(model, names))
    best = _pruned(model, _start(model, [name for name in names if name != "smooth"]))
    if not _has_smooth_residual(model, best):
        return best
    smooth = _pruned(model, _start(model, names))
    margin = tuning.DECISIVE if "smooth" in smooth.names else 0.0
    return smooth if smooth.cost + margin < best.cost else best


def with_blend(model: NoiseModel, best: Candidate) -> Candidate:
    """Before a formula, the data may be blended into it."""
    theta, names = _start(model, ["white"]).theta, ["white", "correlated", "blend"]
    starts = (evaluate(model, theta | {"onset": onset}, names, best.nodes) for onset in tuning.FIRST_ONSETS)
    blended = minimize(model, min(starts, key=lambda start: start.cost))
    return min(best, blended, key=lambda fit: fit.cost + tuning.BLEND_MARGIN * len(fit.names))


def loudest(model: NoiseModel, best: Candidate) -> Candidate:
    """A spectrum fits a few points exactly, so that any small noise does as well. Take the largest."""
    chosen = best
    for step in range(1, tuning.MOST_RAISES + 1):
        louder = evaluate(model, best.theta | {"level": best.theta["level"] + step}, best.names, chosen.nodes)
        if louder.cost > best.cost + 1:  # one standard error
            break
        chosen = louder
    return chosen


def _has_smooth_residual(model: NoiseModel, best: Candidate) -> bool:
    """Whether fourth differences show much less noise than first ones."""
    variance = np.sum([matrix.diagonal() for matrix in best.matrices.values()], axis=0)
    z = (np.linalg.solve(best.whitening, best.residual) / np.sqrt(variance))[model.groups.by_part]
    if z.size <= tuning.ROWS_FOR_SMOOTHNESS:
        return False
    by_fourth = np.median(abs(np.diff(z, 4))) / FOURTH_DIFFERENCE
    by_first = np.median(abs(np.diff(z))) / np.sqrt(2)
    return bool(by_fourth < tuning.SMOOTH_RESIDUAL * by_first)


def _pruned(model: NoiseModel, start: Candidate) -> Candidate:
    """The minimum, without those optional components that do not earn their place."""
    best = minimize(model, start)
    if "smooth" in best.names:  # the cost is steep in the length of its series, so the steps stall early
        best = minimize(model, best)
    z = best.residual[model.groups.by_part]
    if z[1:] @ z[:-1] > 0:  # neighbours still agree: most of the noise may be correlated
        theta = best.theta | {"level": best.theta["level"] - 1, **tuning.MOSTLY_CORRELATED}
        other = minimize(model, evaluate(model, theta, best.names, best.nodes))
        best = min(best, other, key=lambda fit: fit.cost)
    for optional in tuning.REFIT_UP_TO:
        if optional not in best.names:
            continue
        rest = [name for name in best.names if name != optional]
        simpler = evaluate(model, best.theta, rest, best.nodes)
        if tuning.REFIT_FROM < simpler.cost - best.cost < tuning.REFIT_UP_TO[optional]:
            simpler = minimize(model, min(simpler, _start(model, rest), key=lambda fit: fit.cost))
        if simpler.cost < best.cost + tuning.DECISIVE:
            best = simpler
    return best


def _start(model: NoiseModel, names: list[str]) -> Candidate:
    """Each component at about the size of the scatter, and the best of a few lengths of the series."""
    theta = {key: prior.mean for key, prior in model.priors.items()} | {"excess": 0.0, "drift": 0.0}
    scatter = np.maximum(model.rough.grouped.scatter, np.sqrt(model.floor))
    # On each group, the ln a at which a component alone would explain the scatter.
    levels = {name: np.log(scatter**2 / model.matrix(name, theta).diagonal()) / 2 for name in names}
    theta["level"] = float(np.quantile(levels["white"], tuning.LOW_QUANTILE if "smooth" in names else 0.5))
    if "drift" in names:
        theta["drift"] = float(np.quantile(levels["drift"], tuning.LOW_QUANTILE))
    nodes = evaluate(model, theta, ["white"], model.rough.nodes).nodes
    if "smooth" not in names:
        return evaluate(model, theta, names, nodes)

    shown = tuning.SERIES_SHOWS if scatter.size > tuning.ROWS_FOR_SMOOTHNESS else slice(None)
    theta["smooth"] = float(np.median(levels["smooth"][shown])) + 1  # the scatter shows only a part of it
    longest, *shorter = tuning.FIRST_ORDERS
    best = evaluate(model, theta | {"orders": np.log(longest)}, names, nodes)
    for orders in shorter:
        trial = evaluate(model, theta | {"orders": np.log(orders)}, names, best.nodes)
        if trial.cost > best.cost:
            break
        best = trial
    return best
