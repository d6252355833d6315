"""How fine the grid must be around the sharp features of an ensemble."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fesom_xr.numerics import TINY, Poles
from fesom_xr.solvers import tuning
from fesom_xr.solvers.packed import BAND, PEAK, PEAK_REACH
from fesom_xr.solvers.priors import posterior
from fesom_xr.solvers.priors.packing import Packer
from fesom_xr.solvers.priors.posterior import Part
from fesom_xr.solvers.priors.prior import Ensemble
from fesom_xr.solvers.problem import Problem

DEVIATIONS = 3  # within so many lies nearly all of a normal distribution


class Need(NamedTuple):
    """The grid is to have this spacing within a radius of the centre."""

    centre: float
    radius: float
    spacing: float
    growth: float  # of the spacing, with the distance beyond the radius

    def scaled(self, unit: float) -> "Need":
        return Need(self.centre * unit, self.radius * unit, self.spacing * unit, self.growth)


def of_features(packer: Packer, ensemble: Ensemble) -> list[Need]:
    """A narrow part must fit on the grid, and a likely one must show its shape there."""
    problem, needs = packer.problem, []
    shown = tuning.SHOWN_SPACING * problem.scale
    for pilot, share in zip(ensemble.pilots, ensemble.shares, strict=True):
        if not pilot.prior.features or share < tuning.LEAST_PRIOR_WITH_NEEDS:
            continue
        parts, unabsorbed = posterior.of(packer.of(pilot.prior), pilot)
        for part in parts:
            if part.half_width < tuning.NARROW_IN_SPACINGS * shown:
                needs.append(_to_fit(problem, part, unabsorbed))
            if share * part.weight >= tuning.LEAST_WEIGHT_SHOWN and not pilot.prior.blur:
                needs += _to_show_edges(part, shown) if part.kind == BAND else [_to_show(part, shown)]
    return needs


def of_pinned_peaks(packer: Packer, ensemble: Ensemble) -> list[Need]:
    """Of the best pilot, if it is smooth and yet has peaks as narrow as the grid."""
    best = min(ensemble.pilots, key=lambda pilot: pilot.cost)
    if best.prior.features:
        return []
    points, weights = packer.smooth_weights(best)
    A, steps = weights / points.widths, np.gradient(points.omega)
    is_pinned = (weights[1:-1] > tuning.PINNED_WEIGHT) & (-np.diff(A, 2) > tuning.PINNED_BEND * A[1:-1])
    return [
        Need(points.omega[k], 2 * steps[k], steps[k] / tuning.PINNED_REFINEMENT, tuning.GENTLE_GROWTH)
        for k in 1 + np.flatnonzero(is_pinned)
    ]


def of_poles(problem: Problem, poles: Poles) -> list[Need]:
    """Of poles that nothing else makes up for."""
    needs = []
    for centre, weight in zip(poles.omega, poles.weights, strict=True):
        spacing = _pole_spacing(problem, np.eye(problem.rank), centre, weight)
        needs.append(Need(centre, spacing, spacing, tuning.STEEP_GROWTH))
    return needs


def _to_fit(problem: Problem, part: Part, unabsorbed: np.ndarray) -> Need:
    radius = tuning.FITTED_LEEWAYS * DEVIATIONS * part.error + part.half_width
    spacing = _pole_spacing(problem, unabsorbed, part.centre, part.weight)
    return Need(part.centre, radius, max(spacing, radius / tuning.FITTED_POINTS), tuning.STEEP_GROWTH)


def _to_show(part: Part, shown: float) -> Need:
    """A pole or a peak."""
    deviation = part.half_width / PEAK_REACH
    spacing = deviation / tuning.POINTS_PER_DEVIATION if part.kind == PEAK else shown
    radius = tuning.SHOWN_LEEWAYS * DEVIATIONS * part.error + DEVIATIONS * deviation
    spacing = max(spacing, min(shown, DEVIATIONS * part.error / tuning.POINTS_PER_LEEWAY))
    return Need(part.centre, radius, spacing, tuning.GENTLE_GROWTH)


def _to_show_edges(band: Part, shown: float) -> Iterator[Need]:
    for edge in band.hard_edges():
        leeway = DEVIATIONS * edge.error
        spacing = max(leeway / tuning.POINTS_PER_EDGE, min(shown, leeway))
        spacing = min(spacing, band.half_width / tuning.POINTS_PER_EDGE)
        yield Need(edge.omega, leeway, spacing, tuning.GENTLE_GROWTH)


def _pole_spacing(problem: Problem, unabsorbed: np.ndarray, centre: float, weight: float) -> float:
    """The spacing h at which sharing a pole between two points changes the fit by an eighth of an error.

    That change is at most weight · h²/8 · ∂²K/∂ω².
    """
    step = 0.01 * np.hypot(centre, problem.resolution)  # of the scale on which K varies
    lowest = -problem.omega[-1] if problem.even else problem.omega[0] + step
    centre = np.clip(centre, lowest, problem.omega[-1] - step)
    bend = problem.column(centre + step * np.array([-1, 0, 1])) @ [1, -2, 1] / step**2
    return float(np.sqrt(1 / max(weight * np.linalg.norm(unabsorbed @ bend), TINY)))
