"""The signal of a function whose spectrum may be negative: Gaussian weights, of about a known size."""

import numpy as np
from scipy import linalg

from fesom_xr.prepare.noise.groups import Groups
from fesom_xr.prepare.noise.signal import ROUGH, Signal
from fesom_xr.prepare.real_rows import Model
from fesom_xr.prepare.reduction import non_negative, without

Outline = tuple[np.ndarray, np.ndarray]  # the frequencies and the weights of a few poles that stand for |A|


class SignedSignal(Signal):
    def __init__(
        self,
        model: Model,
        values: np.ndarray,
        groups: Groups,
        stated: np.ndarray | None,
        outline: Outline | None,
    ) -> None:
        """Without an outline, the data's own is taken."""
        self.outline = outline
        super().__init__(model, values, groups, stated)

    def head(self, values: np.ndarray, groups: Groups, stated: np.ndarray | None) -> Signal:
        return SignedSignal(self.model, values, groups, stated, self.outline)

    def _look(self) -> None:
        if self.outline is None:
            sigma = (ROUGH * self.size + self.doubt)[:, None]
            columns = np.column_stack([self.kernel(self.coarse).T, self.data]) / sigma
            weights = sparsest(without(self.free / sigma, columns))
            self.outline = np.sinh(self.coarse[weights > 0]) / self.beta, weights[weights > 0]
        self._place(np.arcsinh(self.beta * self.outline[0]), self.outline[1])
        self.sign, self.fits_roughly = 1, self.norm > 0
        self.size = max(self.size, float(abs(self.weights @ self.kernel(self.nodes)).max()))
        omega = np.sinh(self.coarse) / self.beta
        self.places = omega[abs(omega) < 12 * self.far]
        self.expected = self.norm / (1 + (self.places / (2.5 * self.width)) ** 4)  # the size of each weight
        self._columns = self.kernel(np.arcsinh(self.beta * self.places)).T * self.expected

    def fit(self, whitening: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        rows, count = len(whitening), self.places.size
        columns = whitening @ np.column_stack([self._columns, self.data])[:rows]
        both = np.vstack([without(whitening @ self.free[:rows], columns), np.eye(count, count + 1)])
        residual = without(both[:, :-1], both[:, -1])
        return residual[:rows], float(residual @ residual), nodes

    def freedom(self) -> np.ndarray:
        return np.column_stack([self._columns, self.free * self.size / abs(self.free).max(axis=0)])


def sparsest(columns: np.ndarray) -> np.ndarray:
    """|weights| of the fit of the last column by the others in which the least weight cancels.

    A tenth more of it costs about 20 in χ². The outer columns are left out unless they are worth 3 errors.
    """
    kernel, data = np.hsplit(linalg.qr(columns, mode="r")[0][: columns.shape[1]], [-1])
    signal, size = float(np.linalg.norm(data)), kernel.shape[1]

    def fit(inside: slice, total: float) -> tuple[np.ndarray, float]:
        price, weights = np.full((1, size), min(10, signal / 3) / max(total, 1e-300)), np.zeros(size)
        rows = np.block([[kernel[:, inside], -kernel[:, inside]], [price[:, inside]] * 2])
        both, cost = non_negative(rows, np.append(data, 0))
        weights[inside] = both.reshape(2, -1).sum(axis=0)
        return weights, cost

    total = signal / np.linalg.norm(kernel, axis=0).max()
    for _ in range(2):
        total = fit(slice(None), total)[0].sum()
    (weights, lowest), ends = fit(slice(None), total), [0, size]
    for side in (0, 1):
        while (support := np.flatnonzero(weights)).size > 1:
            trial = [support[0] + 1, ends[1]] if side == 0 else [ends[0], support[-1]]
            if (found := fit(slice(*trial), total))[1] > lowest + 9 * (1 + side):
                break
            weights, ends = found[0], trial
    return weights
