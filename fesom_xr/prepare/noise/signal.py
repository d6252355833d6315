"""What is not noise: any non-negative spectrum, plus the terms that a function may have at infinity."""

from dataclasses import replace

import numpy as np
from scipy import interpolate, linalg, ndimage

from fesom_xr.prepare.noise.groups import Groups
from fesom_xr.prepare.real_rows import Model
from fesom_xr.prepare.reduction import finer, non_negative, without
from fesom_xr.prepare.wide_fit import wide_grid

LOW = 32  # the first rows, which no wrong tail has reached
ROUGH = 0.01  # the error of the first look, relative to the data
FREEDOM = 0.03  # the share of the norm by which one cell of the coarse grid is taken to be uncertain


class Signal:
    """The grouped data, in the sign that a spectrum can fit, and a rough fit that sets the scales.

    Energies are held as nodes u = asinh(βω), in which the kernel is smooth enough to be interpolated.
    """

    def __init__(self, model: Model, values: np.ndarray, groups: Groups, stated: np.ndarray | None) -> None:
        self.model, self.groups, self.beta = model, groups, model.axis.span
        grouped, omega = replace(model, average=groups.average), wide_grid(model)
        omega = omega[abs(omega) < 30 * grouped.reach]
        nodes = np.arcsinh(self.beta * omega)
        self.kernel = interpolate.make_interp_spline(nodes, grouped.matrix(omega).T, k=7)
        is_even = (np.arange(omega.size) - abs(omega).argmin()) % 2 == 0
        self.coarse = nodes[is_even & (abs(omega) < 3 * grouped.reach)]
        self.data, self.free = groups.average @ values, grouped.term_rows(model.possible_terms)
        low = without(self.free[:LOW, :1], self.data[:LOW]) if self.free.size else self.data
        self.size = float(abs(low).max()) or float(abs(self.data).max())  # the largest value, less a constant
        self.scatter = _scatter(self.data, groups.part)
        self.doubt = self.scatter if stated is None else np.maximum(self.scatter, groups.mean(stated))
        self._look()

    @classmethod
    def leading(cls, model: Model, values: np.ndarray, groups: Groups, stated: np.ndarray | None) -> "Signal":
        """Of all groups, unless the tail is so wrong that only a part which sees the spectrum whole fits."""
        whole = signal = cls(model, values, groups, stated)
        while not signal.fits_roughly and model.axis.name == "matsubara" and signal.data.size > 1.5 * LOW:
            signal = cls(model, values, groups.up_to(signal.groups.last[-1] / 2), stated)
        return signal if signal.fits_roughly and signal.groups.last[-1] > 3 * signal.width else whole

    def head(self, values: np.ndarray, groups: Groups, stated: np.ndarray | None) -> "Signal":
        """The same kind of signal, on fewer groups."""
        return Signal.leading(self.model, values, groups, stated)

    def _look(self) -> None:
        """Fit both signs with errors of a percent. Far weight is left out unless it is worth three errors."""
        model, free, x = self.model, self.free, self.groups.centre
        size: np.ndarray = np.full(x.size, self.size)
        if model.is_self_energy:  # an error of G comes into Σ times ω², so its tail may grow
            size = size + x / 3 * (x / x[-1])
            free = np.column_stack([free, np.where(self.groups.part, x**3, 0)]) if x.size > 3 * LOW else free
        elif model.axis.name == "matsubara" and model.axis.statistics == "fermion":
            size = np.maximum.accumulate(abs(self.data[::-1]))[::-1].clip(1e-4 * size)
        sigma = (ROUGH * size + self.doubt)[:, None]
        both = without(free / sigma, np.column_stack([self.kernel(self.coarse).T, self.data]) / sigma)
        kernel, data = np.hsplit(linalg.qr(both, mode="r")[0][: both.shape[1]], [-1])
        misfits = [non_negative(kernel, sign * data[:, 0])[1] for sign in (1, -1)]
        self.sign = -1 if misfits[1] < misfits[0] else 1
        self.data, enough = self.sign * self.data, min(misfits) + 9 * max(1, min(misfits) / sigma.size)
        for limit in np.unique(abs(self.coarse).round(6))[1:]:
            inside = abs(self.coarse) < limit + 1e-3
            weights, misfit = non_negative(kernel[:, inside], self.sign * data[:, 0])
            if misfit < enough:
                break
        self._place(self.coarse[inside][weights > 0], weights[weights > 0])
        # Far weight must not just cancel the growing terms.
        if model.is_self_energy and 3 * self.width > x[-1]:
            both = without(
                free[:, :1] / sigma, np.column_stack([self.kernel(self.coarse).T, self.data]) / sigma
            )
            misfit = non_negative(both[:, :-1], both[:, -1])[1]
        self.fits_roughly = bool(weights.any() and is_rough_fit(misfit, sigma.size))

    def _place(self, nodes: np.ndarray, weights: np.ndarray) -> None:
        self.nodes, self.weights = nodes, weights
        self.omega, self.norm = np.sinh(nodes) / self.beta, float(weights.sum())
        spread = np.sqrt(weights @ self.omega**2 / max(self.norm, 1e-300))
        self.width = float(np.hypot(spread, np.pi / self.beta))
        self.far = float(np.hypot(4 * self.width, 2 * LOW / self.beta))  # from here on, weight is suspect

    def price(self, omega: np.ndarray) -> np.ndarray:
        """The root of the cost of a unit of weight. Far out it is steep, so that a trace of weight cannot
        pass a wrong tail off as signal."""
        return (omega / self.far) ** 4 / self.norm

    def fit(self, whitening: np.ndarray, nodes: np.ndarray) -> tuple[np.ndarray, float, np.ndarray]:
        """The whitened residual of the best spectrum, its cost, and nodes that serve the next fit better."""
        rows, coarse = len(whitening), self.coarse[abs(self.coarse) < np.arcsinh(12 * self.beta * self.far)]
        nodes = np.union1d(coarse, nodes)
        columns = np.column_stack([self.kernel(nodes).T, self.data])[:rows]
        both = without(whitening @ self.free[:rows], whitening @ columns)
        price = self.price(np.sinh(nodes) / self.beta)
        weights, cost = non_negative(np.vstack([both[:, :-1], price]), np.append(both[:, -1], 0))
        return both[:, -1] - both[:, :-1] @ weights, cost, finer(nodes, weights)

    def freedom(self) -> np.ndarray:
        """Columns whose span holds the signal, each scaled to how much of it is expected."""
        x = abs(np.sinh(self.coarse)) / self.beta / (2 * self.width)
        spectrum = self.kernel(self.coarse[x < 2.5]).T * (FREEDOM * self.norm * np.exp(-(x[x < 2.5] ** 4)))
        return np.column_stack([spectrum, self.free * self.size / abs(self.free[:LOW]).max(axis=0)])


def is_rough_fit(misfit: float, rows: int) -> bool:
    """Whether Σχ² with rough errors is no more than noise and a few percent of the signal explain."""
    return misfit < 60 + 1.5 * rows


def _scatter(data: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """A first guess of each row's error, from the sixth differences around it."""
    out = np.zeros(data.size)
    for rows in (parts == part for part in (0, 1) if (parts == part).sum() > 6):
        out[rows] = ndimage.median_filter(np.pad(abs(np.diff(data[rows], 6)), 3, "edge"), 9) / 20
    return out
