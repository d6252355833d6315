"""Read text columns, netCDF, zarr and the files of QMC and DMFT codes into the input dataset."""

from fesom_xr.readers.formats import describe, open_data

__all__ = ["describe", "open_data"]
