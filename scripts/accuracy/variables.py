"""Several variables together against each alone, and TSI-Bench by its own protocol."""

from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

from spadapt import JointAdapter, Panel, SpatialAdapter, metrics
from spadapt.scripts.report.formats import markdown_grid

Panels = dict[str, Panel]

FILES = BEIJING, NOAA = "several/beijing_air.csv.gz", "several/noaa_weather.csv.gz"
POLLUTANTS = ("PM2.5", "PM10", "SO2", "NO2", "CO", "O3")
KINDS = ("scattered", "sensor", "station", "never")
CELLS_FOR_AN_OUTAGE, STATIONS_FOR_A_NEVER = 1400, 12
BENCH = "TSI-Bench"
PUBLISHED = {"SAITS": 0.155, "CSDI": 0.102, "HELIX": 0.073}

INTRODUCTION = """\
## Several variables

Four kinds of gap are hidden at once, before the fit: *scattered* cells; one *sensor* out for 12 to
100 steps; a whole *station* out as long; and a variable that a station *never* measures. The score
is the RMSE over the variable's standard deviation, averaged over the variables. *Beijing* is six
hourly pollutants at 12 stations, September 2015 to February 2016 (Zhang and others, 2017, UCI
repository). *NOAA* is the daily maximum, minimum, dew point and rain. The links were designed on
Beijing's other periods, but the "never" rows led to changes in the link at such stations, and are
not independent of it. They rest on few stations, in Beijing on one for each variable.
"""
BENCHMARK = """\
TSI-Bench takes all 11 of Beijing's variables, trains up to June 2015, and hides a tenth of the
readings from May 2016. The score is the MAE of the median, in each station's training standard
deviations. The published methods, quoted and not rerun, **see one day at a time**, so compare them
with the row of separate days. Our draw of the hidden cells is not theirs.
"""


def measure(data: Path) -> pd.DataFrame:
    air = _load(data / BEIJING)
    winter = _during({name: air[name] for name in POLLUTANTS}, "2015-09", "2016-02")
    rows = [row | {"data": "Beijing"} for row in compare(winter)]
    rows += [row | {"data": "NOAA"} for row in compare(_load(data / NOAA))]
    bench = benchmark(_during(air, None, "2015-06"), _during(air, "2016-05", None))
    return pd.DataFrame([*rows, *(row | {"data": BENCH} for row in bench)])


def compare(panels: Panels, seed: int = 0) -> list[dict]:
    truth = _stacked(panels)
    kind = _kinds(truth, np.random.default_rng(seed))
    seen, started = _without(panels, kind >= 0), process_time()
    alone = [_settings().fit(panel).predict(panel) for panel in seen.values()]
    halfway = process_time()
    joint = list(JointAdapter(_settings()).fit(seen).predict(seen).values())
    seconds = {"alone": halfway - started, "joint": process_time() - halfway}
    lower, upper = np.stack([each.interval() for each in joint], axis=-1)
    rows = []
    for code, name in enumerate(KINDS):
        hidden, row = np.where(kind == code, truth, np.nan), {}
        for method, found in {"alone": alone, "joint": joint}.items():
            errors = [metrics.rmse(hidden[..., k], each.mean) for k, each in enumerate(found)]
            row[method] = np.mean(errors / np.nanstd(truth, axis=(0, 1)))
        rows.append({"row": name, **row, "coverage": metrics.coverage(hidden, lower, upper)})
    return [*rows, {"row": "processor seconds", **seconds}]


def benchmark(train: Panels, test: Panels, seed: int = 2024) -> list[dict]:
    joint, truth = JointAdapter(_settings()).fit(train), _stacked(test)
    hidden = np.random.default_rng(seed).random(truth.shape) < 0.1
    seen, spread = _without(test, hidden), np.nanstd(_stacked(train), axis=0)
    days, rows = next(iter(test.values())).times.astype("datetime64[D]"), []
    for name, part in {"whole test period": np.zeros(len(days)), "separate days": days}.items():
        alone, together = np.empty((2, *truth.shape))
        for steps in (part == each for each in np.unique(part)):
            given = {key: panel.select(steps) for key, panel in seen.items()}
            together[steps] = np.dstack([each.median for each in joint.predict(given).values()])
            alone[steps] = np.dstack([joint.adapters_[k].predict(given[k]).median for k in given])
        errors = (np.nanmean((np.abs(x - truth) / spread)[hidden]) for x in (alone, together))
        rows.append({"row": name, **dict(zip(("alone", "joint"), errors, strict=True))})
    return rows


def render(scores: pd.DataFrame) -> str:
    gaps, bench = [], []
    for row in scores.itertuples():
        digits = 4 if row.data == BENCH else 0 if np.isnan(row.coverage) else 3
        both = [f"{score:.{digits}f}" for score in (row.alone, row.joint)]
        if row.data == BENCH:
            bench.append([f"spadapt, {row.row}", *both])
        else:
            coverage = "" if np.isnan(row.coverage) else f"{row.coverage:.3f}"
            gaps.append([row.data, row.row, *both, f"{row.joint / row.alone:.3f}", coverage])
    bench += [[f"{name} (published)", "", f"{mae:.3f}"] for name, mae in PUBLISHED.items()]
    header = "Data", "Gap", "Each alone", "Together", "Ratio", "Coverage"
    first = markdown_grid(header, gaps, "llrrrr").rstrip()
    second = markdown_grid(("Method", "Each alone", "Together"), bench, "lrr").rstrip()
    return f"{INTRODUCTION}\n{first}\n\n{BENCHMARK}\n{second}\n"


def _kinds(truth: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """(T, N, variables) positions in `KINDS` of the hidden readings, and -1 elsewhere."""
    n_steps, n_sites, n_variables = truth.shape
    kind = (rng.random(truth.shape) < 0.04) - 1
    for out in [*np.eye(n_variables, dtype=bool), np.ones(n_variables, bool)]:
        for start in rng.integers(n_steps, size=n_steps * n_sites // CELLS_FOR_AN_OUTAGE):
            length, site = rng.integers(12, 101), rng.integers(n_sites)
            kind[start : start + length, site, out] = 2 if out.all() else 1
    is_measured = np.mean(~np.isnan(truth), axis=0) > 0.5
    can_lose = is_measured.sum(1) > 1
    for variable in range(n_variables):
        candidates = rng.permutation(np.flatnonzero(can_lose & is_measured[:, variable]))
        sites = candidates[: max(round(n_sites / STATIONS_FOR_A_NEVER), 1)]
        kind[:, sites, variable], can_lose[sites] = 3, False
    return np.where(np.isnan(truth), -1, kind)


def _settings() -> SpatialAdapter:
    return SpatialAdapter(builtin_trend=True, random_state=0)


def _load(path: Path) -> Panels:
    rows = pd.read_csv(path, dtype={"station": str}, parse_dates=["date"])
    coords = rows.groupby("station")[["lon", "lat"]].first()
    grid = rows.pivot(index="date", columns="station")
    grid = grid.asfreq(grid.index.diff().min())
    return {name: Panel(grid[name], coords, lonlat=True) for name in rows.columns[4:]}


def _during(panels: Panels, first: str | None, last: str | None) -> Panels:
    steps = pd.Index(next(iter(panels.values())).times).slice_indexer(first, last)
    return {name: panel.select(steps) for name, panel in panels.items()}


def _stacked(panels: Panels) -> np.ndarray:
    return np.dstack([panel.values for panel in panels.values()])


def _without(panels: Panels, hidden: np.ndarray) -> Panels:
    return {
        name: panel.replace(values=np.where(hidden[..., k], np.nan, panel.values))
        for k, (name, panel) in enumerate(panels.items())
    }
