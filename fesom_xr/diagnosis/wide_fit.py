"""The best non-negative fit of a reading, on a grid that spans every plausible energy."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.reading import Reading
from fesom_xr.diagnosis.records import Extent
from fesom_xr.diagnosis.reduction import Reduction, is_poor, reduce
from fesom_xr.members import Rows
from fesom_xr.numerics import TINY, finer


def wide_grid(rows: Rows) -> np.ndarray:
    """Linear below T and logarithmic above."""
    beta = rows.axis.span
    end = max(tuning.WIDE_END, tuning.WIDE_END_IN_REACHES * beta * rows.axis.reach)
    last = round(np.arcsinh(end) / tuning.WIDE_STEP)
    first = 0 if rows.symmetric or rows.axis.is_ground_state else -last
    return np.sinh(tuning.WIDE_STEP * np.arange(first, last + 1)) / beta


class Interval(NamedTuple):
    first: int  # index on the grid
    last: int
    weights: np.ndarray  # of the best fit within


@dataclass(frozen=True)
class WideFit:
    reading: Reading
    omega: np.ndarray
    kernel: np.ndarray  # on the reading's rows, before they are whitened
    reduction: Reduction
    weights: np.ndarray
    floor: float  # its Σχ²

    @classmethod
    def of(cls, reading: Reading) -> "WideFit":
        omega = wide_grid(reading.rows)
        return cls.on(reading, omega, reading.rows.kernel(omega)).resolved()

    @classmethod
    def on(cls, reading: Reading, omega: np.ndarray, kernel: np.ndarray) -> "WideFit":
        reduction = reduce(reading, kernel)
        best = reduction.best()
        return cls(reading, omega, kernel, reduction, best.weights, best.misfit)

    def reread(self, reading: Reading) -> "WideFit":
        """The fit of another reading of the same rows."""
        return WideFit.on(reading, self.omega, self.kernel)

    @property
    def count(self) -> int:
        return self.reduction.count

    @property
    def slack(self) -> float:
        """The Σχ² by which another fit may be worse, and still count as a fit."""
        return tuning.SLACK * max(1.0, self.floor / self.count)

    def resolved(self) -> "WideFit":
        """Rule out the coarseness of the grid as the cause of a poor fit, before anything else is blamed."""
        fit = self
        for _ in range(tuning.REFINEMENTS):
            if not is_poor(fit.floor, fit.count):
                break
            refined = fit._refined()
            if refined.floor > fit.floor - fit.slack:
                break
            fit = refined
        return fit

    def _refined(self) -> "WideFit":
        """With more points around the weight, which precise data of sharp peaks needs."""
        index = np.arange(self.omega.size)
        places = np.add.outer(index[self.weights > 0], np.linspace(-1, 1, 2 * tuning.SUBDIVISIONS + 1))
        places = places.clip(0, index[-1]).round(6)  # so that neighbours share their points
        omega = np.interp(np.union1d(index, places), index, self.omega)
        omega = np.union1d(omega, finer(self.omega, self.weights))
        return WideFit.on(self.reading, omega, self.reading.rows.kernel(omega))

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Of all fitted rows, whose values these are; the fit itself may be of their averages."""
        rows, support = replace(self.reading.rows, average=None), self.weights > 0
        terms = self.reduction.terms(self.weights)
        spectrum = rows.kernel(self.omega[support]) @ self.weights[support] * self.reduction.unit
        return values - rows.term_columns(list(terms)) @ np.array(list(terms.values())) - spectrum

    @cached_property
    def narrowest(self) -> Interval:
        """The narrowest interval that fits the data. Each end is found alone, and then both give way."""
        end = self.omega.size - 1
        first = 0 if self.reading.rows.symmetric else end - self._tightest(from_below=False)
        first, last = sorted((first, self._tightest(from_below=True)))
        best, growth = self.reduction.best(slice(first, last + 1)), 1
        while best.misfit > self.floor + 2 * self.slack and (first, last) != (0, end):  # a slack for each end
            first, last = max(first - growth, 0), min(last + growth, end)
            best, growth = self.reduction.best(slice(first, last + 1)), growth + 1
        return Interval(first, last, best.weights if best.weights.any() else self.weights)

    def _tightest(self, from_below: bool) -> int:
        """By bisection, the least n for which the first (or the last) n + 1 grid points fit the data."""
        order = slice(None) if from_below else slice(None, None, -1)
        weights = self.weights[order]
        support = np.flatnonzero(weights)
        if not support.size:
            return weights.size - 1
        # An interval that fits holds a good part of the weight, and needs little beyond the other end. Far
        # weight that the data cannot see may be huge, so it is also counted by its effect.
        effects = weights * np.linalg.norm(self.reduction.kernel, axis=0)[order]
        holds_some = [np.cumsum(w) > w.sum() / tuning.LEAST_PART for w in (weights, effects)]
        too_few = min(int(np.argmax(mask)) for mask in holds_some) - 1
        enough, start = int(support[-1]), max(int(support[0]) - tuning.BEYOND_SUPPORT, 0)
        while enough - too_few > 1:
            n = (too_few + enough) // 2
            columns = slice(start, n + 1) if from_below else slice(weights.size - n - 1, weights.size - start)
            if self.reduction.best(columns).misfit < self.floor + self.slack:
                enough = n
            else:
                too_few = n
        return enough

    @cached_property
    def extent(self) -> Extent:
        """Moments are taken in the narrowest interval: outside it, traces of weight that only fit noise
        would dominate them."""
        rows, interval = self.reading.rows, self.narrowest
        weights = interval.weights
        total = max(weights.sum(), TINY)
        mean = 0.0 if rows.symmetric else weights @ self.omega / total
        variance = weights @ (self.omega - mean) ** 2 / total + self._unresolved_variance(mean, total)
        return Extent(
            low=float(-self.omega[interval.last] if rows.symmetric else self.omega[interval.first]),
            high=float(self.omega[interval.last]),
            mean=float(mean),
            spread=float(np.sqrt(variance)),
            norm=float(total * self.reduction.unit),
            least=0.0 if rows.axis.is_ground_state else -np.inf,
        )

    @property
    def terms(self) -> dict[str, float]:
        """The norm, the constant and the slope, as fitted within the narrowest interval."""
        linear = self.reduction.terms(self.narrowest.weights)
        return {"norm": self.extent.norm} | {name: float(value) for name, value in linear.items()}

    @property
    def bulk(self) -> float:
        """The |ω| within which nearly all weight lies, or what the data resolves if that is more."""
        order = np.argsort(abs(self.omega))
        share = np.cumsum(self.narrowest.weights[order])
        edge = abs(self.omega[order][np.argmax(share >= tuning.BULK * share[-1])])
        return float(edge + np.pi / self.reading.rows.axis.span)

    def _unresolved_variance(self, mean: float, total: float) -> float:
        """How wide a peak at the mean can be before the data tells it from a pole."""
        omega, kernel = self.omega, self.reduction.kernel * total
        if self.reading.rows.symmetric:
            variance, change = omega[1:] ** 2, kernel[:, 1:] - kernel[:, :1]
        else:  # split the pole into two, ever farther apart, with the same mean
            centre = int(np.clip(abs(omega - mean).argmin(), 1, omega.size - 2))
            steps = np.arange(1, min(centre, omega.size - 1 - centre) + 1)
            below, above = omega[centre] - omega[centre - steps], omega[centre + steps] - omega[centre]
            pair = (above * kernel[:, centre - steps] + below * kernel[:, centre + steps]) / (above + below)
            variance, change = below * above, pair - kernel[:, [centre]]
        signal = np.linalg.norm(change, axis=0)
        seen = min(np.sqrt(self.slack), signal.max() / 2)
        index = np.argmax(signal >= seen)
        return float(variance[index] * seen / signal[index]) if seen > 0 else float(variance[0])
