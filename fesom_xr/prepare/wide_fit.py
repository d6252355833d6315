"""A first look at a member: the best non-negative fit on a grid that spans every plausible energy."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fesom_xr.prepare.real_rows import TERMS, Member, Model
from fesom_xr.prepare.reduction import finer, is_poor, reduce

SLACK = 9.0  # Σχ² that a narrower window may cost: three standard errors
STEP = 0.125  # of the wide grid, in ln|ω|


@dataclass(frozen=True)
class Extent:
    """Where the weight lies, and how much there is."""

    low: float  # the narrowest window that fits the data
    high: float
    mean: float
    spread: float  # standard deviation
    norm: float
    constant: float
    slope: float
    least: float  # no weight lies below this

    @property
    def farthest(self) -> float:
        return max(abs(self.low), abs(self.high))

    @property
    def window(self) -> tuple[float, float]:
        """The narrowest window holds a few poles. A smooth spectrum with their moments needs more room."""
        room = max(1.5 * self.spread, 0.3 * (self.high - self.low))  # a heavy pole makes the spread small
        return (
            max(self.least, min(self.low - room, self.mean - 3.5 * self.spread)),
            max(self.high + room, self.mean + 3.5 * self.spread),
        )


def wide_grid(model: Model) -> np.ndarray:
    """Linear below T and logarithmic above, to at least βω = 10⁶."""
    beta = model.axis.span
    last = round(np.arcsinh(max(1e6, 30 * beta * model.axis.reach)) / STEP)
    return (
        np.sinh(STEP * np.arange(0 if model.symmetric or model.axis.is_ground_state else -last, last + 1))
        / beta
    )


class WideFit:
    def __init__(self, member: Member, omega: np.ndarray, matrix: np.ndarray) -> None:
        self.member, self.omega, self.matrix = member, omega, matrix
        self.reduction = reduce(member, matrix)
        self.weights, self.floor = self.reduction.best()
        self.count = self.reduction.count
        self.slack = SLACK * max(1.0, self.floor / self.count)

    @classmethod
    def of(cls, member: Member) -> "WideFit":
        omega = wide_grid(member.model)
        return cls(member, omega, member.model.matrix(omega)).resolved()

    def with_(self, member: Member) -> "WideFit":
        """A fit of another reading of the same data."""
        return WideFit(member, self.omega, self.matrix)

    def resolved(self) -> "WideFit":
        """Rule out the coarseness of the grid as the cause of a poor fit, before anything else is blamed."""
        fit = self
        for _ in range(7):
            if not is_poor(fit.floor, fit.count) or (better := fit._refined()).floor > fit.floor - fit.slack:
                break
            fit = better
        return fit

    @property
    def bulk(self) -> float:
        """The |ω| within which 99% of the weight lies, or what the data resolves if that is more."""
        order = np.argsort(abs(self.omega))
        share = np.cumsum(self.narrow_weights[order])
        edge = abs(self.omega[order][np.argmax(share >= 0.99 * share[-1])])
        return float(edge + np.pi / self.member.model.axis.span)

    def blind_spot(self) -> float | None:
        """An ω in the window at which ten times the norm would go unnoticed, if there is one."""
        low, high = self.extent.window
        inside = (self.omega >= low) & (self.omega <= high)
        effect = np.linalg.norm(self.reduction.kernel, axis=0)
        # Weight that the data cannot see must not count towards the norm itself.
        effect *= 10 * min(self.narrow_weights.sum(), 100 * np.sqrt(self.reduction.signal) / effect.max())
        return float(self.omega[inside][effect[inside].argmin()]) if (effect[inside] < 3).any() else None

    def _refined(self) -> "WideFit":
        """With more points around the weight, which precise data of sharp peaks needs."""
        index = np.arange(self.omega.size)
        places = np.add.outer(index[self.weights > 0], np.linspace(-1, 1, 13))
        omega = np.interp(np.union1d(index, places.clip(0, index[-1]).round(6)), index, self.omega)
        omega = np.union1d(omega, finer(self.omega, self.weights))
        return WideFit(self.member, omega, self.member.model.matrix(omega))

    def is_open_ended(self) -> bool:
        """Whether the data would also allow much more weight, or much of it far outside the extent."""
        far, reduction = 10 * self.extent.farthest, self.reduction
        if far > self.omega[-1]:
            return True
        first, stop = np.searchsorted(self.omega, [-far, far])
        kernel = reduction.kernel
        if reduction.free_norm:
            rivals = [kernel * factor * self.narrow_weights.sum() for factor in (0.7, 1.4)]
        else:
            rivals = [0.9 * kernel + 0.1 * kernel[:, [index]] for index in (first, stop) if self.omega[index]]
        fits = (
            replace(reduction, kernel=rival, free_norm=False).best(slice(first, stop)) for rival in rivals
        )
        return any(chi2 < self.floor + self.slack for _, chi2 in fits)

    def residual(self, values: np.ndarray) -> np.ndarray:
        """Of all fitted rows, whose values these are; the fit itself may be of their averages."""
        model, support = replace(self.member.model, average=None), self.weights > 0
        terms = model.term_rows(TERMS) @ self.reduction.terms(self.weights)
        return (
            values - terms - model.matrix(self.omega[support]) @ self.weights[support] * self.reduction.unit
        )

    @cached_property
    def _narrowest(self) -> tuple[int, int, np.ndarray]:
        """The ends of the narrowest window that fits the data, and the best weights inside it."""
        last = self.omega.size - 1
        first = 0 if self.member.model.symmetric else last - self._tightest(False)
        first, final = sorted((first, self._tightest(True)))
        growth = 1
        while (best := self.reduction.best(slice(first, final + 1)))[1] > self.floor + 2 * self.slack:
            if (first, final) == (0, last):
                break
            first, final, growth = max(first - growth, 0), min(final + growth, last), growth + 1
        return first, final, best[0] if best[0].any() else self.weights

    @property
    def narrow_weights(self) -> np.ndarray:
        return self._narrowest[2]

    @cached_property
    def extent(self) -> Extent:
        """Moments are taken in the narrowest window: outside it, traces of weight that only fit noise
        would dominate them."""
        symmetric, (first, final, weights) = self.member.model.symmetric, self._narrowest
        total = max(weights.sum(), 1e-300)
        mean = 0.0 if symmetric else weights @ self.omega / total
        variance = weights @ (self.omega - mean) ** 2 / total + self._unresolved_variance(mean, total)
        return Extent(
            low=float(-self.omega[final] if symmetric else self.omega[first]),
            high=float(self.omega[final]),
            mean=float(mean),
            spread=float(np.sqrt(variance)),
            norm=float(total * self.reduction.unit),
            constant=float(self.reduction.terms(weights)[0]),
            least=0.0 if self.member.model.axis.is_ground_state else -np.inf,
            slope=float(self.reduction.terms(weights)[1]),
        )

    def _tightest(self, from_below: bool) -> int:
        """By bisection, the least n for which the first (or the last) n + 1 grid points fit the data."""
        weights = self.weights if from_below else self.weights[::-1]
        if not (support := np.flatnonzero(weights)).size:
            return weights.size - 1
        # A window that fits holds a good part of the weight, and needs little beyond the other end. Far
        # weight that the data cannot see may be huge, so it is also counted by its effect.
        effect = np.linalg.norm(self.reduction.kernel, axis=0)[:: 1 if from_below else -1]
        too_few = min(int(np.argmax(np.cumsum(w) > w.sum() / 20)) for w in (weights, weights * effect)) - 1
        enough = int(support[-1])
        start = max(int(support[0]) - 8, 0)
        while enough - too_few > 1:
            n = (too_few + enough) // 2
            _, chi2 = self.reduction.best(
                slice(start, n + 1) if from_below else slice(-n - 1, -start or None)
            )
            too_few, enough = (too_few, n) if chi2 < self.floor + self.slack else (n, enough)
        return enough

    def _unresolved_variance(self, mean: float, total: float) -> float:
        """How wide a peak at the mean can be before the data tells it from a pole."""
        omega, kernel = self.omega, self.reduction.kernel * total
        if self.member.model.symmetric:
            variance, change = omega[1:] ** 2, kernel[:, 1:] - kernel[:, :1]
        else:
            centre = int(np.clip(abs(omega - mean).argmin(), 1, omega.size - 2))
            steps = np.arange(1, min(centre, omega.size - 1 - centre) + 1)
            below, above = omega[centre] - omega[centre - steps], omega[centre + steps] - omega[centre]
            pair = (above * kernel[:, centre - steps] + below * kernel[:, centre + steps]) / (above + below)
            variance, change = below * above, pair - kernel[:, [centre]]
        signal = np.linalg.norm(change, axis=0)
        seen = min(np.sqrt(self.slack), signal.max() / 2)
        index = np.argmax(signal >= seen)
        return float(variance[index] * seen / signal[index]) if seen > 0 else float(variance[0])
