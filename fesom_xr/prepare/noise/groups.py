"""Average neighbouring points where no spectrum tells them apart, so that any axis has under 200 rows."""

from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from fesom_xr.prepare.real_rows import Model

SINGLE = {"matsubara": 24, "legendre": 128}  # the first points, which stand alone
TIMES = 128  # groups along τ; they are narrowest at both ends, where G(τ) is steepest


@dataclass(frozen=True)
class Groups:
    """One entry for each averaged row. Positions are |ω_n|, τ or l."""

    average: sparse.csr_array  # takes the fitted rows to these
    part: np.ndarray  # 1 for Im, and for odd l
    first: np.ndarray
    last: np.ndarray
    size: np.ndarray  # how many positions it spans

    @classmethod
    def of(cls, model: Model) -> "Groups":
        name, position, part = model.axis.name, abs(model.row_points), model.row_parts
        distinct, rank = np.unique(position, return_inverse=True)
        index: np.ndarray = np.arange(distinct.size)
        if name != "tau":
            index = index.clip(max=SINGLE[name]) + 28 * np.log1p(np.log((index / SINGLE[name]).clip(1)))
        elif distinct.size > TIMES:
            index = TIMES / np.pi * np.arccos(1 - (2 * index + 1) / distinct.size)
        number = index.astype(int)
        keys, row, counts = np.unique(2 * number[rank] + part, return_inverse=True, return_counts=True)
        mirror = np.where((model.row_points < 0) & (part == 1), -1, 1)  # G(−iω) = G(iω)*
        average = sparse.csr_array((mirror / counts[row], (row, np.arange(row.size))))
        start, stop = np.searchsorted(number, [keys // 2, keys // 2 + 1])
        return cls(average, keys % 2, distinct[start], distinct[stop - 1], stop - start)

    @property
    def centre(self) -> np.ndarray:
        return (self.first + self.last) / 2

    def up_to(self, highest: float) -> "Groups":
        keep = np.flatnonzero(self.last <= highest)
        return Groups(*(getattr(self, field.name)[keep] for field in fields(self)))

    def mean(self, sizes: np.ndarray) -> np.ndarray:
        return abs(self.average) @ sizes

    def independent(self, sigma: np.ndarray) -> np.ndarray:
        """The variance of each average, if its rows have independent errors."""
        return self.average.power(2) @ sigma**2

    def correlated(self, length: float) -> np.ndarray:
        """The covariance of the averages, if their points have the covariance exp(−distance / length)."""
        step = ((self.last - self.first) / np.maximum(self.size - 1, 1) / length).clip(1e-4, 50)
        reach = np.expm1(-self.size * step) / np.expm1(-step) / self.size
        gap = np.subtract.outer(self.first, self.last).clip(0)
        matrix = np.outer(reach, reach) * np.exp(-((gap + gap.T) / length).clip(max=100))
        matrix *= self.part[:, None] == self.part
        np.fill_diagonal(matrix, (1 + 2 * (1 - reach) / np.expm1(step)) / self.size)
        return matrix
