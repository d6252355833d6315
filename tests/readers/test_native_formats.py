"""The input dataset, saved by xarray."""

import json

import numpy as np
import pytest
import xarray as xr

from fesom_xr.errors import InputError
from fesom_xr.readers import describe, open_data


@pytest.fixture
def data(m):
    return xr.Dataset(
        {
            "G": (("k", "matsubara"), np.outer([1, 2], m.g)),
            "sigma": ("matsubara", m.err),
            "norm": ("k", [1.0, 2]),
        },
        {"k": ["Γ", "X"], "matsubara": m.wn},
        {"quantity": "self_energy"},
    )


@pytest.mark.parametrize("kind", ["netCDF 4", "netCDF 3", "zarr"])
def test_round_trip(data, tmp_path, kind):
    path, saved = tmp_path / "input", data.isel(matsubara=slice(None, None, -1)).transpose()
    if kind == "zarr":
        saved.to_zarr(path, zarr_format=2)
    elif kind == "netCDF 4":
        saved.to_netcdf(path, engine="h5netcdf")
    else:
        saved.assign(G_re=saved.G.real, G_im=saved.G.imag).drop_vars("G").to_netcdf(path, engine="scipy")
    found = open_data(path)
    xr.testing.assert_allclose(found, data)
    xr.testing.assert_allclose(found.sel(k="X"), data.sel(k="X"))
    assert (found.beta, found.quantity) == (10, "self_energy")
    assert kind in describe(path)


def test_other_names(data, tmp_path):
    path = tmp_path / "input.nc"
    data.rename(G="giw").to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="giw"):
        open_data(path)
    xr.testing.assert_allclose(open_data(path, select="giw"), data)
    data.rename(matsubara="w").to_netcdf(path, engine="h5netcdf")
    with pytest.raises(InputError, match="Rename"):
        open_data(path)


@pytest.mark.parametrize(
    ("change", "message"), [({"filters": [{"id": "pickle"}]}, "pickled"), ({"shape": [10**10]}, "limit")]
)
def test_refused_before_loading(data, tmp_path, change, message):
    data[["G"]].isel(k=0, drop=True).to_zarr(tmp_path / "s", zarr_format=2, consolidated=False)
    for file in tmp_path.glob("s/*/.zarray"):
        file.write_text(json.dumps(json.loads(file.read_text()) | change))
    with pytest.raises(InputError, match=message):
        open_data(tmp_path / "s")
