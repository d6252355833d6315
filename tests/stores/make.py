"""Write small stores, their inputs and their statistics, with the installed release.

    python tests/stores/make.py FOLDER

test_promises.py holds every later release to them. format-1 was made by commit f071d6a.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import fesom_xr


def synthetic(*arguments, **options):
    return fesom_xr.synthetic(*arguments, noise=1e-3, **options).drop_dims("omega")


def cases():
    """Each name with its input and options. Together they have every axis and every source of errors."""
    data = synthetic(points=16)
    mirror = data.assign(G=data["G"].conj()).assign_coords(matsubara=-data["matsubara"])
    yield "fesom", xr.concat([mirror, data], "matsubara"), {"seed": 3}
    yield "maxent", synthetic(axis="tau", points=16, samples=70), {"method": "maxent", "alpha": "bryan"}
    members = [synthetic(name, points=30)["G"] * 3 + 1.5 for name in ("insulator", "two-peaks")]
    G = xr.concat(members, "orbital").assign_coords(orbital=["xy", "z²"])
    yield "self-energy", G.to_dataset(), {"quantity": "self_energy", "highest": 15}
    data = synthetic("insulator", statistics="boson", points=12)
    covariance = ("matsubara", "matsubara2"), np.diag(data["sigma"] ** 2)
    yield "boson", data.assign(G=data["G"].real, covariance=covariance).drop_vars("sigma"), {}
    yield "unfinished", synthetic("two-peaks", axis="legendre", points=16), {"chunks": 4}


def statistics(result):
    methods = result.fesom
    found = {"mean": methods.mean(), **methods.weight(-1, 1), "retarded": methods.retarded([0.5])}
    if "realization" in result.dims:
        found |= {"std": methods.std(), "band": methods.band(0.68), "mean_error": methods.mean_error()}
    return {name: array.values for name, array in (dict(result.data_vars) | found).items()}


def interrupt(store):
    """Leave what a kill before the second block leaves."""
    for chunk in store.glob("*/1*"):
        chunk.unlink()
    for file in (store / ".zattrs", store / ".zmetadata"):
        file.write_text(file.read_text().replace('"complete"', '"running"'))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    folder, calls = Path(sys.argv[1]), {}
    for name, data, options in cases():
        store = folder / f"{name}.zarr"
        calls[name] = {"realizations": 8, "points": 33, **options}
        data.to_netcdf(folder / f"{name}.input.nc", engine="h5netcdf")
        data.fesom.continue_(store=store, progress=False, **calls[name])
        if name == "unfinished":
            interrupt(store)
        np.savez_compressed(folder / f"{name}.npz", **statistics(fesom_xr.open_result(store)))
    (folder / "calls.json").write_text(json.dumps(calls, indent=2) + "\n")
