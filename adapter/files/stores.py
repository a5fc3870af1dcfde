"""What a program needs of grids, kept apart because xarray is slow to import."""

from spadapt.files.grids import saving
from spadapt.files.grids.calendars import calendar_of
from spadapt.files.grids.store import CHUNK_CELLS, Store
from spadapt.files.overlays import BaselineGrid, with_rasters

__all__ = ["CHUNK_CELLS", "BaselineGrid", "Store", "calendar_of", "saving", "with_rasters"]
