"""The sharp priors: sums of poles, bands, peaks and ladders. `compiled.parts` has their shapes.

Energies count from the spectrum's mean, in units of `Problem.scale`.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg

from fesom_xr.solvers.problem import BAND, PEAK, PEAK_REACH, POLE, SIZE

ORDERS = np.arange(1, SIZE - 4)  # of the series that shapes a band or a peak


@dataclass(frozen=True, eq=False)
class Feature:
    """Parts whose values are mean + mixingᵀ·z, for standard normal z. The first z sets the weight."""

    name: str
    kinds: tuple[int, ...]
    nodes: int  # of each part
    mean: np.ndarray
    mixing: np.ndarray
    cost: float  # −2 ln of its prior odds

    def __reduce__(self) -> tuple[object, ...]:
        return feature, (self.name,)

    def start(self, weight: float, centre: float, deviation: float) -> np.ndarray:
        """The z of a single part with about these moments."""
        shift, ratio = self._shape(self.mean)
        half, z = max(deviation, 0.005) / ratio, np.zeros(len(self.mixing))
        count = min(3, z.size)
        wanted = np.array([np.log(weight), centre - shift * half, np.log(half)])[:count]
        z[:count] = (wanted - self.mean[:count]) / self.mixing.diagonal()[:count]
        return z

    def moments(self, z: np.ndarray) -> tuple[float, float, float]:
        """Roughly the weight, the mean and the standard deviation of a single part."""
        values = self.mean + z @ self.mixing
        half, (shift, ratio) = 0.0 if self.kinds[0] == POLE else np.exp(values[2]), self._shape(values)
        return float(np.exp(values[0])), float(values[1] + shift * half), float(ratio * half)

    def _shape(self, values: np.ndarray) -> tuple[float, float]:
        """The mean and the standard deviation of t; for a band, those of its beta distribution."""
        if self.kinds[0] != BAND:
            return 0.0, 1 / PEAK_REACH
        a, b = np.logaddexp(0, values[3:5]) + 0.1
        return (a - b) / (a + b), 2 * np.sqrt(a * b / (a + b + 1)) / (a + b)


def odds_cost(features: tuple[Feature, ...], has_background: bool) -> float:
    """−2 ln of the prior odds of a sum, against one smooth prior. A few poles alone are a finite system."""
    is_discrete = not has_background and all(one.kinds == (POLE,) for one in features)
    return (
        sum(one.cost for one in features) - 3.0 * bool(features) - 1.5 * min(len(features), 5) * is_discrete
    )


@cache
def feature(name: str) -> Feature:
    """By name: pole, static (a pole at ω = 0), band, peak,
    `onset DIRECTION` (a band with one soft edge), or `ladder RUNGS DIRECTION KIND`."""
    if name.startswith("ladder"):
        _, rungs, direction, kind = name.split()
        return _ladder(name, int(rungs), int(direction), kind == "peak")
    if name in ("pole", "static"):
        mixing = np.diag([1.3, 1.3]) if name == "pole" else np.array([[2.0, 0.0]])
        return Feature(name, (POLE,), 1, np.zeros(2), mixing, 2.0)
    if name == "band":
        mean, spread = [0, 0, np.log(1.0), 1, 1], [1.3, 1.3, 0.7, 1.2, 1.2, *(0.7 * ORDERS**-1.5)]
    elif name.startswith("onset"):
        order = slice(None, None, int(name.split()[1]))
        mean, spread = (
            [0, 0, np.log(2.2), *[0.7, 5][order]],
            [1.3, 1.5, 0.6, *[1.2, 2][order], *(0.7 * ORDERS**-1.5)],
        )
    else:
        mean = [0, 0, np.log(0.22 * PEAK_REACH), 0, 0]
        spread = [1.3, 1.3, 1.1, 0, 0, *(0.22 * np.exp(-((ORDERS / 6) ** 2)))]
    mixing = np.diag(spread)[np.flatnonzero(spread)]
    return Feature(name, (PEAK if name == "peak" else BAND,), 32, np.append(mean, 0 * ORDERS), mixing, 1.2)


def _ladder(name: str, rungs: int, direction: int, is_broad: bool) -> Feature:
    """Rungs whose spacing and weight vary smoothly with their number, and die out after about `rungs`."""
    n = np.arange(round(1.5 * rungs) + 1)
    x = n / rungs
    near = np.exp(-0.5 * (np.subtract.outer(*2 * [np.log(x + 0.3)]) / 0.8) ** 2)
    size = 0.6 + 1.2 * x**2
    weights = near * np.outer(size, size) + 0.005**2 * np.eye(n.size)
    # The spacings go as a power of n, from constant to shrinking; summing them up gives the positions.
    trend = np.log((n + 1) / np.sqrt(rungs + 1))
    summed = np.tri(n.size, k=-1) * direction * 3.6 / rungs * np.exp(-0.12 * trend)
    spacings = 0.2**2 + 0.15**2 * np.outer(trend, trend) + 0.03**2 * near + 0.002**2 * np.eye(n.size)
    places = summed @ spacings @ summed.T
    centred = np.eye(n.size) - np.exp(-2 * x**3) / np.exp(-2 * x**3).sum()
    stride = SIZE if is_broad else 2
    mean = np.zeros((n.size, stride))
    mean[:, 0], mean[:, 1] = -2 * x**3 - np.log(0.7 * rungs), centred @ summed.sum(axis=1)
    roots = [
        np.full((1, n.size), 1.3),
        _root(weights),
        np.full((1, n.size), 0.7),
        _root(centred @ places @ centred.T),
    ]
    columns = [0, 0, 1, 1]
    if is_broad:
        mean[:, 2] = np.log(0.15 * 3.6 / rungs * PEAK_REACH)
        roots, columns = [*roots, np.full((1, n.size), 0.6)], [*columns, 2]
    mixing = np.vstack(
        [np.kron(root, np.eye(stride)[column]) for root, column in zip(roots, columns, strict=True)]
    )
    return Feature(name, (PEAK if is_broad else POLE,) * n.size, 12, mean.ravel(), mixing, 8.0)


def _root(covariance: np.ndarray) -> np.ndarray:
    """R, such that RᵀR is the covariance."""
    return linalg.cholesky(covariance + 1e-10 * np.eye(len(covariance)))
