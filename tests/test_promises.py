"""What was released keeps working: the interface, and the stores."""

import inspect
import json
import shutil
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import contents, run
from stores.make import statistics

import fesom_xr
from fesom_xr import StoreError, cli

STORES = Path(__file__).parent / "stores/format-1"
CALLS = json.loads((STORES / "calls.json").read_text())
FINISHED = [name for name in CALLS if name != "unfinished"]

pytestmark = pytest.mark.filterwarnings("ignore::fesom_xr.FitWarning")

# A release adds to these tables. Nothing is ever changed in them, or taken out.
FUNCTIONS = {
    "open_data": "path, *, quantity=None, select=None, columns=None, errors=None, covariance=None, "
    "axis=None, beta=None, statistics=None",
    "open_result": "path",
    "synthetic": "spectrum='metal', *, beta=10.0, noise=0.0001, axis='matsubara', statistics='fermion', "
    "points=64, samples=None, seed=0",
    "anneal": "datasets, *, stores=None, **options",
    "compare": "curves, *, band=0.95, ax=None",
}
METHODS = {
    "continue_": "*, method='fesom', realizations=1000, seed=0, omega=None, store=None, compute=True, "
    "progress=True, overwrite=False, chunks=None, points=None, adaptive=False, norm=None, constant=None, "
    "symmetric=None, noise=None, highest=None, quantity=None, statistics=None, beta=None, "
    "proposal='conditioned', alpha=None, threshold=None, max_steps=None, initial=None, default_model=None",
    "mean": "",
    "std": "",
    "band": "p=0.95",
    "mean_error": "",
    "weight": "low, high",
    "retarded": "omega=None",
    "im_chi": "",
    "structure_factor": "",
    "lattice_spectrum": "dispersion, *, mu=0.0, eta=0.0, omega=None",
    "report": "",
    "export": "path, *, band=0.95, overwrite=False",
    "plot": "*, bands=(0.68, 0.95), realizations=0, kind='auto', along=None, ax=None",
    "plot_alpha": "",
}
SOLVING = (
    "-o s, --output s, --omega -1 1, --omega stepwise, --method maxent, --realizations 5, --seed 1, "
    "--points 20, --adaptive, --norm 2, --norm fit, --constant 2, --constant fit, --symmetric, --noise 1e-3, "
    "--highest 9, --proposal plain, --alpha 2, --alpha bryan, --threshold 2, --max-steps 9, --initial flat, "
    "--default-model flat, --chunks 3, --overwrite, --workers 2, --scheduler f, --dashboard-port 1, --quiet, "
    "--figure f"
)
COMMANDS = {
    "demo": f"{SOLVING}, --spectrum ladder",
    "run file -o store": f"{SOLVING}, --quantity green, --select G, --columns wn, --errors f, "
    "--covariance f, --axis tau, --beta 2, --statistics boson",
    "show store": "--figure f",
    "export store file": "--band 0.5, --overwrite",
    "inspect file": "",
}


def positional(parameters):
    return [p.name for p in parameters.values() if p.kind == p.POSITIONAL_OR_KEYWORD]


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_a_released_call_keeps_its_arguments_and_defaults(name):
    then = inspect.signature(eval(f"lambda {(FUNCTIONS | METHODS)[name]}: None")).parameters
    now = inspect.signature(getattr(fesom_xr if name in FUNCTIONS else xr.Dataset().fesom, name)).parameters
    assert positional(now)[: len(positional(then))] == positional(then)
    for key, old in then.items():
        assert (now[key].kind, now[key].default) == (old.kind, old.default)
    assert all(new.default is not new.empty for key, new in now.items() if key not in then)
    assert all(p.annotation not in (p.empty, Any) for p in now.values() if p.kind != p.VAR_KEYWORD)


def test_released_names_stay():
    assert issubclass(StoreError, fesom_xr.InputError)
    assert issubclass(fesom_xr.InputError, ValueError)
    assert issubclass(fesom_xr.FitWarning, UserWarning)
    assert {*FUNCTIONS, "InputError", "StoreError", "FitWarning", "__version__"} <= set(fesom_xr.__all__)
    limits = {"MAX_TEXT_BYTES", "MAX_POINTS", "MAX_COVARIANCE_POINTS", "MAX_VALUES"}
    assert limits <= set(vars(fesom_xr.limits))


@pytest.mark.parametrize("command", COMMANDS)
def test_a_released_command_keeps_its_flags(command):
    bare = cli._parser().parse_args(command.split())
    for flag in filter(None, COMMANDS[command].split(", ")):
        assert cli._parser().parse_args([*command.split(), *flag.split()]) != bare


@pytest.fixture
def old(tmp_path, name):
    """A copy of the store, and the call that made it."""
    path = shutil.copytree(STORES / f"{name}.zarr", tmp_path / "old.zarr")
    data = xr.load_dataset(STORES / f"{name}.input.nc", engine="h5netcdf")
    return path, lambda **changes: run(data, store=path, **CALLS[name] | changes)


@pytest.fixture
def later_release(monkeypatch):
    """Another solver, and an option that did not exist."""
    record = fesom_xr.options.Settings.record
    monkeypatch.setattr("fesom_xr.run.header.SOLVER_REVISION", 1000)
    monkeypatch.setattr("fesom_xr.options.Settings.record", lambda self: record(self) | {"novel": "auto"})


def assert_as_released(result, name):
    found = statistics(result)
    with np.load(STORES / f"{name}.npz") as expected:
        for key, values in expected.items():
            np.testing.assert_allclose(found[key], values, rtol=1e-7, atol=1e-12, err_msg=key)


@pytest.mark.parametrize("name", CALLS)
def test_an_old_store_opens_whole(name, old, tmp_path):
    result = fesom_xr.open_result(old[0])
    assert_as_released(result, name)
    assert ("unfinished" in result.fesom.report()) == (name == "unfinished")
    result.fesom.export(tmp_path / "out.dat")
    assert np.isfinite(np.loadtxt(tmp_path / "out.dat")).all()
    plt.close(result.fesom.plot())


@pytest.mark.parametrize("name", FINISHED)
def test_the_call_that_made_a_finished_store_returns_it(name, old, later_release):
    path, call = old
    before = contents(path)
    assert_as_released(call(), name)
    with pytest.raises(StoreError, match=r"points \(stored: 33, now: 41\)"):
        call(points=41)
    assert contents(path) == before


@pytest.mark.parametrize(("name", "realizations"), [("unfinished", 8), ("fesom", 9)])
def test_a_store_that_cannot_be_continued_is_left_as_it_is(name, realizations, old, later_release):
    path, call = old
    (path / ".writer").write_text('{"host": "elsewhere", "time": 0}')
    before = contents(path)
    with pytest.raises(StoreError, match=r"open_result.*another store.*overwrite=True"):
        call(realizations=realizations)
    assert contents(path) == before
    assert call(realizations=realizations, overwrite=True).sizes["realization"] == realizations
