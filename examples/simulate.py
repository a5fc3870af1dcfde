"""Write stations.csv: simulated daily maximum temperatures, for the how-to pages.

It has a forecast with biases of its own, short gaps, a long outage at s07, a spike at s03 and a
stuck sensor at s12. The last two days have a forecast and no reading yet.
"""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

DAYS, STATIONS = 122, 25
rng = np.random.default_rng(0)
places = rng.uniform([8, 47.5], [13, 51], (STATIONS, 2)).round(2)
elevation = rng.uniform(100, 900, STATIONS).round()


def weather(size, degrees, persistence):
    root = np.linalg.cholesky(np.exp(-cdist(places, places) / degrees))
    field = size * rng.standard_normal((DAYS, STATIONS)) @ root.T
    for day in range(1, DAYS):
        field[day] = persistence * field[day - 1] + (1 - persistence**2) ** 0.5 * field[day]
    return field


expected = 24 - 0.0065 * elevation + weather(3.0, 40, 0.8)
forecast = expected + rng.normal(1, 1, STATIONS)
tmax = expected + weather(1.2, 6, 0.7) + rng.normal(0, 0.2, expected.shape)
tmax[rng.random(tmax.shape) < 0.03] = tmax[80:95, 7] = tmax[-2:] = np.nan
tmax[70, 3], tmax[88:102, 12] = expected[70, 3] + 14, expected[88, 12]

pd.DataFrame(
    {
        "station": np.tile([f"s{number:02}" for number in range(STATIONS)], DAYS),
        "date": pd.date_range("2024-05-01", periods=DAYS).repeat(STATIONS),
        "lon": np.tile(places[:, 0], DAYS),
        "lat": np.tile(places[:, 1], DAYS),
        "elevation": np.tile(elevation, DAYS),
        "forecast": forecast.ravel().round(1),
        "tmax": tmax.ravel().round(1),
    }
).to_csv("stations.csv", index=False)
