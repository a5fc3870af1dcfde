"""The real station networks behind the comparisons in time."""

from pathlib import Path
from typing import NamedTuple

import pandas as pd

from spadapt import Panel


class Source(NamedTuple):
    """A long table with the columns station, date, lon, lat, perhaps forecast, and the value."""

    file: str
    description: str


NETWORKS = {
    "Australia": Source(
        "stations/australia_tmax.csv.gz",
        "Daily maximum temperature (°C) at 639 stations with elevation, 2020. "
        "The `climate_aus` data of the R package cubble.",
    ),
    "Beijing PM2.5": Source(
        "stations/beijing_pm25.csv.gz",
        "Hourly PM2.5 (µg/m³) at 36 stations for a year: AQI-36, from Yi, Zheng, Zhang and Li "
        "(2016), Microsoft Research Urban Air.",
    ),
    "Friuli ozone": Source(
        "stations/friuli_ozone.csv.gz",
        "Hourly ozone (µg/m³) at 17 stations, with a chemistry model's forecast. From ARPA FVG, "
        "by way of the R package dartle (G. Bonafè).",
    ),
    "NOAA": Source(
        "stations/noaa_tmax.csv.gz",
        "Daily maximum temperature (°C) at 137 central US stations, 1990 to 1993. "
        "From NOAA, by way of the R package STRbook (Wikle, Zammit-Mangion and Cressie).",
    ),
    "Northwest": Source(
        "stations/northwest_t2m.csv.gz",
        "Temperature (°C) at 929 stations on 52 days, with the mean of a 48-hour ensemble. From "
        "the University of Washington, by way of the R package ensembleBMA.",
    ),
    "Seoul": Source(
        "stations/seoul_tmax.csv.gz",
        "Maximum temperature (°C) at 25 stations in five summers, with the LDAPS next-day "
        "forecast. From Cho, Yoo, Im and Cha (2020), UCI repository.",
    ),
}


def load(data: Path, name: str, *, every_step: bool = True, column: str | None = None) -> Panel:
    """With `every_step`, absent steps are rows of NaN, over which the forecast is interpolated."""
    rows = pd.read_csv(data / NETWORKS[name].file, dtype={"station": str}, parse_dates=["date"])
    grid = rows.pivot(index="date", columns="station")
    if every_step:
        grid = grid.asfreq(grid.index.diff().min())
    values, baseline = grid[column or rows.columns[-1]], None
    if "forecast" in rows:
        baseline = grid["forecast"]
        baseline = baseline.interpolate(limit_direction="both") if every_step else baseline
        values = values.where(baseline.notna())
    coords = rows.groupby("station")[["lon", "lat"]].first()
    return Panel(values, coords, baseline=baseline, lonlat=True)
