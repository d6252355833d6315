"""Accuracy, coverage and speed of the defaults, beside our MaxEnt, plain FESOM and ana_cont."""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from common import SEEDS, ana_cont, band_figures, dataset, distance, solve, table
from problems import problems

METHODS = ["FESOM", "our MaxEnt", "plain FESOM", "ana_cont"]


def measure(problem):
    data = dataset(problem)
    result, ours, seconds = solve(data)
    _, maxent, maxent_seconds = solve(data, method="maxent")
    _, plain, _ = solve(data, proposal="plain", realizations=16)
    peer, _, peer_seconds = ana_cont(data)
    return {
        "kind": problem.kind,
        "noise": problem.noise,
        **{
            name: distance(A, data["exact"])
            for name, A in zip(METHODS, (ours, maxent, plain, peer), strict=True)
        },
        **band_figures(result, data["exact"]),
        "converged": float(result["converged"].mean()),
        "seconds": seconds,
        "MaxEnt seconds": maxent_seconds,
        "ana_cont seconds": peer_seconds,
    }


def summary(rows):
    peer, by_noise = rows["ana_cont"].sum(), rows.groupby("noise")[METHODS].sum()
    figures = {
        "error ratio": rows["FESOM"].sum() / peer,
        "at the worst noise level": (by_noise["FESOM"] / by_noise["ana_cont"]).max(),
        "95% band covers": rows["cover95"].mean(),
        "68% band covers": rows["cover68"].mean(),
        "area ratio": rows["area"].sum() / peer,
        "converged, worst problem": rows["converged"].min(),
        "time ratio": (rows["seconds"] / rows["ana_cont seconds"]).median(),
        "our MaxEnt: error ratio": rows["our MaxEnt"].sum() / peer,
        "our MaxEnt: time ratio": (rows["MaxEnt seconds"] / rows["ana_cont seconds"]).median(),
    }
    return pd.Series(figures)


def picture(rows, path):
    figure, axes = plt.subplots(1, 3, figsize=(12, 3.8), sharey=True, layout="constrained")
    for ax, (noise, part) in zip(axes, reversed(list(rows.groupby("noise"))), strict=True):
        errors = part.groupby("kind", sort=False)[METHODS].mean()
        for method, marker in zip(METHODS, "os^D", strict=True):
            ax.semilogx(
                errors[method],
                np.arange(len(errors)),
                marker,
                label=method,
                mfc=None if marker == "o" else "none",
            )
        ax.set_yticks(np.arange(len(errors)), errors.index)
        ax.set(title=f"relative noise {noise:g}", xlabel="∫|A − exact| dω", xlim=(2e-3, 2))
        ax.grid(axis="y", color="0.9")
    axes[0].legend(loc="upper left")
    figure.savefig(path, dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    parser.add_argument("--figure")
    args = parser.parse_args()
    measure(next(problems(0)))  # compile before timing
    rows = pd.DataFrame(
        {"seed": seed, **measure(problem)} for seed in args.seeds for problem in problems(seed)
    )
    table("By seed", pd.DataFrame({f"seed {seed}": summary(part) for seed, part in rows.groupby("seed")}))
    for key in ("noise", "kind"):
        table(
            f"Error by {key}",
            rows.groupby(key, sort=False)[[*METHODS, "cover95", "cover68"]].mean(),
        )
    table("Seconds", rows[["seconds", "MaxEnt seconds", "ana_cont seconds"]].agg(["median", "max"]))
    for rival in ("ana_cont", "our MaxEnt"):
        lost = rows[rows["FESOM"] > rows[rival]]
        print(
            f"\nFESOM loses to {rival} on {len(lost)} of {len(rows)}: {lost['kind'].value_counts().to_dict()}"
        )
    print(f"The lowest coverage of a 95% band is {rows['cover95'].min():.2f}.")
    if args.figure:
        picture(rows, args.figure)


if __name__ == "__main__":
    main()
