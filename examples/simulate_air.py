"""Write air.csv and live.csv: simulated hourly particulate matter, for the how-to pages.

In air.csv the PM2.5 sensor of s03 is out for two days. live.csv has one more hour, in which s01
sends no PM2.5, s05 sends "ERR" for it, and s08 has a spike of PM10.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.spatial.distance import cdist

HOURS, STATIONS = 500, 10
rng = np.random.default_rng(0)
places = rng.uniform([9, 45.3], [9.4, 45.6], (STATIONS, 2)).round(3)


def field(size, local_share, persistence):
    covariance = (1 - local_share) * np.exp(-cdist(places, places)) + local_share * np.eye(STATIONS)
    shocks = rng.standard_normal((HOURS, STATIONS)) @ np.linalg.cholesky(covariance).T
    return size * lfilter([(1 - persistence**2) ** 0.5], [1, -persistence], shocks, axis=0)


haze = field(0.5, 0.2, 0.92)
pm25, pm10 = (level * np.exp(haze + field(0.07, 0.7, 0.6)) for level in (20, 32))
pm25[rng.random(pm25.shape) < 0.03] = pm25[300:348, 3] = pm25[-1, 1] = np.nan
pm10[-1, 8] = 900

table = pd.DataFrame(
    {
        "station": np.tile([f"s{number:02}" for number in range(STATIONS)], HOURS),
        "time": pd.date_range("2024-03-01", periods=HOURS, freq="h").repeat(STATIONS),
        "lon": np.tile(places[:, 0], HOURS),
        "lat": np.tile(places[:, 1], HOURS),
        "pm25": pm25.ravel().round(1).astype(object),
        "pm10": pm10.ravel().round(1),
    }
)
table[:-STATIONS].to_csv("air.csv", index=False)
table.loc[len(table) - STATIONS + 5, "pm25"] = "ERR"
table.to_csv("live.csv", index=False)
