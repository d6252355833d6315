"""Kill runs in every phase, resume each, and compare it with the unbroken run. Then time Ctrl-C."""

import contextlib
import signal
import subprocess
import sys
import tempfile
import time
from itertools import cycle, product
from pathlib import Path

import numpy as np
import psutil
import xarray as xr
from problems import dispersing

import fesom_xr

# A phase has begun once the store has more of these files. The kill comes up to so many seconds later.
PHASES = {
    "survey": (".survey-*/*.surveyed.npz", 0.3),
    "layout": (".zattrs", 0.1),
    "preparation": (".survey-*/*.ready-*.npz", 0.02),
    "solving": ("done/[0-9]*", 0.7),
    "extension": ("done/[0-9]*", 0.7),
}
VICTIMS = ("threads", "client", "worker")


def cases():
    """The data, its options, and realizations that take a few seconds."""
    w, levels = (2 * np.arange(64) + 1) * np.pi / 20, np.append(-0.8, 2 + np.cos(np.linspace(0, np.pi, 99)))
    states = (
        np.column_stack([np.cos(levels / 2), np.sin(levels / 2)]) * np.sqrt([0.4, *[0.6 / 99] * 99])[:, None]
    )
    G = np.einsum("nl,li,lj->nij", 1 / (1j * w[:, None] - levels), states, states)
    G += 1e-5 * np.random.default_rng(0).normal(size=(*G.shape, 2)) @ [1, 1j]
    matrix = xr.Dataset({"G": (("matsubara", "orbital", "orbital2"), G), "sigma": 1e-5}, {"matsubara": w})
    yield "batch", dispersing(12), ["--chunks", "700"], 3000
    yield (
        "matrices",
        xr.concat([matrix, matrix.assign(sigma=2e-5)], "k"),
        ["--chunks", "10", "--matrix"],
        120,
    )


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
        return f"{len(list(path.glob('.survey-*/*.npz')))} members surveyed"
    return (
        f"{int(result['done'].sum())} done"
        if "done" in result
        else f"complete at {result.sizes['realization']}"
    )


def trial(path, options, realizations, victim, phase, delay):
    """What the kill left, and the seconds until the process had gone. The victim Ctrl-C gets that signal."""
    if phase == "extension":
        finish(path, options, realizations // 12)
    pattern, _ = PHASES[phase]
    before = len(list(path.glob(pattern)))
    more = [] if victim in ("threads", "Ctrl-C") else ["--workers", "2", "--dashboard-port", "0"]
    with subprocess.Popen(
        command(path, options, realizations, *more), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as job:
        while job.poll() is None and len(list(path.glob(pattern))) <= before:
            time.sleep(0.005)
        time.sleep(delay)
        start = time.perf_counter()
        with contextlib.suppress(psutil.NoSuchProcess):
            client = psutil.Process(job.pid)
            children = [child for child in client.children() if "spawn_main" in " ".join(child.cmdline())]
            target = children[0] if victim == "worker" else client
            target.send_signal(signal.SIGINT if victim == "Ctrl-C" else signal.SIGKILL)
    seconds = time.perf_counter() - start
    assert victim != "worker" or job.returncode == 0, "a run must outlive a worker"
    left = state(path)
    finish(path, options, realizations)
    return left, seconds


def main():
    rng, victims = np.random.default_rng(11), cycle(VICTIMS)
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would pass on "ignore"
    for name, data, options, realizations in cases():
        with tempfile.TemporaryDirectory() as folder:
            data.to_netcdf(Path(folder, "data.nc"), engine="h5netcdf")
            finish(unbroken := Path(folder, "unbroken.zarr"), options, realizations)
            for number, (phase, is_killed) in enumerate(product(PHASES, (True, False))):
                victim = next(victims) if is_killed else "Ctrl-C"
                path, delay = Path(folder, f"{number}.zarr"), rng.uniform(0, PHASES[phase][1])
                left, seconds = trial(path, options, realizations, victim, phase, delay)
                xr.testing.assert_identical(xr.open_zarr(path), xr.open_zarr(unbroken))
                gone = "" if is_killed else f", gone after {seconds:.1f} s"
                print(f"{name}: {victim:8} in the {phase:12} {left}{gone}: identical", flush=True)


if __name__ == "__main__":
    main()
