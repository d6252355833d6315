import time

import numpy as np
import xarray as xr

import fesom_xr

FINE = np.linspace(-15, 15, 6001)


def run(data, **options):
    return data.fesom.continue_(**{"realizations": 100, "progress": False, **options})


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def quick(data, **options):
    """For tests that are not about the spectrum."""
    smooth = {} if options.get("method") == "maxent" or "proposal" in options else {"priors": "smooth"}
    return run(data, **smooth | options)


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def peaks(*triples):
    """Gaussians (centre, width, weight)."""
    A = sum(h * np.exp(-0.5 * ((FINE - c) / w) ** 2) / (w * np.sqrt(2 * np.pi)) for c, w, h in triples)
    return xr.DataArray(A, {"omega": FINE})


def on(curve, omega):
    return np.interp(omega, curve["omega"], curve, left=0, right=0)


def error(result, exact):
    """∫|A − exact|"""
    omega = exact["omega"].values
    return np.trapezoid(abs(on(result.fesom.mean().compute(), omega) - exact.values), omega)


def coverage(result, exact, p=0.95):
    """The share of the exact weight that lies inside the band."""
    omega, A = exact["omega"].values, exact.values
    low, high = (on(edge, omega) for edge in result.fesom.band(p).compute())
    return np.trapezoid(A * ((low <= A) & (high >= A)), omega) / np.trapezoid(A, omega)


def batch(centres, **options):
    """One peak for each k."""
    members = [
        fesom_xr.synthetic(peaks((centre, 0.6, 1)), seed=seed, **options).drop_dims("omega")
        for seed, centre in enumerate(centres)
    ]
    return xr.concat(members, "k").assign_coords(k=list(centres))


def self_energy(constant=2.5, norm=4.0, **options):
    data = fesom_xr.synthetic(peaks((-2, 0.7, 0.4 * norm), (3, 1, 0.6 * norm)), points=200, **options)
    return data.assign(G=data["G"] + constant).assign_attrs(quantity="self_energy")
