"""The rules that turn published files into tables of station readings.

Each takes the folder of its source's files.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from spadapt.datasets.tables.r_files import r_dates, read_r

_ZERO_CELSIUS = 273.15
_MISSING = -9999


def noaa_tmax(folder: Path) -> pd.DataFrame:
    table = _noaa(folder, "Tmax", digits=4).sort_values(["date", "station"])
    return table.assign(tmax=((table.pop("z") - 32) * 5 / 9).round(2))


def noaa_rain(folder: Path) -> pd.DataFrame:
    table = _noaa(folder, "Precip", digits=5)
    rain = (table.pop("z") * 25.4).round(2)
    return table.assign(station="s" + table["station"].astype(str), rain=rain)


def _noaa(folder: Path, variable: str, digits: int) -> pd.DataFrame:
    rows = read_r(folder / "NOAA_df_1990.rda")["NOAA_df_1990"]
    rows = rows[rows["proc"] == variable]
    keys = {"station": rows["id"].astype(int), "date": r_dates(rows["date"])}
    return pd.DataFrame(keys).join([rows[["lon", "lat"]].round(digits), rows["z"]])


def australia_tmax(folder: Path) -> pd.DataFrame:
    stations = read_r(folder / "climate_aus.rda")["climate_aus"]
    series = [
        pd.DataFrame(
            {
                "station": f"AU{number:03d}",
                "date": r_dates(station.ts["date"]),
                "lon": station.long,
                "lat": station.lat,
                "elevation": station.elev,
                "tmax": station.ts["tmax"],
            }
        )
        for number, station in enumerate(stations.itertuples())
    ]
    return pd.concat(series).dropna(subset="tmax").sort_values(["date", "station"])


def beijing_pm25(folder: Path) -> pd.DataFrame:
    truth, given = (
        pd.read_csv(folder / f"pm25_{name}.txt", index_col=0, parse_dates=True)
        for name in ("ground", "missing")
    )
    places = pd.read_csv(folder / "pm25_latlng.txt", dtype={"sensor_id": str})
    cells = pd.MultiIndex.from_product([truth.index, truth.columns])
    dates, sensors = (cells.get_level_values(level) for level in (0, 1))
    places = places.set_index("sensor_id").loc[sensors]
    # The benchmark scores the last month of each quarter.
    held_out = (truth.notna() & given.isna()).to_numpy().ravel() & (dates.month % 3 == 0)
    return pd.DataFrame(
        {
            "station": "s" + sensors,
            "date": dates,
            "lon": places["longitude"].to_numpy(),
            "lat": places["latitude"].to_numpy(),
            "held_out": held_out.astype(int),
            "pm25": truth.to_numpy(float).ravel(),
        }
    )


def friuli_ozone(folder: Path) -> pd.DataFrame:
    observed = read_r(folder / "obs_data.rda")["obs.o3"]
    modelled = read_r(folder / "mod_data.rda")["mod.data"]
    modelled = modelled[modelled["Var"] == "c_O3"]
    pairs = observed.assign(station=observed["ID"].astype(str)).merge(
        modelled.assign(station=modelled["Point"].astype(str)),
        on=["Time", "station"],
        suffixes=("", "_model"),
    )
    table = pd.DataFrame(
        {
            "station": pairs["station"],
            "date": pd.to_datetime(pairs["Time"], unit="s"),
            "lon": pairs["Lon"].round(5),
            "lat": pairs["Lat"].round(5),
            "forecast": pairs["Value_model"].round(3),
            "ozone": pairs["Value"].round(3),
        }
    )
    return table.sort_values(["date", "station"])


def seoul_tmax(folder: Path) -> pd.DataFrame:
    rows = pd.read_csv(folder / "Bias_correction_ucl.csv").dropna(subset="station")
    keys = {
        "station": rows["station"].map("s{:02.0f}".format),
        # A row is dated by the day on which the forecast was issued.
        "date": pd.to_datetime(rows["Date"], format="ISO8601") + pd.Timedelta(days=1),
        "lon": rows["lon"],
        "lat": rows["lat"],
        "elevation": rows["DEM"],
    }
    weather = {
        "forecast": "LDAPS_Tmax_lapse",
        "humidity": "LDAPS_RHmin",
        "wind": "LDAPS_WS",
        "latent_heat": "LDAPS_LH",
        "cloud_morning": "LDAPS_CC2",
        "cloud_afternoon": "LDAPS_CC3",
        "tmax": "Next_Tmax",
    }
    return pd.DataFrame(keys | {ours: rows[theirs].round(3) for ours, theirs in weather.items()})


def northwest_t2m(folder: Path) -> pd.DataFrame:
    rows = read_r(folder / "srft.rda")["srft"]
    places = rows.groupby("station", observed=True)[["longitude", "latitude"]]
    rows = rows[(places.transform("nunique") == 1).all(axis=1)]  # which leaves out those that move
    return pd.DataFrame(
        {
            "station": rows["station"].astype(str).str.strip(),
            "date": pd.to_datetime(rows["date"].astype(str), format="%Y%m%d%H"),
            "lon": rows["longitude"].round(3),
            "lat": rows["latitude"].round(3),
            "elevation": rows["elevation"].replace(_MISSING, np.nan),
            "forecast": (rows.loc[:, "CMCG":"UKMO"].mean(axis=1) - _ZERO_CELSIUS).round(3),
            "t2m": (rows["observation"] - _ZERO_CELSIUS).round(3),
        }
    )


def china_t2m(folder: Path) -> pd.DataFrame:
    """Every ISD-Lite file in the folder, every third hour up to 20 April 2021."""
    history = pd.read_csv(folder / "isd-history.csv", dtype={"USAF": str, "WBAN": str})
    places = history[history["WBAN"] == "99999"].set_index("USAF")
    series = []
    for file in sorted(folder.glob("[0-9]*-99999-2021")):
        fields = ["year", "month", "day", "hour", "tenths"]
        rows = pd.read_csv(file, sep=r"\s+", names=fields, usecols=range(len(fields)))
        times = pd.to_datetime(rows[fields[:4]])
        kept = (rows["hour"] % 3 == 0) & (times < "2021-04-21") & (rows["tenths"] != _MISSING)
        place = places.loc[file.name.partition("-")[0]]
        columns = {
            "station": place.name,
            "time": times.dt.strftime("%Y-%m-%dT%H:%M"),
            "lon": place["LON"],
            "lat": place["LAT"],
            "elevation": place["ELEV(M)"],
            "temperature": rows["tenths"] / 10,
        }
        series.append(pd.DataFrame(columns)[kept])
    return pd.concat(series)
