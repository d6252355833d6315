"""The smooth priors: Gaussian processes on the grid.

No one smoothness suits every spectrum. A family of priors covers narrow and wide features, soft tails
and hard edges; the data weights them by their evidence.
"""

import math
from dataclasses import dataclass, replace
from functools import cache
from itertools import product

import numpy as np

from fesom_xr.solvers.problem import Problem

MARGIN = 0.2  # the cosine basis extends this far beyond the grid, so that its ends do not show
KNEES = (0.1, 0.3, 0.7, 1.5, None)
POWERS = (0.5, 1.0, 2.0, 0.5, 1.0)


@dataclass(frozen=True)
class Process:
    """A = link(u), where u is a Gaussian process around a parabola; see `compiled.search._evaluate`."""

    length: float  # of the correlations, as a share of the window
    knee: float | None  # lengths are even in asinh(ω / knee); with None, in the grid index
    curvature: float  # of the parabola: how firmly the weight is held near the mean
    amplitude: float
    smooth: bool  # squared-exponential covariance, else Matérn 5/2
    power: float  # A grows as u^power: ½ gives square-root band edges
    follows_guess: bool


def smooth_family() -> list[Process]:
    steep = _family(8, lengths=(0.02, 0.1), amplitudes=(4.0, 30.0))
    edged = [replace(prior, smooth=False, power=0.5) for prior in steep]  # for hard band edges
    return _family(40, lengths=(0.045, 0.25), amplitudes=(0.8, 8.0)) + edged


def gentle_family() -> list[Process]:
    """Small modulations of a template."""
    shapes = product((0.02, 0.06), (KNEES[0], None), (0.03, 0.3))
    return [Process(length, knee, 0.5 / size, size, False, 1.0, True) for length, knee, size in shapes]


def rough_family() -> list[Process]:
    """For spectra with features that the first family cannot follow."""
    return _family(24, lengths=(0.008, 0.045), amplitudes=(1.0, 30.0))


@cache
def _family(count: int, lengths: tuple[float, float], amplitudes: tuple[float, float]) -> list[Process]:
    """Priors spread evenly over the ranges, by a Halton sequence."""
    family = []
    for index in range(1, count + 1):
        h = [_halton(index, base) for base in (2, 3, 5, 7, 11, 13)]
        family.append(
            Process(
                length=lengths[0] * (lengths[1] / lengths[0]) ** h[0],
                knee=KNEES[int(h[1] * len(KNEES))],
                curvature=0.02 + 0.55 * h[2],
                amplitude=amplitudes[0] * (amplitudes[1] / amplitudes[0]) ** h[3],
                smooth=h[4] < 0.5,
                power=POWERS[int(h[5] * len(POWERS))],
                follows_guess=index % 3 != 0,
            )
        )
    return family


def _halton(index: int, base: int) -> float:
    """The digits of the index, mirrored about the point. scipy.stats has this, but is slow to import."""
    return (index % base + _halton(index // base, base)) / base if index else 0.0


class Processes:
    """The arrays of a problem's processes, as the compiled loops take them."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.parabola = problem, padded(1.6 - problem.offsets() ** 2, 16)
        self.widths = padded(problem.widths, 16)
        self._cosines: dict[float | None, tuple[np.ndarray, np.ndarray]] = {}

    def arrays(
        self, prior: Process, template: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        problem = self.problem
        wavenumbers, cosines = self._basis(prior.knee)
        x = wavenumbers * prior.length
        power = np.exp(-0.5 * x**2) if prior.smooth else (1 + 0.4 * x**2) ** -3.0
        power[0] /= 2
        # The first row of S is kept free for the norm.
        rows = min(int((x < (6.5 if prior.smooth else 9.0)).sum()) // 4 * 4 + 8, len(cosines))
        scales = prior.amplitude * np.sqrt(2 * power / power.sum())
        S = aligned((rows, cosines.shape[1]), "f4")
        np.multiply(cosines[1:rows], scales[: rows - 1, None].astype("f4"), out=S[1:])
        if template is None and (problem.guess is None or not prior.follows_guess):
            return S, 0.2 + prior.amplitude * prior.curvature * self.parabola, self.widths, prior.power
        # A guess leaves room for the data to add a peak.
        envelope = problem.guess + 0.02 * problem.gaussian() if template is None else template
        mean = np.full(self.widths.size, prior.amplitude * (1 + 6 * prior.curvature))
        return S, mean, padded(envelope, 16), prior.power

    def _basis(self, knee: float | None) -> tuple[np.ndarray, np.ndarray]:
        """Wavenumbers k and, below a row of zeros, cos(kx) on the coordinate x that has length 1 across
        the window. A stationary process is a sum of these with independent amplitudes."""
        if knee not in self._cosines:
            problem, size = self.problem, self.problem.frame.size
            both = np.append(problem.frame[[0, -1]], problem.omega)
            if knee is None:
                x = np.interp(both, problem.frame, np.linspace(0, 0.5 if problem.even else 1, size))
            else:
                scale = min(knee, 3 * problem.resolution) if knee == KNEES[0] else knee
                x = np.arcsinh(both / scale) / np.ptp(np.arcsinh(np.divide(problem.window, scale)))
            x = x if problem.even else x - x[0] + MARGIN
            wavenumbers, x = np.pi * np.arange(min(size, 160) // 4 * 4 + 3) / (x[1] + MARGIN), x[2:]
            turns = np.multiply.outer(wavenumbers / (2 * np.pi), x)
            cosines = aligned((wavenumbers.size + 1, self.widths.size), "f4")
            cosines[1:, : x.size] = np.cos((2 * np.pi * (turns - np.rint(turns))).astype("f4"))
            self._cosines[knee] = wavenumbers, cosines
        return self._cosines[knee]


def aligned(shape: tuple[int, ...], dtype: str = "f8") -> np.ndarray:
    """Zeros that begin on a cache line, where vector loads are fastest."""
    raw = np.zeros(math.prod(shape) + 16, dtype)
    return raw[-raw.ctypes.data % 64 // raw.itemsize :][: raw.size - 16].reshape(shape)


def padded(array: np.ndarray, *multiples: int) -> np.ndarray:
    """The array with zeros appended, up to a multiple of these lengths."""
    out = aligned(tuple(-(-n // m) * m for n, m in zip(array.shape, multiples, strict=True)))
    out[tuple(map(slice, array.shape))] = array
    return out
