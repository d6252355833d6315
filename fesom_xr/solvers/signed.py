"""Signed spectra. Weights are an envelope times a Gaussian process, so evidence and posterior are exact."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy.linalg import lapack

from fesom_xr.solvers.smooth import MARGIN

MODES = 64
LENGTHS = (0.02, 0.05, 0.12, 0.3)  # of the correlations, as a share of the window
KNEES = (0.3, 2.0)  # in standard deviations of the spectrum: lengths are even in asinh(ω / knee)
AMPLITUDES = 2.0 ** np.arange(-12, 3)
SPREAD = 1.3  # of a draw, over the posterior's: no prior is the true one


def shapes(omega: np.ndarray) -> np.ndarray:
    """For each Matérn 5/2 process of unit variance, S such that it is Sᵀz. ω is in standard deviations."""
    found, wavenumbers = [], np.pi * np.arange(MODES) / (1 + 2 * MARGIN)
    for knee, length in product(KNEES, LENGTHS):
        x = np.arcsinh(omega / knee)
        power = (1 + 0.4 * (wavenumbers * length) ** 2) ** -3.0 / (1 + (wavenumbers == 0))
        waves = np.cos(np.outer(wavenumbers, (x - x[0]) / np.ptp(x) + MARGIN))
        found.append(np.sqrt(2 * power / power.sum())[:, None] * waves)
    return np.array(found)


def streams(key: tuple[int, int], first: int, count: int) -> Iterator[np.random.Generator]:
    """One for each realization, from the seed and the member's stream."""
    for number in range(first, first + count):
        yield np.random.default_rng(np.random.SeedSequence(key[0], spawn_key=(key[1], number)))


class Linear:
    """The posterior of weights p for whitened data ≈ kernel·p, over envelopes, shapes and amplitudes."""

    def __init__(
        self,
        kernel: np.ndarray,
        data: np.ndarray,
        shapes: np.ndarray,
        envelopes: np.ndarray,
        costs: np.ndarray,
    ) -> None:
        """`envelopes` is (kinds, examples, grid), and `costs` is −2 ln of the prior odds of each kind."""
        self.kernel, self.data, self.shapes = kernel, data, shapes
        F = (kernel * envelopes[:, :, None, None]) @ shapes.swapaxes(1, 2)
        left, singular, _ = np.linalg.svd(F, full_matrices=False)
        variance = 1 + (AMPLITUDES[:, None] * singular[..., None, :]) ** 2
        cost = ((data @ left)[..., None, :] ** 2 / variance + np.log(variance)).sum(axis=-1).mean(axis=1)
        cost += costs[:, None, None] + 4 * np.log(AMPLITUDES.clip(1)) ** 2
        # Shares go as the root of the evidence, and a quarter as its tenth root: see `fesom._shared`.
        trusting, doubting = (np.exp((cost.min() - cost) / 2 / root) for root in (2, 10))
        shares = 0.75 * trusting / trusting.sum() + 0.25 * doubting / doubting.sum()
        self.levels = np.cumsum(shares).reshape(cost.shape)

    def draw(self, envelopes: np.ndarray, random: np.random.Generator, spread: float = SPREAD) -> np.ndarray:
        """A draw of the prior, conditioned on resampled data. `envelopes` is (kinds, grid)."""
        number = min(int(np.searchsorted(self.levels.ravel(), random.random())), self.levels.size - 1)
        kind, shape, amplitude = np.unravel_index(number, self.levels.shape)
        scale = AMPLITUDES[amplitude] * envelopes[kind]
        F = (self.kernel * scale) @ self.shapes[shape].T
        z, noise = spread * random.normal(size=MODES), spread * random.normal(size=self.data.size)
        gram = F @ F.T
        gram.flat[:: len(gram) + 1] = gram.diagonal() * (1 + 1e-13) + 1
        z += lapack.dposv(gram, self.data + noise - F @ z)[1] @ F
        return scale * (z @ self.shapes[shape])

    def misfit(self, weights: np.ndarray) -> float:
        return float(((self.kernel @ weights - self.data) ** 2).sum())


def envelopes(
    omega: np.ndarray, widths: np.ndarray, poles: np.ndarray, resolution: float, priors: str
) -> tuple[np.ndarray, np.ndarray]:
    """For a lone function, with their costs: broad ones, and its own sparsest fit, broadened.

    `poles` has the rows (ω, |weight|), with energies in standard deviations and weights that sum to 1.
    """
    x = omega - poles[0] @ poles[1] * (omega[0] < poles[0].min() - 1)
    broad = [np.exp(-0.5 * abs(x / size) ** power) for size, power in ((1, 2), (1.6, 2), (1.4, 4), (2.2, 4))]
    found = [shape * widths / (shape @ widths) for shape in broad]
    for share in (0.4, 0.15, 0.05):
        deviation = np.maximum(share * np.hypot(poles[0], resolution), np.interp(poles[0], omega, widths))
        peaks = np.exp(-0.5 * ((omega[:, None] - poles[0]) / deviation) ** 2) * widths[:, None] + 1e-300
        found.append(peaks / peaks.sum(axis=0) @ poles[1] + 0.05 * share * found[1])
    costs = np.array([0, 0, 0, 0, 2, 4, 5]) * float(poles.shape[1])  # for using the data twice
    kept = {"auto": slice(None), "smooth": slice(5), "poles": slice(6, None)}[priors]
    return np.array(found)[kept], costs[kept]
