"""Continuation problems with a known answer: eight kinds of spectrum at three noise levels.

Every parameter is drawn from the seed, so another seed is another suite of the same difficulty.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import xarray as xr

import fesom_xr

FINE = np.linspace(-12, 12, 12001)
NOISE = (3e-3, 1e-4, 1e-5)  # standard error of Re G and of Im G, relative to |G|
N_MATSUBARA = 64


@dataclass(frozen=True)
class Problem:
    kind: str
    noise: float
    beta: float
    matsubara: np.ndarray
    G: np.ndarray
    sigma: np.ndarray
    exact: np.ndarray  # A on FINE

    @property
    def name(self) -> str:
        return f"{self.kind}@{self.noise:.0e}"

    def error(self, omega: np.ndarray, A: np.ndarray) -> float:
        """Integral of |A - exact|: 0 is perfect, 2 is no overlap."""
        inside = np.trapezoid(abs(np.interp(FINE, omega, A, 0, 0) - self.exact), FINE)
        return float(inside + np.trapezoid(abs(A) * (abs(omega) > FINE[-1]), omega))

    def band(self, omega: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[float, float]:
        """Share of the exact spectrum's weight that lies inside the band, and the band's area."""
        low, high = (np.interp(FINE, omega, edge, 0, 0) for edge in (low, high))
        covered = (low <= self.exact) & (self.exact <= high)
        return float(np.trapezoid(self.exact * covered, FINE)), float(np.trapezoid(high - low, FINE))


def _spectra(rng: np.random.Generator) -> dict[str, np.ndarray]:
    u = rng.uniform

    def peak(centre: float, width: float) -> np.ndarray:
        return np.exp(-0.5 * ((FINE - centre) / width) ** 2) / width

    def dome(centre: float, half_width: float) -> np.ndarray:
        return np.sqrt(np.clip(1 - ((FINE - centre) / half_width) ** 2, 0, None)) / half_width

    gap = u(2, 3)
    return {
        "metal": u(0.2, 0.4) * peak(0, u(0.15, 0.35))
        + 0.35 * peak(u(-3, -2), u(0.5, 0.9))
        + 0.18 * peak(u(2, 2.5), 0.4)
        + 0.17 * peak(u(3.3, 4), 0.5),
        "mott": dome(-gap, u(1.2, 1.7)) + u(0.8, 1.2) * dome(gap, u(1.2, 1.7)),
        "band": dome(u(-0.7, 0.7), u(1.5, 3)),
        "pseudogap": 0.12 * peak(u(-0.7, -0.4), 0.22)
        + 0.1 * peak(u(0.4, 0.7), 0.22)
        + 0.38 * peak(u(-3, -2), 1.1)
        + 0.4 * peak(u(4, 5.5), 1.2),
        "two-peaks": peak(u(0.5, 2), u(0.3, 0.6)) + u(0.4, 1) * peak(u(-3, -1), u(0.5, 1)),
        "broad": peak(u(-1, 1), u(1.2, 2)) + u(0.2, 0.6) * peak(u(-4, 4), u(0.8, 1.3)),
        "sharp": peak(u(-0.8, 0.8), u(0.06, 0.12)) + u(0.5, 1.5) * peak(u(-3, 3), u(1, 1.6)),
        "mixture": sum(u(0.2, 1) * peak(u(-4.5, 4.5), u(0.25, 1.2)) for _ in range(4)),
    }


def problems(seed: int = 0) -> Iterator[Problem]:
    rng = np.random.default_rng(seed)
    for noise in NOISE:
        for kind, A in _spectra(rng).items():
            A = A / np.trapezoid(A, FINE)
            beta = float(rng.choice([10, 20, 40]))
            matsubara = (2 * np.arange(N_MATSUBARA) + 1) * np.pi / beta
            G = np.trapezoid(A / (1j * matsubara[:, None] - FINE), FINE, axis=1)
            sigma = noise * abs(G)
            G = G + sigma * (rng.normal(size=G.size) + 1j * rng.normal(size=G.size))
            yield Problem(kind, noise, beta, matsubara, G, sigma, A)


def dispersing(members: int) -> xr.Dataset:
    """A quasiparticle band between two Hubbard bands, with a dim k."""
    omega, data = np.linspace(-12, 12, 1201), []
    for index, k in enumerate(np.linspace(0, np.pi, members)):
        A = np.exp(-0.5 * ((omega + 2 * np.cos(k)) / 0.3) ** 2) + 0.1 * np.exp(-0.5 * (abs(omega) - 4) ** 2)
        spectrum = xr.DataArray(A / np.trapezoid(A, omega), {"omega": omega})
        data.append(fesom_xr.synthetic(spectrum, noise=1e-3, seed=index).drop_dims("omega"))
    return xr.concat(data, "k")
