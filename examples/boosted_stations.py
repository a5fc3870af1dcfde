"""Correct a gradient-boosting model at stations that it has never seen.

Run `python examples/boosted_stations.py`. The stations are simulated.
"""

import gstools as gs
import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from spadapt import FirstStage, Panel, SpatialAdapter, metrics

# Temperature follows the season and the altitude. The weather on top of that is what no
# model of those two can know, and what neighbouring stations do.
rng = np.random.default_rng(0)
days, places, altitude = np.arange(150), rng.uniform(0, 500, (60, 2)), rng.uniform(0, 1500, 60)
fronts = gs.SRF(gs.Matern(dim=2, var=9, len_scale=150, nugget=0.1), mode_no=100)
weather = np.array([fronts(places.T, seed=day) for day in days])
inputs = np.stack(np.broadcast_arrays(np.sin(days[:, None] / 8), altitude), axis=-1)
temperature = 15 + 8 * inputs[..., 0] - 0.0065 * inputs[..., 1] + weather

first_days, middle_days, last_days = slice(0, 50), slice(50, 120), slice(120, None)
known, new = slice(0, 48), slice(48, None)

booster = HistGradientBoostingRegressor(max_iter=40, max_depth=2, random_state=0)
booster.fit(inputs[first_days, known].reshape(-1, 2), temperature[first_days, known].ravel())
panel = FirstStage(booster).apply(Panel(temperature, places, times=days), inputs)

# The adapter learns on later days than the booster, whose errors on its own are too small.
adapter = SpatialAdapter(random_state=0).fit(panel.select(middle_days, known))

truth = panel.select(last_days, new)
prediction = adapter.predict(panel.select(last_days, known), at=truth.replace(values=None))

print(prediction.to_pandas().head())
print(f"RMSE of the booster: {metrics.rmse(truth.values, truth.baseline):.2f}")
print(f"RMSE with the adapter: {metrics.rmse(truth.values, prediction.mean):.2f}")
print(f"95% coverage: {metrics.coverage(truth.values, *prediction.interval(0.95)):.2f}")
