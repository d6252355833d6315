"""Map the solver over realizations and batch members with Dask, into memory or into a zarr store."""
