"""Solvers. They see a `Problem` and know nothing of xarray, Dask or physics conventions."""
