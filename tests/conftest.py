from pathlib import Path

import matplotlib
import pytest

import fesom_xr

matplotlib.use("agg")


@pytest.fixture(scope="session")
def public_data():
    folder = Path(__file__).parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data files are not beside the checkout")
    return folder


@pytest.fixture(scope="session")
def data():
    return fesom_xr.synthetic("two-peaks")


@pytest.fixture(scope="session")
def result(data):
    return data.fesom.continue_(realizations=300, progress=False)


@pytest.fixture
def client():
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client
