"""What a program needs of grids, kept apart because xarray is slow to import."""

from spadapt.files.grids import saving
from spadapt.files.grids.calendars import calendar_of
from spadapt.files.grids.rasters import sample_raster
from spadapt.files.grids.store import CHUNK_CELLS, Store

__all__ = ["CHUNK_CELLS", "Store", "calendar_of", "sample_raster", "saving"]
