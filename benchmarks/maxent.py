"""Our MaxEnt: its rules for α, its agreement with ana_cont, and its behaviour on very precise data."""

import pandas as pd
import xarray as xr
from common import PEER_GRID, PEER_MODEL, SEEDS, ana_cont, dataset, distance, solve, table
from problems import NOISE, problems

import fesom_xr
from fesom_xr.options import ALPHA_RULES


def rules():
    suite = [dataset(problem) for seed in SEEDS[:2] for problem in problems(seed)]
    errors = {
        rule: [distance(solve(data, method="maxent", alpha=rule)[1], data["exact"]) for data in suite]
        for rule in ALPHA_RULES
    }
    table("Mean ∫|A − exact| by rule", pd.DataFrame(errors).agg(["mean"]), "{:.3f}")


def agreement():
    """ana_cont does not fix the norm, so neither do we here."""
    rows = []
    for problem in (problem for problem in problems(SEEDS[0]) if problem.noise == NOISE[0]):
        data = dataset(problem)
        for theirs in (solution for solution in ana_cont(data)[1] if 0.5 < solution.alpha < 2000):
            options = {"omega": PEER_GRID, "default_model": PEER_MODEL, "alpha": theirs.alpha, "norm": "fit"}
            ours = solve(data, method="maxent", **options)[1]
            rows.append({"α": theirs.alpha, "∫|ΔA|": distance(ours, xr.DataArray(theirs.A_opt, ours.coords))})
    table(
        "Largest difference from ana_cont, over eight spectra",
        pd.DataFrame(rows).groupby("α").max(),
        "{:.2g}",
    )


def precise_data():
    rows = []
    for noise in (1e-3, 1e-5, 1e-7):
        for name in ("metal", "insulator", "pseudogap", "two-peaks"):
            data = fesom_xr.synthetic(name, noise=noise, seed=SEEDS[0])
            result, mean, seconds = solve(data, method="maxent")
            figures = {
                "error": distance(mean, data["exact"]),
                "χ²": float(result["chi2"]),
                "seconds": seconds,
            }
            rows.append({"noise": noise, **figures})
    table("Worst of four spectra", pd.DataFrame(rows).groupby("noise").max())


if __name__ == "__main__":
    rules()
    agreement()
    precise_data()
