"""A Gaussian process on a problem's grid, as a short cosine series."""

from typing import NamedTuple

import numpy as np

from fesom_xr.solvers import tuning
from fesom_xr.solvers.packed import ROWS, SINGLES, Background, aligned, padded
from fesom_xr.solvers.priors.smooth import THERMAL_KNEE, Process
from fesom_xr.solvers.problem import Problem


def matern_power(x: np.ndarray) -> np.ndarray:
    """The power spectrum of the Matérn 5/2 covariance, at wavenumber times length.

    The factor 2/5 makes it about as wide as the squared exponential of that length.
    """
    return (1 + 0.4 * x**2) ** -3.0


class _Basis(NamedTuple):
    wavenumbers: np.ndarray
    cosines: np.ndarray  # (wavenumber, grid), in single precision


class Processes:
    """They share their cosines, which are costly."""

    def __init__(self, problem: Problem, K: np.ndarray) -> None:
        self.problem, self.K = problem, K
        self.parabola = padded(tuning.PARABOLA_TOP - problem.offsets() ** 2, SINGLES)
        self.widths = padded(problem.widths, SINGLES)
        self._bases: dict[float | None, _Basis] = {}
        self._series: dict[Process, np.ndarray] = {}

    def background(self, process: Process, template: np.ndarray | None) -> Background:
        """The process lies around a parabola, unless it modulates a template or a guess."""
        problem = self.problem
        if process not in self._series:
            self._series[process] = self._series_of(process)
        S = self._series[process]
        if template is None and problem.guess is not None and process.follows_guess:
            template = problem.guess + tuning.BESIDE_GUESS * problem.gaussian()
        if template is None:
            mean = tuning.PARABOLA_LIFT + process.amplitude * process.curvature * self.parabola
            return Background(self.K, S, mean, self.widths, process.power)
        level = process.amplitude * (1 + tuning.TEMPLATE_FIRMNESS * process.curvature)
        return Background(
            self.K, S, np.full(self.widths.size, level), padded(template, SINGLES), process.power
        )

    def _series_of(self, process: Process) -> np.ndarray:
        """S, such that the process is Sᵀz: a stationary one is a sum of cosines
        with independent amplitudes."""
        if process.knee not in self._bases:
            self._bases[process.knee] = self._basis(process.knee)
        wavenumbers, cosines = self._bases[process.knee]
        x = wavenumbers * process.length
        power = np.exp(-0.5 * x**2) if process.smooth else matern_power(x)
        power[0] /= 2  # a constant has twice the mean square of a cosine
        scales = process.amplitude * np.sqrt(2 * power / power.sum())

        needed = int((x < (tuning.SMOOTH_SERIES_END if process.smooth else tuning.MATERN_SERIES_END)).sum())
        rows = min((needed // ROWS + 2) * ROWS, 1 + len(cosines))  # whole blocks, with one to spare
        S = aligned((rows, self.widths.size), "f4")  # its first row is kept free for the norm
        np.multiply(cosines[: rows - 1], scales[: rows - 1, None].astype("f4"), out=S[1:])
        return S

    def _basis(self, knee: float | None) -> _Basis:
        problem = self.problem
        start, end = self._coordinate(problem.frame[[0, -1]], knee)
        x = self._coordinate(problem.omega, knee)
        if not problem.even:  # else the cosines are to be even too
            x, end = x - start + tuning.COSINE_MARGIN, end - start + tuning.COSINE_MARGIN
        # With the row of the norm, they fill whole blocks.
        count = (min(problem.frame.size, tuning.MOST_COSINES) // ROWS + 1) * ROWS - 1
        wavenumbers = np.pi * np.arange(count) / (end + tuning.COSINE_MARGIN)
        turns = np.multiply.outer(wavenumbers / (2 * np.pi), x)
        cosines = aligned((count, self.widths.size), "f4")
        cosines[:, : x.size] = np.cos((2 * np.pi * (turns - np.rint(turns))).astype("f4"))
        return _Basis(wavenumbers, cosines)

    def _coordinate(self, omega: np.ndarray, knee: float | None) -> np.ndarray:
        """That in which the process is stationary. It grows by 1 across the window."""
        problem = self.problem
        if knee is None:
            return np.interp(
                omega, problem.frame, np.linspace(0, 1 / 2 if problem.even else 1, problem.frame.size)
            )
        if knee == THERMAL_KNEE:
            knee = min(knee, tuning.KNEE_IN_RESOLUTIONS * problem.resolution)
        return np.arcsinh(omega / knee) / np.ptp(np.arcsinh(np.divide([problem.low, problem.high], knee)))
