"""A long run loses no work, is never silent, stops when it is told to, and is refused if it cannot fit."""

import json
import shutil
import signal
import threading
import time

import dask
import numpy as np
import pytest
import xarray as xr
from helpers import batch, contents, self_energy, wait_for
from helpers import quick as run
from matrices import DIMS, crossing, measured

import fesom_xr
from fesom_xr import InputError, StoreError, progress
from fesom_xr.options import Settings
from fesom_xr.run import flat, interruption, tasks
from fesom_xr.run.size import Size


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.zarr"


@pytest.fixture
def calls(monkeypatch):
    """Counts the members that are surveyed and prepared. Ctrl-C comes once a count is beyond its limit."""
    counts = {"survey": 0, "prepare": 0, "survey limit": np.inf, "prepare limit": np.inf}

    def count(name):
        step = getattr(tasks.Tasks, name)

        def counted(*arguments):
            if counts[name] >= counts[f"{name} limit"]:
                raise KeyboardInterrupt
            counts[name] += 1
            return step(*arguments)

        monkeypatch.setattr(tasks.Tasks, name, counted)

    count("survey")
    count("prepare")
    with dask.config.set(scheduler="sync"):
        yield counts


def assert_same(found, expected):
    xr.testing.assert_identical(found.drop_vars("G_fit").compute(), expected.drop_vars("G_fit").compute())


def test_a_run_that_is_stopped_in_the_survey_resumes_there(path, calls):
    data = batch([-1.0, 0.0, 2.0])
    calls["survey limit"] = 2
    with pytest.raises(KeyboardInterrupt, match="keeps the survey of 2 of 3 members, but no realization"):
        run(data, store=path, realizations=10)
    with pytest.raises(StoreError, match="not finished its survey"):
        fesom_xr.open_result(path)
    before = contents(path)
    with pytest.raises(StoreError, match="survey of another run"):
        run(data, store=path, noise=0.01)
    assert contents(path) == before

    calls["survey limit"] = 3
    assert_same(run(data, store=path, realizations=10), fesom_xr.open_result(path))
    assert (calls["survey"], calls["prepare"]) == (3, 3)


def with_bins():
    data, rng = fesom_xr.synthetic(axis="tau", points=31, noise=1e-9), np.random.default_rng(0)
    return data.drop_vars("sigma").assign(
        G=data["G"] + xr.DataArray(1e-3 * rng.normal(size=(80, 31)), dims=("sample", "tau"))
    )


def with_an_empty_member():
    data = batch([0.0, 1.0])
    return data.assign(G=data["G"].where(data["k"] == 0, 0))


KINDS = {
    "sharp": (lambda: batch([0.0, 1.0]), {"priors": "auto"}),
    "matrix": (lambda: measured(crossing(0.5j)), {"matrix": DIMS}),
    "bins": (with_bins, {}),
    "no errors": (lambda: self_energy().drop_vars("sigma"), {}),
    "refused": (with_an_empty_member, {}),
    "signed": (lambda: batch([0.0, 1.0]), {"signed": True, "norm": "fit"}),
    "maxent": (lambda: batch([0.0, 1.0]), {"method": "maxent"}),
    "plain": (fesom_xr.synthetic, {"proposal": "plain", "max_steps": 200}),
    "adaptive": (fesom_xr.synthetic, {"adaptive": True}),
}


@pytest.mark.filterwarnings("ignore::fesom_xr.FitWarning")
@pytest.mark.parametrize(
    "kind",
    [kind if kind in ("sharp", "matrix") else pytest.param(kind, marks=pytest.mark.slow) for kind in KINDS],
)
def test_what_a_store_keeps_gives_the_values_of_an_unbroken_run(path, calls, kind):
    make, options = KINDS[kind]
    data = make()
    expected = run(data, realizations=9, **options)
    members, trials = calls["survey"], calls["prepare"] - calls["survey"]
    calls.update({"survey": 0, "prepare": 0, "prepare limit": trials})
    with pytest.raises(KeyboardInterrupt, match="keeps the survey, but no realization"):
        run(data, store=path, realizations=4, **options)
    calls["prepare limit"] = np.inf
    run(data, store=path, realizations=4, **options)
    assert_same(run(data, store=path, realizations=9, **options), expected)
    assert (calls["survey"], calls["prepare"]) == (members, members + trials)


@pytest.mark.parametrize("damage", ["lost", "cut", "flipped"])
def test_a_damaged_survey_is_made_again(data, path, calls, damage):
    run(data, store=path, realizations=3)
    (file,) = path.glob(".survey-*/*")
    content = bytearray(file.read_bytes())
    content[len(content) // 2] ^= 1
    file.write_bytes(content if damage == "flipped" else content[:2000])
    if damage == "lost":
        shutil.rmtree(file.parent)
    found = run(data, store=path, realizations=6)
    assert calls["survey"] == 2
    assert_same(found, run(data, realizations=6))


@pytest.mark.parametrize(
    "name", ["os.system", "builtins.print", "fesom_xr.run.flat.restored", "dask.array.Array"]
)
def test_a_survey_can_name_nothing_but_our_records(name):
    with pytest.raises(ValueError, match="not a record"):
        flat.restored({"outline": np.frombuffer(json.dumps([name, "true"]).encode(), np.uint8)})


def test_copies_are_surveyed_once_and_nothing_else_counts_as_one(data, calls):
    copies = data[["G", "sigma"]].expand_dims(spin=5).copy(deep=True)
    copies["sigma"][3] *= 1.5
    result = run(copies, norm=xr.DataArray([1, 1, 1, 1, 1.0001], dims="spin"), realizations=5).compute()
    assert (calls["survey"], calls["prepare"]) == (3, 3)
    is_alike = (result["A"] == result["A"].isel(spin=0)).all(["realization", "omega"])
    assert is_alike.values.tolist() == [True, True, True, False, False]


def test_an_overwrite_that_is_stopped_in_the_survey_leaves_the_old_result(path, calls):
    data = batch([0.0, 1.0])
    old = run(data, store=path, realizations=3).compute()
    calls["survey limit"] = 3
    with pytest.raises(KeyboardInterrupt, match="the survey of 1 of 2 members"):
        run(data, store=path, realizations=3, seed=1, overwrite=True)
    assert_same(fesom_xr.open_result(path), old)
    calls["survey limit"] = 4
    run(data, store=path, realizations=3, seed=1, overwrite=True)
    assert len(list(path.glob(".survey-*"))) == 1


def test_ctrl_c_ends_the_task_that_is_running(data, monkeypatch):
    endings = []

    def endless(*_):
        try:
            time.sleep(0.2)  # a signal that comes as the main thread falls asleep does not wake it
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            wait_for(lambda: False)
        except Exception as ending:
            endings.append(type(ending))
            raise

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job would ignore it
    monkeypatch.setattr("fesom_xr.run.tasks.diagnose", endless)
    with pytest.raises(KeyboardInterrupt, match="Nothing was kept"):
        run(data)
    wait_for(lambda: endings)
    assert endings == [interruption.StoppedError]


def test_a_clock_runs_while_nothing_finishes_and_a_short_wait_shows_none(capsys, monkeypatch):
    monkeypatch.setattr(progress, "TICK", 60)
    with progress.clock("quick", is_shown=True):
        pass
    assert "quick" not in capsys.readouterr().err
    monkeypatch.setattr(progress, "TICK", 0.01)
    with progress.clock("slow", is_shown=True):
        wait_for(lambda: "slow: 00:0" in capsys.readouterr().err)


def test_only_a_large_run_states_its_size_and_time_first(data, path, calls, capsys):
    calls["survey limit"] = 0
    for realizations in (1000, 2_000_000):
        with pytest.raises(KeyboardInterrupt, match="nothing was added"):
            run(data, store=path, realizations=realizations, progress=True)
        said = capsys.readouterr().err
        assert said.startswith(
            "2,000,000 realizations of one member will take about 644 MB, and roughly"
        ) == (realizations > 1000)
        assert "surveying" in said
        assert not path.exists()


def test_a_batch_on_many_threads_is_told_to_use_processes():
    batch, single = (Size(shape, 0, Settings()) for shape in ((1000, 10_000), (10**7,)))
    assert "--workers" in batch.announcement(1e9, threads=16, processes=1)
    assert "--workers" not in batch.announcement(1e9, threads=16, processes=16)
    assert "--workers" not in single.announcement(1e9, threads=16, processes=1)


def test_what_cannot_fit_is_refused_before_any_work(data, path, calls, monkeypatch):
    many = data[["G", "sigma"]].expand_dims(k=1000)
    with pytest.raises(
        InputError, match=r"1,000,000,000 realizations of 1,000 members .* TB.* realizations="
    ):
        run(many, realizations=10**9)
    with monkeypatch.context() as patch, pytest.raises(StoreError, match=r"1 GB free. Lower realizations="):
        patch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(0, 0, 10**9))
        run(many, realizations=10_000, store=path)
    unit = xr.DataArray(np.eye(40), dims=DIMS)
    with pytest.raises(InputError, match=r"40 × 40, and the limit is \d+ orbitals.*matrix=True"):
        run(data.assign(G=data["G"] * unit), matrix=DIMS)
    assert calls["survey"] == 0
    assert not path.exists()
