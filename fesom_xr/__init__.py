"""Analytic continuation of quantum Monte Carlo data, with error bands.

Importing the package gives every xarray `Dataset` and `DataArray` the accessor `.fesom`.
"""

import importlib
from typing import TYPE_CHECKING

from fesom_xr import accessor  # noqa: F401  (registers itself)
from fesom_xr._version import __version__
from fesom_xr.errors import FitWarning, InputError, StoreError
from fesom_xr.examples import synthetic

if TYPE_CHECKING:
    from fesom_xr.readers import open_data
    from fesom_xr.workflows import anneal, compare, open_result

__all__ = [
    "FitWarning",
    "InputError",
    "StoreError",
    "__version__",
    "anneal",
    "compare",
    "open_data",
    "open_result",
    "synthetic",
]

# These are loaded when they are first used, since SciPy, Dask and zarr take longer to import than xarray.
_MODULES = {
    "anneal": "workflows",
    "compare": "workflows",
    "open_data": "readers",
    "open_result": "workflows",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
