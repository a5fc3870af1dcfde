"""Fill the holes in a NetCDF grid of anomalies, and write the result as NetCDF and a map.

Run `python examples/netcdf_grid.py [FILE.nc]`; it writes to the current folder. Without a file
it makes one: a simulated sea with an island and moving clouds.
"""

import sys

import gstools as gs
import numpy as np
import pandas as pd
import xarray as xr

from spadapt import SpatialAdapter, read
from spadapt.plots import plot_prediction


def write_cloudy_sea(path: str) -> str:
    lat, lon, time = (
        np.arange(-8.0, 9, 2),
        np.arange(168.0, 194, 2),
        pd.date_range("2024", None, 40),
    )
    eddies = gs.SRF(gs.Matern(dim=2, len_scale=6, nu=1.5, nugget=0.01), mode_no=100)
    fields = [eddies.structured([lat, lon], seed=day) for day in range(len(time))]
    sea = xr.DataArray(fields, {"time": time, "lat": lat, "lon": lon}, name="anomaly")
    island = np.hypot(sea.lat - 4, sea.lon - 174) < 3
    cloud = np.hypot(sea.lat + 2, sea.lon - 168 - 5 * sea.time.dt.dayofyear % 24) < 4
    sea.where(~island & ~cloud).assign_attrs(units="K").to_netcdf(path)
    return path


# Cells that never have a value, the land, are left out. Anomalies need no baseline.
panel = read(sys.argv[1] if len(sys.argv) > 1 else write_cloudy_sea("cloudy.nc"))
prediction = SpatialAdapter(random_state=0).fit(panel).predict(panel)

prediction.write("filled.nc")  # the same grid, with its gaps filled and intervals beside it
plot_prediction(prediction, name="anomaly").savefig("filled.png")
print(f"Filled {np.isnan(panel.values).sum()} cells; wrote filled.nc and filled.png")
