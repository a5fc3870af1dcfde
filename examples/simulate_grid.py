"""Write model.nc, a simulated weather model in kelvins, and readings.csv, stations in °C.

The model is too cold in the east, and too warm in the hills. It runs two days past the readings.
"""

import numpy as np
import pandas as pd
import xarray as xr

rng = np.random.default_rng(0)
days = pd.date_range("2024-07-01", "2024-08-01")
grid = xr.Dataset(
    coords={"time": days, "lat": np.linspace(52, 47, 51), "lon": np.linspace(7, 14, 71)}
)
height = 500 + 250 * np.sin(2.2 * grid.lat) + 200 * np.cos(1.7 * grid.lon + grid.lat)
front = xr.DataArray(rng.uniform(0, 7, len(days)), {"time": days})
truth = 26 - 0.0065 * height + 3 * np.sin(front + grid.lon / 3 - grid.lat / 4)
model = truth + 273.15 - 0.4 * (grid.lon - 9) + 0.003 * height + np.sin(3 * front + grid.lat)
grid["t2m"] = model.transpose("time", "lat", "lon").assign_attrs(units="K")
grid.assign(elevation=height).to_netcdf("model.nc")

places = {"lon": rng.uniform(8, 13, 40), "lat": rng.uniform(47.5, 51, 40)}
at = {name: xr.DataArray(axis.round(2), dims="station") for name, axis in places.items()}
readings = truth[..., :-2].interp(at).to_dataframe("tmax").reset_index()
readings["tmax"] = (readings.tmax + rng.normal(0, 0.2, len(readings))).round(1)
readings.to_csv("readings.csv", index=False)
