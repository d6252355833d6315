"""The model of the noise: a sum of independent Gaussian components. docs/noise.md states it in full.

    C = floor + Σ  a(x) · shape(x, x′) · a(x′),     ln a = features(x) · θ

The parameters θ have independent normal priors, which hold where the data is silent.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from fesom_xr.diagnosis import tuning
from fesom_xr.diagnosis.noise import series
from fesom_xr.diagnosis.noise.rough_fit import RoughFit
from fesom_xr.diagnosis.tuning import Normal
from fesom_xr.kernels import LARGEST_EXPONENT

Parameters = dict[str, float]


@dataclass(frozen=True)
class Component:
    features: dict[str, np.ndarray]  # ∂ln a / ∂parameter, on the groups
    shape: Callable[..., np.ndarray]
    arguments: tuple[str, ...] = ()  # the parameters of the shape

    def amplitude(self, theta: Parameters) -> np.ndarray:
        return np.exp(sum(theta[name] * feature for name, feature in self.features.items()))


class NoiseModel:
    """On the groups of a rough fit."""

    def __init__(self, rough: RoughFit, stated: np.ndarray | None, floor: np.ndarray) -> None:
        """`stated` and `floor` are errors of the fitted rows."""
        self.rough, self.stated = rough, stated
        self.rows, self.groups, self.axis = rough.grouped.rows, rough.groups, rough.grouped.rows.axis
        self.is_self_energy = "slope" in self.rows.possible_terms
        self.floor = self.groups.mean(floor) ** 2  # as a variance
        self.freedom = rough.freedom()
        self.components = self._scattering() | self._systematic()
        self.priors = self._priors()

    def matrix(self, name: str, theta: Parameters) -> np.ndarray:
        """One component's covariance."""
        component = self.components[name]
        amplitude = component.amplitude(theta)
        return component.shape(*(theta[key] for key in component.arguments)) * np.outer(amplitude, amplitude)

    def parameters(self, names: list[str]) -> list[str]:
        """Those of these components, each once."""
        components = [self.components[name] for name in names]
        return list(dict.fromkeys(key for one in components for key in (*one.features, *one.arguments)))

    def slow(self, x: np.ndarray) -> np.ndarray:
        """The correlation of a process that is smooth over a unit of x, for Re and Im each."""
        squares = (np.subtract.outer(x, x) ** 2).clip(max=100)  # subnormal numbers are slow
        return np.exp(-0.5 * squares) * self.groups.same_part

    def continued_series(self, theta: Parameters) -> tuple[np.ndarray, np.ndarray]:
        """The smooth component, as if no higher order were better known than its last; and the white part of
        that. A series that was cut off says nothing of its higher orders, however exact they look."""
        amplitude = np.exp(theta["smooth"])
        sizes = series.sizes(theta["orders"], theta["decay"]) * amplitude
        last = amplitude * series.power_law(np.exp(theta["orders"]), theta["decay"])
        modes = self._modes[:, : sizes.size] * np.sqrt((sizes**2 - last**2).clip(0))
        white = self.groups.independent(last * abs(self._gain) ** 2)  # all orders together are white
        return modes @ modes.T + np.diag(white), white

    @cached_property
    def place(self) -> np.ndarray:
        """Of each group along the axis, by its number, from 0 to 1."""
        _, number = np.unique(self.groups.first, return_inverse=True)
        return (number + 0.5) / (number.max() + 1)

    def _scattering(self) -> dict[str, Component]:
        """White and correlated noise. Their sizes follow a power of the signal, and a few waves."""
        groups, one = self.groups, np.ones(self.groups.count)
        fall = -np.log(groups.mean(abs(self._gain))) if self.is_self_energy else np.log(self._envelope)
        fall -= fall.max()
        waves = {f"wave{k}": np.cos(np.pi * k * self.place) for k in range(1, tuning.WAVES + 1)}
        shared = {"level": one, "part": groups.part - 0.5, **waves}
        base = abs(self._gain) ** 2 if self.stated is None else self.stated
        white, grouped_base = np.diag(groups.independent(base)), groups.mean(base)

        @lru_cache(2)  # a parameter and its finite difference
        def correlated(length: float) -> np.ndarray:
            return groups.correlated(self._step * np.exp(length)) * np.outer(grouped_base, grouped_base)

        return {
            "white": Component(shared | {"power": fall}, lambda: white),
            "correlated": Component(shared | {"excess": one, "excess_power": fall}, correlated, ("length",)),
        }

    def _systematic(self) -> dict[str, Component]:
        """The components that are smooth, and that the data must ask for."""
        components, one = {}, np.ones(self.groups.count)
        if self.axis.name != "legendre":
            components["smooth"] = Component({"smooth": one}, lru_cache(3)(self._series), ("orders", "decay"))
        if self.axis.name == "matsubara":
            frequency = np.hypot(self.groups.centre, self._step / 2)
            x = np.log(frequency / (tuning.SEEN_IN_WIDTHS * self.rough.width))
            bend = self.slow(x) + tuning.DRIFT_ROUGHNESS * np.eye(x.size)
            bend = bend * np.outer(self._envelope, self._envelope)

            def drift(growth: float) -> np.ndarray:
                size = np.exp((np.exp(growth) * x).clip(-LARGEST_EXPONENT / 4, LARGEST_EXPONENT / 4))
                return bend * np.outer(size, size)

            components["drift"] = Component({"drift": one}, drift, ("growth",))
            components["blend"] = Component({"blend": one}, self._blend, ("onset",))
        return components

    def _priors(self) -> dict[str, Normal]:
        priors = dict(tuning.NOISE_PRIORS)
        if self.axis.name == "matsubara":
            priors |= tuning.NOISE_PRIORS_MATSUBARA
        if self.stated is None:
            priors |= tuning.NOISE_PRIORS_UNSTATED
        if self.axis.name == "matsubara" and self.stated is None:
            priors |= tuning.NOISE_PRIORS_UNSTATED_MATSUBARA
        priors |= {f"wave{k}": Normal(0.0, tuning.WAVE_SPREAD / k) for k in range(1, tuning.WAVES + 1)}
        priors["blend"] = Normal(np.log(tuning.BLEND_SIZE * self.rough.grouped.size), tuning.BLEND_SPREAD)
        return priors

    @property
    def _step(self) -> float:
        """The unit of a correlation length: a typical distance of neighbouring points."""
        if self.axis.name == "matsubara":
            return 2 * np.pi / self.axis.span
        return self.axis.span / tuning.TIME_STEPS if self.axis.name == "tau" else 1.0

    @cached_property
    def _envelope(self) -> np.ndarray:
        """A smooth envelope of the signal on the groups, which does not vanish where the signal does."""
        rough, x = self.rough, self.groups.centre
        if self.axis.name == "legendre":
            return 1 / (1 + x / tuning.LOW_ORDERS)
        if self.axis.name == "tau":
            return rough.grouped.local_size
        energy = np.hypot(rough.omega, np.pi / self.axis.span)
        size = 1 / np.hypot(x[:, None], energy)
        return (size if self.axis.statistics == "fermion" else (energy * size) ** 2) @ rough.weights

    @cached_property
    def _gain(self) -> np.ndarray:
        """On the fitted rows: 1, or for a self-energy about 1/G, whose square takes the noise of G to Σ."""
        rough, z = self.rough, 1j * self.rows.points
        if not self.is_self_energy:
            return np.ones(z.size)
        # G is that of a Bethe lattice. The norm of Σ is about U²/4, and the half bandwidth is taken as U/3.
        band = 2 * np.sqrt(rough.norm) / 3
        bare = (z + z * np.sqrt(1 - (band / z) ** 2)) / 2
        inverse = bare - 1 / (z[:, None] - rough.omega) @ rough.weights
        return inverse / abs(inverse).min()

    @cached_property
    def _modes(self) -> np.ndarray:
        return series.modes(self.rows, self.groups, self._gain)

    def _series(self, orders: float, decay: float) -> np.ndarray:
        sizes = series.sizes(orders, decay)
        modes = self._modes[:, : sizes.size] * sizes
        return modes @ modes.T

    def _blend(self, onset: float) -> np.ndarray:
        """From this share of the last frequency on: a random slope, and a random walk of
        it and of the value."""
        x = (self.groups.centre / self.groups.centre[-1] - onset).clip(0)
        low, high = np.minimum.outer(x, x), np.maximum.outer(x, x)
        slope, bend = low * high, low**2 * (3 * high - low)
        return (slope + tuning.BLEND_BEND * bend + tuning.BLEND_ROUGHNESS * low) * self.groups.same_part
