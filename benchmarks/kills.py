"""Kill twenty runs at random moments, resume each, and compare it with the unbroken run."""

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

REALIZATIONS = 60_000


def command(path, realizations, *more):
    options = ["--quiet", "-o", path, "--realizations", str(realizations), "--chunks", "700", *more]
    return [sys.executable, "-m", "fesom_xr", "demo", *options]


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


def trial(path, victim, extending, delay):
    demo = fesom_xr.synthetic().fesom
    if extending:
        demo.continue_(store=path, realizations=1000, chunks=700, progress=False)
    more = [] if victim == "threads" else ["--workers", "2", "--dashboard-port", "0"]
    with subprocess.Popen(
        command(path, REALIZATIONS, *more), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as job:
        while job.poll() is None and not (path / ".writer").exists():
            time.sleep(0.002)
        time.sleep(delay)
        with contextlib.suppress(psutil.NoSuchProcess):
            client = psutil.Process(job.pid)
            children = [child for child in client.children() if "spawn_main" in " ".join(child.cmdline())]
            (children[0] if victim == "worker" else client).kill()
    assert victim != "worker" or job.returncode == 0, "a run must outlive a worker"
    left = state(path)
    subprocess.run(command(path, REALIZATIONS), check=True, stdout=subprocess.DEVNULL)
    return left


def main():
    rng = np.random.default_rng(11)
    with tempfile.TemporaryDirectory() as folder:
        unbroken = Path(folder, "unbroken.zarr")
        subprocess.run(command(unbroken, REALIZATIONS), check=True, stdout=subprocess.DEVNULL)
        for number in range(20):
            victim, extending = ("threads", "client", "worker")[number % 3], number % 2 == 1
            path = Path(folder, f"{number}.zarr")
            # Workers take time to start.
            delay = rng.uniform(0, 2) + (victim != "threads") * rng.uniform(0, 2)
            left = trial(path, victim, extending, delay)
            xr.testing.assert_identical(xr.open_zarr(path), xr.open_zarr(unbroken))
            kind = "extending" if extending else "new"
            print(f"{victim:8} {kind:10} killed at {delay:.2f} s, {left}: identical")


if __name__ == "__main__":
    main()
