"""Signed spectra. Weights are an envelope times a Gaussian process, so evidence and posterior are exact."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from fesom_xr.numerics import System
from fesom_xr.solvers import tuning
from fesom_xr.solvers.packed import Limits, Realizations
from fesom_xr.solvers.priors.envelopes import AMPLITUDES, MODES
from fesom_xr.solvers.priors.weighing import hedged


def generators(seed: int, stream: int, first: int, count: int) -> Iterator[np.random.Generator]:
    """One for each of these realizations."""
    for number in range(first, first + count):
        yield np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, number)))


@dataclass(frozen=True)
class Posterior:
    """Of the weights that solve a whitened system, over envelopes, shapes and amplitudes."""

    system: System
    shapes: np.ndarray
    levels: np.ndarray  # the running sum of the shares, as (envelope, shape, amplitude)

    @classmethod
    def of(cls, system: System, shapes: np.ndarray, envelopes: np.ndarray, costs: np.ndarray) -> "Posterior":
        """`envelopes` is (kind, example, grid), and `costs` is −2 ln of the prior odds of each kind."""
        F = (system.kernel * envelopes[:, :, None, None]) @ shapes.swapaxes(1, 2)
        left, singular, _ = np.linalg.svd(F, full_matrices=False)
        variance = 1 + (AMPLITUDES[:, None] * singular[..., None, :]) ** 2
        cost = (
            ((system.data @ left)[..., None, :] ** 2 / variance + np.log(variance)).sum(axis=-1).mean(axis=1)
        )
        cost += costs[:, None, None] + tuning.LARGE_AMPLITUDE_COST * np.log(AMPLITUDES.clip(1)) ** 2
        log_evidence = (cost.min() - cost) / 2
        shares = hedged(
            np.exp(log_evidence / tuning.SIGNED_ROOT), np.exp(log_evidence / tuning.SIGNED_HEDGE_ROOT)
        )
        return cls(system, shapes, np.cumsum(shares).reshape(cost.shape))

    def draw(self, envelopes: np.ndarray, random: np.random.Generator, width: float) -> np.ndarray:
        """A draw of the prior, conditioned on resampled data. `envelopes` is (kind, grid)."""
        kernel, data = self.system
        number = min(int(np.searchsorted(self.levels.ravel(), random.random())), self.levels.size - 1)
        kind, shape, amplitude = np.unravel_index(number, self.levels.shape)
        scale = AMPLITUDES[amplitude] * envelopes[kind]
        F = (kernel * scale) @ self.shapes[shape].T
        z, noise = width * random.normal(size=MODES), width * random.normal(size=data.size)
        gram = F @ F.T
        np.fill_diagonal(gram, gram.diagonal() * (1 + 1e-13) + 1)  # rounding must not make it indefinite
        _, multipliers, _ = lapack.dposv(gram, data + noise - F @ z)
        return scale * ((z + multipliers @ F) @ self.shapes[shape])

    def misfit(self, weights: np.ndarray) -> float:
        return float(((self.system.kernel @ weights - self.system.data) ** 2).sum())


def automatic_threshold(posterior: Posterior, envelopes: np.ndarray) -> float:
    """Above the misfit of the posterior's mean, which is a draw of width 0."""
    random = np.random.default_rng(0)
    means = [posterior.draw(envelopes, random, width=0) for _ in range(tuning.SIGNED_PILOTS)]
    typical = np.median([posterior.misfit(weights) for weights in means])
    return float(typical + tuning.SIGNED_THRESHOLD * posterior.system.data.size)


@dataclass(frozen=True)
class Signed:
    """Realizations of a lone signed function."""

    posterior: Posterior
    envelopes: np.ndarray
    limits: Limits
    seed: int
    stream: int

    def solve(self, first: int, count: int) -> Realizations:
        """A draw that misses the threshold is followed by a narrower one."""
        out = Realizations.empty(count, self.envelopes.shape[1])
        for row, random in enumerate(generators(self.seed, self.stream, first, count)):
            for step in range(self.limits.max_steps):
                width = tuning.SIGNED_WIDENING * tuning.SIGNED_NARROWING**step
                out.weights[row] = self.posterior.draw(self.envelopes, random, width)
                out.misfit[row], out.steps[row] = self.posterior.misfit(out.weights[row]), step + 1
                if out.misfit[row] <= self.limits.threshold:
                    break
        return out
