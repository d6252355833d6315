"""Kill runs at random moments of solving, resume each, and compare it with the unbroken run."""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import xarray as xr

import fesom_xr

TRIALS = 6  # of each case


def cases():
    """The data, its options, and realizations that take a few seconds."""
    w, levels = (2 * np.arange(64) + 1) * np.pi / 20, np.append(-0.8, 2 + np.cos(np.linspace(0, np.pi, 99)))
    states = (
        np.column_stack([np.cos(levels / 2), np.sin(levels / 2)]) * np.sqrt([0.4, *[0.6 / 99] * 99])[:, None]
    )
    G = np.einsum("nl,li,lj->nij", 1 / (1j * w[:, None] - levels), states, states)
    G += 1e-5 * np.random.default_rng(0).normal(size=(*G.shape, 2)) @ [1, 1j]
    matrix = xr.Dataset({"G": (("matsubara", "orbital", "orbital2"), G), "sigma": 1e-5}, {"matsubara": w})
    trace = matrix.assign(G=("matsubara", np.trace(G, axis1=1, axis2=2)), sigma=1.4e-5)
    yield "pole and band", trace, ["--chunks", "700"], 15_000
    yield "matrix", matrix, ["--chunks", "100", "--matrix"], 2000


def command(path, options, realizations, *more):
    words = [
        path.parent / "data.nc",
        "--quiet",
        "-o",
        path,
        "--realizations",
        str(realizations),
        *options,
        *more,
    ]
    return [sys.executable, "-m", "fesom_xr", "run", *words]


def finish(path, options, realizations):
    subprocess.run(command(path, options, realizations), check=True, stdout=subprocess.DEVNULL)


def state(path):
    try:
        result = fesom_xr.open_result(path)
    except fesom_xr.StoreError:
        return "not yet laid out"
    return (
        f"{int(result['done'].sum())} done"
        if "done" in result
        else f"complete at {result.sizes['realization']}"
    )


def done_chunks(path):
    return len(list(path.glob("done/[0-9]*")))


def trial(path, options, realizations, victim, extending, delay):
    if extending:
        finish(path, options, realizations // 12)
    before = done_chunks(path)
    more = [] if victim == "threads" else ["--workers", "2", "--dashboard-port", "0"]
    with subprocess.Popen(
        command(path, options, realizations, *more), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as job:
        while job.poll() is None and done_chunks(path) <= before:
            time.sleep(0.01)
        time.sleep(delay)
        with contextlib.suppress(psutil.NoSuchProcess):
            client = psutil.Process(job.pid)
            children = [child for child in client.children() if "spawn_main" in " ".join(child.cmdline())]
            (children[0] if victim == "worker" else client).kill()
    assert victim != "worker" or job.returncode == 0, "a run must outlive a worker"
    left = state(path)
    finish(path, options, realizations)
    return left


def main():
    rng = np.random.default_rng(11)
    for name, data, options, realizations in cases():
        with tempfile.TemporaryDirectory() as folder:
            data.to_netcdf(Path(folder, "data.nc"), engine="h5netcdf")
            finish(unbroken := Path(folder, "unbroken.zarr"), options, realizations)
            for number in range(TRIALS):
                victim, extending = ("threads", "client", "worker")[number % 3], number % 2 == 1
                path = Path(folder, f"{number}.zarr")
                delay = rng.uniform(0, 1)  # after the first new block
                left = trial(path, options, realizations, victim, extending, delay)
                xr.testing.assert_identical(xr.open_zarr(path), xr.open_zarr(unbroken))
                kind = "extending" if extending else "new"
                print(f"{name}: {victim:8} {kind:10} killed at {delay:.2f} s, {left}: identical", flush=True)


if __name__ == "__main__":
    main()
