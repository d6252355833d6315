"""One spectrum's data, as real rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fesom_xr.kernels import Axis
from fesom_xr.prepare.noise.covariance import Noise


@dataclass(frozen=True)
class Model:
    """What all members of a batch share. Complex data counts as the rows Re G, then the rows Im G."""

    axis: Axis
    quantity: str
    symmetric: bool

    @property
    def has_constant(self) -> bool:
        return self.quantity == "self_energy" and self.axis.name == "matsubara"

    @cached_property
    def fitted(self) -> np.ndarray:
        """Which rows are fitted: all but those that are 0 for every allowed spectrum."""
        points = self.axis.points
        every = np.ones(points.size, bool)
        if self.axis.name == "tau":
            return every
        if self.axis.name == "legendre":
            return points % 2 == 0 if self.symmetric else every
        if self.axis.statistics == "boson":
            return np.append(every, (points != 0) & (not self.symmetric))
        return np.append(every & (self.has_constant or not self.symmetric), every)

    def all_rows(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values.real, values.imag]) if self.axis.name == "matsubara" else values

    def spread_out(self, rows: np.ndarray, fill: float) -> np.ndarray:
        """Fitted rows, back on the axis."""
        full = np.full(self.fitted.size, fill, float)
        full[self.fitted] = rows
        if self.axis.name != "matsubara":
            return full
        return np.ascontiguousarray(full.reshape(2, -1).T).view(complex)[:, 0]

    def matrix(self, omega: np.ndarray) -> np.ndarray:
        """The fitted rows of the kernel. With symmetry, each ω ≥ 0 stands for the pair ±ω."""
        kernel = self.axis.kernel(omega)
        if self.symmetric:
            kernel = (kernel + self.axis.kernel(-omega)) / 2
        return self.all_rows(kernel)[self.fitted]

    def constant_rows(self) -> np.ndarray:
        """What a constant 1 adds to the fitted rows."""
        return self.all_rows(np.ones(self.axis.points.size))[self.fitted]


@dataclass(frozen=True)
class Member:
    """The data of one spectrum. A norm or a constant of None is fitted."""

    model: Model
    values: np.ndarray
    noise: Noise | None
    norm: float | None
    constant: float | None
    binding: frozenset[str]  # which of the two the user gave; the data may overrule the others
    guess: tuple[np.ndarray, np.ndarray] | str | None  # (omega, A), or "flat"
    bins: np.ndarray | None  # their noise costs a decomposition, which is left to the worker
    covariance: np.ndarray | None
