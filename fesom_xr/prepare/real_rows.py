"""One spectrum's data, as real rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fesom_xr.kernels import Axis
from fesom_xr.prepare.noise.covariance import Noise

TERMS = ("constant", "slope")  # the data is constant + slope·iω + ∫ K A dω


@dataclass(frozen=True)
class Model:
    """How a spectrum gives the rows. Complex data counts as the rows Re G, then the rows Im G."""

    axis: Axis
    quantity: str
    symmetric: bool
    average: sparse.csr_array | None = None  # takes the fitted rows to those that are used, if not all are

    @property
    def is_self_energy(self) -> bool:
        """Whether this is a self-energy whose value at infinity shows in the data."""
        return self.quantity == "self_energy" and self.axis.name == "matsubara"

    @property
    def has_constant(self) -> bool:
        """Whether a constant is part of the function, as in a self-energy or a screened interaction."""
        return self.quantity == "self_energy" or (self.axis.name, self.axis.statistics) == (
            "matsubara",
            "boson",
        )

    @property
    def possible_terms(self) -> tuple[str, ...]:
        if self.axis.name != "matsubara" or self.row_parts.all():
            return ()
        return TERMS if self.is_self_energy and self.axis.statistics == "fermion" else TERMS[:1]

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
        return np.append(every & (self.is_self_energy or not self.symmetric), every)

    @property
    def row_points(self) -> np.ndarray:
        return np.resize(self.axis.points, self.fitted.size)[self.fitted]

    @property
    def row_parts(self) -> np.ndarray:
        """1 for the fitted rows that particle-hole symmetry treats apart: Im G, or odd Legendre orders."""
        if self.axis.name == "legendre":
            return self.row_points % 2
        return np.flatnonzero(self.fitted) // self.axis.points.size

    @property
    def used(self) -> np.ndarray:
        """Which points of the axis enter the fit."""
        if self.average is None or self.axis.name == "tau":
            return np.ones(self.axis.points.size, bool)
        return abs(self.axis.points) <= abs(self.row_points[self.average.indices]).max()

    @property
    def reach(self) -> float:
        axis = self.axis
        return Axis(axis.name, axis.points[self.used], axis.beta, axis.statistics).reach

    def all_rows(self, values: np.ndarray) -> np.ndarray:
        return np.concatenate([values.real, values.imag]) if self.axis.name == "matsubara" else values

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Of values on the axis, the rows that are used."""
        rows = self.all_rows(values)[self.fitted]
        return rows if self.average is None else self.average @ rows

    def spread_out(self, rows: np.ndarray, fill: float) -> np.ndarray:
        """Fitted rows, back on the axis."""
        full = np.full(self.fitted.size, fill, float)
        full[self.fitted] = rows
        if self.axis.name != "matsubara":
            return full
        return np.ascontiguousarray(full.reshape(2, -1).T).view(complex)[:, 0]

    def matrix(self, omega: np.ndarray) -> np.ndarray:
        """The kernel's rows. With symmetry, each ω ≥ 0 stands for the pair ±ω."""
        columns = []
        for piece in np.array_split(omega, 1 + omega.size * self.axis.points.size // 2_000_000):
            kernel = self.axis.kernel(piece)
            columns.append(self.rows((kernel + self.axis.kernel(-piece)) / 2 if self.symmetric else kernel))
        return np.hstack(columns)

    def term_rows(self, names: Sequence[str]) -> np.ndarray:
        """What a unit of each of these `TERMS` adds to the rows."""
        z = 1j * self.axis.points[:, None] if self.axis.name == "matsubara" else self.axis.points[:, None]
        terms = z ** np.array([TERMS.index(name) for name in names], int)
        return self.rows(terms) * (self.axis.name == "matsubara")


@dataclass(frozen=True)
class Member:
    """The data of one spectrum. A norm, constant or slope of None is fitted."""

    model: Model
    values: np.ndarray
    noise: Noise | None
    norm: float | None
    constant: float | None
    binding: frozenset[str]  # the options that the user gave; the data may overrule all else
    guess: tuple[np.ndarray, np.ndarray] | str | None  # (omega, A), or "flat"
    bins: np.ndarray | None  # their noise costs a decomposition, which is left to the worker
    covariance: np.ndarray | None
    stream: int  # keys its random numbers
    slope: float | None = 0.0

    def with_terms(self, values: Mapping[str, Any]) -> "Member":
        """With these as its norm, constant or slope."""
        return replace(self, **values)

    def averaged(self, average: sparse.csr_array) -> "Member":
        """On disjoint averages of its rows, whose errors must be independent."""
        assert self.noise is not None and self.noise.root is None
        noise = Noise(np.sqrt(average.power(2) @ self.noise.sigma**2))
        return replace(
            self, model=replace(self.model, average=average), values=average @ self.values, noise=noise
        )

    def freed(self) -> "Member":
        """With the norm and every term that its kind of function can have left to the fit."""
        return self.with_terms(dict.fromkeys(("norm", *self.model.possible_terms)))
