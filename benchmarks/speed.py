"""The preparation and the hot loop, and the cost of long axes."""

import tempfile
import time
import tracemalloc
from itertools import product
from pathlib import Path

import pandas as pd
from common import SEEDS, dataset, solve, table
from problems import problems

import fesom_xr
from fesom_xr.options import Settings
from fesom_xr.prepare import grid, splitting, validation
from fesom_xr.prepare.diagnosis import diagnose
from fesom_xr.prepare.grid_problem import explore, prepare
from fesom_xr.run import blas


def prepared(data, **options):
    """One member, ready to be solved, without Dask."""
    settings = Settings(**options)
    batch = splitting.split(data, validation.validated(data, {}, None), settings)
    with blas.one_thread():
        member, found = diagnose(batch.members.item())
        explored = explore(member, found.extent, settings)
        omega = grid.choose([found.extent], [explored.needs], batch.model, settings)
        return prepare(member, found.extent, explored, omega, settings)


def hot_loop():
    rows = []
    for problem, priors in product(problems(SEEDS[0]), ("auto", "smooth")):
        start = time.perf_counter()
        solver = prepared(dataset(problem), priors=priors).solver
        middle = time.perf_counter()
        steps = solver.solve(0, 1000)["steps"].mean()
        rows.append(
            {
                "priors": priors,
                "noise": problem.noise,
                "rank": float(solver.problem.data.size),
                "preparation, ms": 1e3 * (middle - start),
                "steps": steps,
                "µs per realization": 1e3 * (time.perf_counter() - middle),
            }
        )
    table("Median of eight spectra", pd.DataFrame(rows).groupby(["priors", "noise"]).median())


def long_axes():
    rows = {}
    with tempfile.TemporaryDirectory() as folder:
        for axis, points in [("tau", 10_001), ("tau", 100_000), ("matsubara", 8193), ("matsubara", 81_930)]:
            path = Path(folder, "data.nc")
            fesom_xr.synthetic(axis=axis, points=points, noise=1e-3).to_netcdf(path, engine="h5netcdf")
            tracemalloc.start()
            seconds = solve(fesom_xr.open_data(path))[2]
            rows[f"{points:,} {axis}"] = {
                "seconds": seconds,
                "MiB": round(tracemalloc.get_traced_memory()[1] / 2**20),
            }
            tracemalloc.stop()
    table("Long axes", pd.DataFrame(rows).T, "{:.4g}")


if __name__ == "__main__":
    solve(fesom_xr.synthetic())  # compile before timing
    hot_loop()
    long_axes()
