"""How fine the grid must be around the sharp features of an ensemble."""

import numpy as np

from fesom_xr.solvers.priors import Pilot, Tables
from fesom_xr.solvers.problem import BAND, PEAK_REACH, POLE, Problem

SHOWN = 0.012  # the spacing that shows a pole as one, in units of `Problem.scale`
LEAST_PRIOR = 0.015  # of the realizations; a rarer prior is kept only if it fits on the grid as it is
LEAST_SHARE = 0.004  # of all weight in all realizations, for a feature to be shown so


def needs(problem: Problem, pilots: list[Pilot], shares: np.ndarray) -> np.ndarray:
    """Rows (centre, radius, spacing, growth of the spacing beyond the radius)."""
    from fesom_xr.solvers import compiled

    tables, rows = Tables(problem), []
    for pilot, share in zip(pilots, shares, strict=True):
        if not pilot.prior.features or share < LEAST_PRIOR:
            continue
        kernel, arrays = tables.arrays(pilot.prior)
        F = compiled.linearized(kernel, arrays, pilot.z)[3][0][: problem.data.size, : pilot.z.size]
        left, singular, right = np.linalg.svd(F, full_matrices=False)
        layout, _, mixing, _, _, values, *_ = arrays[5]
        seen = (singular / np.hypot(singular, 1))[:, None] * right[:, -len(mixing) :] @ mixing
        covariance = mixing.T @ mixing - seen.T @ seen
        weights = np.exp(values[layout[:, 2]])
        weights /= weights.sum() + (pilot.prior.process is not None)
        unabsorbed = np.eye(len(F)) - left * (1 - 1 / np.hypot(singular, 1)) @ left.T
        for (kind, _, at), weight in zip(layout, weights, strict=True):
            centre, radius, shown = (
                values[at + 1],
                3 * np.sqrt(abs(covariance[at + 1, at + 1])),
                SHOWN * problem.scale,
            )
            half = 0 if kind == POLE else np.exp(values[at + 2])
            if kind == POLE or half < 3 * shown:
                spacing = _pole_spacing(problem, unabsorbed, centre, weight)
                rows.append((centre, 1.5 * radius + half, max(spacing, (1.5 * radius + half) / 20), 1.0))
            if share * weight < LEAST_SHARE:
                continue
            if kind == BAND:
                for arm, power in ((-half, values[at + 3]), (half, values[at + 4])):
                    lever = np.array([1, arm])
                    radius = 3 * np.sqrt(abs(lever @ covariance[at + 1 : at + 3, at + 1 : at + 3] @ lever))
                    if power < 2.5:  # else the edge is soft
                        rows.append(
                            (centre + arm, radius, min(half / 8, max(radius / 8, min(shown, radius))), 0.3)
                        )
            else:
                deviation = half / PEAK_REACH
                step = deviation / 3 if kind != POLE else shown
                rows.append((centre, 0.7 * radius + 3 * deviation, max(step, min(shown, radius / 10)), 0.3))
    return np.reshape(rows, (-1, 4))


def pinned(problem: Problem, pilots: list[Pilot]) -> np.ndarray:
    """The needs of the best pilot, if it is smooth and yet has peaks as narrow as the grid."""
    from fesom_xr.solvers import compiled

    best = min(pilots, key=lambda pilot: pilot.cost)
    if best.prior.features:
        return np.zeros((0, 4))
    p = compiled.linearized(*Tables(problem).arrays(best.prior), best.z)[0][1][: problem.omega.size]
    A, steps = p / problem.widths, np.gradient(problem.omega)
    tops = 1 + np.flatnonzero((p[1:-1] > 0.03) & (-np.diff(A, 2) > 0.7 * A[1:-1]))
    return np.array([(problem.omega[k], 2 * steps[k], steps[k] / 5, 0.3) for k in tops]).reshape(-1, 4)


def of_poles(problem: Problem, places: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The needs of poles that nothing else makes up for."""
    steps = [
        _pole_spacing(problem, np.eye(problem.data.size), *pole) for pole in zip(places, weights, strict=True)
    ]
    return np.column_stack([places, steps, steps, np.ones(places.size)])


def _pole_spacing(problem: Problem, unabsorbed: np.ndarray, centre: float, weight: float) -> float:
    """The spacing at which sharing a pole between two points changes the fit by an eighth of an error."""
    step = 0.01 * np.hypot(centre, problem.resolution)
    centre = np.clip(
        centre, -problem.omega[-1] if problem.even else problem.omega[0] + step, problem.omega[-1] - step
    )
    bend = problem.column(centre + step * np.array([-1, 0, 1])) @ [1, -2, 1] / step**2
    return float(np.sqrt(1 / max(weight * np.linalg.norm(unabsorbed @ bend), 1e-300)))
