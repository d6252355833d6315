"""Analytic continuation of quantum Monte Carlo data, with error bands.

Importing the package gives every xarray `Dataset` and `DataArray` the accessor `.fesom`.
"""

from fesom_xr import accessor  # noqa: F401  (registers itself)
from fesom_xr._version import __version__
from fesom_xr.errors import FitWarning, InputError, StoreError
from fesom_xr.examples import synthetic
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
