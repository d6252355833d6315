"""The smooth priors: Gaussian processes on the grid.

No one smoothness suits every spectrum. A family of priors covers narrow and wide features, soft tails
and hard edges; the data weighs them by their evidence. The tables here are tuned: a wider range covers
more spectra, and leaves each of them fewer priors that suit it.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import product
from typing import NamedTuple

THERMAL_KNEE = 0.1  # this one comes down further at low temperature
KNEES = (THERMAL_KNEE, 0.3, 0.7, 1.5, None)
POWERS = (0.5, 1.0, 2.0, 0.5, 1.0)
LEAST_CURVATURE, CURVATURE_RANGE = 0.02, 0.55


@dataclass(frozen=True)
class Process:
    """A = link(u), where u is a Gaussian process around a parabola; see `compiled.spectrum`."""

    length: float  # of the correlations, as a share of the window
    knee: float | None  # lengths are even in asinh(ω / knee); with None, in the grid index
    curvature: float  # of the parabola: how firmly the weight is held near the mean
    amplitude: float
    smooth: bool  # squared-exponential covariance, else Matérn 5/2
    power: float  # A grows as u^power: ½ gives square-root band edges
    follows_guess: bool
    is_rough: bool = False  # then it needs all points of the grid


class Range(NamedTuple):
    low: float
    high: float

    def at(self, share: float) -> float:
        """Evenly in the logarithm."""
        return self.low * (self.high / self.low) ** share


# What sharp features may lie on.
BACKGROUND = Process(
    length=0.12, knee=1.5, curvature=0.2, amplitude=2.0, smooth=True, power=1.0, follows_guess=True
)


@cache
def smooth_family() -> list[Process]:
    soft = _family(count=40, lengths=Range(0.045, 0.25), amplitudes=Range(0.8, 8.0))
    steep = _family(count=8, lengths=Range(0.02, 0.1), amplitudes=Range(4.0, 30.0))
    return soft + [replace(process, smooth=False, power=0.5) for process in steep]  # for hard band edges


@cache
def rough_family() -> list[Process]:
    """For spectra with features that the first family cannot follow."""
    family = _family(count=24, lengths=Range(0.008, 0.045), amplitudes=Range(1.0, 30.0))
    return [replace(process, is_rough=True) for process in family]


@cache
def gentle_family() -> list[Process]:
    """Small modulations of a template. Their curvature gives all about the same mean."""
    lengths, knees, amplitudes = (0.02, 0.06), (THERMAL_KNEE, None), (0.03, 0.3)
    return [
        Process(
            length,
            knee,
            0.5 / amplitude,
            amplitude,
            smooth=False,
            power=1.0,
            follows_guess=True,
            is_rough=True,
        )
        for length, knee, amplitude in product(lengths, knees, amplitudes)
    ]


def _family(count: int, lengths: Range, amplitudes: Range) -> list[Process]:
    """Processes that are spread evenly over all choices, by a Halton sequence with a prime for each."""
    return [
        Process(
            length=lengths.at(_halton(index, 2)),
            knee=KNEES[int(_halton(index, 3) * len(KNEES))],
            curvature=LEAST_CURVATURE + CURVATURE_RANGE * _halton(index, 5),
            amplitude=amplitudes.at(_halton(index, 7)),
            smooth=_halton(index, 11) < 1 / 2,
            power=POWERS[int(_halton(index, 13) * len(POWERS))],
            follows_guess=index % 3 != 0,  # a third ignore it, in case it is wrong
        )
        for index in range(1, count + 1)
    ]


def _halton(index: int, base: int) -> float:
    """The digits of the index, mirrored about the point. scipy.stats has this, but is slow to import."""
    return (index % base + _halton(index // base, base)) / base if index else 0.0
