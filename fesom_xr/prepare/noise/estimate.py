"""Fit the model of the noise to a member, and choose its components and its cut by the one criterion."""

from dataclasses import dataclass

import numpy as np

from fesom_xr.axes import rounding
from fesom_xr.prepare.noise import tail
from fesom_xr.prepare.noise.covariance import FINEST
from fesom_xr.prepare.noise.evidence import DECISIVE, Candidate, evaluate, minimize, uncertainty
from fesom_xr.prepare.noise.groups import Groups
from fesom_xr.prepare.noise.model import NoiseModel
from fesom_xr.prepare.noise.signal import Signal

LEAST_ROWS = 10  # that can tell their own noise
DRIFT = "the data drifts away from any spectrum"
FORMULA = "a smooth formula takes over"
HIDDEN = 3.0  # variance that is added where the signal absorbs all noise, over that which was fitted


@dataclass(frozen=True)
class Estimate:
    signal: Signal
    groups: Groups  # those that are right
    covariance: np.ndarray  # of the groups
    sigma: np.ndarray  # of a single point of each group
    independent: np.ndarray  # the uncorrelated error of each of the signal's groups
    is_as_stated: bool
    kind: str  # of the noise, in words
    cut: str  # why the other groups were left out


def estimate(
    signal: Signal, groups: Groups, values: np.ndarray, stated: np.ndarray | None, may_cut: bool
) -> Estimate | None:
    """From the fitted rows and their stated errors; `signal` has the leading `groups`.

    None if the signal holds no spectrum."""
    floor = np.maximum(rounding(values) / np.sqrt(3), FINEST * signal.size)
    formula = tail.formula(signal.model, values, groups, floor) if may_cut else None
    is_whole = signal.data.size == groups.part.size
    readings = [(signal, 0.0, "" if is_whole else DRIFT)]
    if formula:
        if formula.surprise > 1000 or not is_whole:
            readings.clear()
        head = signal.head(values, groups.up_to(formula.after), stated)
        readings.append((head, formula.cost, FORMULA))
    models = [(NoiseModel(one, stated, floor), cost, cut) for one, cost, cut in readings if one.norm > 0]
    if not models:
        return None
    fits = [(_fitted(model), model, cost, cut) for model, cost, cut in models]
    best, model, _, cut = min(fits, key=lambda fit: fit[0].cost + fit[2])
    if cut == FORMULA and "blend" in model.components:
        names, theta = ["white", "correlated", "blend"], _start(model, ["white"]).theta
        starts = (
            evaluate(model, theta | {"onset": x}, names, best.rows, best.nodes) for x in (0.4, 0.6, 0.8)
        )
        start = min(starts, key=lambda fit: fit.cost)
        best = min(best, minimize(model, start), key=lambda fit: fit.cost + 4 * len(fit.matrices))
    rows = _before_drift(model, best) if may_cut else best.rows
    is_as_stated = False
    if stated is not None:
        rivals = (dict.fromkeys(best.theta, 0.0), ["white"]), (best.theta, list(best.matrices))
        costs = [evaluate(model, theta, names, rows, best.nodes).cost for theta, names in rivals]
        is_as_stated = costs[0] < costs[1] + DECISIVE
    covariance, sigma, independent = _widened(model, best, values)
    return Estimate(
        signal=model.signal,
        groups=model.groups.up_to(model.groups.last[rows - 1]),
        covariance=covariance[:rows, :rows],
        sigma=sigma[:rows],
        independent=independent,
        is_as_stated=is_as_stated,
        kind=_in_words(best),
        cut=DRIFT if rows < best.rows and "drift" in best.matrices else cut,
    )


def _fitted(model: NoiseModel) -> Candidate:
    """The smooth component is costly to fit, so it is tried only where something is smooth."""
    names = [name for name in model.components if name != "blend"]
    rough = [name for name in names if name != "smooth"]
    if "smooth" not in names:
        return _pruned(model, _start(model, rough))
    if np.quantile(model.signal.scatter / np.sqrt(model.floor), 0.2) < 10:
        return _pruned(model, _start(model, names))
    best = _pruned(model, _start(model, rough))
    z = np.linalg.solve(best.whitening, best.residual) / np.sqrt(
        np.sum([m.diagonal() for m in best.matrices.values()], axis=0)
    )
    z = z[np.argsort(model.groups.part, kind="stable")]
    if z.size > 16 and np.median(abs(np.diff(z, 4))) / np.sqrt(70) < 0.5 * np.median(
        abs(np.diff(z))
    ) / np.sqrt(2):
        smooth = _pruned(model, _start(model, names))
        return smooth if smooth.cost + DECISIVE * ("smooth" in smooth.matrices) < best.cost else best
    return best


def _pruned(model: NoiseModel, start: Candidate) -> Candidate:
    """The minimum, without those optional components that do not earn their place."""
    best = minimize(model, start)
    z = best.residual[np.argsort(model.groups.part, kind="stable")]
    if z[1:] @ z[:-1] > 0:  # neighbours still agree: most of the noise may be correlated
        theta = best.theta | {"level": best.theta["level"] - 1, "excess": 1.5, "excess_power": 0.0}
        other = minimize(model, evaluate(model, theta, list(best.matrices), best.rows, best.nodes))
        best = min(best, other, key=lambda fit: fit.cost)
    for optional in ("drift", "smooth"):
        if optional in best.matrices:
            names = [name for name in best.matrices if name != optional]
            simpler = evaluate(model, best.theta, names, best.rows, best.nodes)
            if best.cost + 3 < simpler.cost < best.cost + 10 * DECISIVE:
                simpler = minimize(model, simpler)
            best = simpler if simpler.cost < best.cost + DECISIVE else best
    return best


def _start(model: NoiseModel, names: list[str]) -> Candidate:
    """Each component at about the size of the scatter, and the best of a few lengths of the series."""
    theta = {key: mean for key, (mean, _) in model.priors.items()} | {"excess": 0.0, "drift": 0.0}
    scatter, rows = np.maximum(model.signal.scatter, np.sqrt(model.floor)), model.floor.size
    ratio = {name: np.log(scatter**2 / model.matrix(name, theta, rows).diagonal()) / 2 for name in names}
    theta["level"] = float(np.quantile(ratio["white"], 0.2 if "smooth" in names else 0.5))
    if "drift" in names:
        theta["drift"] = float(np.quantile(ratio["drift"], 0.2))
    best = evaluate(model, theta, ["white"], rows, model.signal.nodes)
    if "smooth" not in names:
        return evaluate(model, theta, names, rows, best.nodes)
    theta["smooth"] = float(np.median(ratio["smooth"][8:32] if rows > 16 else ratio["smooth"])) + 1
    for number, orders in enumerate((120, 85, 60, 42, 30, 21)):
        trial = evaluate(model, theta | {"orders": np.log(orders)}, names, rows, best.nodes)
        if number and trial.cost > best.cost:
            break
        best = trial
    return best


def _before_drift(model: NoiseModel, best: Candidate) -> int:
    """How many groups come before the drift reaches a third of the rest of the noise."""
    variances = {name: matrix.diagonal() for name, matrix in best.matrices.items()}
    drift, last = variances.pop("drift", 0) + variances.pop("blend", 0), model.groups.last
    rest = sum(variances.values(), model.floor)
    highest = max(last[drift < rest / 9].max(initial=0), np.unique(last)[: 2 * tail.LEAST_POINTS][-1])
    return int(np.searchsorted(last, highest, "right"))


def _widened(model: NoiseModel, best: Candidate, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """The covariance to work with, the errors of single points, and the groups' uncorrelated errors."""
    matrices = dict(best.matrices)
    for name, doubt in uncertainty(model, best, ["white", "correlated"]).items():
        factor = np.exp(doubt.clip(max=1) ** 2)  # the root of the mean variance, if ln a is normal
        matrices[name] = matrices[name] * factor * factor[:, None]
    independent = matrices["white"].diagonal().copy()
    if "smooth" in matrices:
        matrices["smooth"], continued = model.continued_series(best.theta)
        independent += continued
    covariance = sum(matrices.values(), np.diag(model.floor))
    variance = covariance.diagonal() + (np.diff(model.groups.average.indptr) - 1) * independent
    # Smooth noise passes for signal. Allow for some, and for all that stated errors leave room for.
    hidden = HIDDEN * covariance.diagonal() * (best.absorbed**2).sum(axis=1)
    variance += hidden
    if model.stated is not None:
        hidden += (model.groups.mean(model.stated) ** 2 - variance).clip(0)
    covariance = covariance + np.sqrt(np.outer(hidden, hidden)) * model.slow(model.place / 0.2)
    # Data that was made symmetric about β/2 shows half its noise, and holds each point twice.
    is_mirrored = model.axis.name == "tau" and np.median((values - values[::-1]) ** 2) < 0.01 * np.median(
        variance
    )
    return (
        covariance * (4 if is_mirrored else 1),
        np.sqrt(variance * (2 if is_mirrored else 1)),
        np.sqrt(independent),
    )


def _in_words(best: Candidate) -> str:
    if "smooth" in best.matrices:
        return f"smooth, as from {np.exp(best.theta['orders']):.0f} Legendre coefficients"
    white, correlated = (best.matrices[name].diagonal() for name in ("white", "correlated"))
    share = np.mean(correlated > white)
    return "correlated" if share > 0.7 else "partly correlated" if share > 0.05 else "uncorrelated"
