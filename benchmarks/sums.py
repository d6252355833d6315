"""Does the band of a sum over k cover the exact local spectrum?"""

import numpy as np
import pandas as pd
import xarray as xr
from common import SEEDS, band_figures, distance, solve, table

import fesom_xr

OMEGA = np.linspace(-12, 12, 1201)


def band_structure(count, rng, noise):
    """A dispersing peak between two incoherent bands, with independent noise at each k."""
    hopping, width, weight, gap = rng.uniform([0.5, 0.2, 0.4, 2.5], [1.2, 0.5, 0.8, 4])
    sides, members = np.exp(-0.5 * (abs(OMEGA) - gap) ** 2), []
    for k in np.pi * (np.arange(count) + 0.5) / count:
        peak = np.exp(-0.5 * ((OMEGA + 2 * hopping * np.cos(k)) / width) ** 2)
        A = (weight * peak / peak.sum() + (1 - weight) * sides / sides.sum()) / (OMEGA[1] - OMEGA[0])
        seed = int(rng.integers(2**31))
        members.append(fesom_xr.synthetic(xr.DataArray(A, {"omega": OMEGA}), noise=noise, seed=seed))
    return xr.concat(members, "k")


def measure(noise, seed):
    data = band_structure(12, np.random.default_rng([seed, round(-np.log10(noise))]), noise)
    result, exact = solve(data, realizations=300)[0][["A"]].compute(), data["exact"].mean("k")
    local, window = result.mean("k"), (-1, 1)
    found = local.fesom.weight(*window)
    single = [band_figures(result.isel(k=k), data["exact"].isel(k=k))["cover95"] for k in range(12)]
    miss = abs(found["weight"] - exact.sel(omega=slice(-1.001, 1.001)).integrate("omega")) / found["error"]
    figures = {"noise": noise, "error": distance(local.fesom.mean(), exact), **band_figures(local, exact)}
    return figures | {"cover95 of one k": np.mean(single), "miss of the weight": float(miss)}


if __name__ == "__main__":
    rows = pd.DataFrame(measure(noise, seed) for noise in (1e-3, 1e-5) for seed in SEEDS[:3])
    table("The mean over 12 k", rows.groupby("noise").mean())
    table("All", rows.drop(columns="noise").agg(["mean", "min", "max"]))
