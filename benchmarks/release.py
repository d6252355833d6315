"""Time, memory and store size beside an earlier release, whose Python is the argument.

Each measurement has a process of its own, and the two releases take turns, since a shared machine drifts.
"""

import argparse
import inspect
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import SEEDS, dataset, solve, table
from problems import dispersing, problems

import fesom_xr


def options_of(variant):
    """A release without the option `priors` has only smooth ones."""
    known = inspect.signature(xr.Dataset().fesom.continue_).parameters
    smooth = {"priors": "smooth"} if "priors" in known else {}
    return {"default": {}, "smooth priors": smooth, "MaxEnt": {"method": "maxent"}}[variant]


def first_run(_):
    start = time.perf_counter()
    solve(fesom_xr.synthetic())
    return {"first run, with compilation, s": time.perf_counter() - start}


def single(variant):
    solve(fesom_xr.synthetic(), **options_of(variant))
    seconds = [solve(dataset(problem), **options_of(variant))[2] for problem in problems(SEEDS[0])]
    return {f"one problem, {variant}, s": np.median(seconds)}


def batch(variant, members):
    solve(fesom_xr.synthetic(), **options_of(variant))
    data = dispersing(int(members))
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        data.fesom.continue_(store=f"{folder}/run.zarr", progress=False, **options_of(variant))
        seconds = time.perf_counter() - start
        size = sum(path.stat().st_size for path in Path(folder).rglob("*") if path.is_file())
    return {f"{members} members, {variant}, s": seconds, f"their store, {variant}, MB": size / 1e6}


def long_axis(_):
    matsubara = (2 * np.arange(200_000) + 1) * np.pi / 10
    G = sum(1 / (1j * matsubara - level) for level in np.linspace(-3, 3, 40)) / 40
    G += 1e-3 * np.random.default_rng(0).normal(size=(G.size, 2)) @ [1, 1j]
    seconds = solve(xr.Dataset({"G": ("matsubara", G), "sigma": 1e-3}, {"matsubara": matsubara}))[2]
    status = Path("/proc/self/status").read_text().splitlines()
    peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    return {"200,000 frequencies, s": seconds, "200,000 frequencies, MB": peak / 1e3}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--members", default="1000")
    args = parser.parse_args()
    jobs = [("first_run", ""), *(("single", variant) for variant in ("default", "smooth priors", "MaxEnt"))]
    jobs += [("batch", variant, args.members) for variant in ("default", "smooth priors")] + [
        ("long_axis", "")
    ]
    figures = {"earlier": {}, "now": {}}
    with tempfile.TemporaryDirectory() as folder:
        for job in jobs:
            for name, python in zip(figures, (args.python, sys.executable), strict=True):
                lines = subprocess.check_output(
                    [python, __file__, "measure", *job],
                    env=os.environ | {"NUMBA_CACHE_DIR": f"{folder}/{name}"},
                    text=True,
                )
                figures[name] |= {
                    key: float(x) for key, x in (line.split("\t") for line in lines.splitlines())
                }
    frame = pd.DataFrame(figures)
    table("Beside the earlier release", frame.assign(ratio=frame["now"] / frame["earlier"]), "{:.4g}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["measure"]:
        measurement = {one.__name__: one for one in (first_run, single, batch, long_axis)}[sys.argv[2]]
        for item in measurement(*sys.argv[3:]).items():
            print(*item, sep="\t")
    else:
        main()
