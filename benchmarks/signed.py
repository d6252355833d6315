"""Lone off-diagonal and anomalous functions: the error, and what the band covers."""

import argparse
from itertools import product

import numpy as np
import pandas as pd
import xarray as xr
from common import SEEDS, solve, table

OMEGA = np.linspace(-12, 12, 2401)
K = np.pi * (np.arange(400) + 0.5) / 400


def broadened(levels, weights, width):
    return np.exp(-0.5 * ((OMEGA[:, None] - levels) / width) ** 2) @ weights / width / np.sqrt(2 * np.pi)


def anomalous(u):
    """Δ/2E at E, and its negative at −E."""
    gap, weights = u(0.3, 1), np.sin(K) ** 2 * 2 / K.size
    E = np.hypot(u(2, 4) * np.cos(K) + u(-0.5, 0.5), gap)
    return broadened(np.append(E, -E), np.append(weights / E, -weights / E) * gap / 2, u(0.08, 0.25))


def neighbours(u):
    """Between two sites of a chain."""
    return broadened(-u(1, 3) * np.cos(K) + u(-1, 1), np.cos(K) / K.size, u(0.2, 0.5))


def hybridized(u):
    """Between a band and a level that it crosses."""
    H = np.array([[-u(1.5, 3) * np.cos(K), 0 * K + u(0.3, 1)], [0 * K, 0 * K + u(-1, 1)]]).T
    levels, states = np.linalg.eigh(H)
    return broadened(levels.ravel(), (states[:, 0] * states[:, 1]).ravel() / K.size, u(0.15, 0.3))


def three_peaks(u):
    """As of a self-energy, whose weights need not cancel."""
    return sum(broadened(u(-4, 4, 1), u(0.3, 1, 1) * sign, u(0.3, 1)) for sign in (1, -1, 1))


MODELS = (anomalous, neighbours, hybridized, three_peaks)


def measure(model, noise, axis, seed):
    rng = np.random.default_rng([seed, MODELS.index(model), round(-np.log10(noise)), len(axis)])
    exact, beta = model(rng.uniform), rng.choice([10.0, 20.0, 40.0])
    if axis == "tau":
        points = np.linspace(0, beta, 201)
        kernel = -np.exp(-np.outer(points, OMEGA) - np.logaddexp(0, -beta * OMEGA))
    else:
        points = (2 * np.arange(64) + 1) * np.pi / beta
        kernel = 1 / (1j * points[:, None] - OMEGA)
    G = kernel @ exact * (OMEGA[1] - OMEGA[0])
    sigma = noise * abs(G).max()
    G = G + sigma * (rng.normal(size=(G.size, 2)) @ [1, 0 if axis == "tau" else 1j])
    data = xr.Dataset({"G": (axis, G), "sigma": sigma}, {axis: points}, {"beta": beta})
    result, _, seconds = solve(data, signed=True, realizations=400)

    def fine(curve):
        return np.interp(OMEGA, result["omega"], curve, 0, 0)

    row = {"model": model.__name__.replace("_", " "), "noise": f"{noise:.0e}"}
    row["error"] = abs(fine(result.fesom.mean()) - exact).sum() / abs(exact).sum()
    for p in (0.95, 0.68):
        low, high = map(fine, result.fesom.band(p).values)
        row[f"{p:.0%} covers"] = abs(exact)[(low <= exact) & (exact <= high)].sum() / abs(exact).sum()
    return row | {"χ²": float(result["chi2"].mean()), "seconds": seconds}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS[:3])
    cases = product(MODELS, (1e-3, 1e-5), ("matsubara", "tau"), parser.parse_args().seeds)
    rows = pd.DataFrame(measure(*case) for case in cases)
    for key, other in (("model", "noise"), ("noise", "model")):
        table("Error over ∫|exact|", rows.drop(columns=other).groupby(key, sort=False).mean())
    table(f"All {len(rows)}", rows.drop(columns=["model", "noise"]).agg(["mean", "min", "max"]))
