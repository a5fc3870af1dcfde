"""Files in and out, and conversion between panels and pandas or xarray."""
