"""Read text, TRIQS, w2dynamics, DCA++, netCDF and zarr files into the input dataset."""

from fesom_xr.readers.formats import describe, open_data

__all__ = ["describe", "open_data"]
