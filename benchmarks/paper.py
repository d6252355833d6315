"""The claims of Bao et al., measured on stand-ins for their examples."""

import numpy as np
import pandas as pd
import xarray as xr
from common import band_figures, distance, solve, table
from generality import gaussian
from problems import FINE

import fesom_xr

SEEDS = range(11, 16)
PLAIN = {"proposal": "plain", "omega": "stepwise", "realizations": 100}


def paper_data(spectrum, beta, noise, seed):
    """1000 samples, with one real factor on each point. As in the paper, only the variances are used."""
    data = fesom_xr.synthetic(spectrum, beta=beta, noise=1e-15)
    factors = xr.DataArray(
        np.random.default_rng(seed).normal(1, noise, (1000, 64)), dims=("sample", "matsubara")
    )
    samples = data["G"] * factors
    return data.assign(G=samples.mean("sample"), sigma=samples.std("sample", ddof=1) / np.sqrt(1000))


def examples():
    rows = []
    cases = {
        "1, noise 0.1": ("metal", 10, 0.1),
        "1, noise 0.001": ("metal", 10, 1e-3),
        "2": ("ladder", 1 / 0.29, 1e-3),
    }
    methods = {
        "plain, ε = 50": {**PLAIN, "threshold": 50},
        "plain, ε from the data": {**PLAIN, "realizations": 20},
        "conditioned": {},
        "MaxEnt, Bryan": {"method": "maxent", "alpha": "bryan"},
        "MaxEnt, χ²-kink": {"method": "maxent"},
    }
    for example, case in cases.items():
        for method, options in methods.items():
            for seed in SEEDS:
                data = paper_data(*case, seed)
                result, mean, seconds = solve(data, **options)
                row = {"example": example, "method": method, "error": distance(mean, data["exact"])}
                row |= {"χ²": float(result["chi2"].mean()), "converged": float(result["converged"].mean())}
                if "realization" in result.dims:
                    row["95% covers"] = band_figures(result, data["exact"])["cover95"]
                    row["core-ms per realization"] = 2000 * seconds / result.sizes["realization"]
                rows.append(row)
    table("The examples", pd.DataFrame(rows).groupby(["example", "method"], sort=False).mean())


def proposals_and_start():
    data, rows = paper_data("metal", 10, 0.1, 11), {}
    variants = {
        "α = 0.5, 100 realizations": {},
        "α = ∞, 100 realizations": {"alpha": np.inf},
        "α = ∞, 500 realizations": {"alpha": np.inf, "realizations": 500},
        "α = 0.5, 100 realizations, flat start": {"initial": "flat"},
    }
    for name, options in variants.items():
        result, mean, _ = solve(data, **{**PLAIN, "threshold": 50, **options})
        jitter = float(result.fesom.mean_error().integrate("omega"))
        rows[name] = {"error": distance(mean, data["exact"]), "Monte Carlo error of the mean": jitter}
    table("Plain proposals on example 1, noise 0.1", pd.DataFrame(rows).T)


def annealing():
    rows = []
    for seed in SEEDS:
        series = [
            fesom_xr.synthetic("pseudogap", beta=b, noise=1e-3, seed=100 * seed + b) for b in (2, 4, 8, 12)
        ]
        for name, options in {"conditioned": {}, "MaxEnt": {"method": "maxent"}}.items():
            annealed = fesom_xr.anneal(series, progress=False, **options)[-1].fesom.mean().compute()
            direct, exact = solve(series[-1], **options)[1], series[-1]["exact"]
            rows.append(
                {"method": name, "direct": distance(direct, exact), "annealed": distance(annealed, exact)}
            )
    table("Annealing through β = 2, 4, 8, 12: error", pd.DataFrame(rows).groupby("method").mean())


def adaptive_grid():
    rows = []
    for seed in range(11, 23):
        u = np.random.default_rng(seed).uniform
        A = 0.6 * gaussian(u(-2.5, -1), u(0.6, 1.2)) + 0.4 * gaussian(u(1, 3), u(0.04, 0.15))
        exact = xr.DataArray(A / np.trapezoid(A, FINE), {"omega": FINE})
        data = fesom_xr.synthetic(exact, beta=20, noise=1e-5, seed=seed)
        for points in (41, 81, 161):
            fixed, adaptive = (
                distance(solve(data, points=points, adaptive=a, priors="smooth")[1], exact)
                for a in (False, True)
            )
            rows.append(
                {"points": points, "fixed": fixed, "adaptive": adaptive, "share improved": adaptive < fixed}
            )
    table("A narrow peak away from 0: error", pd.DataFrame(rows).groupby("points").mean())


if __name__ == "__main__":
    for options in ({}, {**PLAIN, "threshold": 1e6}):  # compile before timing
        solve(fesom_xr.synthetic(), **options)
    examples()
    proposals_and_start()
    annealing()
    adaptive_grid()
