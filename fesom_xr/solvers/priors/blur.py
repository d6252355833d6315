"""The blur of doubtful features. It is part of their prior, so that blurred spectra still fit the data."""

from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.sparse import csr_array

from fesom_xr.solvers import tuning
from fesom_xr.solvers.packed import PEAK_REACH
from fesom_xr.solvers.priors.processes import Points
from fesom_xr.solvers.problem import Problem


def widest(points: Points, smooth_weights: np.ndarray) -> float:
    """A small part of the range that a smooth fit fills. A spectrum of narrow peaks is hardly blurred."""
    weights = smooth_weights / smooth_weights.sum()
    return float(tuning.BLUR_IN_RANGE / (weights**2 / points.widths).sum())


def width_at(omega: np.ndarray | float, widest: float) -> np.ndarray:
    """It is least at ω = 0, where the data resolves most."""
    return np.minimum(np.hypot(tuning.BLUR_GROWTH * omega, tuning.BLUR_AT_ZERO * widest), widest)


def matrix(problem: Problem, widest: float) -> csr_array:
    """It spreads each weight over a Gaussian."""
    omega, width = problem.omega, width_at(problem.omega, widest)
    images = (omega, -omega) if problem.even else (omega,)
    squares = np.array([((omega[:, None] - image) / width) ** 2 for image in images])
    gaussians = np.exp(-0.5 * squares, out=np.zeros_like(squares), where=squares < PEAK_REACH**2)
    spread = gaussians.sum(axis=0) * problem.widths[:, None]
    return csr_array(spread / spread.sum(axis=0))


def seen_through(problem: Problem, blurring: csr_array) -> Problem:
    """The problem for weights that this matrix is yet to blur."""
    kernel = problem.kernel @ blurring
    omega, columns = problem.omega, kernel.T
    if problem.even:
        mirrored = np.flatnonzero(omega > 0)[::-1]
        omega, columns = np.append(-omega[mirrored], omega), np.vstack([columns[mirrored], columns])
    curve = make_interp_spline(np.arcsinh(omega / problem.resolution), columns, k=min(3, omega.size - 1))
    return replace(problem, kernel=kernel, curve=curve)
