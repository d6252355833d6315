"""The model of the noise: a sum of independent Gaussian components. docs/method.md states it in full.

    C = floor + Σ  a(x) · shape(x, x′) · a(x′),     ln a = features(x) · θ

The parameters θ have independent normal priors, which hold where the data is silent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from fesom_xr.prepare.noise.signal import Signal

MOST_ORDERS = 160  # of the Legendre series
WAVES = 5  # cosines by which the noise may depart from its power law

Parameters = dict[str, float]


@dataclass(frozen=True)
class Component:
    features: dict[str, np.ndarray]  # ∂ln a / ∂parameter, on the groups
    shape: Callable[..., np.ndarray]
    arguments: tuple[str, ...] = ()  # the parameters of the shape

    def amplitude(self, theta: Parameters) -> np.ndarray:
        return np.exp(sum(theta[name] * feature for name, feature in self.features.items()))


class NoiseModel:
    def __init__(self, signal: Signal, stated: np.ndarray | None, floor: np.ndarray) -> None:
        """`stated` and `floor` are errors of the fitted rows."""
        self.signal, self.groups, self.axis = signal, signal.groups, signal.model.axis
        self.is_self_energy = "slope" in signal.model.possible_terms
        groups, name = self.groups, self.axis.name
        self.floor = groups.mean(floor) ** 2
        self.size, self.freedom = self._signal_size(), signal.freedom()
        self.stated = stated
        self.base = stated if stated is not None else abs(self.gain) ** 2
        fall = -np.log(groups.mean(abs(self.gain))) if self.is_self_energy else np.log(self.size)
        fall -= fall.max()
        place = np.unique(groups.first, return_inverse=True)[1]
        place = (place + 0.5) / (place.max() + 1)
        one, self.place = np.ones(place.size), place
        waves = {f"wave{k}": np.cos(np.pi * k * place) for k in range(1, WAVES + 1)}
        shared = {"level": one, "part": groups.part - 0.5, **waves}
        white, base = np.diag(groups.independent(self.base)), groups.mean(self.base)
        self.unit = {"matsubara": 2 * np.pi / self.axis.span, "tau": self.axis.span / 50}.get(name, 1.0)
        self.components = {
            "white": Component(shared | {"power": fall}, lambda: white),
            "correlated": Component(
                shared | {"excess": one, "excess_power": fall},
                lru_cache(2)(
                    lambda length: groups.correlated(self.unit * np.exp(length)) * np.outer(base, base)
                ),
                ("length",),
            ),
        }
        if name != "legendre":
            self.components["smooth"] = Component(
                {"smooth": one}, lru_cache(3)(self._series), ("orders", "decay")
            )
        if name == "matsubara":
            x = np.log(np.hypot(groups.centre, self.unit / 2) / (3 * signal.width))
            bend = (self.slow(x) + 1e-4 * np.eye(x.size)) * np.outer(self.size, self.size)
            self.components["drift"] = Component({"drift": one, "growth": x}, lambda: bend)
            self.components["blend"] = Component({"blend": one}, self._blend, ("onset",))
        steep = 2.0 if name == "matsubara" and stated is None else 0.0
        wide = 1.0 if name == "matsubara" else 0.5
        self.priors = {  # mean and standard deviation
            "level": (0.0, 30.0),
            "part": (0.0, 0.25),
            **{wave: (0.0, 0.6 / k) for k, wave in enumerate(waves, 1)},
            "power": (0.0, wide),
            "excess": (1.0 if stated is None else 0.5, 1.5),
            "excess_power": (steep, 0.7 * wide),
            "length": (1.0, 0.8),
            "smooth": (0.0, 30.0),
            "orders": (np.log(40), 0.6),
            "decay": (0.0, 0.5),
            "drift": (-7.0, 30.0),
            "growth": (2.5, 1.0),
            "blend": (np.log(0.05 * signal.size), 3.0),
            "onset": (0.5, 0.3),
        }

    def slow(self, x: np.ndarray) -> np.ndarray:
        """The correlation of a process that is smooth over a unit of x, for Re and Im each."""
        part = self.groups.part
        return np.exp(-0.5 * (np.subtract.outer(x, x) ** 2).clip(max=100)) * (part[:, None] == part)

    def _signal_size(self) -> np.ndarray:
        """A smooth envelope of the signal on the groups, which does not vanish where the signal does."""
        signal, x = self.signal, self.groups.centre
        if self.axis.name == "legendre":
            return 1 / (1 + x / 10)
        if self.axis.name == "tau":
            size = abs(signal.kernel(signal.nodes).T @ signal.weights)
            return size + 0.01 * size.max()
        energy = np.hypot(signal.omega, np.pi / signal.beta)
        size = 1 / np.hypot(x[:, None], energy)
        return (size if self.axis.statistics == "fermion" else (energy * size) ** 2) @ signal.weights

    @cached_property
    def gain(self) -> np.ndarray:
        """On the fitted rows: 1, or for a self-energy about 1/G, whose square takes the noise of G to Σ."""
        signal, z = self.signal, 1j * self.signal.model.row_points
        if not self.is_self_energy:
            return np.ones(z.size)
        band = 2 * np.sqrt(signal.norm) / 3
        inverse = (z + z * np.sqrt(1 - (band / z) ** 2)) / 2 - 1 / (
            z[:, None] - signal.omega
        ) @ signal.weights
        return inverse / abs(inverse).min()

    @cached_property
    def _modes(self) -> np.ndarray:
        """What a unit of each Legendre coefficient adds to the groups."""
        model, order = self.signal.model, np.arange(MOST_ORDERS)
        x = model.row_points
        if self.axis.name == "tau":
            modes = np.polynomial.legendre.legvander(
                2 * x / (x.max() if self.axis.is_ground_state else self.axis.beta) - 1, order[-1]
            )
            return self.groups.average @ modes * np.sqrt((2 * order + 1) / x.size)
        # ∫ e^(iωτ) P_l dτ / β = e^(iy) i^l j_l(y), with y = ωβ/2
        y, factor = x * self.axis.span / 2, np.sqrt(2) * self.gain**2 * np.exp(0.5j * x * self.axis.span)
        factor = factor * np.where(model.row_parts, -1j, 1)
        near = abs(y) < MOST_ORDERS  # beyond, the recurrence is stable
        distinct, index = np.unique(y[near], return_inverse=True)
        table = special.spherical_jn(order[:, None], abs(distinct)) * np.sign(distinct) ** order[:, None]
        far, bessel, columns = y[~near], np.zeros(y.size), []
        before, now = np.cos(far) / far, np.sin(far) / far
        for n in order:
            bessel[near], bessel[~near] = table[n, index], now
            columns.append(self.groups.average @ ((factor * 1j ** (n % 4)).real * bessel))
            before, now = now, (2 * n + 1) / far * now - before
        return np.transpose(columns) * np.sqrt(2 * order + 1)

    def _blend(self, onset: float) -> np.ndarray:
        """A random slope and bend, from this share of the last frequency on."""
        x = (self.groups.centre / self.groups.centre[-1] - onset).clip(0)
        low, high = np.minimum.outer(x, x), np.maximum.outer(x, x)
        return (low * high + 2 * low**2 * (3 * high - low) + 0.01 * low) * (
            self.groups.part[:, None] == self.groups.part
        )

    def _series(self, orders: float, decay: float) -> np.ndarray:
        sizes = _coefficients(orders, decay)
        modes = self._modes[:, : sizes.size] * sizes
        return modes @ modes.T

    def continued_series(self, theta: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The smooth component, as if no higher order were better known than its last; and the white part of
        that. A series that was cut off says nothing of its higher orders, however exact they look."""
        sizes = _coefficients(theta["orders"], theta["decay"]) * np.exp(theta["smooth"])
        last = np.exp(theta["smooth"]) * ((10 + np.exp(theta["orders"])) / 30) ** -theta["decay"]
        modes = self._modes[:, : sizes.size] * np.sqrt((sizes**2 - last**2).clip(0))
        white = self.groups.independent(last * abs(self.gain) ** 2)  # all orders together are white
        return modes @ modes.T + np.diag(white), white

    def matrix(self, name: str, theta: Parameters, rows: int) -> np.ndarray:
        """One component's covariance on the first groups."""
        component = self.components[name]
        amplitude = component.amplitude(theta)[:rows]
        shape = component.shape(*(theta[key] for key in component.arguments))
        return shape[:rows, :rows] * np.outer(amplitude, amplitude)


def _coefficients(orders: float, decay: float) -> np.ndarray:
    """The standard deviation of each Legendre coefficient: a power law that ends near l = e^orders."""
    order = np.arange(int(min(2 * np.exp(orders), MOST_ORDERS - 1)) + 1)
    return ((10 + order) / 30) ** -decay * special.expit(40 * (1 - order / np.exp(orders)))
